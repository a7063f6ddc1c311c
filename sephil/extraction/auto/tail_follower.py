"""Each lead's artifact tail in the latest sweeps.

Taking it out keeps it from the noise model, the robust weights and the references. How much of
a trace's response could be tail is judged later, in `posterior`, where the noise is far lower.
"""

from collections import deque
from dataclasses import dataclass
from statistics import median
from typing import NamedTuple

import numpy as np

from sephil.core.records import Bools, Floats
from sephil.extraction.auto.autoregression import lagged_rows, whitener_of
from sephil.extraction.auto.grid import LEAST_ROWS
from sephil.extraction.auto.mains import lines_in
from sephil.extraction.auto.mean import Variances, WhitenedMean, principal
from sephil.extraction.auto.model import Model
from sephil.extraction.auto.power import row_variances
from sephil.extraction.auto.rhythms import rhythms, slow_waves
from sephil.extraction.auto.variances import Learner
from sephil.sync.gauge import CHANGE_SWEEPS, Pulse

HELD_SWEEPS = 48
FIRST_FITS = (3, 12, 48)  # sweeps since the artifact last changed
REFIT_SWEEPS, AFRESH_SWEEPS = 1024, 4096
UPDATE_SWEEPS = 24
LEAD_TURNS = 11  # sweeps between the later fits of one lead and the next
LAGS = 8


@dataclass(frozen=True, eq=False)
class Tails:
    samples: Floats  # (rows of an epoch, leads)
    knots: Floats  # (knots, leads)
    shapes: list[Floats]  # for each lead, (knots, shapes) of what the tail may be
    area: Floats  # of each lead's pulse, in µV·ms
    settled: bool = True  # False while there is a pulse, but no tail has been fitted
    changes: int = 0  # how often the artifact has changed
    age: int = 0  # sweeps since it last did


class LeadFit(NamedTuple):
    variances: Variances
    shapes: Floats
    tail_of_mean: Floats  # (knots, rows)


class TailFollower:
    def __init__(self, model: Model, leads: int) -> None:
        self._model, self._leads = model, leads
        self._held: deque[tuple[Floats, Bools, Bools]] = deque(maxlen=HELD_SWEEPS)
        self._fits: dict[int, LeadFit] = {}
        self._count = self._changes = 0
        self.tails = self._tails_from(np.zeros(leads))

    def follow(
        self,
        samples: Floats,
        quiet: Bools,
        clear: int,
        usable: Bools,
        pulse: Pulse,
        locked_lines: dict[float, Floats],
    ) -> Tails:
        self._held.append((samples, quiet, usable))
        self._count += 1
        if pulse.changed:
            self._held = deque(list(self._held)[-CHANGE_SWEEPS:], HELD_SWEEPS)
            self._count, self._changes = CHANGE_SWEEPS, self._changes + 1
        count, pulsed = self._count, pulse.usual_area.nonzero()[0].tolist()
        for lead in self._fits.keys() - pulsed:
            del self._fits[lead]
        for lead in pulsed if count >= FIRST_FITS[0] else ():
            # Leads take turns at the later fits, so that no sweep waits for all of them.
            turn = count > FIRST_FITS[-1] and (count + LEAD_TURNS * lead) % REFIT_SWEEPS == 0
            if turn or count in FIRST_FITS or lead not in self._fits:
                self._fit(lead, pulse.usual_area[lead], clear, lines_in(locked_lines, lead))
        due = count <= FIRST_FITS[1] or count % UPDATE_SWEEPS == 0
        if due and (pulsed or self.tails.area.any()):
            self.tails = self._tails_from(pulse.usual_area)
        return self.tails

    def _tails_from(self, area: Floats) -> Tails:
        grid = self._model.grid
        knots = np.zeros((len(grid.knots_ms), self._leads))
        shapes = [knots[:, :0]] * self._leads
        for lead, fit in self._fits.items():
            if mean := self._mean(lead):
                knots[:, lead] = fit.tail_of_mean @ mean[0][grid.rows]
                shapes[lead] = fit.shapes
        samples = np.zeros((len(grid.time_ms), self._leads))
        samples[grid.rows] = grid.from_knots @ knots
        settled = bool(self._fits) or not area.any()
        return Tails(samples, knots, shapes, area, settled, self._changes, self._count)

    def _mean(self, lead: int) -> tuple[Floats, Floats] | None:
        """The mean epoch, in which noisy ones count for less, and each one's weighted noise."""
        epochs = np.array([samples[:, lead] for samples, _, usable in self._held if usable[lead]])
        return _weighted_mean(epochs) if len(epochs) >= FIRST_FITS[0] else None

    def _fit(self, lead: int, area: float, clear: int, locked_lines: dict[float, float]) -> None:
        if not (found := self._mean(lead)):
            return
        grid, (mean, noise) = self._model.grid, found
        quiet = np.concatenate([quiet for _, quiet, usable in self._held if usable[lead]])
        lagged = lagged_rows(noise.reshape(-1, 1), quiet, LAGS)
        if len(lagged) < 4 * LAGS:
            return
        covariance = lagged.T @ lagged / len(lagged) / (len(noise) - 1)
        whitener = whitener_of(covariance, [0], 1e-8 * np.mean(mean**2) + 1e-200)
        rows = len(grid.rows_ms)
        whiten = whitener.waves(np.eye(rows), np.ones(1))
        whiten = whiten[: max(clear - grid.rows.start, LEAST_ROWS)]
        # Else the alpha rhythm that is left in the mean would pass for a ringing filter.
        slow = whiten @ slow_waves(grid.rows_ms)
        whiten = rhythms(slow, whiten @ noise[:, grid.rows].T / np.sqrt(len(noise) - 1))(whiten)
        knots = whiten @ grid.from_knots
        score_of_mean = knots.T @ whiten
        whitened = WhitenedMean(
            self._model, score_of_mean @ mean[grid.rows], knots.T @ knots, area, locked_lines
        )
        earlier = self._fits.get(lead)
        afresh = (
            self._count == FIRST_FITS[1] or self._count % AFRESH_SWEEPS < REFIT_SWEEPS < self._count
        )
        known = earlier and self._count > FIRST_FITS[0]
        variances = Learner(whitened).learn(
            earlier.variances if earlier and known else None, afresh
        )
        shapes = principal(whitened.tail_shapes(variances), whitened.whiten)
        self._fits[lead] = LeadFit(
            variances, shapes, whitened.likeliest_tail(variances, whitened.of_score @ score_of_mean)
        )


def _weighted_mean(epochs: Floats) -> tuple[Floats, Floats]:
    weights = np.ones(len(epochs))
    for _ in range(3):
        power = row_variances(epochs - weights @ epochs / weights.sum()) + 1e-300
        weights = np.minimum(2 * median(power.tolist()) / power, 1)
    mean = weights @ epochs / weights.sum()
    return mean, np.sqrt(weights)[:, None] * (epochs - mean)
