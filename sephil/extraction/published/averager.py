"""A published method at work on one trace: cancel, average, denoise."""

import math
from dataclasses import replace

import numpy as np

from sephil.core.records import Bools, Floats
from sephil.core.response import Response
from sephil.extraction.peaks import with_peaks
from sephil.extraction.published.average import Average, Averaging
from sephil.extraction.published.methods import Stages
from sephil.extraction.smoothing import LowPass
from sephil.results.estimate import Estimate, Trace

PEAK_AGREEMENT = 0.1  # of its latency, between a published method's first peak and auto's
MOST_TAIL = 0.4  # of the response's amplitude
ALL_REJECTED = (
    "every sweep went beyond the average's limit of ±{:g} µV: "
    "raise it with --param reject_uv=N, or give 0 to keep all sweeps"
)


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
    ) -> None:
        self._trace = trace
        self._response = response
        self._leads = leads
        self._rate_hz = rate_hz
        self._low_pass = low_pass
        self._wavelet = stages.wavelet
        self._averaging = stages.averaging
        self._sweeps = sweeps
        self.forget()
        # Unless a sweep's size decides its fate, the average can be low-passed in place of each.
        self._judges_sweeps = stages.averaging != Averaging()
        self._reject_uv = stages.averaging.reject_uv
        self._rejected = 0
        self.canceller = (
            stages.canceller.build(len(leads) - 1, rate_hz) if stages.canceller else None
        )

    @property
    def notice(self) -> str:
        return self.canceller.notice if self.canceller else ""

    @property
    def why_empty(self) -> str:
        """If the rejection limit is why there is no average."""
        return (
            ALL_REJECTED.format(self._reject_uv) if self._rejected and not self._plain.count else ""
        )

    def cancel(self, samples: Floats, blanked: Bools, onsets: list[int]) -> Floats:
        """The primary as it is cleaned. `onsets` count from the first of these samples."""
        primary = samples[:, self._leads[0]]
        if not self.canceller:
            return primary
        references = samples.take(self._leads[1:], axis=1)
        return self.canceller.process(primary, references, onsets=onsets, frozen=blanked)

    def add(self, sweep: Floats, plain: Floats) -> bool:
        """Average a sweep as it was cleaned and as it came; False if it is beyond the limit."""
        sweep = self._low_pass(sweep) if self._judges_sweeps else sweep
        if self._average.rejects(sweep):
            self._rejected += 1
            return False
        self._average.add(sweep)
        self._plain.add(plain)
        return True

    def forget(self) -> None:
        """Begin the average anew."""
        self._average = Average(self._averaging, len(self._trace.time_ms), self._sweeps)
        self._plain = Average(Averaging(), len(self._trace.time_ms), self._sweeps)

    def keep_last(self, sweeps: int) -> None:
        self._average.keep_last(sweeps)
        self._plain.keep_last(sweeps)

    def estimate(self, judged: Estimate) -> Estimate:
        """The average, with the verdict of `auto`, which is `judged`."""
        count = self._average.count
        time_ms = self._trace.time_ms
        if not count:
            empty = self._trace.no_estimate()
            return replace(empty, reason=self.why_empty or empty.reason)
        wave, draws = self._average.mean()
        if not self._judges_sweeps:
            wave = self._low_pass(wave)
            draws = self._low_pass(draws)
        if self._wavelet:
            wave, draws = self._wavelet.denoise(wave, draws, self._rate_hz)
        spread = draws.T / np.sqrt(len(draws))
        error = np.linalg.norm(spread, axis=1) if count > 1 else np.full(len(wave), np.inf)
        until_ms = np.fmax(judged.artifact_until_ms, self._tail_until_ms(judged))
        estimate = Estimate(
            time_ms=time_ms,
            waveform_uv=wave,
            error_uv=error,
            sweeps=count,
            p_value=judged.p_value,
            verdict=judged.verdict,
            reason=judged.reason,
            artifact_until_ms=float(until_ms),
            average_uv=self._low_pass(self._plain.wave),
            artifact_uv=np.zeros(len(wave)),
            ruled_out_uv=judged.ruled_out_uv,
            is_upside_down=judged.is_upside_down,
        )
        if math.isnan(judged.latency_ms):
            return estimate
        # An average keeps the tail, so its own largest peak may be the tail's.
        near = PEAK_AGREEMENT * judged.latency_ms + 2 * judged.latency_error_ms
        low, high = self._response.peak_ms
        peak_ms = max(judged.latency_ms - near, low), min(judged.latency_ms + near, high)
        estimate = with_peaks(estimate, self._response.with_first_in(*peak_ms), spread)
        return _allowing_for_bias(estimate, judged) if estimate.has_first_peak else estimate

    def _tail_until_ms(self, judged: Estimate) -> float:
        """The last time at which the tail swings enough to distort the peaks."""
        tail_uv = judged.artifact_uv
        size_uv = np.fmax(judged.amplitude_uv, self._response.ordinary_uv)
        reach = round(self._response.second_within_ms / 2 * self._rate_hz / 1e3)
        later = tail_uv[np.minimum(np.arange(len(tail_uv)) + reach, len(tail_uv) - 1)]
        distorted = self._trace.time_ms[np.abs(tail_uv - later) > MOST_TAIL * size_uv]
        return float(distorted[-1]) if len(distorted) else math.nan


def _allowing_for_bias(own: Estimate, judged: Estimate) -> Estimate:
    """Scatter cannot show locked mains or a tail, so two errors must reach auto's value too."""

    def error(stated: float, value: float, judged_value: float) -> float:
        return float(np.fmax(stated, abs(value - judged_value) / 2))

    peaks = tuple(
        replace(
            peak,
            latency_error_ms=error(peak.latency_error_ms, peak.latency_ms, other.latency_ms),
            amplitude_error_uv=error(
                peak.amplitude_error_uv, peak.amplitude_uv, other.amplitude_uv
            ),
        )
        for peak, other in zip(own.peaks, judged.peaks)
    )
    return replace(
        own,
        peaks=peaks,
        latency_error_ms=peaks[0].latency_error_ms,
        amplitude_error_uv=error(own.amplitude_error_uv, own.amplitude_uv, judged.amplitude_uv),
    )
