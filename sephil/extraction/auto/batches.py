"""Weigh many sweeps of one trace at once, by the noise that they show themselves."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sephil.core.records import Bools, Ints
from sephil.extraction.auto.canceller import Canceller, are_sound, learn_canceller
from sephil.extraction.auto.preparation import History
from sephil.extraction.auto.weighing import NEIGHBOURS, Weighed, weigh_together

MOST_REUSES = 3  # batches, for which a canceller may be kept
SAME_POWER = 1.15  # as a factor either way, on the noise that it leaves


class WeighedBatch(NamedTuple):
    slots: Ints
    canceller: Canceller
    weighed: Weighed


class _Kept(NamedTuple):
    leads: list[int]
    canceller: Canceller
    power: float  # that it left in the sweeps from which it was learnt


class BatchWeigher:
    """`leads` begins with the primary. A canceller is kept for a while if the noise stays."""

    def __init__(self, held: History, leads: list[int]) -> None:
        self._held, self._primary, self._references = held, leads[0], np.array(leads[1:], int)
        self._kept: _Kept | None = None
        self._times_learnt = self._reuses_left = 0

    def weigh(self, new: Bools, alike: Bools, stimulated: Bools) -> Iterator[WeighedBatch]:
        """The `new` slots, with the noise of those that are `alike`.

        Most sweeps get the references that are mostly sound, and the rest those that always are.
        """
        held = self._held
        slots = held.slots[alike[held.slots]]
        power = held.power[slots]
        sound = are_sound(power, held.usable[slots], np.median(power, axis=0), self._primary)
        sound = sound[:, self._references]
        left = new[slots]
        used = 2 * sound[left].sum(axis=0) > new.sum()
        while left.any():
            suited = sound[:, used].min(axis=1, initial=True)
            if (own := left & suited).any():
                # An epoch's noise is its difference from the one before, which must be sound too.
                learnt = suited & np.append(True, suited[:-1])
                earlier = slots[suited & ~own & stimulated[slots]][-NEIGHBOURS:]
                leads = [*self._references[used], self._primary]
                noise = slots[learnt if learnt.any() else suited]
                yield self._weighed(slots[own], earlier, leads, noise)
            left &= ~own
            used = sound[left].min(axis=0, initial=True)

    def _weighed(self, own: Ints, earlier: Ints, leads: list[int], noise: Ints) -> WeighedBatch:
        held, together = self._held, np.append(earlier, own)
        if (kept := self._kept) and kept.leads == leads and self._reuses_left:
            weighed = weigh_together(held, kept.canceller, together, len(own))
            if 1 / SAME_POWER < np.median(weighed.power) / kept.power < SAME_POWER:
                self._reuses_left -= 1
                return WeighedBatch(own, kept.canceller, weighed)
            self._times_learnt = 0
        roughness = np.square(np.diff(held.noise[noise, :, self._primary])).sum(axis=1)
        canceller = learn_canceller(held, noise, leads, roughness)
        weighed = weigh_together(held, canceller, together, len(own))
        self._kept = _Kept(leads, canceller, float(np.median(weighed.power)) + 1e-300)
        self._reuses_left = min(self._times_learnt, MOST_REUSES)
        self._times_learnt += 1
        return WeighedBatch(own, canceller, weighed)
