"""Hold a study's values against the laboratory's normal limits."""

import math
from collections.abc import Iterator
from typing import NamedTuple

from sephil.core.norms import NormalLimit, Norms
from sephil.results.intervals import Results, intervals, side_differences

NEEDS_HEIGHT = "not judged: give the height (--height-cm)"
NO_SUCH = "not judged: this study has no such value"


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
        own = (each for each in side_differences(results) if each.name.casefold() == name)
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
