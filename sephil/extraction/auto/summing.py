"""Weigh and sum the sweeps of a table a batch at a time, for each trace and each of its groups."""

from collections import defaultdict, deque
from collections.abc import Mapping, Sequence
from statistics import median_low

import numpy as np

from sephil.core.records import Bools, Floats, Ints, Rejection
from sephil.extraction.auto import handover
from sephil.extraction.auto.description import describe
from sephil.extraction.auto.fitting import Fit, Summed, fit
from sephil.extraction.auto.grid import LEAST_ROWS
from sephil.extraction.auto.groups import GroupSums
from sephil.extraction.auto.model import model_of
from sephil.extraction.auto.preparation import HELD_EPOCHS, Epochs, History, Preparation
from sephil.extraction.auto.sizes import Sketches, SweepSizes
from sephil.extraction.auto.sums import SweepMemory, unpack, weighted_series
from sephil.extraction.auto.weighing import BatchWeigher, WeighedBatch
from sephil.extraction.handover import LeadActivity, Template
from sephil.extraction.leads import LeadCheck
from sephil.extraction.output import Cleaned, TraceOutput, noise_filters
from sephil.results.estimate import Estimate
from sephil.results.sweep_waves import SweepWaves
from sephil.sync.faults import FAULTS
from sephil.sync.montage import LevelLeads
from sephil.sync.sweeps import Dropped, LevelBatch, Sweeps

USUAL_AFTER_SWEEPS = 50  # which show how a lead looks while it is on


def summed(
    sweeps: Sweeps,
    outputs: Sequence[TraceOutput] = (),
    single_sweeps: bool = False,
    held_sweeps: int = 0,
    expected: Mapping[int, list[Floats]] | None = None,
) -> tuple[list["LevelSums"], dict[int, Rejection]]:
    """The sums of each level, and the rows that turned out to have no sweep.

    What is `expected` in a group's epochs at each level is subtracted from them.
    """
    levels = [
        LevelSums(sweeps, level, outputs, single_sweeps, held_sweeps) for level in sweeps.levels
    ]
    for number, level in enumerate(levels):
        level.preparation.expected = {at: own[number] for at, own in (expected or {}).items()}
    dropped: dict[int, Rejection] = {}
    for batch in sweeps.batches(noise_filters(list(outputs))):
        if isinstance(batch, Dropped):
            dropped |= dict.fromkeys(batch.rows, batch.reason)
        else:
            levels[batch.level].add(batch)
    for level in levels:
        level.sum_waiting()
    return levels, dropped


class LevelSums:
    """`activities` has what the leads picked up in each of the last `held_sweeps`."""

    def __init__(
        self,
        sweeps: Sweeps,
        leads: LevelLeads,
        outputs: Sequence[TraceOutput],
        single_sweeps: bool,
        held_sweeps: int,
    ) -> None:
        self.leads = leads
        self._table = sweeps.table
        self.model = model_of(sweeps.settings, leads.response, sweeps.stream.rate_hz)
        follows_mains = not sweeps.stream.sweep_ms
        self.preparation = Preparation(self.model, len(leads.columns), follows_mains)
        self.traces = {
            trace: TraceSums(
                sweeps,
                self.preparation.history,
                columns,
                outputs[trace] if outputs else None,
                SweepSizes(trace, columns[0]) if single_sweeps else None,
            )
            for trace, columns in leads.traces.items()
        }
        self.activities: deque[LeadActivity] = deque(maxlen=held_sweeps)
        self.mains_lock_hz: float | None = None
        self._segment = self._waiting = 0

    def add(self, batch: LevelBatch) -> None:
        if batch.segment != self._segment:
            self.preparation.restart()
            self._segment = batch.segment
        if not batch.rows:
            noise = self.preparation.process(batch.sweeps)
            for trace in self.traces.values():
                trace.listen(noise)
        start = 0
        while start < len(batch.rows):
            part = slice(start, start + HELD_EPOCHS - self._waiting)
            self._add(batch._replace(rows=batch.rows[part], sweeps=batch.sweeps.part(part)))
            start = part.stop

    def _add(self, batch: LevelBatch) -> None:
        groups = np.array([self._table[row].group for row in batch.rows])
        epochs = self.preparation.process(batch.sweeps, groups)
        self.mains_lock_hz = self.mains_lock_hz or self.preparation.mains.locked_hz()
        if self.activities.maxlen:
            self.activities.extend(epochs.one(at).activity for at in range(len(groups)))
        for trace in self.traces.values():
            trace.add(batch, epochs, groups)
        self._waiting += len(groups)
        if self._waiting == HELD_EPOCHS:
            self.sum_waiting()

    def sum_waiting(self) -> None:
        self._waiting = 0
        for trace in self.traces.values():
            trace.sum_waiting()


class TraceSums:
    """`fates` says of each row that had a sweep why that was rejected, if it was.

    A lead that has come off is quiet, and would outweigh all the rest. So suspect sweeps count only
    if they hold the response of those before them, which then need a fit of their own.
    """

    def __init__(
        self,
        sweeps: Sweeps,
        held: History,
        leads: list[int],
        output: TraceOutput | None,
        sizes: SweepSizes | None,
    ) -> None:
        self._table = sweeps.table
        self._held = held
        self._leads = leads
        self._output = output
        self.sizes = sizes
        self._weigher = BatchWeigher(held, leads)
        self.memory = SweepMemory(held.model, sweeps.settings.sweeps)
        self.groups: dict[int, GroupSums] = defaultdict(lambda: GroupSums(held.model))
        self._is_grouped = sweeps.grouping is not None
        self.fates: dict[int, Rejection] = {}
        self._lead_check = None if sweeps.stream.sweep_ms else LeadCheck(leads[0])
        self._checked = 0
        # Each of these has an entry for each slot of the history.
        self._trusted, self._stimulated = np.zeros((2, HELD_EPOCHS), bool)
        self._rows = np.zeros(HELD_EPOCHS, int)
        self._reasons = np.full(HELD_EPOCHS, None)
        self._pulses = np.zeros((HELD_EPOCHS, 2))
        self._cleaned: dict[int, Cleaned | None] = {}
        self._waiting: list[int] = []
        self._sketches: list[Sketches] = []
        self._epochs: list[tuple[Floats, Floats, Ints]] = []  # each batch's, with weights and rows
        self._fitted: tuple[Fit, Template] | None = None
        self.pulse_areas = np.zeros(0)

    def listen(self, noise: Epochs) -> None:
        self._trusted[noise.slots] = noise.activity.usable[:, self._leads[0]]

    def add(self, batch: LevelBatch, epochs: Epochs, groups: Ints) -> None:
        assert epochs.pulses is not None
        slots = epochs.slots
        primary = self._leads[0]
        reasons = np.array(FAULTS, object)[batch.sweeps.faults[:, primary]]
        sound = np.flatnonzero(epochs.activity.usable[:, primary])
        reasons[sound[self._are_suspect(epochs.activity, sound)]] = Rejection.LEAD_SUSPECT
        self._rows[slots] = batch.rows
        self._reasons[slots] = reasons
        self._trusted[slots] = reasons == Rejection.NONE
        self._stimulated[slots] = True
        self._pulses[slots, 0] = epochs.pulses.size_uv[:, primary]
        self._pulses[slots, 1] = epochs.pulses.width[:, primary]
        self._waiting += slots.tolist()
        self.pulse_areas = epochs.pulses.usual_area[-1]
        if self._is_grouped:
            for group, areas in zip(groups.tolist(), epochs.pulses.usual_area):
                self.groups[group].pulse_areas = areas.copy()
            self.pulse_areas = np.max([own.pulse_areas for own in self.groups.values()], axis=0)
        if self._output and self._output.published:
            for sweep, slot in enumerate(slots.tolist()):
                self._cleaned[slot] = self._output.cleaned(batch.sweeps, sweep, primary)

    def _are_suspect(self, activity: LeadActivity, sweeps: Ints) -> Bools:
        if not (check := self._lead_check):
            return np.zeros(len(sweeps), bool)
        first, later = np.split(sweeps, [max(USUAL_AFTER_SWEEPS - self._checked, 0)])
        self._checked += len(sweeps)
        if len(first):
            check.are_suspect(LeadActivity._make(array[first] for array in activity))
            if self._checked >= USUAL_AFTER_SWEEPS:
                check.expect(check.signs())
        if len(later) < len(activity.power):
            activity = LeadActivity._make(array[later] for array in activity)
        return np.append(np.zeros(len(first), bool), check.are_suspect(activity))

    def sum_waiting(self) -> None:
        is_waiting = np.isin(np.arange(HELD_EPOCHS), self._waiting)
        self._sum(self._weighed(is_waiting & self._trusted, self._trusted))
        if (suspect := is_waiting & (self._reasons == Rejection.LEAD_SUSPECT)).any():
            batches = self._weighed(suspect, suspect)
            self._sum([batch for batch in batches if self._holds_response(batch)])
        for slot in self._waiting:
            reason = self._reasons[slot]
            row = self._rows.item(slot)
            if self._output:
                reason = self._output.count(reason, self._cleaned.get(slot))
            self.fates[row] = reason
            if self.sizes and not reason:
                self.sizes.onsets.append(self._table[row].sample)
        self._waiting = []

    def to_fit(self) -> Summed:
        sums = self.memory.sums(self.memory.recent)
        areas = self.pulse_areas @ np.abs(self.canceller.mixing)
        return Summed(self._held.model, sums, self.clear_rows(), areas, self.canceller.references)

    def sketches(self) -> Sketches:
        """Of the sweeps in the estimate."""
        self._sketches = [Sketches.joined(self._sketches)]
        return self._sketches[0].part(slice(-self.memory.recent, None))

    def waves(self, estimate: Estimate) -> SweepWaves:
        """Of every sweep that was summed, if single sweeps were asked for."""
        model = self._held.model
        (epochs, weights, rows) = map(np.concatenate, zip(*self._epochs))
        return SweepWaves.of(model.response, model.grid.time_ms, epochs, weights, rows, estimate)

    def clear_rows(self, group: int | None = None) -> int:
        """The modelled rows that usually precede the next pulse. A pair has the fewest."""
        sketches = self.sketches()
        by_second_ms = defaultdict(list)
        for row, clear in zip(sketches.rows.tolist(), sketches.clear.tolist()):
            if group in (None, self._table[row].group):
                by_second_ms[self._table[row].second_ms].append(clear)
        rows = min(map(median_low, by_second_ms.values()))
        return max(min(rows, len(self._held.model.grid.rows_ms)), LEAST_ROWS)

    def fitted(self) -> tuple[Fit, Template] | None:
        """Of the sweeps so far, if there are any."""
        if self.memory.total and not self._fitted:
            result = fit(to_fit := self.to_fit())
            estimate = describe(result, to_fit.sums, self.memory.total)
            self._fitted = result, handover.template(result, to_fit.sums, estimate, self.canceller)
        return self._fitted

    def _weighed(self, new: Bools, alike: Bools) -> list[WeighedBatch]:
        if not new.any():
            return []
        return list(self._weigher.weigh(new, alike, self._stimulated))

    def _sum(self, batches: list[WeighedBatch]) -> None:
        if not batches:
            return
        for batch in batches:
            self._reasons[batch.slots] = Rejection.NONE
            self._reasons[batch.slots[batch.weighed.too_noisy]] = Rejection.TOO_NOISY
            if self.sizes:
                onsets = [self._table[row].sample for row in self._rows[batch.slots]]
                self.sizes.add(onsets, batch, self._held.clear[batch.slots])
        slots = np.concatenate([batch.slots for batch in batches])
        packed = np.concatenate([batch.weighed.sums for batch in batches])
        in_order = np.argsort(self._rows[slots])
        accepted = in_order[self._reasons[slots[in_order]] == Rejection.NONE]
        if len(accepted):
            self._add_sums(packed[accepted], slots[accepted])
            self.canceller = max(batches, key=lambda batch: len(batch.slots)).canceller
            self._fitted = None

    def _add_sums(self, packed: Floats, slots: Ints) -> None:
        held = self._held
        groups = self._held.group[slots]
        self.memory.add_all(packed)
        self._sketches.append(
            Sketches.of(
                held.model, packed, self._rows[slots], self._pulses[slots], held.clear[slots]
            )
        )
        if self.sizes:
            weights, series = weighted_series(held.model, packed)
            self._epochs.append((series[:, :, 1].astype("f4"), weights.copy(), self._rows[slots]))
        for group in set(groups.tolist()) if self._is_grouped else ():
            self.groups[group].add(packed[groups == group])

    def _holds_response(self, batch: WeighedBatch) -> bool:
        """Where none has shown, nothing speaks against the sweeps."""
        fitted = self.fitted()
        if not (fitted and fitted[1].estimate.present):
            return True
        sums = unpack(self._held.model, batch.weighed.sums.sum(axis=0))
        return handover.size_in(sums, *fitted).gain > 0.5
