"""The `auto` estimate of one trace, sweep by sweep. docs/auto.md gives the model."""

from collections.abc import Callable
from statistics import median_low

import numpy as np

from sephil.core.evidence import RecentSize, Template, WhitenedSweep
from sephil.core.records import Estimate, Floats
from sephil.extraction.auto import presence
from sephil.extraction.auto.crosstalk import Crosstalk
from sephil.extraction.auto.description import describe
from sephil.extraction.auto.evidence import Evidence, SweepMemory
from sephil.extraction.auto.grid import LEAST_ROWS
from sephil.extraction.auto.mains import lines_in
from sephil.extraction.auto.mean import Variances
from sephil.extraction.auto.model import Model
from sephil.extraction.auto.noise import NoiseModel, Observed
from sephil.extraction.auto.posterior import Posterior, fit
from sephil.extraction.auto.preparation import Epoch
from sephil.extraction.auto.schedule import RefitSchedule, TailChoiceSchedule
from sephil.extraction.auto.weighing import Scale, Weighed
from sephil.extraction.auto.whitening import DiscountedWhitening, Whitening

COLD_SWEEPS = 32  # up to here, every refit weighs all the sweeps anew
OUTGROWN = 2.5  # times the sweeps from which a tail was fitted; a refit is due before that
TOO_NOISY = 25.0  # times the usual power of the noise
CROSSTALK_LEVEL = 0.02  # without a response this clear, the leads' shares would be fitted to noise
CROSSTALK_LEVEL_AMID_TAILS = 1e-5  # or to what is left of the tails, which would then look real


class Tracker:
    """`leads` are the columns of an epoch that it uses: the primary, then its references."""

    def __init__(self, model: Model, leads: list[int], columns: int, sweeps: int | None) -> None:
        self._model, self._primary = model, leads[0]
        self._noise = NoiseModel(leads[0], leads[1:])
        self._crosstalk = Crosstalk(columns, leads[0])
        self.memory = SweepMemory(len(model.grid.knots_ms), sweeps)
        self._posterior: Posterior | None = None
        self._expected = np.zeros((len(model.grid.time_ms), columns))  # the response in an epoch
        self._scale: Scale | None = None
        self._epoch: Epoch  # the newest; it and the next exist once there is a scale
        self._offered: DiscountedWhitening
        self._cold: list[Epoch] | None = []
        self._schedule, self._tail_choice = RefitSchedule(), TailChoiceSchedule()
        self._looks = 0  # the accepted sweeps of the run
        self.refits = 0  # those that `process` could not put off count too

    @property
    def whitening(self) -> DiscountedWhitening:
        """How the next sweep will be whitened; there is one from the first refit on."""
        return self._offered

    def listen(self, epoch: Epoch) -> None:
        """Learn the noise from an epoch without a stimulus."""
        if epoch.activity.usable[self._primary]:
            self._noise.observe(Observed(epoch, epoch.samples, np.zeros_like(epoch.samples)))

    def process(
        self, epoch: Epoch, admit: Callable[[WhitenedSweep], bool], learn_noise: bool = True
    ) -> tuple[WhitenedSweep | None, bool]:
        """Returns the sweep, unless it was too noisy to offer, and whether `admit` let it in."""
        previous = self._epoch if self._scale else None
        self._epoch = epoch
        if learn_noise:
            self._noise.observe(Observed(epoch, epoch.activity.samples, self._expected))
        if self._is_stale():
            self.refit()
        if self._scale is None:
            return None, False
        weighed = self._scale.weigh(epoch, epoch.tails, previous)
        sweep = self._offered.offer(weighed.values, weighed.weights, epoch.tails)
        too_noisy = weighed.power > TOO_NOISY and self._looks >= presence.LEAST_SWEEPS
        if used := not too_noisy and admit(sweep):
            self._accept(epoch, weighed)
        self._schedule.count(weighed.power)
        if outgrown := learn_noise and self._noise.is_outgrown(weighed.power):
            self._schedule.unsettle()
        if outgrown or (used and self._posterior is None):
            self.refit()
        return None if too_noisy else sweep, used

    def is_refit_due(self, may_be_fading: bool) -> bool:
        """Such a refit can wait for the time between sweeps."""
        if self._scale is None:
            return False
        held = self.memory.recent.count
        if self._cold is not None:
            return self._schedule.is_due_while_cold(held)
        return self._schedule.is_due(held, self._posterior, may_be_fading)

    def refit(self) -> None:
        self._schedule.restart()
        if self._cold is None:
            self._learn_crosstalk()
        if not self._renew_whitening():
            return
        if self._cold:
            self._weigh_again(self._cold)
            self._crosstalk.clear()
            if self._learn_crosstalk() and self._renew_whitening():
                self._weigh_again(self._cold)
            self._cold = self._cold if len(self._cold) < COLD_SWEEPS else None
        elif self._posterior:
            self._renew_posterior()
            self._use(self._offered.whitening)
        self._crosstalk.drop_sweeps()
        self.refits += 1

    def finish(self) -> None:
        """Bring the estimate up to date with the newest noise model."""
        chooses_tails = self._tail_choice.hasten_for_the_end(self._looks)
        if self._scale and (self._schedule.waited or chooses_tails):
            self.refit()

    def keep_last(self, sweeps: int) -> None:
        """Drop the sweeps from before a change."""
        self._cold = None
        self._schedule.unsettle()
        self.memory.recent.keep_last(sweeps)
        self._posterior = self._fit(self.memory.recent, None, afresh=True)
        self._use(self._offered.whitening)

    def estimate(self) -> Estimate | None:
        if self._posterior is None:
            return None
        return self._describe(self._posterior, self.memory.recent, self._knows_tails())

    def tail_uv(self) -> Floats:
        """The artifact's tail in the primary, on the user's time grid."""
        shown = self._model.knots_shown
        return shown @ self._posterior.tail if self._posterior else np.zeros(len(shown))

    def template(self, evidence: Evidence) -> Template | None:
        """The response in one of `memory`'s sets of sweeps."""
        if not evidence.count or self._posterior is None:
            return None
        posterior, grid = self._fit(evidence, self._posterior.variances), self._model.grid
        return Template(
            self._describe(posterior, evidence, knows_tails=True),
            grid.rows_ms,
            grid.from_knots @ posterior.wave,
            self._crosstalk.pattern.copy(),
            max(posterior.clarity, 1e-12) ** -0.5,
            posterior.has_large_tail,
        )

    def size_beside_tail(self, template: Template) -> RecentSize | None:
        """At the last refit; only where there is a tail that could pass for it."""
        has_tail = self._posterior and self._posterior.has_tail
        return self.recent_size(template) if has_tail else None

    def recent_size(self, template: Template) -> RecentSize:
        assert self._posterior is not None
        wave = np.interp(self._model.grid.knots_ms, template.time_ms, template.wave)
        return RecentSize(*self._posterior.size_of(wave), self.memory.recent.count)

    def _knows_tails(self) -> bool:
        """More sweeps show more of a tail, and what its fit has not seen would pass for real."""
        if not self._epoch.tails.area[self._primary]:
            return True
        assert self._posterior is not None
        fitted = self._posterior.sweeps
        return fitted >= presence.LEAST_SWEEPS and self.memory.recent.count <= OUTGROWN * fitted

    def _is_stale(self) -> bool:
        """Whether the leads or the artifact have changed since the last refit."""
        return (
            self._scale is None
            or self._scale.whitening.columns != self._noise.columns
            or self._offered.tails.changes != self._epoch.tails.changes
        )

    def _accept(self, epoch: Epoch, weighed: Weighed) -> None:
        self.memory.add(weighed.contribution)
        self._crosstalk.add(weighed)
        self._looks += 1
        if self._cold is not None:
            self._cold.append(epoch)

    def _renew_whitening(self) -> bool:
        if whitener := self._noise.whitener():
            rows, pattern = self._model.grid.rows, self._crosstalk.pattern
            stop = max(min(rows.stop, median_low(self._noise.clear_rows)), rows.start + LEAST_ROWS)
            past = self._noise.past()
            self._use(Whitening(self._model, whitener, stop, pattern, self._epoch, past))
        return whitener is not None

    def _use(self, whitening: Whitening) -> None:
        posterior, nothing = self._posterior, np.zeros(whitening.knots.shape[1])
        wave, grid = posterior.wave if posterior else nothing, self._model.grid
        self._scale = Scale(whitening, wave)
        self._expected = np.zeros_like(self._expected)
        self._expected[grid.rows] = np.outer(grid.from_knots @ wave, self._crosstalk.pattern)
        nuisance = posterior.nuisance if posterior else nothing[:, None]
        tails = self._epoch.tails
        one_artifact = not tails.changes or tails.age >= self.memory.recent.count
        tail = posterior.tail if posterior and one_artifact else None
        self._offered = DiscountedWhitening(whitening, tails, nuisance, tail)

    def _weigh_again(self, epochs: list[Epoch]) -> None:
        assert self._scale is not None
        self._crosstalk.drop_sweeps()
        if all(epoch.activity.usable[self._noise.columns].all() for epoch in epochs):
            newest, parts = self._epoch.tails, []
            for at, epoch in enumerate(epochs):
                tails = newest if epoch.tails.changes == newest.changes else epoch.tails
                weighed = self._scale.weigh(
                    epoch, tails, epochs[at - 1] if len(epochs) > 1 else None
                )
                self._crosstalk.add(weighed)
                parts.append(weighed.contribution)
            self.memory.replace(parts)
        self._renew_posterior()
        self._use(self._scale.whitening)

    def _learn_crosstalk(self) -> bool:
        posterior, recent = self._posterior, self.memory.recent
        if not (posterior and self._crosstalk.sweeps) or len(self._offered.whitening.columns) == 1:
            return False
        has_tails = self._epoch.tails.area.any()
        level = CROSSTALK_LEVEL_AMID_TAILS if has_tails else CROSSTALK_LEVEL
        if posterior.p_value(recent) > level:
            return False
        self._crosstalk.learn(self._offered, posterior.wave)
        return True

    def _renew_posterior(self) -> None:
        recent, start = self.memory.recent, self._posterior and self._posterior.variances
        changes = self._epoch.tails.changes
        if afresh := self._tail_choice.is_due(self._looks, changes, recent.count):
            self._tail_choice.chosen(self._looks, changes)
        # Without tails, a cold start costs little, and forgets the first sweeps' noise.
        is_cold = self._cold is not None and not self._epoch.tails.area[self._primary]
        self._posterior = self._fit(recent, None if is_cold else start or None, afresh)

    def _fit(self, evidence: Evidence, start: Variances | None, afresh: bool = False) -> Posterior:
        return fit(
            self._model,
            evidence,
            pulse_area=self._epoch.tails.area[self._primary],
            locked_lines=lines_in(self._epoch.locked_lines, self._primary),
            start=start,
            afresh=afresh,
        )

    def _describe(self, posterior: Posterior, evidence: Evidence, knows_tails: bool) -> Estimate:
        return describe(
            self._model,
            posterior,
            evidence,
            looks=self._looks,
            knows_tails=knows_tails,
            crosstalk_error=self._crosstalk.gain_error,
            level_error_uv=self._epoch.level_error[self._primary],
        )
