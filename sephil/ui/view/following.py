"""A recording's results now or at any moment, and whether it is still being written."""

import math
import time
from typing import Literal

from sephil.core.errors import InputError
from sephil.core.records import Baseline
from sephil.core.summary import Summary
from sephil.storage import corrections
from sephil.storage.recording import Recording

STALL_S = 1.2  # at least six commits
Status = Literal["live", "stalled", "ended"]


class Follower:
    """`trouble` says why the corrections cannot be used, which must not hide the results."""

    def __init__(self, recording: Recording) -> None:
        self.recording, self.trouble = recording, ""
        self.corrections: list[corrections.Correction] = []
        self._size, self._looked_s, self._grown_s = self._rows(), time.monotonic(), -math.inf
        self._baselines: dict[int, tuple[int, list[Baseline]]] = {}
        self._kept: dict[bool, tuple[object, Summary]] = {}  # the present's, and one of the past

    @property
    def status(self) -> Status:
        if self.recording.ended:
            return "ended"
        return "live" if time.monotonic() - self._grown_s < STALL_S else "stalled"

    def refresh(self) -> None:
        if not self.recording.ended:
            self.recording.refresh()
        now_s = time.monotonic()
        if self._rows() != self._size:
            # After a long time without a look, it may have grown long ago.
            self._grown_s = now_s if now_s - self._looked_s < STALL_S else self._looked_s
        self._size, self._looked_s = self._rows(), now_s
        try:
            self.corrections, self.trouble = corrections.load(self.recording), ""
        except InputError as error:
            self.corrections, self.trouble = [], str(error)

    def at(self, time_s: float | None) -> Summary:
        """None means now."""
        recording, is_live = self.recording, time_s is None and self.status == "live"
        sample = recording.samples if time_s is None else self._sample_at(time_s)
        key = sample, self._size if sample == recording.samples else 0, is_live, self.corrections
        kept = self._kept.get(time_s is None)
        if kept and kept[0] == key:
            return kept[1]
        summary = Summary(recording.stream, recording.traces, recording.onsets)
        # A second try is for readings that were caught half written.
        if is_live and (readings := recording.newest() or recording.newest()):
            summary.add([*recording.events, *self._all_baselines(), *readings])
        else:
            summary.add(recording.records(sample, sample))
        is_final = sample == recording.samples and not is_live
        corrections.apply(summary, self.corrections, is_final)
        summary.allow_for_lag(sample if time_s is None else 0)
        self._kept[time_s is None] = key, summary
        return summary

    def _sample_at(self, time_s: float) -> int:
        """Lost samples take up no rows, so the count is taken up at the last reading before."""
        recording, table = self.recording, "traces/0/measures"
        sample, since_s, most = 0, 0.0, recording.samples
        if "time_s" in (recording.table(table, 0, 0).dtype.names or ()):
            count = recording.rows_until(table, time_s, "time_s")
            for row in recording.table(table, max(count - 1, 0), count):
                sample, since_s = int(row["sample"]), float(row["time_s"])
            for row in recording.table(table, count, count + 1):
                most = int(row["sample"])
        return min(max(sample + round((time_s - since_s) * recording.rate_hz), 0), most)

    def _all_baselines(self) -> list[Baseline]:
        recording = self.recording
        for at in range(len(recording.traces)):
            rows = recording.rows(f"traces/{at}/baselines")
            if self._baselines.get(at, (0,))[0] != rows:
                self._baselines[at] = rows, recording.baselines(at, recording.samples)
        return [each for _, own in self._baselines.values() for each in own]

    def _rows(self) -> int:
        """Readings go on while the amplifier is silent."""
        return self.recording.samples + self.recording.rows("traces/0/measures")
