"""Cut one site's sweeps for each of its levels, and gauge their stimulus artifacts."""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sephil.core.records import Bools
from sephil.results.groups import UNGROUPED
from sephil.sync.cutter import Batch, Held, SweepCutter
from sephil.sync.faults import LOW_GAIN, SOUND
from sephil.sync.gauge import ArtifactGauge, Pulses
from sephil.sync.levels import LevelLeads


class Placed(NamedTuple):
    """A stimulus whose sweep is to be cut."""

    sample: int
    held: Held | None = None
    changes: int = 0  # that the operator had made by then, such as of the current
    group: int = UNGROUPED


class SiteCutter:
    def __init__(self, cutter: SweepCutter, levels: list[LevelLeads], rate_hz: float) -> None:
        self._cutter, self._levels = cutter, levels
        self.stop = max(level.span.stop for level in levels)
        # One for each group, since a group at a lower current has not lost its stimulus.
        self._gauges: dict[int, ArtifactGauge] = defaultdict(lambda: ArtifactGauge(rate_hz))
        self._changes: dict[int, int] = defaultdict(int)  # that each gauge knows of
        self._has_begun = False

    def lead_in(self, onset: int) -> list[Batch | None]:
        """For each level, the noise before the first stimulus; and nothing before later ones."""
        is_first, self._has_begun = not self._has_begun, True
        return [self._cutter.lead_in(onset, level) for level in self._levels if is_first]

    def cut(self, stimuli: Sequence[Placed]) -> tuple[Bools, list[Batch]]:
        """Which of them have lost their artifact; and the sweeps of the others, for each level."""
        onsets = np.array([stimulus.sample for stimulus in stimuli])
        batches = [self._cutter.cut(onsets, level) for level in self._levels]
        pulses = self._gauged(stimuli, batches)
        for at, (level, batch) in enumerate(zip(self._levels, batches)):
            own = pulses.in_leads(level.columns)
            batch.faults[own.low_gain & (batch.faults == SOUND)] = LOW_GAIN
            batches[at] = batch._replace(pulses=own)
        if pulses.has_gone.any():
            batches = [batch.part(~pulses.has_gone) for batch in batches]
        return pulses.has_gone, batches

    def _gauged(self, stimuli: Sequence[Placed], batches: list[Batch]) -> Pulses:
        held = [stimulus.held for stimulus in stimuli]
        around = self._cutter.around_pulses(batches[0].onsets, self.stop, held)
        usable = np.zeros((len(stimuli), around.shape[-1]), bool)
        for level, batch in zip(self._levels, batches):
            usable[:, level.columns] = batch.usable
        after_change, members = np.zeros(len(stimuli), bool), defaultdict(list)
        for at, (_, _, changes, group) in enumerate(stimuli):
            after_change[at], self._changes[group] = changes != self._changes[group], changes
            members[group].append(at)
        if len(members) == 1:
            return self._gauges[stimuli[0].group].measure(around, usable, after_change)
        pulses = Pulses.blank(*usable.shape)
        for group, own in members.items():
            measured = self._gauges[group].measure(around[own], usable[own], after_change[own])
            for whole, part in zip(pulses, measured):
                whole[own] = part
        return pulses
