"""A recording's results now or at any moment, and whether it is still being written."""

import math
import time
from typing import Literal

from sephil.core.errors import InputError
from sephil.results.records import Baseline
from sephil.results.summary import Summary
from sephil.storage.case import Case
from sephil.storage.corrections import Correction

STALL_S = 1.2  # at least six commits
Status = Literal["live", "stalled", "ended"]


class Follower:
    """`trouble` says why the corrections cannot be used, which must not hide the results."""

    def __init__(self, case: Case) -> None:
        self.case, self.trouble = case, ""
        self.corrections: list[Correction] = []
        self.interpretation = ""
        self._size, self._looked_s, self._grown_s = self._rows(), time.monotonic(), -math.inf
        self._baselines: dict[int, tuple[int, list[Baseline]]] = {}
        self._kept: dict[bool, tuple[object, Summary]] = {}  # the present's, and one of the past

    @property
    def status(self) -> Status:
        if self.case.ended:
            return "ended"
        return "live" if time.monotonic() - self._grown_s < STALL_S else "stalled"

    def refresh(self) -> None:
        self.case.refresh()
        now_s = time.monotonic()
        if self._rows() != self._size:
            # After a long time without a look, it may have grown long ago.
            self._grown_s = now_s if now_s - self._looked_s < STALL_S else self._looked_s
        self._size, self._looked_s = self._rows(), now_s
        try:
            edits, self.trouble = self.case.edits(), ""
            self.corrections, self.interpretation = edits.corrections, edits.interpretation
        except InputError as error:
            self.corrections, self.trouble = [], str(error)

    def at(self, time_s: float | None) -> Summary:
        """None means now."""
        case, is_live = self.case, time_s is None and self.status == "live"
        is_end = time_s is None or time_s >= case.duration_s
        key = time_s, self._size if is_end else 0, is_live, self.corrections
        kept = self._kept.get(time_s is None)
        if kept and kept[0] == key:
            return kept[1]
        # A second try is for readings that were caught half written.
        if is_live and (readings := case.newest() or case.newest()):
            summary = Summary(case.stream, case.traces, case.onsets)
            summary.add([*case.events, *self._all_baselines(), *readings])
            timed = [each for each in self.corrections if each.time_s is not None]
            case.as_shown(summary, case.samples, timed)
        else:
            summary = case.at(time_s, self.corrections)
        self._kept[time_s is None] = key, summary
        return summary

    def _all_baselines(self) -> list[Baseline]:
        case = self.case
        for at in range(len(case.traces)):
            rows = case.rows(f"traces/{at}/baselines")
            if self._baselines.get(at, (0,))[0] != rows:
                self._baselines[at] = rows, case.baselines(at, case.samples)
        return [each for _, own in self._baselines.values() for each in own]

    def _rows(self) -> int:
        """Readings go on while the amplifier is silent."""
        return self.case.samples + self.case.rows("traces/0/measures")
