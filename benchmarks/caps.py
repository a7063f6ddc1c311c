"""Whole heads: a measured median-nerve field, in the noise of an electrode cap.

Places are unit vectors of (forward, left, up). Every lead is against Fz.
"""

from fractions import Fraction
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy import signal
from scipy.interpolate import CubicSpline
from scipy.spatial.transform import Rotation
from spharapy.datasets import load_eeg_256_channel_study

from benchmarks.scenes import STIMULUS_HZ, TIME_MS, Scene
from benchmarks.signals import RATE_HZ
from sephil.core.records import Floats
from sephil.simulation.rig import QUIET_S
from sephil.simulation.subject import SIZE_VARIATION

AMPLIFIER = signal.butter(2, (10, 1000), "bandpass", fs=RATE_HZ, output="sos")
PRIMARY, FZ = (-0.27, 0.66, 0.7), (0.75, 0, 0.66)  # the first is CP3
CORTEX_FROM_MS = 15.5, 17.5
# CP4, Cz, Pz, F3 and the left mastoid
CLINICAL = (
    (-0.27, -0.66, 0.7),
    (0.1, 0, 1),
    (-0.57, 0, 0.82),
    (0.75, 0.53, 0.4),
    (-0.3, 0.8, -0.55),
)
FIELD_RATE_HZ, FIELD_START_MS = 2048, -50
SPREAD = 0.1  # of the measured electrodes that are averaged for one place, in radii of the head
PIECE_S, OWN_NOISE_UV = 3, 0.3


class Cap(NamedTuple):
    places: Floats
    noise: Floats  # (samples, electrodes) in µV, at 5 kHz

    def nearest(self, place: tuple[float, ...]) -> int:
        return int((self.places @ place).argmax())

    def references(self, choice: str) -> list[int]:
        """Of "none", "five" as a clinic would add them, or "all"."""
        others = set(range(len(self.places))) - {self.nearest(PRIMARY), self.nearest(FZ)}
        chosen = {"none": set(), "five": set(map(self.nearest, CLINICAL)), "all": others}
        return sorted(chosen[choice] & others)


def read_cap(path: Path) -> Cap:
    with np.load(path) as file:
        ratio = Fraction(RATE_HZ / float(file["rate_hz"])).limit_denominator(2500)
        noise = signal.resample_poly(file["samples"].astype(float), *ratio.as_integer_ratio())
        places = file["places"] / np.linalg.norm(file["places"], axis=1, keepdims=True)
    if len(noise) < 2 * PIECE_S * RATE_HZ:
        raise SystemExit(f"{path} is too short: a cap needs {2 * PIECE_S} s of noise or more.")
    return Cap(places, signal.sosfilt(AMPLIFIER, noise, axis=0)[RATE_HZ // 2 :])


def simulated_cap(seed: int) -> Cap:
    """Slow EEG from dipoles all over the brain, and a little muscle under each electrode."""
    rng, samples = np.random.default_rng(seed), 30 * RATE_HZ
    places, sources = _measured()[0][::4], 0.7 * Rotation.random(100, rng=rng).apply((0, 0, 1))
    away = places - sources[:, None]
    fields = (away * rng.normal(size=(100, 1, 3))).sum(axis=2) / np.linalg.norm(away, axis=2) ** 3
    eeg = signal.lfilter([1], [1, -0.99], rng.normal(size=(samples, 100)), axis=0) @ fields
    muscle = signal.lfilter([1], [1, -0.7], rng.normal(0, 0.7, eeg.shape), axis=0)
    return Cap(places, signal.sosfilt(AMPLIFIER, 5 * eeg / eeg.std() + muscle, axis=0))


def make_head(
    cap: Cap, seed: int, sweeps: int, references: str, change_at: int = 0, gain: float | None = 1.0
) -> Scene:
    """Each seed has its own stretch of noise, speed of conduction and tilt of the cap.

    From sweep `change_at` on, the cortical waves alone are scaled by `gain`. None leaves no wave.
    """
    rng, used = np.random.default_rng(seed), [cap.nearest(PRIMARY), *cap.references(references)]
    field, fz = _field(cap.places, rng), cap.nearest(FZ)
    field = signal.sosfilt(AMPLIFIER, field[:, used] - field[:, [fz]], axis=0)
    onsets = np.round((QUIET_S + np.arange(sweeps) / STIMULUS_HZ) * RATE_HZ).astype(np.int64)
    sizes = rng.normal(1, SIZE_VARIATION, sweeps)
    leads = _lengthened(cap.noise[:, used] - cap.noise[:, [fz]], onsets[-1] + 1000, rng)
    leads += rng.normal(0, OWN_NOISE_UV, leads.shape[::-1]).T  # the primary's is drawn first
    changed = (
        field * np.interp(TIME_MS, CORTEX_FROM_MS, (0, 0) if gain is None else (1, gain))[:, None]
    )
    for number, (onset, size) in enumerate(zip(onsets, sizes)):
        leads[onset : onset + len(field)] += size * (field if number < change_at else changed)
    return Scene(leads, onsets, "median", field[:, 0], field=field)


@cache
def _measured() -> tuple[Floats, CubicSpline]:
    """The mean of 6000 sweeps at 256 electrodes, and their places on the best-fitting sphere."""
    study = load_eeg_256_channel_study()
    points, uv = study["vertlist"], study["eegdata"].T
    design = np.column_stack([2 * points, np.ones(len(points))])
    places = points - np.linalg.lstsq(design, np.square(points).sum(axis=1))[0][:3]
    time_ms = FIELD_START_MS + np.arange(len(uv)) * 1e3 / FIELD_RATE_HZ
    course = CubicSpline(time_ms, uv - uv[time_ms < 0].mean(axis=0))
    return places / np.linalg.norm(places, axis=1, keepdims=True), course


def _field(places: Floats, rng: np.random.Generator) -> Floats:
    """(TIME_MS, places), without the measured stimulus artifact."""
    measured, course = _measured()
    tilted = Rotation.from_rotvec(rng.normal(0, 0.05, 3)).apply(places)
    weights = np.exp((measured @ tilted.T - 1) / SPREAD**2)
    time_ms = np.minimum(TIME_MS / rng.uniform(0.95, 1.15), 120)
    inside = np.interp(time_ms, (4, 9, 90, 120), (0, 1, 1, 0))[:, None]
    return inside * course(time_ms) @ (weights / weights.sum(axis=0))


def _lengthened(noise: Floats, samples: int, rng: np.random.Generator) -> Floats:
    """Pieces of either sign from anywhere in it, which overlap so that the power stays even."""
    length = PIECE_S * RATE_HZ
    window, out = (
        signal.windows.cosine(length)[:, None],
        np.zeros((samples + 2 * length, noise.shape[1])),
    )
    for at in range(0, samples + length, length // 2):
        start = rng.integers(len(noise) - length)
        out[at : at + length] += rng.choice((-1, 1)) * window * noise[start : start + length]
    return out[length : length + samples]
