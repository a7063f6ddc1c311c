"""One trace's single sweeps in µV, which can be measured whether or not they show a peak."""

import math
from typing import NamedTuple

import numpy as np

from sephil.core.records import Bools, Floats, Ints
from sephil.core.response import BEFORE_MS, UNNAMED, Response
from sephil.results.estimate import Estimate

WINDOW_POINTS = 50


class Measure(NamedTuple):
    """The swing from one latency to another, or else the mean between them."""

    from_ms: float
    to_ms: float  # NaN for the value at the first alone
    sign: int = 1
    is_mean: bool = False

    @classmethod
    def of_peaks(cls, response: Response, first_ms: float, second_ms: float) -> "Measure":
        return cls(first_ms, second_ms if response.has_swing else math.nan, response.polarity)

    @classmethod
    def usual(cls, response: Response) -> "Measure":
        is_named = response.second.name != UNNAMED
        second_ms = response.second.usual_ms if is_named else math.nan
        return cls.of_peaks(response, response.usual_ms, second_ms)

    def of(self, time_ms: Floats, waves: Floats) -> Floats:
        """One value for each row of `waves`."""
        from scipy.interpolate import CubicSpline

        curve = CubicSpline(time_ms, waves, axis=-1, extrapolate=False)
        if self.is_mean:
            return curve(np.linspace(self.from_ms, self.to_ms, WINDOW_POINTS)).mean(axis=-1)
        return self.sign * (curve(self.from_ms) - (curve(self.to_ms) if self.to_ms > 0 else 0))


class SweepWaves(NamedTuple):
    """Each is counted from its own zero before the stimulus, and freed of the artifact's tail."""

    response: Response
    time_ms: Floats  # at the rate at which `auto` works
    waves: Floats  # (sweeps, times)
    weights: Floats
    rows: Ints  # of the table of stimuli

    @classmethod
    def of(
        cls,
        response: Response,
        time_ms: Floats,
        epochs: Floats,
        weights: Floats,
        rows: Ints,
        estimate: Estimate,
    ) -> "SweepWaves":
        is_before = (time_ms >= -BEFORE_MS) & (time_ms < -2 * (time_ms[1] - time_ms[0]))
        waves = epochs - epochs[:, is_before].mean(axis=1, keepdims=True)
        # What was set aside has the mean's offset too, which the sweeps no longer have.
        tail = estimate.artifact_uv - np.median(estimate.artifact_uv[-len(estimate.time_ms) // 4 :])
        waves -= np.interp(time_ms, estimate.time_ms, np.nan_to_num(tail), left=0)
        return cls(response, time_ms, waves, weights, rows)

    def in_rows(self, is_wanted: Bools) -> "SweepWaves":
        """`is_wanted` has an entry for each row of the table."""
        own = is_wanted[self.rows]
        return self._replace(waves=self.waves[own], weights=self.weights[own], rows=self.rows[own])

    @property
    def mean(self) -> Floats:
        return self.weights @ self.waves / self.weights.sum()

    def measured(self, measure: Measure) -> tuple[float, float]:
        """The weighted mean, which no prior has shrunk; and its error by the sweeps' scatter."""
        values = measure.of(self.time_ms, self.waves)
        shares = self.weights / self.weights.sum()
        mean = float(shares @ values)
        freedom = 1 - shares @ shares
        scatter = np.square(shares * (values - mean)).sum()
        return mean, math.sqrt(scatter / freedom) if len(values) > 1 else math.nan
