"""Find the samples around a stimulus that another program has set to zero, or held."""

import numpy as np

from sephil.core.records import Floats

REACH_MS = 30.0
LEAST_SAMPLES = 4
MOST_CHANCE = 1e-6  # that so many samples in a row are equal in a coarse or quiet lead
ORDINARY_STEP = 8.0  # times the mean step; a larger one leads to the amplifier's rails


def held_span(lead: Floats, onset: int, rate_hz: float) -> tuple[int, int] | None:
    """The samples before and after the stimulus, whose row in `lead` is `onset`."""
    value = lead[onset + 1]
    if lead[onset + 2] != value:
        return None
    reach, other = round(REACH_MS * rate_hz / 1e3), np.flatnonzero(lead != value)
    at = np.searchsorted(other, onset + 1)
    if not 0 < at < len(other):
        return None
    start, stop = int(other[at - 1]) + 1, int(other[at])
    steps = np.abs(np.diff(np.delete(lead, np.s_[start:stop])))
    chance = (np.count_nonzero(steps == 0) + 1) / len(steps)
    if stop - start < LEAST_SAMPLES or chance ** (stop - start - 1) > MOST_CHANCE:
        return None
    is_clipped = value != 0 and abs(value - lead[start - 1]) > ORDINARY_STEP * steps.mean()
    return (
        None
        if is_clipped or max(onset - start, stop - onset) > reach
        else (onset - start, stop - onset)
    )
