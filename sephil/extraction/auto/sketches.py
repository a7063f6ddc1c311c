"""A few numbers for each sweep, which are enough to tell whether the sweeps are of one kind."""

from typing import NamedTuple

import numpy as np

from sephil.core.records import Floats, Ints
from sephil.extraction.auto.model import Model
from sephil.extraction.auto.sums import weighted_series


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
