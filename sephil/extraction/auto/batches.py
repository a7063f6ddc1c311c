"""Weigh many sweeps of one trace at once, by the noise that they show themselves."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sephil.core.records import Bools, Ints
from sephil.extraction.auto.canceller import Canceller, are_sound, learn_canceller
from sephil.extraction.auto.preparation import History
from sephil.extraction.auto.weighing import NEIGHBOURS, Weighed, weigh_together


class WeighedBatch(NamedTuple):
    slots: Ints
    canceller: Canceller
    weighed: Weighed


def weigh_batch(
    held: History, leads: list[int], new: Bools, alike: Bools, stimulated: Bools
) -> Iterator[WeighedBatch]:
    """The `new` slots, with the noise of those that are `alike`; `leads` begins with the primary.

    Most sweeps get the references that are mostly sound, and the rest those that always are.
    """
    (primary, *others), slots = leads, held.slots[alike[held.slots]]
    references, power = np.array(others, int), held.power[slots]
    sound = are_sound(power, held.usable[slots], np.median(power, axis=0), primary)[:, references]
    roughness = np.square(np.diff(held.noise[:, :, primary])).sum(axis=1)
    left, used = new[slots], 2 * sound[new[slots]].sum(axis=0) > new.sum()
    while left.any():
        suited = sound[:, used].min(axis=1, initial=True)
        if (own := left & suited).any():
            # An epoch's noise is its difference from the one before, which must be sound too.
            learnt = suited & np.append(True, suited[:-1])
            learnt = slots[learnt if learnt.any() else suited]
            canceller = learn_canceller(
                held, learnt, [*references[used], primary], roughness[learnt]
            )
            earlier = slots[suited & ~own & stimulated[slots]][-NEIGHBOURS:]
            together = np.append(earlier, slots[own])
            yield WeighedBatch(
                slots[own], canceller, weigh_together(held, canceller, together, own.sum())
            )
        left &= ~own
        used = sound[left].min(axis=0, initial=True)
