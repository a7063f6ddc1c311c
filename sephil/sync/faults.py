"""Find channels that are missing, flat or at the rails."""

import numpy as np
from numba import njit

from sephil.core.records import Bools, Floats

MOST_MISSING = 0.02
MOST_CLIPPED = 0.05
MOST_FLAT = 0.75
LEAST_LEVELS = 64  # a signal that spans fewer steps repeats its extremes without clipping


def channel_faults(raw: Floats, blanked: Bools) -> list[str]:
    """For each channel the reason why these samples are unusable, or ""."""
    return [
        "missing samples"
        if missing > MOST_MISSING
        else "flat"
        if flat > MOST_FLAT
        else "clipped"
        if clipped > MOST_CLIPPED
        else ""
        for missing, flat, clipped in fault_shares(raw, blanked).tolist()
    ]


@njit(cache=True, nogil=True)
def fault_shares(raw: Floats, blanked: Bools) -> Floats:
    """(channels, 3): the shares missing, in the longest flat run, and at the extremes."""
    shares = np.zeros((raw.shape[1], 3))
    for c in range(raw.shape[1]):
        x = raw[:, c][~blanked]
        low, high, step = np.inf, -np.inf, np.inf
        missing, run, longest = 0, 1, 1
        for n in range(len(x)):
            if np.isnan(x[n]):
                missing += 1
                continue
            low, high = min(low, x[n]), max(high, x[n])
            run = run + 1 if n and x[n] == x[n - 1] else 1
            longest = max(longest, run)
            if n and 0 < abs(x[n] - x[n - 1]) < step:
                step = abs(x[n] - x[n - 1])
        at_rails = 0
        if high - low > LEAST_LEVELS * step:
            for rail in (low, high):
                count = (x == rail).sum()
                at_rails += count if count > 2 and rail != 0 else 0
        size = max(len(x), 1)
        shares[c, 0], shares[c, 1], shares[c, 2] = missing / size, longest / size, at_rails / size
    return shares
