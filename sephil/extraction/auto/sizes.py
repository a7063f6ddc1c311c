"""Each sweep's gain and delay against the estimate from all of them, once that is known."""

import numpy as np

from sephil.core.records import Floats, Ints
from sephil.extraction.auto import handover
from sephil.extraction.auto.batches import WeighedBatch
from sephil.extraction.auto.fitting import Fit
from sephil.extraction.handover import Template
from sephil.extraction.matching import UNCHANGED, MatchedFilters
from sephil.extraction.single import Calibration, singles_of, weight_of
from sephil.results.records import SingleSweep


class SweepSizes:
    """Sweeps are held whitened, which takes little room. `onsets` are of all that were accepted."""

    def __init__(self, trace: int, lead: int) -> None:
        self._trace, self._lead = trace, lead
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
        matched, calibration = MatchedFilters(1, len(template.time_ms), 2), Calibration(1)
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
