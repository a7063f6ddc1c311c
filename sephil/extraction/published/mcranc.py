"""The multichannel crosstalk-resistant canceller (Parsa, Parker and Scott)."""

import itertools
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sephil.core.errors import require_range
from sephil.core.records import Bools, Floats
from sephil.extraction.published.rls import Recursive, Rls
from sephil.extraction.published.taps import AdaptiveCanceller
from sephil.sync.cutter import SampleHistory

LEAD_IN_S = 0.5
LONGEST_PERIOD_S = 2.0


@dataclass(frozen=True)
class Mcranc:
    """`channels` is the number of earlier periods in stage 2; 1 is the single-channel CRANC."""

    taps: int = 20
    channels: int = 4
    memory_s: float = 60.0

    def build(self, references: int, rate_hz: float) -> AdaptiveCanceller:
        require_range("channels", self.channels, 1, 25)
        require_range("memory_s", self.memory_s, 0.1, 1e6, "s")
        return TwoStages(references, self, rate_hz)


class TwoStages(AdaptiveCanceller):
    """Stage 1 cancels, and is frozen once stimulation starts.

    Stage 2 predicts what stage 1 subtracted from stage 1's output in earlier periods. Only the
    response repeats, so the prediction is the response that was cancelled, and is added back.
    """

    def __init__(self, references: int, settings: Mcranc, rate_hz: float) -> None:
        super().__init__(references, settings.taps)
        recursion = Rls(settings.taps, 1 - 1 / (settings.memory_s * rate_hz))
        self._first = Recursive(references, recursion)
        self.second = Recursive(settings.channels, recursion)
        self.weights = self._first.weights
        self._lead_in = round(LEAD_IN_S * rate_hz)
        self._piece = round(LONGEST_PERIOD_S * rate_hz)
        self._errors = SampleHistory((settings.channels + 1) * self._piece, 1)
        self._onsets: deque[int] = deque(maxlen=settings.channels + 1)
        self._freeze_at: float = np.inf

    def _filter(self, primary: Floats, line: Floats, adapt: Bools, onsets: Sequence[int]) -> Floats:
        start = self._errors.end
        if len(onsets) and self._freeze_at == np.inf:
            self._freeze_at = max(start + onsets[0], self._lead_in)
            if start + onsets[0] < self._lead_in:
                self.notice = (
                    "mcranc had no quiet lead-in, so its first stage learnt during stimulation and "
                    "may cancel part of the response. Record a second before the first stimulus."
                )
        learning = adapt & (start + np.arange(len(primary)) < self._freeze_at)
        errors = self._first._filter(primary, line, learning, ())
        restored = errors.copy()
        starts = {int(onset) for onset in onsets}
        cuts = sorted({*range(0, len(primary), self._piece), *starts, len(primary)})
        for first, stop in itertools.pairwise(cuts):
            if first in starts:
                self._onsets.append(start + first)
            self._errors.append(errors[first:stop, None])
            earlier = self._earlier_periods(stop - first)
            subtracted = primary[first:stop] - errors[first:stop]
            frozen = ~adapt[first:stop] | (len(self._onsets) < self.second.references + 1)
            restored[first:stop] += subtracted - self.second.process(
                subtracted, earlier, frozen=frozen
            )
        return restored

    def _earlier_periods(self, count: int) -> Floats:
        """Delays are measured between onsets, since a period is no whole number of samples."""
        earlier = np.zeros((count, self.second.references))
        for back in range(1, len(self._onsets)):
            delay = self._onsets[-1] - self._onsets[-1 - back]
            if delay <= self.second.references * self._piece:
                stop = self._errors.end - delay
                earlier[:, back - 1] = self._errors.view(stop - count, stop)[:, 0]
        return np.nan_to_num(earlier)
