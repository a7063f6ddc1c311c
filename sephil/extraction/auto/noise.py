"""Follow the noise of a level's live traces, to tell when a canceller no longer fits it."""

import numpy as np

from sephil.core.records import Bools, Floats
from sephil.extraction.auto.canceller import Canceller, are_sound, learn_canceller
from sephil.extraction.auto.preparation import HELD_EPOCHS, Epoch, History

RECENT_EPOCHS = 8  # for which a reference must be sound, or the noise must be other than it was
CHANGED = 3.0  # times the power that was learnt, either way


class NoiseWatch:
    """Every array has a row for each trace. `leads` has each one's primary, then its references."""

    def __init__(self, held: History, leads: list[list[int]]) -> None:
        self._held, self._primaries = held, np.array([each[0] for each in leads])
        columns = np.arange(held.power.shape[1])
        self._references = np.array([np.isin(columns, each[1:]) for each in leads])
        self._sound, self._used = np.zeros((2, *self._references.shape), bool)
        self._sound_for, self._usual = np.zeros((2, *self._references.shape))
        self._seen, self._unlike_for = np.zeros((2, len(leads)), int)  # below zero if quieter
        self._learnt = np.zeros((len(leads), HELD_EPOCHS), bool)  # the slots that show its noise
        self._surprises = np.ones(self._learnt.shape)  # their whitened powers
        self._last_power, self._has_changed = np.ones(len(leads)), np.zeros(len(leads), bool)

    @property
    def is_outdated(self) -> Bools:
        return self._has_changed | (self._sound != self._used).any(axis=1)

    def observe(self, epoch: Epoch, traces: Bools) -> None:
        slot, activity = epoch.number % HELD_EPOCHS, epoch.activity
        self._learnt[:, slot], self._surprises[:, slot] = traces, 1
        self._seen += traces
        is_sound = are_sound(activity.power, activity.usable, self._usual, self._primaries)
        np.copyto(self._sound_for, (self._sound_for + 1) * is_sound, where=traces[:, None])
        needed = np.minimum(self._seen, RECENT_EPOCHS)[:, None]
        self._sound = self._references & (self._sound_for >= needed)

    def check(self, epoch: Epoch, traces: Bools, power: Floats) -> None:
        """Take in the sweep's whitened powers, and forget an old noise that is gone for good."""
        # The next epoch's noise is its difference from this one, so it is spoilt too.
        self._surprises[:, epoch.number % HELD_EPOCHS] = np.maximum(power, self._last_power)
        self._last_power = np.where(traces, power, self._last_power)
        louder = (np.maximum(self._unlike_for, 0) + 1) * (power > CHANGED)
        quieter = (np.minimum(self._unlike_for, 0) - 1) * (power < 1 / CHANGED)
        np.copyto(self._unlike_for, louder + quieter, where=traces & ~self._has_changed)
        for trace in np.flatnonzero(np.abs(self._unlike_for) >= RECENT_EPOCHS):
            self._learnt[trace, self._held.slots[: 1 - RECENT_EPOCHS]] = False
            self._has_changed[trace], self._unlike_for[trace] = True, 0

    def learn(self, trace: int) -> tuple[Canceller, int]:
        """A canceller for the present noise, and the number of epochs that it rests on."""
        slots, sound = self._held.slots, self._sound[trace]
        slots = slots[self._learnt[trace, slots]] if self._learnt[trace].any() else slots
        self._usual[trace] = np.median(self._held.power[slots], axis=0)
        self._used[trace], self._has_changed[trace] = sound, False
        # The first sound epoch was still compared with one that was not.
        count = int(self._sound_for[trace, sound].min(initial=len(slots) + 1)) - 1
        slots = slots[-max(count, 1) :]
        leads = [*np.flatnonzero(sound), self._primaries[trace]]
        return learn_canceller(self._held, slots, leads, self._surprises[trace, slots]), len(slots)
