"""What is usual at each level of a nerve's pathway, as a profile or nerves.toml gives it."""

import math
import re
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from itertools import pairwise
from pathlib import Path

from sephil.core.convert import convert
from sephil.core.errors import InputError, require_range
from sephil.core.response import UNNAMED, PeakRange, Response

LEVELS = ("peripheral", "spinal", "subcortical", "cortical")  # in the order of the volley
MAX_WINDOW_MS = 2000
MOST_PEAKS = 12
PEAK_NAME = re.compile(r"[PN][^\s=:,]{1,15}", re.IGNORECASE)
LEAST_CYCLES = 0.7
MOST_CYCLES = 4.0
HIGH_HZ = {1250: 1000.0, 2500: 1500.0, 5000: 2500.0}  # the band's usual edge at each working rate
ROWS_IN_CYCLE, ROWS_TO_PEAK = 11, 18  # that the working rate must give
Ranges = dict[str, tuple[float, float]]


@dataclass(frozen=True)
class Level:
    """The ranges of its peaks are enough; what is left out follows from them.

    docs/studies.md describes the keys, and `Response` has them filled in.
    """

    peaks: Ranges = field(default_factory=dict)
    window_ms: tuple[float, float] | None = None
    usual_ms: float | None = None
    second_within_ms: float | None = None
    ordinary_uv: float | None = None
    middle: float | None = None
    cycles: float | None = None
    work_rate_hz: float | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "peaks", checked_peaks(self.peaks))
        require_span("window_ms", self.window_ms)
        limits = {
            "usual_ms": next(iter(self.peaks.values()), (1, MAX_WINDOW_MS)),
            "second_within_ms": (0.5, MAX_WINDOW_MS),
            "ordinary_uv": (1e-3, 1e5),
            "middle": (0.5, 3),
            "cycles": (0.5, 16),
            "work_rate_hz": (500, 20_000),
        }
        for key, (low, high) in limits.items():
            if getattr(self, key) is not None:
                require_range(key, getattr(self, key), low, high)
        low_ms, high_ms = self.window_ms or (0, math.inf)
        for name, (start_ms, stop_ms) in self.peaks.items():
            if start_ms >= high_ms or stop_ms <= low_ms:
                raise InputError(
                    f"{name}, from {start_ms:g} to {stop_ms:g} ms, lies outside the window of "
                    f"{low_ms:g} to {high_ms:g} ms. Widen the window, or leave it out."
                )

    def over(self, known: "Level | None") -> "Level":
        """Without peaks of its own, it only changes some keys of the level that is known."""
        if self.peaks or not known:
            return self
        return replace(known, **{key: value for key, value in vars(self).items() if value})

    def response(self) -> Response:
        first, *later = (PeakRange(name, *span) for name, span in self.peaks.items())
        usual_ms = self.usual_ms or first.usual_ms
        is_pair = bool(later) and later[0].sign != first.sign
        second = later.pop(0) if is_pair else PeakRange(UNNAMED, first.start_ms, math.inf)
        if is_pair:  # the two peaks are half a cycle apart
            ratio = max(second.usual_ms / usual_ms, 1.01)
            within_ms = second.stop_ms - first.start_ms
            cycles = 0.5 / math.log(ratio)
        else:
            ratio = 1
            within_ms = min(first.stop_ms - first.start_ms, usual_ms)
            cycles = 1.6 / math.log(first.stop_ms / first.start_ms)
        cycles = self.cycles or min(max(cycles, LEAST_CYCLES), MOST_CYCLES)
        middle = self.middle or math.sqrt(ratio)
        last_ms = max(b for _, b in self.peaks.values())
        least_hz = 1e3 * max(ROWS_IN_CYCLE * cycles / middle, ROWS_TO_PEAK) / usual_ms
        rate_hz = self.work_rate_hz or next((hz for hz in HIGH_HZ if hz >= least_hz), max(HIGH_HZ))
        stop_ms = min(math.ceil(max(1.4 * last_ms, last_ms + 15)), MAX_WINDOW_MS)
        high_hz = HIGH_HZ.get(int(rate_hz), rate_hz / 2)
        return Response(
            first=first,
            second=second,
            later=tuple(later),
            polarity=first.sign,
            usual_ms=usual_ms,
            window_ms=self.window_ms or (first.start_ms // 2, stop_ms),
            second_within_ms=self.second_within_ms or within_ms,
            middle=middle,
            cycles=cycles,
            ordinary_uv=self.ordinary_uv or 1.0,
            work_rate_hz=rate_hz,
            high_hz=high_hz,
            has_swing=is_pair or self.second_within_ms is not None,
        )


def require_span(name: str, span: tuple[float, float] | None) -> None:
    if span is not None:
        require_range(f"The start of {name}", span[0], -500, MAX_WINDOW_MS - 10, "ms")
        require_range(f"The end of {name}", span[1], span[0] + 2, MAX_WINDOW_MS, "ms")


def checked_peaks(peaks: Mapping[str, tuple[float, float]]) -> Ranges:
    require_range("The number of peaks", len(peaks), 0, MOST_PEAKS)
    checked = {}
    for name, span in peaks.items():
        if not PEAK_NAME.fullmatch(name := str(name).strip()):
            raise InputError(
                f"A peak cannot be called '{name}'. Begin with P or N, which gives its sign, and "
                "add a short number or word, as in P1 or N20."
            )
        try:
            start_ms, stop_ms = map(float, span)
        except (TypeError, ValueError):
            raise InputError(f"{name} is {span!r}; give its range in ms, as in (7, 14).") from None
        if not 1 <= start_ms <= stop_ms - 1 < MAX_WINDOW_MS:
            raise InputError(
                f"The range of {name} is {start_ms:g} to {stop_ms:g} ms. Give its start and then "
                f"its end, at least 1 ms apart, in ms from 1 to {MAX_WINDOW_MS}."
            )
        checked[name] = start_ms, stop_ms
    for (before, earlier), (name, later) in pairwise(checked.items()):
        if later[0] < earlier[0] or later[1] <= earlier[1]:
            raise InputError(
                f"The range of {name} does not come after that of {before}. "
                "Give the peaks in the order of their latencies."
            )
    return checked


def order_of(level: str, pathway: Mapping[str, Level]) -> float:
    """Its place in the volley. A level with a name of the user's stands by its latency."""
    if level in LEVELS:
        return LEVELS.index(level)
    usual_ms = {name: each.response().usual_ms for name, each in pathway.items()}
    earlier = [
        at for at, name in enumerate(LEVELS) if usual_ms.get(name, math.inf) <= usual_ms[level]
    ]
    return max(earlier, default=-1) + usual_ms[level] / (MAX_WINDOW_MS + 1)


NERVES = {
    nerve: {name: convert(Level, keys, "key") for name, keys in levels.items()}
    for nerve, levels in tomllib.loads(Path(__file__).with_suffix(".toml").read_text()).items()
}
NERVES["ulnar"] = NERVES["median"]
