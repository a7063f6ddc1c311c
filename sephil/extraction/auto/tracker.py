"""The `auto` estimate of one trace, sweep by sweep. docs/auto.md gives the model."""

import math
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
from sephil.extraction.auto.weighing import Scale, Weighed
from sephil.extraction.auto.whitening import DiscountedWhitening, Whitening

COLD_SWEEPS = 32  # up to here, every refit weighs all the sweeps anew
COLD_SHARE, WARM_SHARE = 0.5, 0.35  # of the sweeps that are new when a refit is due
REFIT_SWEEPS, MOST_WAIT = 16, 256
AFRESH_GROWTH, AFRESH_SWEEPS = 3.5, 1500  # when the families of tails are chosen anew
OUTGROWN = 2.5  # times the sweeps from which a tail was fitted; a refit is due at twice
MOST_DRIFT = 0.25  # of the log of the noise's power
CHANCE_DRIFT = 3.0  # of its sum, as muscles tense and relax; the weights allow for that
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
        self._looks = self._waited = self._settled_for = self._afresh_at = self._changes = 0
        self._misfit = 0.0  # the summed log of the whitened power since the last refit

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
            self._refit()
        if self._scale is None:
            return None, False
        weighed = self._scale.weigh(epoch, epoch.tails, previous)
        sweep = self._offered.offer(weighed.values, weighed.weights, epoch.tails)
        too_noisy = weighed.power > TOO_NOISY and self._looks >= presence.LEAST_SWEEPS
        if used := not too_noisy and admit(sweep):
            self._accept(epoch, weighed)
        self._waited += 1
        outgrown = learn_noise and self._noise.is_outgrown(weighed.power)
        self._misfit += math.log(min(max(weighed.power, 0.5), 2))
        self._settled_for = 0 if outgrown else self._settled_for + 1
        if outgrown or (used and self._posterior is None):
            self._refit()
        return None if too_noisy else sweep, used

    def refit_if_due(self, may_be_fading: bool) -> DiscountedWhitening | None:
        """For the time between sweeps. After a refit, returns how the next will be whitened."""
        if not (self._scale and self._is_due(may_be_fading)):
            return None
        self._refit()
        return self._offered

    def finish(self) -> None:
        """Bring the estimate up to date with the newest noise model."""
        self._afresh_at = 0 if self._looks > 1.5 * self._afresh_at else self._afresh_at
        if self._scale and (self._waited or not self._afresh_at):
            self._refit()

    def keep_last(self, sweeps: int) -> None:
        """Drop the sweeps from before a change."""
        self._cold, self._settled_for = None, 0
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
        has_tail = self._posterior and self._posterior.artifact.size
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

    def _is_due(self, may_be_fading: bool) -> bool:
        """The more sweeps there are, the less a refit changes; unless the noise has drifted."""
        waited, held = self._waited, self.memory.recent.count
        if self._cold is not None:
            return waited >= max(COLD_SHARE * held, 1)
        beside_tail = self._posterior if self._posterior and self._posterior.artifact.size else None
        if beside_tail and held >= 2 * beside_tail.sweeps:
            return True
        if waited < REFIT_SWEEPS:
            return False
        if abs(self._misfit) > MOST_DRIFT * waited + CHANCE_DRIFT:
            return True
        # Each refit also checks that a tail is not all that is left, so that cannot wait.
        is_wary = beside_tail and (may_be_fading or beside_tail.has_large_tail)
        return waited >= min(
            WARM_SHARE * (held if is_wary else max(held, self._settled_for)), MOST_WAIT
        )

    def _accept(self, epoch: Epoch, weighed: Weighed) -> None:
        self.memory.add(weighed.contribution)
        self._crosstalk.add(weighed)
        self._looks += 1
        if self._cold is not None:
            self._cold.append(epoch)

    def _refit(self) -> None:
        self._waited, self._misfit = 0, 0.0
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
        """Choosing the families of tails costs ten times a refit, so it is done only at times."""
        recent, start = self.memory.recent, self._posterior and self._posterior.variances
        since = self._looks - self._afresh_at
        grown = self._looks >= AFRESH_GROWTH * self._afresh_at or since > AFRESH_SWEEPS
        afresh = (
            grown or self._changes != self._epoch.tails.changes
        ) and recent.count >= presence.LEAST_SWEEPS
        if afresh:
            self._afresh_at, self._changes = self._looks, self._epoch.tails.changes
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
