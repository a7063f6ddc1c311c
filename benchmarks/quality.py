"""How like the truth a set of estimates is."""

from collections.abc import Iterable

import numpy as np

from sephil.core.records import Floats


def snr_and_size(estimates_and_truths: Iterable[tuple[Floats, Floats]]) -> tuple[float, float]:
    """The SNR in dB, which no rescaling changes, and the estimates' size against the truth."""
    pairs = list(estimates_and_truths)
    size = np.mean([wave @ truth / (truth @ truth) for wave, truth in pairs])
    error = np.mean([np.sum((wave - size * truth) ** 2) / (truth @ truth) for wave, truth in pairs])
    return float(10 * np.log10(size**2 / error)), float(size)
