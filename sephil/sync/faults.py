"""Find channels that are missing, flat or at the rails."""

import numpy as np

from sephil.core.records import Bools, Floats, Ints, Rejection
from sephil.sync.kernel import fast_inner_kernel, inner_kernel, kernel

MOST_MISSING = 0.02
MOST_CLIPPED = 0.05
MOST_FLAT = 0.75
MOST_COUNTING = 0.9
LEAST_STEPS = 64  # a signal that spans fewer steps repeats its extremes without clipping
FAULTS = (
    Rejection.NONE,
    Rejection.MISSING,
    Rejection.FLAT,
    Rejection.COUNTER,
    Rejection.CLIPPED,
    Rejection.LOW_GAIN,
)
SOUND, MISSING, FLAT, COUNTER, CLIPPED, LOW_GAIN = range(len(FAULTS))


@inner_kernel
def channel_faults(raw: Floats, blanked: Bools) -> Ints:
    """For each channel, the place in `FAULTS` of the reason why these samples are unusable."""
    shares = fault_shares(raw, blanked)
    faults = np.full(raw.shape[1], SOUND)
    for channel in range(len(faults)):
        missing, flat, clipped, counting = shares[channel]
        if missing > MOST_MISSING:
            faults[channel] = MISSING
        elif flat > MOST_FLAT:
            faults[channel] = FLAT
        elif counting > MOST_COUNTING:
            faults[channel] = COUNTER
        elif clipped > MOST_CLIPPED:
            faults[channel] = CLIPPED
    return faults


@kernel
def fault_shares(raw: Floats, blanked: Bools) -> Floats:
    """(channels, 4): the shares missing, in the longest flat run, at the extremes, and counting."""
    shares = np.empty((raw.shape[1], 4))
    x = np.empty(len(raw))
    for c in range(raw.shape[1]):
        count = 0
        run = 1
        longest = 1
        size = 0
        for row in range(len(raw)):
            if blanked[row]:
                continue
            size += 1
            x[count] = raw[row, c]
            if not np.isnan(x[count]):
                run = run + 1 if count and x[count] == x[count - 1] else 1
                longest = max(longest, run)
                count = count + 1
        size = max(size, 1)
        at_rails = _at_rails(x[:count]) if count else 0
        shares[c, 0] = 1 - count / size
        shares[c, 1] = longest / size
        shares[c, 2] = at_rails / size
        shares[c, 3] = _even_rises(x[:count]) / size
    return shares


@fast_inner_kernel
def _even_rises(x: Floats) -> int:
    count = 0
    later = x[1:]
    latest = x[2:]
    for n in range(len(latest)):
        step = later[n] - x[n]
        count += (step > 0) & (abs(latest[n] - later[n] - step) < 1e-4 * step)
    return count


@fast_inner_kernel
def _at_rails(x: Floats) -> int:
    low = x[0]
    high = x[0]
    lows = 0
    highs = 0
    for n in range(len(x)):
        low = x[n] if x[n] < low else low
        high = x[n] if x[n] > high else high
    for n in range(len(x)):
        lows = lows + (x[n] == low)
        highs = highs + (x[n] == high)
    count = lows * (lows > 2 and low != 0) + highs * (highs > 2 and high != 0)
    if count:
        for n in range(1, len(x)):
            if 0 < LEAST_STEPS * abs(x[n] - x[n - 1]) < high - low:
                return count
    return 0
