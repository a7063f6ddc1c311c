"""Fit the response and the artifact's tail to the sums of a set of sweeps.

The tail is treated as noise that does not average out. The waveform, its band, the verdict and
monitoring then all discount it in the same way.
"""

from typing import NamedTuple, TypeVar

import numpy as np
from scipy.ndimage import maximum_filter1d

from sephil.core.records import Floats
from sephil.extraction.auto import variation
from sephil.extraction.auto.mean import (
    MeanSweep,
    add_noise_covariance,
    in_series,
    mean_sweep,
    primary_alone,
)
from sephil.extraction.auto.mixture import Mixture, mix, square_root
from sephil.extraction.auto.model import Model
from sephil.extraction.auto.sums import Sums
from sephil.extraction.auto.tails import Edge, edge_shapes, edges_in
from sephil.extraction.auto.variances import MOST_TAIL, learn
from sephil.extraction.auto.verdict import PresenceTest, presence_test

ROUGHNESS = np.array([1, -4, 6, -4, 1]) / 64
MOST_GAIN = 2.3  # limits the correction of shrinkage, since a fainter wave is mostly prior
LARGE_TAIL = 8.0  # times the response, from peak to peak

Record = TypeVar("Record", bound=tuple)


class Summed(NamedTuple):
    """All that a fit is made from."""

    model: Model
    sums: Sums
    rows: int  # the modelled ones that come before the next stimulus
    pulse_areas: Floats  # of the reference and the primary
    references: int  # the leads in the reference's mixture
    noise: Sums | None = None  # of all the groups, if these are the sums of one


class Fit(NamedTuple):
    """Its arrays are read-only. Until the next fit, newer sums are read through them."""

    sweeps: int
    weight: float
    last_ms: float  # of the rows that come before the next stimulus
    mean: MeanSweep
    whiten: Floats  # the noise of the stacked mean, and its tails
    joint: Floats  # from the stacked mean to the stacked responses
    drawn: Floats  # and to the primary's response, as it is drawn
    gain: float  # undoes the shrinkage of that
    tail_shapes: Floats  # (stacked, shapes), each one standard deviation in size
    responses: Floats  # (series, knots), in the sweeps that were fitted
    tails: Floats
    undecided: Floats  # (knots,): swings of the tail that are more than its pulse can explain
    slow_wave: Floats  # (knots,): a late swing of the tail that may rather be a broad response
    spread: Floats  # (times, directions) of the waveform's independent errors
    variance: Floats
    size_error: float  # as a share of the response: what its variation adds to the noise's error
    tail_share: Floats  # at each time, of the variance that the tail and the response may have
    p_reference_only: float  # the chance that only the references have a response
    test: PresenceTest

    @property
    def has_large_tail(self) -> bool:
        return bool(np.ptp(self.tails[-1]) > LARGE_TAIL * np.ptp(self.responses[-1]))

    def size_of(self, wave: Floats, other: Floats, sums: Sums) -> tuple[float, float]:
        """How much of a wave the primary's mean holds beside the tails; and the error of that.

        The references hold the `other` wave, whose size may be wrong by as much again.
        """
        shape = whole = self.whiten[:, -len(wave) :] @ wave
        values = self.whiten @ self.mean.stacked(sums)
        if len(self.responses) > 1:
            free = self.whiten[:, : len(wave)] @ other
            shape = whole - free * (free @ whole) / (free @ free + 1)
            values = values - free
        information = float(shape @ whole) + 1e-300
        error = (information * sums.weight / self.weight) ** -0.5
        return float(shape @ values) / information, error


def fit(summed: Summed) -> Fit:
    """A pure function. It costs as much as judging dozens of sweeps, so a live run schedules it."""
    model, sums, rows, pulse_areas, references, noise = summed
    mean = mean_sweep(model, sums, rows, noise or sums)
    stacked = mean.stacked(sums)
    knots = len(model.grid.knots)
    edges = []
    if pulse_areas[-1] and model.tails.has_edges:
        scatter = sums.variance_of_average * sums.sweeps
        edges = edges_in(sums.plain / sums.sweeps, scatter, model.grid)
    whiten, tail_shapes, prior = _learn_variances(mean, stacked, pulse_areas, edges, sums.effective)
    area = pulse_areas[-1] + sum(edge.time_ms * edge.height_uv for edge in edges)
    joint = mix(whiten, stacked, prior)
    drawn = joint.estimator[-knots:]
    covariance = joint.covariance
    alone = None
    if len(stacked) > knots:
        alone = primary_alone(whiten)
        drawn, covariance = _model_average(model, joint, alone, stacked[knots:], sums.effective)
    responses, tails = parts(stacked, whiten, joint.estimator, tail_shapes).reshape(2, -1, knots)
    gain = _gain(drawn, responses, whiten, stacked)
    spread = square_root(covariance, 1e-5 * covariance.diagonal().max())
    wave = gain * drawn @ stacked
    varying = _variation(model, sums, rows, wave, tails[-1], spread)
    spread = model.shown @ np.hstack([spread, varying])
    return _frozen(
        Fit(
            sums.sweeps,
            sums.weight,
            model.grid.rows_ms.item(rows - 1) if rows < len(model.grid.rows_ms) else np.inf,
            _frozen(mean),
            whiten,
            joint.estimator,
            drawn,
            gain,
            tail_shapes,
            responses,
            tails,
            *_beyond_the_pulse(model, tails[-1], area),
            spread,
            np.einsum("ij,ij->i", spread, spread) + _roughness(model, responses[-1]) ** 2,
            float(np.linalg.norm(varying[:, 0]) / (np.linalg.norm(wave) + 1e-300)),
            _tail_share(model, tail_shapes[-knots:], prior, rows),
            joint.p_reference_only,
            _frozen(presence_test(model, mean.whiten, whiten, alone, references)),
        )
    )


def parts(stacked: Floats, whiten: Floats, joint: Floats, *shapes: Floats) -> Floats:
    """The responses in a mean, and its part in each set of `shapes`: (parts, stacked)."""
    responses = joint @ stacked
    rest = whiten @ (stacked - responses) @ whiten
    return np.array([responses, *(shape @ (rest @ shape) for shape in shapes)])


def _learn_variances(
    mean: MeanSweep, stacked: Floats, pulse_areas: Floats, edges: list[Edge], sweeps: float
) -> tuple[Floats, Floats, Floats]:
    """The whitening with the tails as further noise; their shapes; and the response's prior."""
    model = mean.model
    width = len(mean.offset_share)
    whiten = mean.whiten
    tails = []
    if edges:  # they are in every lead at once
        shapes = edge_shapes(edges, model.grid)
        tails = [in_series(series, width, shapes) for series in range(width)]
        whiten = add_noise_covariance(whiten, whiten @ np.hstack(tails))
    for series, area in enumerate(pulse_areas[-width:]):
        if series < width - 1 and not area:  # of the reference, only its tail is needed
            continue
        own = slice(series * len(model.basis), (series + 1) * len(model.basis))
        learnt = learn(model, whiten[own, own], whiten[own] @ stacked, area, sweeps)
        covariance = learnt.tail_shapes @ learnt.tail_shapes.T  # which needs far fewer shapes
        tails.append(in_series(series, width, square_root(covariance, 1e-15 * covariance.max())))
        # The rows before this series hold none of it, and stay as they are.
        later = whiten[own.start :]
        whiten = np.vstack([whiten[: own.start], add_noise_covariance(later, later @ tails[-1])])
    # The primary is the last series.
    return whiten, np.hstack(tails), model.basis * np.sqrt(learnt.wavelets)


def _model_average(
    model: Model, joint: Mixture, whiten: Floats, primary: Floats, sweeps: float
) -> tuple[Floats, Floats]:
    """The estimator that is drawn, and its covariance.

    What the references hold is only guessed at, so the primary alone gives a second answer.
    The two err differently, and each counts by its precision.
    """
    variances = learn(model, whiten, whiten @ primary, 0, sweeps).wavelets
    alone = mix(whiten, primary, model.basis * np.sqrt(variances))
    share = joint.covariance.trace() / (joint.covariance + alone.covariance).trace()
    drawn = (1 - share) * joint.estimator[len(primary) :]
    drawn[:, len(primary) :] += share * alone.estimator
    return drawn, joint.covariance + share**2 * (alone.covariance - joint.covariance)


def _variation(
    model: Model, sums: Sums, rows: int, wave: Floats, tail: Floats, spread: Floats
) -> Floats:
    """(knots, 2): the errors of the mean that come of the sweeps' own sizes and delays."""
    shapes = np.column_stack([wave, np.gradient(wave, model.grid.knots_ms), tail])
    scatter = sums.scatter_of_steps(model)[: rows - variation.STEP_ROWS]
    modelled = np.square(spread.T @ (shapes / (np.square(shapes).sum(axis=0) + 1e-300))).sum(axis=0)
    at_rows = model.grid.at_rows(shapes)[:rows].T
    return (shapes * variation.errors(scatter, at_rows, sums.effective, modelled))[:, :2]


def _beyond_the_pulse(model: Model, tail: Floats, pulse_area: float) -> tuple[Floats, Floats]:
    """The swings that are too large to be stimulus artifact, and an unusually late one."""
    swings = model.tails.beyond_decay(tail) if pulse_area else tail
    if not pulse_area or np.trapezoid(np.abs(swings), model.grid.knots_ms) > MOST_TAIL * pulse_area:
        return swings, 0 * tail
    return 0 * tail, model.tails.beyond_rebound(tail, pulse_area)


def _gain(drawn: Floats, responses: Floats, whiten: Floats, stacked: Floats) -> float:
    """The factor that undoes the shrinkage, from what the wave loses when it is estimated again.

    That is mostly its slow part, which matters little to the peaks. So the gain is at most the
    wave's least-squares size, unless references hold an unknown share of it.
    """
    once, again = (each - each.mean() for each in (responses[-1], drawn @ responses.ravel()))
    gain = 1 / np.clip((once @ again) / (once @ once + 1e-300), 1 / MOST_GAIN, 1)
    if len(responses) == 1:
        wave = whiten @ responses[0]
        gain = min(gain, wave @ (whiten @ stacked) / (wave @ wave + 1e-300))
    return max(float(gain), 1.0)


def _roughness(model: Model, wave: Floats) -> Floats:
    """A wave that is rough at the working rate is unsure between the knots too."""
    grid = model.grid
    roughness = np.abs(np.convolve(np.pad(wave, 2, "edge"), ROUGHNESS, "valid"))
    between = np.interp(grid.window_ms, grid.knots_ms, maximum_filter1d(roughness, 9))
    return (grid.factor > 1) * between


def _tail_share(model: Model, tail_shapes: Floats, prior: Floats, rows: int) -> Floats:
    grid = model.grid
    tail, response = (
        np.interp(grid.window_ms, grid.knots_ms, np.square(each).sum(axis=1))
        for each in (tail_shapes, prior)
    )
    is_next_pulse = (grid.window_ms > grid.rows_ms[rows - 1]) & (rows < len(grid.rows_ms))
    return np.where(is_next_pulse & bool(tail_shapes.size), 1, tail / (tail + response))


def _frozen(record: Record) -> Record:
    for each in record:
        if isinstance(each, np.ndarray):
            each.flags.writeable = False
    return record
