"""The response and the artifact's tail in a set of sweeps.

The tail is treated as noise that does not average out. The waveform, its band, the verdict and
monitoring then all discount it in the same way.
"""

from functools import cached_property

import numpy as np
from scipy.ndimage import maximum_filter1d

from sephil.core.records import Floats
from sephil.extraction.auto.mean import MeanSweep, discounted
from sephil.extraction.auto.mixture import mix
from sephil.extraction.auto.model import Model
from sephil.extraction.auto.sums import Sums
from sephil.extraction.auto.variances import MOST_TAIL, learn
from sephil.extraction.auto.verdict import PresenceTest

FROM_REFERENCE = 0.3  # the share of the variances shown there that the primary's prior is given
ROUGHNESS = np.array([1, -4, 6, -4, 1]) / 64
RESTORE = 1.3  # times the share of an estimate that is lost when it is estimated again
LARGE_TAIL = 8.0  # times the response, from peak to peak


class Posterior:
    """Made at each refit. Until the next, newer sums are read through the same variances."""

    def __init__(self, model: Model, sums: Sums, rows: int, pulse_areas: Floats) -> None:
        """`pulse_areas` are those of the reference and the primary."""
        self.model, self.sums = model, sums
        self.mean = mean = MeanSweep(model, sums, rows)
        stacked, whiten, tails = mean.stacked(sums), mean.whiten, []
        variances = np.zeros(model.basis.shape[1])
        for series, area in enumerate(pulse_areas[-mean.width :]):
            own = slice(series * mean.knots, (series + 1) * mean.knots)
            learnt = learn(model, whiten[own, own], whiten[own] @ stacked, area, mean.effective)
            tails.append(mean.in_series(series, learnt.tail_shapes))
            whiten = discounted(whiten, tails[-1])
            is_primary = series == mean.width - 1
            variances += learnt.wavelets * (1 if is_primary else FROM_REFERENCE * learnt.shown**2)
        self.whiten, self.tail_shapes = whiten, np.hstack(tails)
        self._prior = model.basis * np.sqrt(variances)
        clarity = np.square(whiten[:, own] @ self._prior).sum()
        self._mixture = mix(whiten, whiten @ stacked, self._prior, clarity)
        self.elsewhere = self._mixture.elsewhere
        self._drawn, self._covariance = self._hedged(stacked)
        self.responses, self.tails, self.steady = self.parts(stacked)
        self.undecided = self._undecided(pulse_areas[-1])

    def _hedged(self, stacked: Floats) -> tuple[Floats, Floats]:
        """The estimator that is drawn, and its covariance.

        What the references hold is only guessed at, so the primary alone gives a second answer.
        The two err differently, and each counts by its precision.
        """
        knots, joint = self.mean.knots, self._mixture
        if self.mean.width == 1:
            return joint.estimator, joint.covariance
        turn, triangle = np.linalg.qr(self.whiten)
        whiten = triangle[knots:, knots:]
        values = whiten @ stacked[knots:]
        variances = learn(self.model, whiten, values, 0, self.mean.effective).wavelets
        prior = self.model.basis * np.sqrt(variances)
        alone = mix(whiten, values, prior, np.square(whiten @ prior).sum())
        share = joint.covariance.trace() / (joint.covariance + alone.covariance).trace()
        return (
            (1 - share) * joint.estimator[knots:] + share * alone.estimator @ turn[:, knots:].T,
            joint.covariance + share**2 * (alone.covariance - joint.covariance),
        )

    def _undecided(self, pulse_area: float) -> Floats:
        """The tail's swings, if they are more than this pulse can explain; else zeros."""
        swings = self.model.tails.beyond_decay(self.tails[-1]) if pulse_area else self.tails[-1]
        area = np.trapezoid(np.abs(swings), self.model.grid.knots_ms)
        return swings * (area > MOST_TAIL * pulse_area)

    def wave(self, stacked: Floats) -> Floats:
        """The primary's response in a mean, as it is drawn."""
        return self._drawn @ (self.whiten @ stacked)

    def parts(self, stacked: Floats) -> Floats:
        """The responses, the tails and the steady parts of a mean: (3, series, knots)."""
        values = self.whiten @ stacked
        responses = self._mixture.estimator @ values
        rest = (values - self.whiten @ responses) @ self.whiten
        tails, steady = (each @ (rest @ each) for each in (self.tail_shapes, self.mean.steady))
        return np.reshape([responses, tails, steady], (3, self.mean.width, -1))

    @cached_property
    def gain(self) -> float:
        """Undoes most of the shrinkage, which estimating the estimate again reveals."""
        wave, again = self.responses[-1], self.wave(self.responses.ravel())
        wave, again = (each - each.mean() for each in (wave, again))
        return 1 + RESTORE * float(np.clip(1 - (wave @ again) / (wave @ wave + 1e-300), 0, 1))

    @cached_property
    def spread(self) -> Floats:
        """(times, directions) of the waveform's independent errors."""
        variances, axes = np.linalg.eigh(self._covariance)
        kept = variances >= min(1e-5 * variances[-1], variances[-1])
        return self.model.shown @ (axes[:, kept] * np.sqrt(np.abs(variances[kept])))

    @cached_property
    def variance(self) -> Floats:
        """A wave that is rough at the working rate is unsure between the knots too."""
        grid = self.model.grid
        roughness = np.abs(np.convolve(np.pad(self.responses[-1], 2, "edge"), ROUGHNESS, "valid"))
        roughness = np.interp(grid.window_ms, grid.knots_ms, maximum_filter1d(roughness, 9))
        return np.einsum("ij,ij->i", self.spread, self.spread) + (grid.factor > 1) * roughness**2

    @cached_property
    def tail_share(self) -> Floats:
        """At each time, the tail's share of the variance that it and the response may have."""
        tail, response = (
            np.interp(self.model.grid.window_ms, self.model.grid.knots_ms, np.square(each).sum(1))
            for each in (self.tail_shapes[-self.mean.knots :], self._prior)
        )
        is_next = self.model.grid.window_ms > self.mean.until_ms  # all of that is the next pulse's
        return np.where(is_next & self.has_tail, 1, tail / (tail + response))

    @cached_property
    def test(self) -> PresenceTest:
        return PresenceTest(self.model, self.mean.whiten, self.whiten)

    @property
    def has_tail(self) -> bool:
        return bool(self.tail_shapes.size)

    @property
    def has_large_tail(self) -> bool:
        return bool(np.ptp(self.tails[-1]) > LARGE_TAIL * np.ptp(self.responses[-1]))

    def size_of(self, wave: Floats, other: Floats) -> tuple[float, float]:
        """How much of a wave the primary's mean holds beside the tails; and the error of that.

        The references hold the `other` wave, whose size may be wrong by as much again.
        """
        knots = self.mean.knots
        shape, values = self.whiten[:, -knots:] @ wave, self.whiten @ self.mean.stacked(self.sums)
        if self.mean.width > 1:
            free = self.whiten[:, :knots] @ other
            shape -= free * (free @ shape) / (free @ free + 1)
            values -= free
        information = float(shape @ self.whiten[:, -knots:] @ wave) + 1e-300
        return float(shape @ values) / information, information**-0.5
