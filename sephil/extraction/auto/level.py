"""Each channel's zero level, measured before the stimuli, and used only where it is not zero."""

import numpy as np

from sephil.core.records import Bools, Floats

QUICK_EPOCHS, SLOW_EPOCHS = 6, 300
SURE = 4.0  # standard errors; a level that is taken out without need only adds its noise


class ZeroLevel:
    def __init__(self, channels: int) -> None:
        self._quick, self._slow, self._variance, self._seen = np.zeros((4, channels))
        self._needed = np.zeros(channels, bool)

    def follow(self, before: Floats, usable: Bools) -> tuple[Floats, Floats]:
        """From the (rows, channels) before a stimulus: the level to take out, and its error."""
        level, first = before.mean(axis=0), self._seen == 0
        self._seen += usable
        quick, slow = (usable / np.clip(self._seen, 1, n) for n in (QUICK_EPOCHS, SLOW_EPOCHS))
        squares = np.where(first, before.var(axis=0), (level - self._quick) ** 2)
        self._variance += (
            usable / np.clip(self._seen, 1, 4 * QUICK_EPOCHS) * (squares - self._variance)
        )
        self._quick += quick * (level - self._quick)
        self._slow += slow * (level - self._slow)
        doubt = self._variance * (slow + 4 * slow**2)  # more at first, when the variance is unsure
        self._needed |= usable & (self._slow**2 > SURE**2 * doubt)
        return self._needed * self._quick, self._needed * np.sqrt(self._variance)
