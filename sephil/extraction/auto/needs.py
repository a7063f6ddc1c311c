"""When a live trace needs a new canceller or a new fit, and how badly.

A trace is drawn through a fit of its recent sweeps, and judged through a fit of those that show its
present artifact. These are mostly the same sweeps, and then one fit serves both.
"""

import math
from typing import NamedTuple

import numpy as np

from sephil.core.records import Bools, Floats
from sephil.extraction.auto.canceller import Canceller, are_sound, learn_canceller
from sephil.extraction.auto.preparation import HELD_EPOCHS, Epoch, History
from sephil.extraction.auto.sums import SweepMemory
from sephil.sync.gauge import CHANGE_SWEEPS

NEW_SHARE = 0.5  # of the sweeps in the last fit; when so many more have come, another is due
LEAST_WAIT, MOST_WAIT = 4, 200  # sweeps between two fits

RECENT_EPOCHS = 8  # for which a reference must be sound, or the noise must be other than it was
CHANGED = 3.0  # times the power that was learnt, either way


class Need(NamedTuple):
    overdue: float  # 1 when it falls due; infinite if the last fit no longer holds
    sweeps: int  # the last so many


class FitNeeds:
    def __init__(self, memory: SweepMemory) -> None:
        self._memory = memory
        self.artifact_began = 0  # these count the accepted sweeps
        self.for_drawing = self.for_judging = (0, 0)  # when it was fitted, and on how many
        self.noise_epochs = 0  # that the canceller rests on

    @property
    def tail_sweeps(self) -> int:
        """A sweep holds the present artifact, and not the mean of two. And where only the response
        has changed, the sweeps from before that still show the tail."""
        memory = self._memory
        age = max(self._memory.total - self.artifact_began, 1)
        if age < memory.recent:
            return min(age, memory.most_held)
        return max(memory.recent, min(age, HELD_EPOCHS))

    @property
    def is_fitted(self) -> bool:
        return self.for_drawing == (self._memory.total, self._memory.recent)

    def notice(self, artifact_changed: bool, has_new_hum: bool, noise_changed: bool) -> None:
        """A harmonic of a new hum may repeat in every sweep, as a tail does."""
        if artifact_changed or has_new_hum:
            self.artifact_began = self._memory.total - (CHANGE_SWEEPS - 1) * artifact_changed
            self.artifact_began = max(self.artifact_began, 0)
        if artifact_changed or has_new_hum or noise_changed:
            self.for_judging = 0, 0

    def response_changed(self) -> None:
        self.for_judging = self.for_judging[0], min(self.for_judging[1], self._memory.recent)

    def most_pressing(self) -> Need | None:
        if not self._memory.total:
            return None
        judging = Need(self._overdue(*self.for_judging), self.tail_sweeps)
        need = max(judging, Need(self._overdue(*self.for_drawing), self._memory.recent))
        return need if need.overdue >= 1 else None

    def met(self, sweeps: int) -> None:
        if sweeps == self._memory.recent:
            self.for_drawing = self._memory.total, sweeps
        if sweeps == self.tail_sweeps:
            is_new = self.noise_epochs < HELD_EPOCHS
            self.for_judging = (
                self._memory.total,
                min(sweeps, self.noise_epochs) if is_new else sweeps,
            )

    def _overdue(self, when: int, sweeps: int) -> float:
        is_full = sweeps == self._memory.window  # more sweeps then only take the place of others
        wait = min(max(sweeps * (1 if is_full else NEW_SHARE), LEAST_WAIT), MOST_WAIT)
        return (self._memory.total - when) / wait if sweeps else math.inf


class NoiseWatch:
    """Every array has a row for each trace. `leads` has each one's primary, then its references."""

    def __init__(self, held: History, leads: list[list[int]]) -> None:
        self._held = held
        self._primaries = np.array([lead[0] for lead in leads])
        columns = np.arange(held.power.shape[1])
        self._references = np.array([np.isin(columns, lead[1:]) for lead in leads])
        self._sound, self._used = np.zeros((2, *self._references.shape), bool)
        self._sound_for, self._usual = np.zeros((2, *self._references.shape))
        self._seen, self._unlike_for = np.zeros((2, len(leads)), int)  # below zero if quieter
        self._learnt = np.zeros((len(leads), HELD_EPOCHS), bool)  # the slots that show its noise
        self._surprises = np.ones(self._learnt.shape)  # their whitened powers
        self._last_power = np.ones(len(leads))
        self._has_changed = np.zeros(len(leads), bool)

    @property
    def is_outdated(self) -> Bools:
        return self._has_changed | (self._sound != self._used).any(axis=1)

    def observe(self, epoch: Epoch, traces: Bools) -> None:
        slot = epoch.number % HELD_EPOCHS
        activity = epoch.activity
        self._learnt[:, slot] = traces
        self._surprises[:, slot] = 1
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
            self._has_changed[trace] = True
            self._unlike_for[trace] = 0

    def learn(self, trace: int) -> tuple[Canceller, int]:
        """A canceller for the present noise, and the number of epochs that it rests on."""
        slots = self._held.slots
        sound = self._sound[trace]
        slots = slots[self._learnt[trace, slots]] if self._learnt[trace].any() else slots
        self._usual[trace] = np.median(self._held.power[slots], axis=0)
        self._used[trace] = sound
        self._has_changed[trace] = False
        # The first sound epoch was still compared with one that was not.
        count = int(self._sound_for[trace, sound].min(initial=len(slots) + 1)) - 1
        slots = slots[-max(count, 1) :]
        leads = [*np.flatnonzero(sound), self._primaries[trace]]
        return learn_canceller(self._held, slots, leads, self._surprises[trace, slots]), len(slots)
