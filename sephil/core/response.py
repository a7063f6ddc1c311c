"""What is sought in one trace: its peaks, its window, and the waves that are expected there."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

BEFORE_MS = 30.0  # before the stimulus, where the zero line is measured
AT_ONCE_MS = 5.0
BAND_MARGIN = 2.0  # an edge so far past a peak's frequency leaves only the filter's ringing of it
UNNAMED = "P"  # the swing after a first peak that has no opposite one; amplitude is measured to it


class PeakRange(NamedTuple):
    name: str
    start_ms: float
    stop_ms: float

    @property
    def sign(self) -> int:
        return 1 if self.name[0] in "Pp" else -1

    @property
    def usual_ms(self) -> float:
        return math.sqrt(self.start_ms * self.stop_ms)


@dataclass(frozen=True)
class Response:
    first: PeakRange
    second: PeakRange  # of the opposite sign; the amplitude is the swing between these two
    later: tuple[PeakRange, ...]
    polarity: int  # the sign of the first peak in this lead
    usual_ms: float
    window_ms: tuple[float, float]
    second_within_ms: float
    middle: float  # the time of most power, over that of the first peak
    cycles: float  # its frequency there, in cycles for each e-fold of latency
    ordinary_uv: float  # from peak to peak
    work_rate_hz: float  # at which `auto` analyses it
    high_hz: float  # the band's high edge, unless the user sets a band
    has_swing: bool = True  # else it has one peak, and its amplitude is that peak's from zero
    unmeasurable: str = ""  # why the user's band or window cannot show its peaks

    @property
    def peak_names(self) -> tuple[str, ...]:
        return tuple(each.name for each in (self.first, self.second, *self.later))

    @property
    def peak_ms(self) -> tuple[float, float]:
        return self.first.start_ms, self.first.stop_ms

    @property
    def first_peaks_ms(self) -> tuple[float, float]:
        """The range in which the first two may lie."""
        return self.first.start_ms, min(
            self.second.stop_ms, self.first.stop_ms + self.second_within_ms
        )

    @property
    def is_at_once(self) -> bool:
        """Whether it may begin right after the stimulus, as a field potential does."""
        return self.first.start_ms < AT_ONCE_MS

    def with_first_in(self, start_ms: float, stop_ms: float) -> "Response":
        return replace(self, first=PeakRange(self.first.name, start_ms, stop_ms))

    def of_one_peak(self, peak: PeakRange) -> "Response":
        """One of its later peaks, sought by itself."""
        return replace(
            self,
            first=peak,
            second=PeakRange(UNNAMED, peak.start_ms, math.inf),
            later=(),
            polarity=self.polarity * self.first.sign * peak.sign,
            usual_ms=peak.usual_ms,
            second_within_ms=min(peak.stop_ms - peak.start_ms, peak.usual_ms),
        )

    def moved_to(self, start_ms: float, stop_ms: float) -> "Response":
        """The first peak has another range, and the second follows it wherever it is."""
        return replace(
            self.with_first_in(start_ms, stop_ms),
            second=PeakRange(self.second.name, max(start_ms, 1), math.inf),
            usual_ms=max((start_ms + stop_ms) / 2, 5),
        )

    def within(self, low_hz: float, high_hz: float) -> "Response":
        """What to look for, if this band or its own window leaves out the first peaks."""
        seen = self
        (start_ms, stop_ms) = self.window_ms
        if not (start_ms < self.first.stop_ms and self.first.start_ms < stop_ms):
            why = f"the window leaves out {self.first.name}, so no peak is named"
            centre_ms = math.sqrt(max(start_ms, 5) * max(stop_ms, 5))
            seen = replace(seen, usual_ms=centre_ms / self.middle, unmeasurable=why)
        pace_hz = 1e3 * self.cycles / (self.middle * seen.usual_ms)
        if low_hz > BAND_MARGIN * pace_hz or high_hz < pace_hz / BAND_MARGIN:
            centre_hz = min(max(pace_hz, 1.3 * low_hz), 0.8 * high_hz)
            seen = replace(
                seen,
                cycles=self.cycles * centre_hz / pace_hz,
                work_rate_hz=max(self.work_rate_hz, 4.5 * centre_hz),
                unmeasurable=f"the band leaves out {self.first.name}, which lies near "
                f"{pace_hz:.0f} Hz, so no peak is named",
            )
        return seen
