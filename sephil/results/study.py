"""What many files have come to: their table, and the grand averages across their subjects."""

import math
from collections import defaultdict
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from sephil.core.errors import InputError
from sephil.core.records import Floats, Group
from sephil.results.estimate import Estimate
from sephil.results.groups import GrandAverage
from sephil.results.sweep_waves import Measure, SweepWaves

Row = dict[str, Any]
NEAR = 0.1  # of the subjects' median latency, within which the grand average's peak is sought


class Member(NamedTuple):
    """One trace of one file, or of one group in it."""

    rows: list[Row]
    estimate: Estimate
    sweeps: SweepWaves
    is_averaged: bool  # False for a part of mixed sweeps, which other files do not have

    @property
    def trace(self) -> tuple[str, str]:
        return self.rows[0]["site"], self.rows[0]["channel"]


class Study(list[Row]):
    """The rows of the table, with `grand_averages`, `plot()` and `to_evoked(group)`."""

    def __init__(
        self,
        rows: Iterable[Row] = (),
        members: Iterable[Member] = (),
        window_ms: tuple[float, float] | None = None,
    ) -> None:
        super().__init__(rows)
        of_trace: dict[tuple[str, str], list[Member]] = defaultdict(list)
        for member in members:
            of_trace[member.trace].append(member)
        self.grand_averages: list[GrandAverage] = []
        for own in of_trace.values():
            measure = Measure(*window_ms, is_mean=True) if window_ms else _at_common_peaks(own)
            for member in own:
                value_uv, error_uv = member.sweeps.measured(measure)
                for row in member.rows:
                    row.update(fixed_uv=value_uv, fixed_error_uv=error_uv)
                    row.update(fixed_from_ms=measure.from_ms, fixed_to_ms=measure.to_ms)
            groups = dict.fromkeys(each.rows[0]["group"] for each in own if each.is_averaged)
            self.grand_averages += [_grand_average(own, group) for group in groups]

    def plot(self, figure: Any = None) -> Any:
        """A panel for each trace, with each group's grand average and its band."""
        from sephil.results.group_drawing import draw_grand_averages

        return draw_grand_averages(self._required(None), figure)

    def to_evoked(self, group: Group | None = None) -> list[Any]:
        """For MNE: an `Evoked` for each trace of that group, or of every group."""
        from sephil.results.evoked import grand_evoked

        return list(map(grand_evoked, self._required(group)))

    def _required(self, group: Group | None) -> list[GrandAverage]:
        found = [e for e in self.grand_averages if group is None or str(e.group) == str(group)]
        if not found:
            known = ", ".join(
                dict.fromkeys(str(grand_average.group) for grand_average in self.grand_averages)
            )
            raise InputError(f"There is no such grand average. The groups are: {known or 'none'}.")
        return found


def _at_common_peaks(members: list[Member]) -> Measure:
    """Those of all the groups together, so that the choice favours none of them."""
    response = members[0].sweeps.response
    time_ms = members[0].estimate.time_ms
    named = [member.estimate for member in members if member.estimate.has_first_peak]
    if not named:
        return Measure.usual(response)
    waves = [np.interp(time_ms, m.estimate.time_ms, m.estimate.waveform_uv) for m in members]
    mean = response.polarity * np.mean(waves, axis=0)

    def top_ms(wave: Floats, latencies_ms: list[float]) -> float:
        is_near = np.abs(time_ms / np.median(latencies_ms) - 1) <= NEAR
        return round(float(time_ms[np.where(is_near, wave, -np.inf).argmax()]), 3)

    first_ms = top_ms(mean, [each.latency_ms for each in named])
    return Measure.of_peaks(response, first_ms, top_ms(-mean, [e.second_peak_ms for e in named]))


def _grand_average(members: list[Member], group: Group) -> GrandAverage:
    from scipy.interpolate import CubicSpline
    from scipy.special import stdtrit

    window_ms = members[0].estimate.time_ms
    before_ms = members[0].sweeps.time_ms[0]
    step_ms = np.ptp(window_ms) / (len(window_ms) - 1)
    time_ms = step_ms * np.arange(
        math.ceil(before_ms / step_ms), round(window_ms[-1] / step_ms) + 1
    )
    of_subject = defaultdict(list)
    for each in (
        member for member in members if member.is_averaged and member.rows[0]["group"] == group
    ):
        wave = CubicSpline(each.sweeps.time_ms, each.sweeps.mean)
        subject = each.rows[0]["subject"] or each.rows[0]["file"]
        of_subject[subject].append(wave(time_ms.clip(*each.sweeps.time_ms[[0, -1]])))
    waves = np.array([np.mean(own, axis=0) for own in of_subject.values()])
    count = len(of_subject)
    mean = waves.mean(axis=0)
    half = np.full(len(time_ms), np.nan)
    if count > 1:
        half = stdtrit(count - 1, 0.975) * waves.std(axis=0, ddof=1) / math.sqrt(count)
    return GrandAverage(*members[0].trace, group, count, time_ms, mean, (mean - half, mean + half))
