"""Recordings with a known answer: any noise, a known response, and a stimulus artifact."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import signal

import sephil
from benchmarks.noise import BAND, NOISE_UV
from benchmarks.signals import RATE_HZ
from sephil.core.records import Floats
from sephil.simulation import subject
from sephil.simulation.rig import QUIET_S, SNR_WINDOW_MS

STIMULUS_HZ = 5.1
TIME_MS = np.arange(900) * 1e3 / RATE_HZ
ARTIFACTS = ("high-pass", "clinical band", "notch", "discharge", "clipped", "anti-alias", "edge")


@dataclass(frozen=True)
class Change:
    """Factors for the first peaks' size, the later waves' size, and every latency."""

    first_peaks: float = 1
    later_waves: float = 1
    delay: float = 1


UNCHANGED, LOSS = Change(), Change(0, 0)


@dataclass(frozen=True)
class Scene:
    leads: Floats  # in µV: the primary, then its references
    onsets: NDArray[np.int64]
    nerve: str
    truth: Floats  # the unchanged response at TIME_MS
    field: Floats | None = None  # the same in every lead

    @property
    def window(self) -> slice:
        """The rows of a sweep that are scored."""
        return slice(*np.searchsorted(TIME_MS, SNR_WINDOW_MS[self.nerve]).tolist())

    def given_to(self, analysis: Any, **options: Any) -> Any:
        """`analysis` is `sephil.extract` or `sephil.monitor`. The noise is already in its band."""
        data = self.leads[:, 0], self.leads[:, 1:], self.onsets, RATE_HZ, self.nerve
        return analysis(*data, band_hz=None, **options)

    def scored(self, estimate: sephil.Estimate) -> Floats:
        return np.interp(TIME_MS[self.window], estimate.time_ms, estimate.waveform_uv)


def make_scene(
    noise: Floats,
    seed: int,
    sweeps: int,
    snr_db: float = -15,
    change: Change = UNCHANGED,
    change_at: int = 0,
) -> Scene:
    """Nerves take turns by seed. The response's size varies by 20% from sweep to sweep."""
    rng, nerve = np.random.default_rng(seed), ("median", "tibial")[seed % 2]
    onsets = np.round((QUIET_S + np.arange(sweeps) / STIMULUS_HZ) * RATE_HZ).astype(np.int64)
    leads = noise.take(rng.integers(len(noise)) + np.arange(onsets[-1] + 1000), 0, mode="wrap")
    leads += rng.normal(0, 0.1 * NOISE_UV, leads.shape)  # each input's own noise
    stretch = rng.uniform(0.92, 1.15)
    before, after = (_response(nerve, stretch, each) for each in (UNCHANGED, change))
    scene = Scene(leads, onsets, nerve, before)
    scale = NOISE_UV * 10 ** (snr_db / 20) / np.sqrt(np.mean(before[scene.window] ** 2))
    for sweep, onset in enumerate(onsets):
        size = scale * rng.normal(1, subject.SIZE_VARIATION)
        leads[onset : onset + len(TIME_MS), 0] += size * (before if sweep < change_at else after)
    return replace(scene, truth=scale * before)


def _response(nerve: str, stretch: float, change: Change) -> Floats:
    peaks = tuple(
        (uv * (change.first_peaks if at < subject.FIRST_PEAKS else change.later_waves), ms, width)
        for at, (uv, ms, width) in enumerate(subject.CORTICAL[nerve])
    )
    return signal.sosfilt(BAND, subject.wave(peaks, TIME_MS / stretch / change.delay))


def with_artifact(scene: Scene, kind: str, seed: int) -> Scene:
    """A 0.3 ms pulse of 100 to 2000 µV, as the electrodes and the amplifier draw it out."""
    if kind == "edge":
        return _with_second_edge(scene, seed)
    rng, leads, truth = np.random.default_rng([seed, 1]), scene.leads.copy(), scene.truth
    pulses, late = np.zeros(len(leads)), rng.random(len(scene.onsets))
    sizes = rng.normal(1, 0.03, len(scene.onsets))
    for step, share in enumerate((1 - late, np.minimum(0.5 + late, 1), np.maximum(late - 0.5, 0))):
        pulses[scene.onsets + step] += sizes * share
    low_hz, order = _log_uniform(rng, 3, 30), rng.integers(1, 3)
    band = signal.butter(order, (low_hz, 1000), "bandpass", fs=RATE_HZ, output="sos")
    size_uv = _log_uniform(rng, 1000 if kind == "clipped" else 100, 2000)
    decays_ms, charges = ((5, 30), (-2, 2)) if kind == "discharge" else ((0.5, 3), (-0.8, 0))
    for lead in range(leads.shape[1]):
        kept = np.exp(-1e3 / RATE_HZ / rng.uniform(*decays_ms))
        at_lead = pulses + rng.uniform(*charges) * signal.lfilter([1 - kept], [1, -kept], pulses)
        gain = rng.choice((-1, 1)) * (rng.uniform(0.2, 1.5) if lead else 1)
        leads[:, lead] += size_uv * gain * signal.sosfilt(band, at_lead)
    notch = signal.iirnotch(rng.choice((50, 60)), rng.uniform(2, 30), fs=RATE_HZ)
    further = {
        "clinical band": signal.butter(2, (30, 300), "bandpass", fs=RATE_HZ, output="sos"),
        "notch": signal.tf2sos(*notch),
        "anti-alias": signal.ellip(8, 0.5, 60, rng.uniform(350, 900), fs=RATE_HZ, output="sos"),
    }
    if kind in further:
        leads, truth = (signal.sosfilt(further[kind], each, axis=0) for each in (leads, truth))
    return replace(scene, leads=leads.clip(-250, 250) if kind == "clipped" else leads, truth=truth)


def _with_second_edge(scene: Scene, seed: int) -> Scene:
    """The stimulator switches again after 8 to 16 ms, either way, and both edges ring."""
    rng, leads = np.random.default_rng([seed, 2]), scene.leads.copy()
    since_ms = TIME_MS - rng.uniform(8, 16)
    currents = (
        np.exp(-since_ms / 20) * (since_ms < 0),  # a discharge that is cut off
        1.0 * (since_ms < 0),
        2 * np.exp(-since_ms.clip(0)) * (since_ms >= 0),
    )
    share = rng.choice((-1, 1)) * rng.uniform(0.02, 0.15)
    shape = np.where(TIME_MS < 0.5, 1, share * currents[rng.integers(len(currents))])
    high_pass = signal.butter(2, rng.uniform(3, 30), "high", fs=RATE_HZ, output="sos")
    low_pass = signal.butter(
        rng.choice((2, 4, 6)), rng.uniform(350, 1200), fs=RATE_HZ, output="sos"
    )
    shape = signal.sosfilt(np.vstack([high_pass, low_pass]), shape)
    ring = signal.iirpeak(rng.uniform(300, 600), rng.uniform(2, 8), fs=RATE_HZ)
    shape += 0.7 * signal.lfilter(*ring, shape)
    sizes_uv = rng.uniform(100, 500) * np.append(1, rng.uniform(-1, 1, leads.shape[1] - 1))
    for onset in scene.onsets:
        leads[onset : onset + len(shape)] += rng.normal(1, 0.02) * np.outer(shape, sizes_uv)
    return replace(scene, leads=leads)


def _log_uniform(rng: np.random.Generator, low: float, high: float) -> float:
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))
