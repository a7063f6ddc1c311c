"""Weigh and sum each sweep for all the live traces of a level. docs/auto.md gives the model.

Nothing here fits. It says which fits are needed, and is given them when the scheduler has time.
"""

import numpy as np

from sephil.core.records import Bools, Ints
from sephil.core.settings import VERDICT_SWEEPS
from sephil.extraction.auto import handover
from sephil.extraction.auto.canceller import Canceller
from sephil.extraction.auto.description import describe
from sephil.extraction.auto.fitting import Fit, Summed
from sephil.extraction.auto.needs import FitNeeds, Need, NoiseWatch
from sephil.extraction.auto.preparation import HELD_EPOCHS, Epoch, History
from sephil.extraction.auto.sums import Sums, SweepMemory
from sephil.extraction.auto.weighing import NEIGHBOURS, Cancellers, Weighed, weigh, weigh_together
from sephil.extraction.handover import (
    RecentSize,
    SetAside,
    SizesSoFar,
    Template,
    WhitenedSweep,
    Whitening,
)
from sephil.results.estimate import Estimate


class Tracker:
    """`leads` has the columns that each trace uses: its primary, then its references."""

    def __init__(self, held: History, leads: list[list[int]], window: int | None) -> None:
        count = len(leads)
        values = 2 * len(held.model.grid.rows_ms)
        self._held = held
        self._leads = leads
        self._noise = NoiseWatch(held, leads)
        self._memories = [SweepMemory(held.model, window) for _ in leads]
        self._needs = [FitNeeds(memory) for memory in self._memories]
        self._fits: list[Fit | None] = [None] * count  # through which each trace is drawn
        self._cancellers: dict[int, Canceller] = {}
        self._neighbours = np.full((count, NEIGHBOURS), -HELD_EPOCHS)  # numbers, the newest first
        self._accepted = np.zeros((count, HELD_EPOCHS), bool)
        self._tails = np.zeros((count, values))
        self._offsets = np.zeros((count, values, 2))
        self._knows_tail = np.zeros(count, bool)

    def listen(self, epoch: Epoch) -> None:
        """Learn the noise from an epoch without a stimulus."""
        self._noise.observe(epoch, epoch.activity.usable[[lead[0] for lead in self._leads]])

    def weigh(self, epoch: Epoch, usable: Bools, shows_noise: Bools) -> WhitenedSweep:
        """Every epoch with a stimulus comes here, and then `accept` says which traces keep it."""
        assert epoch.pulse is not None
        self._pulse = epoch.pulse
        self._slot = epoch.number % HELD_EPOCHS
        self._noise.observe(epoch, shows_noise)
        at = np.flatnonzero(usable)
        count = len(usable)
        values = np.zeros(self._tails.shape)
        precision = np.ones(count)
        too_noisy = usable & False
        if len(at):
            weighed = self._weighed(epoch, at)
            power = np.ones(count)
            repeated = self._tails[at] + (self._offsets[at] @ weighed.offsets[:, :, None])[:, :, 0]
            values[at] = weighed.values - repeated
            precision[at] = weighed.precision
            power[at] = weighed.power
            too_noisy[at] = weighed.too_noisy
            self._sums = dict(zip(at.tolist(), weighed.sums))
            self._noise.check(epoch, shows_noise, power)
        steady = epoch.pulse.is_steady(self._leads)
        if has_changed := bool(epoch.pulse.changed[0]):
            self._knows_tail &= steady
        for needs, is_outdated in zip(self._needs, self._noise.is_outdated.tolist()):
            needs.notice(has_changed, epoch.has_new_hum, is_outdated)
        too_noisy &= [memory.total >= VERDICT_SWEEPS for memory in self._memories]
        rows = self._held.clear.item(self._slot)
        return WhitenedSweep(values, precision, rows, too_noisy, steady & self._knows_tail)

    def accept(self, traces: Bools, gathered: list[int]) -> None:
        """`gathered` has the sweep's number among those for each trace's baseline, or 0."""
        self._accepted[:, self._slot] = traces
        for trace in np.flatnonzero(traces).tolist():
            self._memories[trace].add(self._sums[trace], gathered[trace])

    def recent(self, trace: int) -> int:
        """The number of sweeps that its estimate rests on."""
        return self._memories[trace].recent

    def tail_sweeps(self, trace: int) -> int:
        return self._needs[trace].tail_sweeps

    def keep_last(self, trace: int, sweeps: int) -> None:
        """A sliding estimate drops the sweeps from before a change."""
        self._memories[trace].keep_last(sweeps)
        self._needs[trace].response_changed()

    def need(self, trace: int) -> Need | None:
        return self._needs[trace].most_pressing()

    def is_fitted(self, trace: int) -> bool:
        """Whether its recent sweeps, if it has any, are those of their last fit."""
        return self._needs[trace].is_fitted

    def summed(self, trace: int, sweeps: int) -> Summed:
        """What to fit for the last so many sweeps. If they show the tail, the noise is learnt anew,
        since the tail in the references' mixture holds only for that mixture."""
        if sweeps == self.tail_sweeps(trace):
            self._learn_noise(trace)
        return self.with_sums(trace, self._memories[trace].sums(sweeps))

    def with_sums(self, trace: int, sums: Sums) -> Summed:
        canceller = self._cancellers[trace]
        areas = self._pulse.usual_area[0] @ np.abs(canceller.mixing)
        return Summed(self._held.model, sums, canceller.rows, areas, canceller.references)

    def gathered_first(self, trace: int, sweeps: int) -> Sums:
        return next(s for s in self._memories[trace].gathered_so_far() if s.sweeps == sweeps)

    def sizes_so_far(self, trace: int, fit: Fit, template: Template) -> SizesSoFar:
        """Of the sweeps that are gathered for a baseline."""
        parts = self._memories[trace].gathered_so_far()
        sizes = [(s.sweeps, s.weight, handover.size_in(s, fit, template).gain) for s in parts]
        return SizesSoFar(*np.transpose(sizes))

    def take(self, trace: int, fit: Fit) -> None:
        """The fit of what `summed` gave."""
        if fit.sweeps == self.recent(trace):
            self._fits[trace] = fit
        self.skip(trace, fit.sweeps)

    def skip(self, trace: int, sweeps: int) -> None:
        self._needs[trace].met(sweeps)

    def outdate(self, trace: int, for_judging: bool = False) -> None:
        self._needs[trace].for_drawing = 0, 0
        if for_judging:
            self._needs[trace].for_judging = (0, 0)
            self._knows_tail[trace] = False

    def whitening(self, trace: int, fit: Fit) -> Whitening | None:
        """That of the next sweeps, if the fit that was just taken shows their tail."""
        if fit.sweeps != self.tail_sweeps(trace):
            if not self._knows_tail[trace]:
                self._needs[trace].for_judging = 0, 0
            return None
        area = self._pulse.usual_area[0, self._leads[trace][0]]
        whitening, repeated = handover.whitening(self._cancellers[trace], fit, area)
        (self._tails[trace], self._offsets[trace]) = repeated
        self._knows_tail[trace] = True
        return whitening._replace(set_aside=self._set_aside(trace, fit))

    def estimate(self, trace: int) -> Estimate | None:
        """Of the recent sweeps, read through their last fit."""
        fit = self._fits[trace]
        memory = self._memories[trace]
        return describe(fit, memory.sums(memory.recent), memory.total) if fit else None

    def sweep_rms(self, trace: int) -> float:
        return self._memories[trace].sums(self.recent(trace)).sweep_rms

    def template(
        self, trace: int, fit: Fit, earlier: Sums | None = None, since: int = 0
    ) -> tuple[Template, RecentSize]:
        """The response in the sweeps that were just fitted, and its size in the very latest.

        They are the last ones; or else `earlier` ones, with so many more `since`.
        """
        memory = self._memories[trace]
        sums = earlier or memory.sums(fit.sweeps)
        estimate = describe(fit, sums, memory.total)
        template = handover.template(fit, sums, estimate, self._cancellers[trace])
        template = template._replace(set_aside=None if earlier else self._set_aside(trace, fit))
        latest = memory.sums(min(since or fit.sweeps, HELD_EPOCHS))
        return template, handover.size_in(latest, fit, template)

    def _set_aside(self, trace: int, fit: Fit) -> SetAside | None:
        """None if the fit's sweeps hold more than one artifact."""
        began = self._needs[trace].artifact_began
        is_one = fit.sweeps <= self._memories[trace].total - began
        return handover.set_aside(fit, began) if is_one else None

    def _weighed(self, epoch: Epoch, at: Ints) -> Weighed:
        for trace in set(at.tolist()) - set(self._cancellers):
            self._cancellers[trace] = self._noise.learn(trace)[0]
        cancellers = Cancellers.of([self._cancellers[trace] for trace in at.tolist()])
        numbers = np.column_stack([np.full(len(at), epoch.number), self._neighbours[at]])
        self._neighbours[at] = numbers[:, :-1]
        cases = np.arange(numbers.size).reshape(numbers.shape)
        which = cases.ravel() // numbers.shape[1]
        slots = numbers.ravel() % HELD_EPOCHS
        cases[numbers <= epoch.number - HELD_EPOCHS] = -1
        return weigh(self._held, cancellers, which, slots, cases)

    def _learn_noise(self, trace: int) -> None:
        canceller, self._needs[trace].noise_epochs = self._noise.learn(trace)
        self._cancellers[trace] = canceller
        # While all the sweeps are still held, they gain from what has been learnt since.
        held = self._held
        memory = self._memories[trace]
        slots = held.slots[self._accepted[trace, held.slots]]
        used = canceller.mixing[:, 0] != 0
        if len(slots) == memory.total and held.usable[slots][:, used].all():
            memory.replace(weigh_together(held, canceller, slots, len(slots)).sums)
