"""Values against others: a replication, another level, the other side, and the normal limits."""

import itertools
import math
import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from sephil.core.settings import NormalLimit, Norms
from sephil.results.estimate import Estimate, Peak, Trace

LEFT = r"(?<![a-z])(left|lt?)(?![a-z])"
RIGHT = r"(?<![a-z])(right|rt?)(?![a-z])"
Results = Sequence[tuple[Trace, Estimate]]

SAME_SIZE, SAME_LATENCY = 1 / 3, 0.05  # of the larger amplitude, and of the latency
MOST_MS = 1.0
ERRORS = 3.0  # an exam makes a dozen such comparisons

NEEDS_HEIGHT = "not judged: give the height (--height-cm)"
NO_SUCH = "not judged: this study has no such value"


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
    sites = list(dict.fromkeys(trace.site for trace, _ in results))
    between = intervals(results)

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


def agreement(one: Estimate, other: Estimate) -> str:
    """They disagree only by more than replications may, and than their errors allow."""
    if not (one.has_first_peak and other.has_first_peak):
        return "both absent" if one.verdict == other.verdict == "absent" else "cannot tell"
    apart_ms = abs(one.latency_ms - other.latency_ms)
    apart_uv = abs(one.amplitude_uv - other.amplitude_uv)
    most_ms = min(SAME_LATENCY * one.latency_ms, MOST_MS)
    most_uv = SAME_SIZE * max(one.amplitude_uv, other.amplitude_uv)
    if apart_ms <= most_ms and apart_uv <= most_uv:
        return "they agree"
    error_ms = math.hypot(one.latency_error_ms, other.latency_error_ms)
    error_uv = math.hypot(one.amplitude_error_uv, other.amplitude_error_uv)
    differs = apart_ms > max(most_ms, ERRORS * error_ms) or apart_uv > max(
        most_uv, ERRORS * error_uv
    )
    return "THEY DIFFER" if differs else "cannot tell"


class Mark(NamedTuple):
    """`least` and `most` are for this subject, and NaN where there is no limit."""

    site: str
    name: str
    measure: str
    value: float
    error: float
    least: float
    most: float
    finding: str  # "within", "above", "below", "not measured", or why it is not judged

    @property
    def is_beyond(self) -> bool:
        return self.finding in ("above", "below")


def marks(results: Results, norms: Norms) -> list[Mark]:
    found = []
    for limit in norms.limits:
        values = list(_values(results, limit))
        added = limit.per_cm * (norms.height_cm or math.nan) if limit.per_cm else 0
        least, most = (
            math.nan if end is None else end + added for end in (limit.least, limit.most)
        )
        for site, value, error in values or [("", math.nan, math.nan)]:
            finding = "above" if value > most else "below" if value < least else "within"
            finding = "not measured" if math.isnan(value) else finding
            finding = NO_SUCH if not values else NEEDS_HEIGHT if math.isnan(added) else finding
            found.append(Mark(site, limit.name, limit.measure, value, error, least, most, finding))
    return found


def _values(results: Results, limit: NormalLimit) -> Iterator[tuple[str, float, float]]:
    """Each with its site and its error. A first peak's amplitude is the swing to the second."""
    name = limit.name.replace("–", "-").replace(" ", "").casefold()
    if limit.measure == "side_difference_ms":
        own = (
            side_difference
            for side_difference in side_differences(results)
            if side_difference.name.casefold() == name
        )
        yield from ((each.site, abs(each.ms), each.error_ms) for each in own)
        return
    for each in intervals(results) if limit.measure == "latency_ms" else ():
        if each.name.casefold() == name:
            yield each.site, each.ms, each.error_ms
    for trace, estimate in results:
        for at, peak in enumerate(trace.peaks_of(estimate)):
            if peak.name.casefold() == name and limit.measure == "latency_ms":
                yield trace.name, peak.latency_ms, peak.latency_error_ms
            elif peak.name.casefold() == name:
                measured = peak if at else estimate
                yield trace.name, abs(measured.amplitude_uv), measured.amplitude_error_uv
