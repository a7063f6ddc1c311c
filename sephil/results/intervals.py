"""The times between the levels of one pathway, and the differences between left and right."""

import itertools
import math
import re
from collections.abc import Sequence
from typing import NamedTuple

from sephil.results.estimate import Estimate, Peak, Trace

LEFT, RIGHT = r"(?<![a-z])(left|lt?)(?![a-z])", r"(?<![a-z])(right|rt?)(?![a-z])"
Results = Sequence[tuple[Trace, Estimate]]


class Interval(NamedTuple):
    """NaN if one of its peaks was not found. The error is one standard deviation."""

    site: str
    name: str
    ms: float
    error_ms: float
    manual: bool = False

    def less(self, other: "Interval", site: str, name: str) -> "Interval":
        error_ms = math.hypot(self.error_ms, other.error_ms)
        return Interval(site, name, self.ms - other.ms, error_ms, self.manual or other.manual)


def intervals(results: Results) -> list[Interval]:
    """Between the first peaks of every two levels of each site."""
    return [
        later.less(earlier, site, f"{earlier.name}-{later.name}")
        for site in dict.fromkeys(trace.site for trace, _ in results)
        for earlier, later in itertools.combinations(_latencies(results, site, first_only=True), 2)
    ]


def side_differences(results: Results) -> list[Interval]:
    """Left less right, for each latency and interval of sites whose names differ only in side."""
    sites, between = list(dict.fromkeys(trace.site for trace, _ in results)), intervals(results)

    def times(site: str) -> list[Interval]:
        own = [each for each in between if each.site == site]
        return _latencies(results, site, first_only=False) + own

    return [
        one.less(other, f"{left} - {right}", one.name)
        for left, right in itertools.permutations(sites, 2)
        if _limb(left, LEFT) is not None and _limb(left, LEFT) == _limb(right, RIGHT)
        for one, other in itertools.product(times(left), times(right))
        if one.name == other.name
    ]


def _limb(site: str, side: str) -> str | None:
    rest, count = re.subn(side, "", site.lower())
    return rest if count else None


def _latencies(results: Results, site: str, first_only: bool) -> list[Interval]:
    """In the order of the volley. Of two channels at one level, the first that has the peak."""
    peaks: dict[str, Peak] = {}
    for trace, estimate in sorted(results, key=lambda pair: pair[0].order):
        for peak in trace.peaks_of(estimate)[: 1 if first_only else None]:
            if trace.site == site and not (peak.name in peaks and peaks[peak.name].found):
                peaks[peak.name] = peak
    return [
        Interval(site, p.name, p.latency_ms, p.latency_error_ms, p.manual) for p in peaks.values()
    ]
