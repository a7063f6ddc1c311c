"""One trace of a file: sum its sweeps a batch at a time, and fit them at the end."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sephil.core.handover import Template
from sephil.core.records import Bools, Floats, Record
from sephil.core.rejections import Rejection
from sephil.extraction.auto import handover
from sephil.extraction.auto.batches import Batch, weigh_batch
from sephil.extraction.auto.description import describe, with_earlier_samples
from sephil.extraction.auto.fitting import Fit, Summed
from sephil.extraction.auto.preparation import HELD_EPOCHS, Epoch
from sephil.extraction.auto.sums import SweepMemory, unpack
from sephil.monitoring.baseline import BASELINE_SWEEPS
from sephil.monitoring.leads import LeadCheck
from sephil.pipeline.context import Context
from sephil.pipeline.file_groups import FileGroups
from sephil.pipeline.scheduler import Job, complete_urgent
from sephil.pipeline.site import Level
from sephil.pipeline.sizes import SweepSizes


class Waiting(NamedTuple):
    onset: int
    slot: int
    reason: Rejection
    published: Floats | None


class FileTrace:
    """A lead that has come off is quiet, and would outweigh all the rest. So suspect sweeps count
    only if they hold the response of those before them, which then need a fit of their own."""

    def __init__(self, context: Context, level: Level, trace: int, sizes: bool) -> None:
        self._context, self._held, self._wants_sizes = context, level.preparation.history, sizes
        self._leads, self._output = level.leads[trace], level.outputs[trace]
        self._lead, self._seen = LeadCheck(self._leads[0]), 0
        self._waiting: list[Waiting] = []
        self._is_fit_due = False
        self.forget()

    def forget(self) -> None:
        self._memory = SweepMemory(self._held.model, self._context.settings.sweeps)
        self._trusted, self._stimulated = np.zeros((2, HELD_EPOCHS), bool)
        self._sizes = SweepSizes(self._output.index, self._leads[0])
        self._fitted: tuple[Fit, Template] | None = None
        grouping = self._context.grouping
        self._groups = grouping and FileGroups(grouping, self._held.model, self._output)

    def listen(self, epoch: Epoch) -> None:
        self._trusted[epoch.number % HELD_EPOCHS] = epoch.activity.usable[self._leads[0]]

    def add(self, onset: int, epoch: Epoch, fault: Rejection) -> None:
        assert epoch.pulse is not None
        slot, self._areas = epoch.number % HELD_EPOCHS, epoch.pulse.usual_area
        if self._groups:
            self._groups.sums[self._held.group.item(slot)].pulse_areas = self._areas
            self._areas = np.max([each.pulse_areas for each in self._groups.sums.values()], axis=0)
        if not (fault or self._context.stream.sweep_ms):
            fault = Rejection.LEAD_SUSPECT if self._lead.is_suspect(epoch.activity) else fault
            self._seen += 1
            if self._seen == BASELINE_SWEEPS:
                self._lead.expect(self._lead.signs())
        self._trusted[slot], self._stimulated[slot] = not fault, True
        self._waiting.append(Waiting(onset, slot, fault, self._output.cut(onset)))

    def sum_batch(self, now: int) -> list[Rejection]:
        """Returns why each of the waiting sweeps was rejected, if it was."""
        waiting, self._waiting = self._waiting, []
        reasons, onsets = {w.slot: w.reason for w in waiting}, {w.slot: w.onset for w in waiting}
        new = _slots_of(reasons, Rejection.NONE)
        self._sum(self._weighed(new, self._trusted), reasons, onsets)
        if (suspect := _slots_of(reasons, Rejection.LEAD_SUSPECT)).any():
            self.close()
            complete_urgent(self, now)
            batches = self._weighed(suspect, suspect)
            self._sum([each for each in batches if self._holds_response(each)], reasons, onsets)
        outcomes = [self._output.count(reasons[each.slot], each.published) for each in waiting]
        if self._wants_sizes:
            self._sizes.onsets += [each.onset for each, why in zip(waiting, outcomes) if not why]
        return outcomes

    def close(self) -> None:
        """Ask for a fit of the sweeps so far, unless there is one."""
        self._is_fit_due = self._memory.total > 0 and self._fitted is None

    def jobs(self) -> Iterator[Job]:
        if self._is_fit_due:
            yield Job(math.inf, 0, self._memory.recent)

    def summed(self, job: Job) -> Summed:
        areas = self._areas @ np.abs(self._canceller.mixing)
        return Summed(self._held.model, self._memory.sums(job.sweeps), self._canceller.rows, areas)

    def take(self, job: Job, fit: Fit, now: int) -> list[Record]:
        sums, self._is_fit_due = self._memory.sums(job.sweeps), False
        estimate = describe(fit, sums, self._memory.total)
        self._fitted = fit, handover.template(fit, sums, estimate, self._canceller)
        self._output.check_units(estimate, sums.sweep_rms)
        return []

    def finish(self, now: int) -> list[Record]:
        """Once it has its fit: draw it, and give its groups and its sweeps' sizes if wanted."""
        estimate = pooled = None
        if self._fitted:
            fit, summed = self._fitted[0], self.summed(Job(math.inf, 0, self._memory.recent))
            estimate = with_earlier_samples(self._fitted[1].estimate, fit, summed.sums)
            pooled = summed, fit, self._canceller.mixing
        if not self._context.stream.is_average:
            self._output.draw(estimate)
        records = self._sizes.records(self._fitted, self._areas) if self._sizes.onsets else []
        return records + (self._groups.finish(now, pooled) if self._groups else [])

    def _weighed(self, new: Bools, alike: Bools) -> list[Batch]:
        if not new.any():
            return []
        return list(weigh_batch(self._held, self._leads, new, alike, self._stimulated))

    def _sum(
        self, batches: list[Batch], reasons: dict[int, Rejection], onsets: dict[int, int]
    ) -> None:
        sweeps = []
        for batch in batches:
            slots, weighed = batch.slots.tolist(), batch.weighed
            for slot, sums, too_noisy in zip(slots, weighed.sums, weighed.too_noisy.tolist()):
                reasons[slot] = Rejection.TOO_NOISY if too_noisy else Rejection.NONE
                sweeps += [] if too_noisy else [(onsets[slot], slot, sums)]
            if self._wants_sizes:
                self._sizes.add([onsets[slot] for slot in slots], batch, self._held.clear[slots])
        for _, slot, sums in sorted(sweeps):
            self._memory.add(sums)
            if self._groups:
                self._groups.sums[self._held.group.item(slot)].add(sums)
        if sweeps:
            self._canceller = max(batches, key=lambda each: len(each.slots)).canceller
            self._fitted = None

    def _holds_response(self, batch: Batch) -> bool:
        """Where none has shown, nothing speaks against the sweeps."""
        if not (self._fitted and self._fitted[1].estimate.present):
            return True
        sums = unpack(self._held.model, batch.weighed.sums.sum(axis=0))
        return handover.size_in(sums, *self._fitted).gain > 0.5


def _slots_of(reasons: dict[int, Rejection], reason: Rejection) -> Bools:
    slots = np.zeros(HELD_EPOCHS, bool)
    slots[[slot for slot, own in reasons.items() if own == reason]] = True
    return slots
