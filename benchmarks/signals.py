"""Signals for the benchmarks: stand-ins for the papers' recordings, and a large montage."""

import numpy as np
from numpy.typing import NDArray
from scipy.signal import butter, lfilter

from sephil.core.records import Floats, Stream
from sephil.core.settings import Settings
from sephil.simulation import subject
from sephil.simulation.amplifier import UV_PER_COUNT
from sephil.simulation.rig import RigSettings, SimulatedRig
from sephil.simulation.scenarios import Scenario

RATE_HZ = 5000
COUPLING = (0.8, 0.35, -0.2, 0.1)  # from the reference's noise to the primary's


def template(samples: int, span_ms: float = 100) -> Floats:
    """A tibial response of unit power."""
    wave = subject.wave(subject.CORTICAL["tibial"], np.arange(samples) * span_ms / samples)
    return wave / np.sqrt(np.mean(wave**2))


def coloured(rng: np.random.Generator, samples: int, pole: float) -> Floats:
    return lfilter([np.sqrt(1 - pole**2)], [1, -pole], rng.standard_normal(samples))


def coupled(reference: Floats) -> Floats:
    noise = lfilter(COUPLING, 1, reference)
    return noise / noise.std() * reference.std()


def with_artifact(
    seconds: int, primaries: int, references: int, lost_s: float = np.inf
) -> tuple[Floats, NDArray[np.int_]]:
    """Leads that share their noise, each with a stimulus artifact; and the onsets."""
    rng, leads = np.random.default_rng(0), primaries + references
    samples = rng.standard_normal((seconds * RATE_HZ, leads))
    samples += 6 * coloured(rng, len(samples), 0.9)[:, None]
    onsets = np.round(np.arange(2, seconds - 0.2, 1 / 5.1) * RATE_HZ).astype(int)
    time_ms = np.arange(0, 180, 1e3 / RATE_HZ)
    wave = subject.wave(subject.CORTICAL["tibial"], time_ms)
    pulse = lfilter(*butter(1, (3, 1000), "bandpass", fs=RATE_HZ), 1.0 * (time_ms == 0))
    pulses = np.outer(pulse, rng.uniform(100, 250, leads))
    for onset in onsets:
        sweep = samples[onset : onset + len(wave)]
        sweep += pulses
        sweep[:, :primaries] += 3 * wave[:, None] / wave.max() * (onset < lost_s * RATE_HZ)
    return samples, onsets


def many_traces(
    rate_hz: int, seconds: int, primaries: int = 24, references: int = 6, channels: int = 30
) -> tuple[Stream, Settings, NDArray[np.int16]]:
    """The simulator's leads at -10 dB, with the response in each of the first `primaries`."""
    rig = SimulatedRig(RigSettings(Scenario(snr_db=-10), rate_hz=rate_hz, channels=channels + 1))
    samples, rng = (
        np.concatenate([rig.read(rate_hz) for _ in range(seconds)]),
        np.random.default_rng(0),
    )
    wave = rig.truth(np.arange(0, 150, 1e3 / rate_hz))[:, None] / UV_PER_COUNT
    for onset in np.flatnonzero(np.diff(samples[: -len(wave), -1]) > 0) + 1:
        dithered = np.floor(wave + rng.random((len(wave), primaries - 1)))
        samples[onset : onset + len(wave), 1:primaries] += dithered.astype(np.int16)
    numbers = tuple(range(1, primaries + references + 1))
    return (
        rig.stream,
        Settings(primary=numbers[:primaries], reference=numbers[primaries:], nerve="tibial"),
        samples,
    )
