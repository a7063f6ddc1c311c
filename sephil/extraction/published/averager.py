"""A published method at work on one trace: cancel, cut, average, denoise."""

import numpy as np

from sephil.core.history import History
from sephil.core.nerves import Response
from sephil.core.records import Bools, Estimate, Floats, Trace
from sephil.extraction.peaks import with_peaks
from sephil.extraction.published.average import Average
from sephil.extraction.published.methods import Stages
from sephil.extraction.smoothing import LowPass


class Published:
    def __init__(
        self,
        trace: Trace,
        response: Response,
        stages: Stages,
        leads: list[int],
        *,
        rate_hz: float,
        low_pass: LowPass,
        sweeps: int | None,
        keep: int,
    ) -> None:
        self._trace, self._response, self._leads = trace, response, leads
        self._rate_hz, self._low_pass, self._wavelet = rate_hz, low_pass, stages.wavelet
        self._first = round(trace.time_ms[0] * rate_hz / 1e3)
        self._average = Average(stages.averaging, len(trace.time_ms), sweeps)
        self._cleaned = History(keep, 1)
        self.canceller = (
            stages.canceller.build(len(leads) - 1, rate_hz) if stages.canceller else None
        )

    def cancel(self, samples: Floats, blanked: Bools, onsets: list[int]) -> None:
        """Continue with these conditioned samples; `onsets` count from their first."""
        cleaned = samples[:, self._leads[0]]
        if self.canceller:
            references = samples[:, self._leads[1:]]
            cleaned = self.canceller.process(cleaned, references, onsets=onsets, frozen=blanked)
        self._cleaned.append(cleaned[:, None])

    def add(self, onset: int) -> bool:
        """Average this stimulus's sweep; False if it is beyond the rejection limit."""
        start = onset + self._first
        sweep = self._low_pass(self._cleaned.view(start, start + len(self._trace.time_ms))[:, 0])
        if self._average.rejects(sweep):
            return False
        self._average.add(sweep)
        return True

    def keep_last(self, sweeps: int) -> None:
        self._average.keep_last(sweeps)

    def estimate(self, judged: Estimate) -> Estimate:
        """The average, called present only where `auto`'s calibrated test, `judged`, agrees."""
        count = self._average.count
        if not count:
            return self._trace.no_estimate()
        wave, draws = self._average.mean()
        if self._wavelet:
            wave, draws = self._wavelet.denoise(wave, draws, self._rate_hz)
        error = np.sqrt(np.mean(draws**2, axis=0)) if count > 1 else np.full(len(wave), np.inf)
        present = judged.present and count > 1
        estimate = Estimate(self._trace.time_ms, wave, error, count, present, judged.p_value)
        return with_peaks(estimate, self._response, draws)
