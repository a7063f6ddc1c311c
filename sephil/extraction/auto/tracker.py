"""The `auto` estimate of one trace, sweep by sweep."""

from collections import deque
from dataclasses import dataclass
from statistics import median

import numpy as np

from sephil.core.errors import InputError
from sephil.core.nerves import Response
from sephil.core.records import Estimate, Floats, Trace
from sephil.extraction.auto import nuisance, presence
from sephil.extraction.auto.crosstalk import Crosstalk
from sephil.extraction.auto.design import Design, Look, local_power, robust_slope, robust_weights
from sephil.extraction.auto.evidence import Contribution, Evidence
from sephil.extraction.auto.front import Epoch, Grid
from sephil.extraction.auto.noise import NoiseModel
from sephil.extraction.auto.posterior import Fit, Posterior, posterior_mean
from sephil.extraction.auto.prior import Wavelets
from sephil.extraction.peaks import with_peaks
from sephil.extraction.smoothing import LowPass

COLD_SWEEPS = 32  # up to here, every refit weighs all the sweeps anew
REFIT_SWEEPS = 16
ARTIFACT_POWER = 25.0
LEVEL_SWEEPS = 12
LEAST_ROWS = 6
CROSSTALK_LEVEL = 0.02  # without a response this clear, the leads' shares would be fitted to noise


@dataclass(frozen=True)
class Template:
    """A response as all the leads see it, to compare single sweeps with."""

    estimate: Estimate
    time_ms: Floats
    wave: Floats
    pattern: Floats
    gain_error: float  # its own uncertainty, as a share of its size


class Tracker:
    def __init__(
        self,
        trace: Trace,
        response: Response,
        grid: Grid,
        leads: list[int],
        channels: int,
        *,
        blank_ms: float,
        low_pass: LowPass,
        sweeps: int | None,
    ) -> None:
        self._trace, self._response, self._grid, self._primary = trace, response, grid, leads[0]
        start_ms = max(trace.time_ms[0], blank_ms + 1 if blank_ms else 0)
        first, stop = np.searchsorted(grid.time_ms, (start_ms, trace.time_ms[-1] + 1e-6))
        self._rows = slice(int(first), min(int(stop), len(grid.time_ms) - grid.edge_rows))
        if self._rows.stop - first < LEAST_ROWS:
            raise InputError(
                f"The window holds too few samples after the {blank_ms:g} ms of blanking. "
                "Widen --window-ms, or record at a higher rate."
            )
        wavelets = Wavelets(start_ms, trace.time_ms[-1], response, grid.rate_hz)
        self._basis = grid.decimate(wavelets.at(grid.full_time_ms))
        self._basis[: self._rows.start] = self._basis[self._rows.stop :] = 0
        waves = wavelets.at(trace.time_ms).T * (trace.time_ms >= min(start_ms, blank_ms))
        self._output = np.ascontiguousarray(low_pass(waves).T)
        self._shape = wavelets.shape
        self._posterior = Posterior(wavelets, self._output)
        self._presence = presence.Presence(wavelets, grid.time_ms[self._rows])
        self._noise = NoiseModel(grid.rate_hz, leads[0], leads[1:])
        self._crosstalk = Crosstalk(channels, leads[0])
        self._recent = Evidence(len(self._shape), sweeps)
        self._for_baseline: Evidence | None = Evidence(len(self._shape), None)
        self._cold: list[Epoch] | None = []
        self._unlearnt: list[Look] = []
        self._levels: deque[float] = deque(maxlen=LEVEL_SWEEPS)
        self._clear: deque[int] = deque(maxlen=LEVEL_SWEEPS)
        self._design: Design | None = None
        self._fit: Fit | None = None
        self._previous: Epoch | None = None
        self._coefficients = np.zeros(len(self._shape))
        self._since_refit = 0
        self.estimate = trace.no_estimate()

    def listen(self, epoch: Epoch) -> None:
        """Learn the noise from an epoch without a stimulus."""
        if epoch.usable[self._primary]:
            self._noise.observe(epoch, epoch.samples)

    def look(self, epoch: Epoch, artifact_uv: Floats, learn: bool) -> Look | None:
        """Whiten a sweep, ready for `accept`, and `learn` its noise. None if it is too noisy."""
        expected = np.outer(self._basis @ self._coefficients, self._crosstalk.pattern)
        if learn:
            self._noise.observe(epoch, epoch.samples - expected)
        self._latest = artifact_uv, epoch
        self._clear.append(epoch.clear)
        self._since_refit += 1
        if self._design is None or self._design.columns != self._noise.columns:
            self._renew_design()
        if self._design is None:
            return None
        look, part, level = self._weigh(epoch, self._previous)
        self._previous, self._offered = epoch, (epoch, look, part)
        if learn:
            self._follow_level(level)
        settled = self._recent.count >= presence.LEAST_SWEEPS
        return None if level > ARTIFACT_POWER and settled else look

    def accept(self) -> None:
        """Add the sweep last looked at to the estimate."""
        epoch, look, part = self._offered
        self._take(look, part)
        if self._cold is not None:
            self._cold.append(epoch)
        if self._fit is None:
            self._refit()
        self._update()

    def maintain(self) -> None:
        """The heavy work, if it is due. It has its own moment, so that no estimate waits for it."""
        patience = REFIT_SWEEPS if self._cold is None else max(1, len(self._cold) // 3)
        if self._since_refit >= patience:
            self._renew_design()
            if self._recent.count:
                self._refit()

    def finish(self) -> None:
        """Bring the estimate up to date with the newest noise model."""
        if self._recent.count:
            self._renew_design()
            self._refit()
            self._update()

    def keep_last(self, sweeps: int) -> None:
        """Let go of sweeps from before a change."""
        self._cold = None
        self._recent.keep_last(sweeps)
        self._fit = self._posterior.fit(*self._recent.calibrated(), None, 4)
        self._update()

    def start_baseline(self) -> None:
        self._for_baseline = Evidence(len(self._shape), None)

    def end_baseline(self) -> None:
        self._for_baseline = None

    @property
    def baseline_sweeps(self) -> int:
        return self._for_baseline.count if self._for_baseline else 0

    def template(self, recent: bool) -> Template | None:
        """From the sweeps in the estimate, or from all since `start_baseline`."""
        evidence = self._recent if recent else self._for_baseline
        if not evidence or not evidence.count or self._fit is None:
            return None
        score, information = evidence.calibrated()
        fit = self._posterior.fit(score, information, self._fit.variances, 2)
        estimate = self._describe(fit, fit.coefficients, score, information, evidence.count)
        clarity = max(float(fit.coefficients @ information @ fit.coefficients), 1e-12)
        wave = self._basis[self._rows] @ fit.coefficients
        pattern = self._crosstalk.pattern.copy()
        return Template(estimate, self._grid.time_ms[self._rows], wave, pattern, clarity**-0.5)

    def _renew_design(self) -> None:
        self._since_refit = 0
        if self._cold is None:
            self._learn_crosstalk()
        whitener = self._noise.whitener()
        if whitener is not None:
            stop = max(
                min(self._rows.stop, int(median(self._clear))), self._rows.start + LEAST_ROWS
            )
            rows = slice(self._rows.start, stop)
            self._design = Design(
                whitener,
                rows,
                self._grid.time_ms,
                self._basis,
                self._shape,
                self._crosstalk.pattern,
                nuisance.locked(whitener, self._grid.time_ms[rows], *self._latest),
                self._noise.past(),
            )

    def _refit(self) -> None:
        if self._cold is None:
            start = self._fit.variances if self._fit else None
            self._fit = self._posterior.fit(*self._recent.calibrated(), start, 1)
            return
        self._weigh_again(self._cold)
        self._crosstalk.clear()
        if self._learn_crosstalk():
            self._renew_design()
            self._weigh_again(self._cold)
        self._unlearnt.clear()
        if len(self._cold) >= COLD_SWEEPS:
            self._cold = None

    def _weigh_again(self, epochs: list[Epoch]) -> None:
        columns = self._noise.columns
        if all(epoch.usable[columns].all() for epoch in epochs):
            self._recent.clear()
            self._unlearnt.clear()
            if self._for_baseline:
                self._for_baseline.clear()
            for at, epoch in enumerate(epochs):
                self._take(*self._weigh(epoch, epochs[at - 1] if len(epochs) > 1 else None)[:2])
        score, information = self._recent.calibrated()
        self._fit = self._posterior.fit(score, information, None, 3)
        self._coefficients = self._fit.coefficients

    def _learn_crosstalk(self) -> bool:
        looks = [look for look in self._unlearnt if look.design is self._design]
        self._unlearnt.clear()
        if not looks or len(looks[0].design.columns) == 1:
            return False
        if self._presence.p_value(*self._recent.calibrated()) > CROSSTALK_LEVEL:
            return False
        design, alone = looks[0].design, np.eye(len(self._crosstalk.pattern))
        wave = self._basis[design.rows] @ self._coefficients[:, None]
        leads = np.hstack([design.waves(wave, alone[column]) for column in design.columns])
        values = np.sum([look.weights * look.values for look in looks], axis=0)
        weights = np.sum([look.weights for look in looks], axis=0)
        self._crosstalk.learn(design.columns, leads, values, weights, len(looks))
        return True

    def _weigh(self, epoch: Epoch, other: Epoch | None) -> tuple[Look, Contribution, float]:
        design = self._design
        assert design is not None
        values, expected = design.data(epoch), design.wavelets @ self._coefficients
        # The response's size varies by itself; that must not be taken for noise.
        size = (values @ expected + 4) / (expected @ expected + 4)
        residual, outputs = values - size * expected, len(design.columns)
        power = local_power(residual.reshape(-1, outputs), design.kernel)
        if other is not None and power.max() > 8:
            # Nor must a new response: what the last sweep shares is no outlier.
            change = (values - design.data(other)).reshape(-1, outputs)
            power = np.minimum(power, 2 * local_power(change, design.kernel))
        level = float(power.mean())
        power[max(epoch.clear - design.rows.start, LEAST_ROWS) :] = np.inf
        weights = robust_weights(power).ravel()
        weight = robust_slope(weights, residual, design.kernel)
        noise = (weights * residual) @ design.wavelets
        score = noise + weight * size * (design.information @ self._coefficients)
        scatter = noise**2 @ design.balance / weight
        look = Look(design, values, weights)
        return look, Contribution(score, design.information, weight, float(scatter)), level

    def _take(self, look: Look, part: Contribution) -> None:
        self._recent.add(part)
        self._unlearnt.append(look)
        if self._for_baseline:
            self._for_baseline.add(part)

    def _follow_level(self, level: float) -> None:
        """Start the noise model afresh when the noise has changed for good."""
        self._levels.append(level)
        if len(self._levels) == LEVEL_SWEEPS and (min(self._levels) > 4 or max(self._levels) < 0.2):
            self._noise.restart(LEVEL_SWEEPS - 2)
            self._levels.clear()
            self._since_refit = REFIT_SWEEPS

    def _update(self) -> None:
        assert self._fit is not None
        score, information = self._recent.calibrated()
        self._coefficients = posterior_mean(score, information, self._fit.variances)
        self.estimate = self._describe(
            self._fit, self._coefficients, score, information, self._recent.count
        )

    def _describe(
        self, fit: Fit, coefficients: Floats, score: Floats, information: Floats, sweeps: int
    ) -> Estimate:
        p_value = (
            self._presence.p_value(score, information) if sweeps >= presence.LEAST_SWEEPS else 1.0
        )
        mean = self._output @ coefficients
        doubt = np.hypot(fit.gain - 1, self._crosstalk.gain_error) * mean
        # Where the zero level is unsure the prior settles it, and a one-sided peak misleads it.
        level = min(self._latest[1].level_error[self._primary] / np.sqrt(sweeps), 0.2 * mean.std())
        estimate = Estimate(
            self._trace.time_ms,
            fit.gain * mean,
            np.sqrt(fit.error**2 + doubt**2 + level**2),
            sweeps,
            present=p_value < presence.LEVEL,
            p_value=p_value,
        )
        signs = np.resize((1, -1), len(fit.draws))[:, None]
        return with_peaks(estimate, self._response, fit.draws + signs * doubt)
