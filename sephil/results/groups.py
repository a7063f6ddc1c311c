"""Groups of sweeps: which stimulus is in which, and their results side by side."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sephil.core.errors import InputError
from sephil.core.records import Floats, Group
from sephil.results.estimate import Estimate, Trace
from sephil.results.records import GroupEstimate

UNGROUPED = -1
MOST_GROUPS = 200
BLOCK = "block"
MEASURES = (
    "sweeps",
    "verdict",
    "latency_ms",
    "latency_error_ms",
    "amplitude_uv",
    "amplitude_error_uv",
)
By = str | int | Sequence[Any]


class Grouping(NamedTuple):
    by: str
    groups: tuple[Group, ...]
    of_onset: Mapping[int, int]  # from a stimulus's sample to its place in `groups`


class Difference(NamedTuple):
    """One group's mean sweep less another's. The error is one standard deviation."""

    time_ms: Floats
    waveform_uv: Floats
    error_uv: Floats

    @classmethod
    def of(cls, one: GroupEstimate, other: GroupEstimate) -> "Difference":
        error_uv = np.hypot(one.mean_error_uv, other.mean_error_uv)
        return cls(one.estimate.time_ms, one.mean_uv - other.mean_uv, error_uv)

    @property
    def band_uv(self) -> tuple[Floats, Floats]:
        """At 95%, for each time by itself."""
        return self.waveform_uv - 1.96 * self.error_uv, self.waveform_uv + 1.96 * self.error_uv


class ByGroup(dict[Group, list[Estimate]]):
    """A code is text in one file and a number in the next, so 1 and "1" find the same group."""

    def __missing__(self, wanted: Group) -> list[Estimate]:
        return self[self.spelt(wanted)]

    def spelt(self, wanted: Group) -> Group:
        for group in self:
            if group == wanted or as_number(group) == as_number(wanted):
                return group
        known = ", ".join(map(str, self)) or "none; give by="
        raise KeyError(f"There is no group {wanted!r}. The groups are: {known}.")


def checked(by: Any) -> By:
    if isinstance(by, str):
        return checked(int(by)) if by.strip().lstrip("-").isdecimal() else by.strip()
    if isinstance(by, int | np.integer) and not isinstance(by, bool):
        if not 1 <= by <= MOST_GROUPS:
            raise InputError(f"by (--by) asks for {by} blocks; give 1 to {MOST_GROUPS}.")
        return int(by)
    if np.ndim(by) != 1:
        raise InputError(
            f"by is {by!r:.60}. Give 'code', 'current', another label's name, a number of blocks, "
            "or an array with a label for each stimulus."
        )
    return [each.item() if isinstance(each, np.generic) else each for each in by]


def as_number(label: Group) -> float:
    """NaN if it is none."""
    try:
        return float(label)
    except ValueError:
        return math.nan


def as_numbers(texts: Sequence[str | None]) -> list[Any]:
    """If all are numbers, so that 10 and 10.0 are one group."""
    numbers = {text: as_number(text) for text in texts if text is not None}
    if not all(map(math.isfinite, numbers.values())):
        return list(texts)
    is_whole = all(number.is_integer() for number in numbers.values())
    return [None if t is None else int(numbers[t]) if is_whole else numbers[t] for t in texts]


def in_order(labels: Iterable[Group]) -> tuple[Group, ...]:
    """Each once; by its value if all are numbers."""
    found = dict.fromkeys(labels)
    is_numeric = not any(math.isnan(as_number(each)) for each in found)
    return tuple(sorted(found, key=as_number if is_numeric else str))


def name_of(each: GroupEstimate) -> str:
    return (
        f"{each.by} {each.group:g}" if isinstance(each.group, float) else f"{each.by} {each.group}"
    )


def rows_of(grouped: Sequence[GroupEstimate], traces: list[Trace]) -> list[dict[str, Any]]:
    return [
        {"group": each.group, "trace": each.trace}
        | {name: getattr(each.estimate, name) for name in MEASURES}
        | {"gain": each.gain, "gain_error": each.gain_error}
        | {"ruled_out_uv": each.estimate.ruled_out_uv, "reason": each.estimate.reason}
        | {"mixed": each.estimate.mixed}
        | {"site": traces[each.trace].site, "channel": traces[each.trace].channel}
        for each in grouped
    ]


def columns_of(rows: list[dict[str, Any]]) -> dict[str, NDArray[Any]]:
    return {name: np.array([row[name] for row in rows]) for name in (rows[0] if rows else ())}


class GrandAverage(NamedTuple):
    """Each subject counts once. `band_uv` is the 95% band across them."""

    site: str
    channel: str
    group: Group
    subjects: int
    time_ms: Floats
    waveform_uv: Floats
    band_uv: tuple[Floats, Floats]
