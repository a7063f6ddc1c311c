"""One trace over the whole case: its trends and its waterfall, at a size that does not grow."""

import math

import numpy as np

from sephil.storage.case import Case
from sephil.ui import words
from sephil.ui.report.series import STATES, tick_step_s
from sephil.ui.view.panels import Json, curve

BINS = 1024
BLOCK_ROWS = 20_000
WATERFALL_ROWS = 28
CHANGES = ("amplitude_change", "latency_change")


class Course:
    """Reads each row of measures once. When the bins are full, each two become one."""

    def __init__(self, case: Case, at: int) -> None:
        self._case, self._at, self._rows, self._width_s = case, at, 0, 1.0
        self._sums, self._counts = np.zeros((2, BINS)), np.zeros((2, BINS))
        self._worst = np.full(BINS, -1)  # among STATES

    def as_json(self) -> Json:
        self._catch_up()
        stream, length_s = self._case.stream, self._case.duration_s
        used = min(int(length_s / self._width_s) + 1, BINS)
        means = 100 * self._sums / np.where(self._counts, self._counts, np.nan)
        ticks_s = np.arange(0, length_s, tick_step_s(length_s)).tolist()
        return {
            "length_s": length_s,
            "ticks": [(each, words.moment(stream, each)) for each in ticks_s],
            "width_s": self._width_s,
            "times": [words.moment(stream, (at + 0.5) * self._width_s) for at in range(used)],
            "changes": [curve(each[:used]) for each in means],
            "states": [STATES[each] if each >= 0 else "" for each in self._worst[:used].tolist()],
            "waterfall": self._waterfall(),
        }

    def _catch_up(self) -> None:
        case, table = self._case, f"traces/{self._at}/measures"
        while len(rows := case.table(table, self._rows, self._rows + BLOCK_ROWS)):
            self._rows += len(rows)
            times_s = case.times_of(rows)
            while times_s.max() >= BINS * self._width_s:
                self._widen()
            bins = (times_s.clip(0) / self._width_s).astype(int)
            for rank, state in enumerate(STATES):
                own = bins[rows["state"] == state.encode()]
                self._worst[own] = np.maximum(self._worst[own], rank)
            for number, name in enumerate(CHANGES):
                known = np.isfinite(rows[name]) & (rows["state"] != b"no data")
                self._sums[number] += np.bincount(bins[known], rows[name][known], BINS)
                self._counts[number] += np.bincount(bins[known], minlength=BINS)

    def _widen(self) -> None:
        half, self._width_s = BINS // 2, 2 * self._width_s
        for totals in (self._sums, self._counts):
            totals[:, :half], totals[:, half:] = totals[:, ::2] + totals[:, 1::2], 0
        self._worst[:half], self._worst[half:] = np.maximum(self._worst[::2], self._worst[1::2]), -1

    def _waterfall(self) -> list[Json]:
        """The step is a power of two, so that the rows stay the same as the case goes on."""
        case, table = self._case, f"traces/{self._at}/estimates"
        count = case.rows(table)
        step = 2 ** math.ceil(math.log2(max(count / WATERFALL_ROWS, 1)))
        rows = (case.table(table, row, row + 1)[0] for row in range(step - 1, count, step))
        return [
            {"time_s": each.time_s, "state": each.state, "present": each.estimate.present}
            | {"wave": curve(each.estimate.waveform_uv)}
            for each in (case.reading_of(self._at, row) for row in rows)
            if each.estimate.sweeps and each.state != "no data"
        ]
