"""Stand-ins for the papers' recordings, which are not public."""

import numpy as np
from scipy.signal import lfilter

from sephil.core.records import Floats
from sephil.simulation import subject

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
