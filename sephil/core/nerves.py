"""What is usual at each level of each nerve's pathway: the window, the band and the peaks."""

import math
from dataclasses import dataclass, replace

LEVELS = ("peripheral", "spinal", "subcortical", "cortical")  # in the order of the volley
BAND_MARGIN = 2.0  # an edge so far past a peak's frequency leaves only the filter's ringing of it
UNNAMED = "P"  # the swing after a level's only peak, to which its amplitude is measured


@dataclass(frozen=True)
class Response:
    peak_names: tuple[str, str]
    polarity: int  # the sign of the first peak
    usual_ms: float
    window_ms: tuple[float, float]
    peak_ms: tuple[float, float]
    second_within_ms: float
    middle: float  # the time of most power, over that of the first peak
    cycles: float  # its pace there, in cycles for each e-fold of latency
    ordinary_uv: float  # from peak to peak
    work_rate_hz: float = 1250.0  # at which `auto` analyses it
    high_hz: float = 1000.0  # the band's high edge, unless the user sets a band
    unmeasurable: str = ""  # why the user's band or window cannot show its peaks

    def within(self, low_hz: float, high_hz: float) -> "Response":
        """What to look for, if this band or its own window leaves out the first peaks."""
        seen, (start_ms, stop_ms) = self, self.window_ms
        if not (start_ms < self.peak_ms[1] and self.peak_ms[0] < stop_ms):
            why = f"the window leaves out {self.peak_names[0]}, so no peak is named"
            centre_ms = math.sqrt(max(start_ms, 5) * max(stop_ms, 5))
            seen = replace(seen, usual_ms=centre_ms / self.middle, unmeasurable=why)
        pace_hz = 1e3 * self.cycles / (self.middle * seen.usual_ms)
        if low_hz > BAND_MARGIN * pace_hz or high_hz < pace_hz / BAND_MARGIN:
            centre_hz = min(max(pace_hz, 1.3 * low_hz), 0.8 * high_hz)
            seen = replace(
                seen,
                cycles=self.cycles * centre_hz / pace_hz,
                work_rate_hz=max(self.work_rate_hz, 4.5 * centre_hz),
                unmeasurable=f"the band leaves out {self.peak_names[0]}, which lies near "
                f"{pace_hz:.0f} Hz, so no peak is named",
            )
        return seen


def _peripheral(name: str, usual_ms: float, ordinary_uv: float) -> Response:
    names = (name, UNNAMED)
    return Response(names, -1, usual_ms, (4, 30), (5, 16), 4, 1, 3.5, ordinary_uv, 5000, 2500)


def _deep(response: Response) -> Response:
    return replace(response, work_rate_hz=2500, high_hz=1500)


_ARM = {
    "peripheral": _peripheral("N9", 10, 3.0),
    "spinal": _deep(Response(("N13", UNNAMED), -1, 13.5, (5, 35), (10.5, 19), 6, 1, 2.8, 1.5)),
    "subcortical": _deep(Response(("P14", UNNAMED), 1, 14.8, (5, 35), (11.5, 20), 6, 1, 2.8, 0.7)),
    "cortical": Response(("N20", "P25"), -1, 20, (5, 60), (14, 30), 13, 1.1, 1.6, 2.0),
}
_LEG = {
    "peripheral": _peripheral("N8", 9, 2.0),
    "spinal": _deep(Response(("N22", UNNAMED), -1, 22, (8, 50), (17, 31), 8, 1, 2.8, 1.0)),
    "subcortical": _deep(Response(("P31", "N34"), 1, 30, (10, 60), (24, 40), 9, 1.07, 3.5, 0.6)),
    "cortical": Response(("P37", "N45"), 1, 37, (10, 110), (28, 56), 18, 1.3, 2.3, 1.3),
}
NERVES = {"tibial": _LEG, "median": _ARM, "ulnar": _ARM}
