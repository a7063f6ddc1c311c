"""Judge one sweep for all the traces that a site has at one level."""

from collections import deque
from typing import NamedTuple

import numpy as np

from sephil.core.records import Bools, Floats, Rejection
from sephil.core.response import Response
from sephil.core.settings import Settings
from sephil.extraction.handover import LeadActivity, RecentSize, Template, WhitenedSweep
from sephil.monitoring.comparison import Comparison, support
from sephil.monitoring.field import HeadBaseline
from sephil.monitoring.monitor import Pattern, TraceMonitor
from sephil.monitoring.states import Finding
from sephil.results.records import Baseline

HEAD_SWEEPS = 300  # the most of a baseline's sweeps that show its field
SHARED_HEAD = 0.25  # of its sweeps; so many more may have come before another trace takes it


class Judgement(NamedTuple):
    """Each has an entry for each trace."""

    reasons: list[Rejection]  # for which the sweep was not accepted
    singles: Floats  # as `singles_of` gives them; NaN where it was not compared
    findings: list[list[Finding]]


class LevelMonitor:
    """`leads` has each trace's primary, then its references. Of an epoch's rows, which lie at
    `time_ms`, a whitened sweep has the `rows`."""

    def __init__(
        self,
        settings: Settings,
        response: Response,
        leads: list[list[int]],
        time_ms: Floats,
        rows: slice,
        control: bool,
    ) -> None:
        self._leads = leads
        self._time_ms = time_ms
        primaries = np.array([lead[0] for lead in leads])
        self.comparison = Comparison(settings, primaries, max(map(max, leads)) + 1, rows)
        self.traces = [
            TraceMonitor(settings, response, self.comparison, trace, lead, control)
            for trace, lead in enumerate(primaries.tolist())
        ]
        self._held = [deque[LeadActivity](maxlen=HEAD_SWEEPS * (len(lead) > 1)) for lead in leads]
        self._heads: dict[frozenset[int], tuple[int, HeadBaseline]] = {}  # with its last sweep
        self._sweeps = 0

    def screen(self, activity: LeadActivity, faults: list[Rejection], doubt: Rejection) -> Bools:
        """Note each trace's fault, or else what makes the sweep suspect: its lead, or a `doubt`
        about the stimulus. Returns where its noise may be learnt from."""
        return np.array([each.screen(activity, f, doubt) for each, f in zip(self.traces, faults)])

    def judge(self, sweep: WhitenedSweep, activity: LeadActivity, now_s: float) -> Judgement:
        """The sweep that was just screened."""
        self._sweeps += 1
        has_baseline = np.array([trace.baseline is not None for trace in self.traces])
        match = self.comparison.match(sweep) if has_baseline.any() else None
        reasons = [
            each.admit(noisy, support(match, trace) if match and each.needs_proof else None)
            for trace, (each, noisy) in enumerate(zip(self.traces, sweep.too_noisy.tolist()))
        ]
        accepted = np.array([not reason for reason in reasons])
        singles = np.full((len(reasons), 4), np.nan)
        if match and len(at := np.flatnonzero(accepted & has_baseline & sweep.steady)):
            singles[at] = self.comparison.add(at, match, activity, now_s)
        findings: list[list[Finding]] = [[] for _ in reasons]
        for trace in np.flatnonzero(accepted).tolist():
            self._held[trace].append(activity)
            findings[trace] = self.traces[trace].conclude(singles.item(trace, 1) ** -2, now_s)
        return Judgement(reasons, singles, findings)

    def set_baseline(
        self, trace: int, template: Template, recent: RecentSize, baseline: Baseline
    ) -> tuple[Baseline, list[Finding]]:
        pattern = self.pattern(trace, template, baseline.sweeps_since)
        return self.traces[trace].set_baseline(pattern, recent, baseline)

    def pattern(self, trace: int, template: Template, since: int = 0) -> Pattern:
        """So many sweeps have come `since` the last of the template's."""
        held = list(self._held[trace])[: -since or None][-template.estimate.sweeps :]
        head = self._head(self._leads[trace], held, self._sweeps - since) if held else None
        return Pattern(template, head, self.traces[trace].lead_signs())

    def _head(self, leads: list[int], held: list[LeadActivity], last: int) -> HeadBaseline:
        made, head = self._heads.get(frozenset(leads), (0, None))
        if not head or abs(last - made) + abs(len(held) - head.sweeps) > SHARED_HEAD * len(held):
            head = HeadBaseline(held, sorted(leads), self._time_ms)
            self._heads[frozenset(leads)] = last, head
        return head
