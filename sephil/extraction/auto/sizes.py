"""A few numbers for each sweep: its size against the estimate, and a sketch of its shape."""

from typing import NamedTuple

import numpy as np

from sephil.core.records import Floats, Ints
from sephil.extraction.auto import handover
from sephil.extraction.auto.fitting import Fit
from sephil.extraction.auto.model import Model
from sephil.extraction.auto.sums import weighted_series
from sephil.extraction.auto.weighing import WeighedBatch
from sephil.extraction.handover import Template
from sephil.extraction.matching import UNCHANGED, Calibration, MatchedFilters, singles_of, weight_of
from sephil.results.records import SingleSweep


class SweepSizes:
    """Sweeps are held whitened, which takes little room. `onsets` are of all that were accepted."""

    def __init__(self, trace: int, lead: int) -> None:
        self._trace = trace
        self._lead = lead
        self.onsets: list[int] = []
        self._batches: list[tuple[list[int], WeighedBatch, Ints]] = []

    def add(self, onsets: list[int], batch: WeighedBatch, clear: Ints) -> None:
        weighed = batch.weighed._replace(values=batch.weighed.values.astype("f4"), sums=np.zeros(0))
        self._batches.append((onsets, batch._replace(weighed=weighed), clear))

    def records(self, fitted: tuple[Fit, Template] | None, areas: Floats) -> list[SingleSweep]:
        is_named = fitted and fitted[1].estimate.has_first_peak
        singles = self._singles(*fitted, areas[self._lead]) if fitted and is_named else {}
        return [
            SingleSweep.of(onset, self._trace, singles.get(onset, [np.nan] * 4))
            for onset in self.onsets
        ]

    def _singles(self, fit: Fit, template: Template, area: float) -> dict[int, list[float]]:
        matched = MatchedFilters(1, len(template.time_ms), 2)
        calibration = Calibration(1)
        singles = []
        for _, (_, canceller, weighed), clear in self._batches:
            whitening, repeated = handover.whitening(canceller, fit, area)
            matched.aim(0, template, whitening, 0)
            values = weighed.values - repeated.tails - weighed.offsets @ repeated.offsets.T
            zeros = np.zeros(len(values), int)
            match = matched.match(values, weighed.precision, clear)
            match = calibration.applied(zeros, match, zeros + UNCHANGED)
            singles.append(
                singles_of(match, zeros + UNCHANGED, zeros, template.estimate.latency_ms)
            )
        every = np.vstack(singles)
        # The template is shrunk for its noise, while the estimate is the sweeps' own mean.
        every[:, :2] /= np.average(every[:, 0], weights=weight_of(every[:, 1] ** -2))
        return dict(zip((at for onsets, _, _ in self._batches for at in onsets), every.tolist()))


class Sketches(NamedTuple):
    """Of one trace's accepted sweeps, which are the first axis of each array."""

    rows: Ints  # of the table
    weights: Floats
    waves: Floats  # (sweeps, series, cosines): the references' mixture and the primary
    pulses: Floats  # (sweeps, 2): the size and the width of the stimulus artifact
    clear: Ints  # the modelled rows before the next pulse

    @classmethod
    def of(
        cls, model: Model, packed: Floats, rows: Ints, pulses: Floats, clear: Ints
    ) -> "Sketches":
        weights, series = weighted_series(model, packed)
        waves = series.transpose(0, 2, 1) @ model.cosines.T
        return cls(rows, weights.copy(), waves, pulses, clear)

    @classmethod
    def joined(cls, batches: list["Sketches"]) -> "Sketches":
        return cls._make(map(np.concatenate, zip(*batches)))

    def part(self, sweeps: Ints | slice) -> "Sketches":
        return Sketches._make(array[sweeps] for array in self)

    def in_rows(self, rows: list[int]) -> "Sketches":
        return self.part(np.flatnonzero(np.isin(self.rows, rows)))
