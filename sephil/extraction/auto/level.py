"""Each lead's zero level, measured before the stimuli, and used only where it is not zero."""

import numpy as np

from sephil.core.kernel import kernel
from sephil.core.records import Bools, Floats

QUICK_EPOCHS, SLOW_EPOCHS = 6, 300
SURE = 4.0  # standard errors; a level that is taken out without need only adds its noise


class ZeroLevel:
    def __init__(self, leads: int, before: slice) -> None:
        self._state, self._before = np.zeros((leads, 6)), before

    def remove(self, leads: Floats, usable: Bools, spared: Bools) -> Floats:
        """Take the levels out of (leads, rows), but not of `spared` leads. Returns their errors."""
        return _remove(leads, self._before.start, self._before.stop, usable, spared, self._state)


@kernel
def _remove(
    leads: Floats, start: int, stop: int, usable: Bools, spared: Bools, state: Floats
) -> Floats:
    errors = np.zeros(len(leads))
    for c in range(len(leads)):
        quick, slow, variance, within, seen, needed = state[c]
        level = leads[c, start:stop].mean()
        if usable[c]:
            square = (level - quick) ** 2 if seen else leads[c, start:stop].var()
            seen += 1
            share = 1 / min(seen, SLOW_EPOCHS)
            variance += (square - variance) / min(seen, 4 * QUICK_EPOCHS)
            within += (leads[c].var() - within) / min(seen, 4 * QUICK_EPOCHS)
            quick += (level - quick) / min(seen, QUICK_EPOCHS)
            slow += share * (level - slow)
            unsure = variance * (share + 4 * share**2)  # more at first, when the variance is unsure
            needed = 1.0 if slow**2 > SURE**2 * unsure else needed
            for at, value in enumerate((quick, slow, variance, within, seen, needed)):
                state[c, at] = value
        if needed and not spared[c]:
            # Where the level wanders far more than a sweep does, the sweep's own is the best.
            own = max(1 - within / variance, 0.0) if variance > 0 else 0.0
            leads[c] -= quick + own * (level - quick)
            errors[c] = np.sqrt((1 - own) * variance)
    return errors
