"""Make the records that monitoring is given, from a canceller and a fit."""

from typing import NamedTuple

import numpy as np

from sephil.core.records import Floats
from sephil.extraction.auto.canceller import Canceller
from sephil.extraction.auto.fitting import Fit
from sephil.extraction.auto.mean import in_series
from sephil.extraction.auto.sums import Sums
from sephil.extraction.autoregression import whitened_waves
from sephil.extraction.handover import RecentSize, SetAside, Template, Whitening
from sephil.results.estimate import Estimate

DISCHARGE_DRIFT = 0.05  # of the pulse's area, by which an electrode's discharge may change unseen


class Repeated(NamedTuple):
    """What is in every whitened sweep, and is no response."""

    tails: Floats  # (values,)
    offsets: Floats  # (values, 2), for each µV that a series has before the stimulus


def whitening(canceller: Canceller, fit: Fit, pulse_area: float) -> tuple[Whitening, Repeated]:
    model = fit.mean.model
    (width, knots) = fit.responses.shape

    def whitened(stacked: Floats) -> Floats:
        rows = np.zeros((len(model.grid.rows_ms), 2, stacked.shape[1]))
        for series, shapes in enumerate(np.split(stacked, width), 2 - width):
            rows[:, series] = model.grid.at_rows(shapes)
        return whitened_waves(canceller.taps, rows)

    offsets = np.zeros((width * knots, 2))
    offsets[:, -width:] = np.diag(fit.mean.offset_share).repeat(knots, axis=0)
    shapes = [fit.tails.reshape(-1, 1), offsets, fit.tail_shapes, fit.mean.steady]
    if pulse_area:
        shapes.append(in_series(-1, width, DISCHARGE_DRIFT * pulse_area * model.tails.discharges))
    tails, offsets, artifact = np.hsplit(whitened(np.hstack(shapes)), (1, 3))
    time_ms = model.grid.rows_ms[: canceller.rows]
    artifact = artifact[: 2 * canceller.rows]
    own = Whitening(time_ms, canceller.mixing, canceller.taps, artifact)
    return own, Repeated(tails[:, 0], offsets)


def template(fit: Fit, sums: Sums, estimate: Estimate, canceller: Canceller) -> Template:
    """Its shrinkage is not undone, since that stands for noise which new sweeps do not share."""
    grid = fit.mean.model.grid
    wave = fit.drawn @ fit.mean.stacked(sums)
    other = fit.responses[0] * (len(fit.responses) > 1)
    return Template(
        estimate,
        grid.rows_ms,
        grid.at_rows(wave[:, None]),
        canceller.mixing[:, -1:].T,
        fit.size_of(wave, other, sums)[1],
        fit.has_large_tail,
        grid.at_rows(other),
        canceller.field,
    )


def set_aside(fit: Fit, artifact: int) -> SetAside:
    return SetAside(fit.mean.model.grid.at_rows(fit.tails[-1]), artifact)


def size_in(sums: Sums, fit: Fit, response: Template) -> RecentSize:
    assert response.other_wave is not None
    knots = fit.mean.model.grid.knots
    size = fit.size_of(response.waves[knots, 0], response.other_wave[knots], sums)
    return RecentSize(*size, sums.sweeps)
