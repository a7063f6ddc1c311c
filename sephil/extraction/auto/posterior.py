"""The response given the evidence, with whatever else repeats at each stimulus discounted.

The artifact's tail and locked mains are treated as noise that does not average out. The waveform,
its band and the test of presence then all discount them in the same way.
"""

from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from sephil.core.records import Floats
from sephil.extraction.auto.evidence import Evidence
from sephil.extraction.auto.mean import (
    Variances,
    WhitenedMean,
    covariance_of,
    inverse_root,
    principal,
)
from sephil.extraction.auto.model import Model
from sephil.extraction.auto.presence import PresenceTest
from sephil.extraction.auto.variances import Learner

TAIL_CAUTION = 3.0  # a variance learnt from one mean sweep is too often too small
LARGE_TAIL = 8.0  # times the response, from peak to peak
RESTORE = 0.7  # the power to which the measured shrinkage is undone
MOST_GAIN = 1.6
HIDDEN_SLOW = 0.25  # the size of a slow wavelet that may go unseen, against the response's
HIDDEN_FAST = 0.05  # and of any other
HIDDEN_BY_TAIL = 0.35  # of a slow one beside a tail, which takes such waves first
RESTORED_ERROR = 0.7  # of the detail that is finer than the working rate


def fit(
    model: Model,
    evidence: Evidence,
    *,
    pulse_area: float,
    locked_lines: dict[float, float],
    start: Variances | None,
    afresh: bool,
) -> "Posterior":
    mean = WhitenedMean(model, *evidence.calibrated(), pulse_area, locked_lines)
    learner = Learner(mean)
    return Posterior(mean, learner, learner.learn(start, afresh), evidence.count)


class Posterior:
    """Made at each refit. Until the next, newer evidence is read through the same variances."""

    def __init__(
        self, mean: WhitenedMean, learner: Learner, variances: Variances, sweeps: int
    ) -> None:
        self._model = model = mean.model
        self.sweeps = sweeps
        self._mean, self._learner, self.variances = mean, learner, variances
        self.artifact = np.sqrt(TAIL_CAUTION) * mean.tail_shapes(self.variances)
        self.tail = np.zeros(len(mean.values))
        if self.has_tail:
            self.tail = mean.likeliest_tail(variances, mean.values)
            self.artifact = principal(
                np.hstack([self.artifact, model.tails.misfit(self.tail)]), mean.whiten
            )
        self.nuisance = np.hstack([self.artifact, mean.lines])
        self._whitened = mean.whiten @ self.nuisance
        scaled = mean.response_shapes(variances)
        self._root = inverse_root(covariance_of(scaled, covariance_of(self._whitened.T)))
        self._wavelets = self._root @ mean.wavelets.T
        used = variances.broad.nonzero()[0]
        self._broad = model.broad[used].T * np.sqrt(variances.broad[used])
        self._estimator = (self._wavelets * variances.wavelets).T  # gives the coefficients
        if len(used):
            self._estimator += self._broad @ (self._wavelets @ self._broad).T
        self.coefficients = self._coefficients(mean.values)
        self.wave = model.basis @ self.coefficients
        unexplained = self._root.T @ (self._root @ mean.values)
        self._fitted = self.wave + self.nuisance @ (unexplained @ self._whitened)
        self._unit = mean.trace**-0.5  # keeps single precision in range, in any units

    def read(self, evidence: Evidence) -> tuple[Floats, float]:
        """Newer evidence as a waveform on the user's time grid, without `gain`, and a p-value."""
        expected, of_surplus = self._reader
        readout = expected + of_surplus @ (self._unit * self._surplus(evidence)).astype(np.float32)
        count = len(self.coefficients)
        return self._model.on_window(self._unit * readout[:count]), self.presence.p_value(
            readout[count:]
        )

    def p_value(self, evidence: Evidence) -> float:
        """That of `read`, without what makes the later readings quick."""
        values = self._mean.whiten @ self._fitted + self._mean.of_score @ self._surplus(evidence)
        return self.presence.p_value(self.presence.scores @ values)

    def size_of(self, wave: Floats) -> tuple[float, float]:
        """How much of this wave the mean sweep holds beside the artifact; and the error of that."""
        shape = self._discount @ (self._mean.whiten @ wave)
        information = float(shape @ shape) + 1e-300
        return float(shape @ (self._discount @ self._mean.values)) / information, information**-0.5

    @cached_property
    def with_broad_wave(self) -> "Posterior | None":
        """What is drawn where no quick peaks are seen. Presence and baselines never rest on it."""
        variances = self._learner.seek_broad_wave(self.variances)
        return variances and Posterior(self._mean, self._learner, variances, self.sweeps)

    @property
    def has_tail(self) -> bool:
        return bool(self.artifact.size)

    @cached_property
    def has_large_tail(self) -> bool:
        return bool(np.ptp(self.tail) > LARGE_TAIL * np.ptp(self.wave))

    @cached_property
    def gain(self) -> float:
        """Undoes the shrinkage, which estimating the estimate again reveals."""
        wave = self._model.on_window(self.coefficients)
        again = self._model.on_window(self._coefficients(self.coefficients @ self._mean.wavelets))
        shrunk_by = float(wave @ wave) / max(float(wave @ again), 1e-300)
        return min(max(shrunk_by, 1) ** RESTORE, MOST_GAIN)

    @cached_property
    def spread(self) -> Floats:
        """(times, directions) of independent errors, each one standard deviation in size."""
        model, variances = self._model, self.variances.wavelets
        of_values = model.basis @ self._estimator
        missed = model.basis - of_values @ self._wavelets
        # Where the data cannot see a wavelet, the prior has decided, and it may be wrong.
        size = self.gain**2 * np.mean(np.square(model.on_window(self.coefficients)))
        slow = HIDDEN_BY_TAIL if self.has_tail else HIDDEN_SLOW
        hidden = size * np.where(model.wavelets.slow, slow, HIDDEN_FAST) ** 2
        if self.has_tail:  # the tail's fit may have taken what looks like a tail
            lost = 1 - self.presence.information / self.presence.without_artifact
            hidden += (
                size * model.wavelets.shape.clip(0, 1) * lost[model.probes.usual :].repeat(2) ** 4
            )
        passed = of_values @ self._root
        errors = np.hstack(
            [
                missed * np.sqrt(variances + hidden),
                missed @ self._broad,
                passed,
                passed @ self._whitened,
            ]
        )
        covariance = errors @ errors.T
        covariance.flat[:: len(covariance) + 1] += 1e-9 * covariance.diagonal().max()
        return model.knots_shown @ np.linalg.cholesky(covariance)

    @cached_property
    def variance(self) -> Floats:
        unsure = RESTORED_ERROR * self._model.restored_size(self.coefficients)
        return np.einsum("ij,ij->i", self.spread, self.spread) + unsure**2

    @cached_property
    def presence(self) -> PresenceTest:
        return PresenceTest(self._model.probes, self._mean.whiten, self._discount)

    @cached_property
    def clarity(self) -> float:
        """The response's squared signal-to-noise ratio, with the artifact discounted."""
        return float(np.square(self._discount @ (self._mean.whiten @ self.wave)).sum())

    @cached_property
    def _discount(self) -> Floats:
        return inverse_root(covariance_of(np.vstack([self._whitened.T, self._mean.unseen_tails()])))

    @cached_property
    def _reader(self) -> tuple[Floats, NDArray[np.float32]]:
        """The coefficients and the probes' scores: of the fit itself, and for each unit of surplus.

        Every sweep of every trace goes through this, so it is one small matrix.
        """
        coefficients = self._estimator @ self._root / self._unit
        of_values = np.vstack([coefficients, self.presence.scores])
        of_surplus = of_values @ self._mean.of_score / self._unit
        return of_values @ (self._mean.whiten @ self._fitted), of_surplus.astype(np.float32)

    def _surplus(self, evidence: Evidence) -> Floats:
        surplus, trace = evidence.surplus(self._fitted)
        return surplus * (self._mean.trace / trace)

    def _coefficients(self, values: Floats) -> Floats:
        return self._estimator @ (self._root @ values)
