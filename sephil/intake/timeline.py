"""From samples and markers with LSL timestamps to chunks with gaps and sample indices.

Stamps jitter, bunch and run backward without any loss. So order is by arrival, a loss is a
shift of the stamps that lasts, and a marker is placed by the median of the stamps around it.
"""

import heapq
import math
from collections import deque
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sephil.core.records import Action, Chunk, Floats, Gap, Marker, Stream
from sephil.intake.channels import is_counter, rate_warning
from sephil.intake.counter import SampleCounter, counted_gap

TOLERANCE_S = 0.03  # a shorter loss is seen only by a counter channel
RESET_S = 5.0  # a smaller step back is a sender that hurries, and nothing is lost
SETTLE_S = 0.3
POINTS_HZ = 100
MEMORY_S = 4
LONGEST_WAIT_S = 60
RATE_ERROR, WRONG_S = 0.005, 6  # the stamps must contradict the stated rate for this long
MOST_MARKERS = 100_000
LEAST_STEP_S = 0.002
STEP = (
    "the time stamps jump by {:+.0f} ms near {:.0f} s, so samples may be lost there, and markers "
    "may be off by as much from then on; a trigger channel is safer"
)


class Timeline:
    def __init__(self, stream: Stream, check_rate: bool = True) -> None:
        self._rate_hz = stream.rate_hz
        self._tolerance = max(TOLERANCE_S, 1.5 / stream.rate_hz)
        self._settle = max(2, round(SETTLE_S * stream.rate_hz))
        self._stride = max(1, round(stream.rate_hz / POINTS_HZ))
        self._counter = next(
            (at for at, name in enumerate(stream.labels) if is_counter(name)), None
        )
        self._samples = stream.no_samples()
        self._stamps = np.zeros(0)
        self._points: deque[tuple[int, float]] = deque(maxlen=MEMORY_S * POINTS_HZ)
        self._markers: list[tuple[float, str, tuple[str, ...]]] = []
        self._count = self._segment = 0
        self._last_s = math.nan
        self._counting = SampleCounter()
        self._checked_at = self._wrong_for = 0
        self._told: set[str] = set() if check_rate else {"rate"}
        self._reason = ""

    def add_marker(self, time_s: float, label: str, *others: str) -> None:
        """The `others` are its values in the further channels of its stream."""
        if len(self._markers) < MOST_MARKERS:
            heapq.heappush(self._markers, (time_s, label, others))

    def add(self, samples: NDArray[Any], stamps: Floats, final: bool = False) -> list[Chunk]:
        """The chunks that are settled. Samples after a jump wait until it is known to last."""
        self._samples = np.concatenate([self._samples, samples])
        self._stamps = np.concatenate([self._stamps, stamps])
        chunks = []
        while len(self._stamps):
            steps = np.diff(self._stamps[: self._settle], prepend=self._last_s) - 1 / self._rate_hz
            jumps = (steps > self._tolerance) | (steps < -RESET_S)
            lost = self._counted_losses(len(steps))
            if lost is not None:
                gap = self._counted_gap(lost[0])
                chunks.append(self._release(1 + _first(lost[1:] != 0), gap))
            elif not (jumps[0] or self._reason):
                chunks.append(self._release(_first(jumps), None))
            elif (verdict := self._judge_jump(final)) is not None:
                chunks.append(self._release(*verdict))
            else:
                break
        if markers := self._place_markers():
            chunks.append(Chunk(self._samples[:0], markers))
        return chunks

    @property
    def stamped_hz(self) -> float:
        """The rate that the recent stamps show."""
        return 1 / self._line()[1] if self._points else self._rate_hz

    def interrupt(self, reason: str) -> None:
        """The next samples follow a gap, whatever their stamps say."""
        self._reason = reason if self._count else ""

    def _counted_losses(self, count: int) -> Floats | None:
        """Before each sample, by the counter channel; None without one that is counting."""
        if self._counter is None:
            return None
        lost = self._counting.losses(self._samples[:count, self._counter].astype(float))
        # A coarse counter may have stuck, so from then on the stamps have the say.
        return None if self._counting.notice and (lost is None or not lost.any()) else lost

    def _counted_gap(self, lost: float) -> Gap | None:
        if not (lost or self._reason):
            return None
        self._shift_points(self._stamps[0] - self._time_at(self._count))
        return Gap(self._reason) if self._reason else counted_gap(lost, not self._counting.notice)

    def _judge_jump(self, final: bool) -> tuple[int, Gap | None] | None:
        rows = np.arange(len(self._stamps))
        shifts = self._stamps - self._time_at(self._count + rows)
        for start in range(0, len(shifts), self._settle):
            window = shifts[start : start + self._settle]
            back = (window < self._tolerance / 2) & (window > -RESET_S)
            if back.any() and not self._reason:
                return start + _first(back) + 1, None
            if len(window) < self._settle and not final:
                break
            # A sender that was held up stamps late, and then catches up: that is no loss.
            early, late = map(np.median, np.array_split(np.resize(window, max(len(window), 2)), 2))
            steady = early - late < SETTLE_S / 4 or start > LONGEST_WAIT_S * self._rate_hz
            if steady or (final and start + len(window) == len(shifts)):
                shift = float(np.median(window))
                if abs(shift) < self._tolerance and not self._reason:
                    return start + len(window), None
                self._shift_points(shift)
                missing = round(shift * self._rate_hz) if shift > 0 else -1
                return max(start, 1), Gap(self._reason or "the timestamps jumped", missing)
        return None

    def _release(self, count: int, gap: Gap | None) -> Chunk:
        samples = self._samples[:count]
        self._samples = self._samples[count:]
        stamps = self._stamps[:count]
        self._stamps = self._stamps[count:]
        if gap:
            self._segment = self._count
            self._reason = ""
        rows = range(-self._count % self._stride, count, self._stride)
        self._points.extend((self._count + row, float(stamps[row])) for row in rows)
        self._count = self._count + count
        self._last_s = float(stamps[-1])
        if self._counter is not None:
            self._counting.passed(samples[:, self._counter].astype(float))
        return Chunk(
            samples, self._place_markers(), gap, actions=self._notices(), stamp_s=self._last_s
        )

    def _notices(self) -> tuple[Action, ...]:
        found = {"counter": self._counting.notice}
        if self._count - self._checked_at >= self._rate_hz:
            if step_s := self._step_s():
                found["step"] = STEP.format(
                    1e3 * step_s, self._count / self._rate_hz - MEMORY_S / 2
                )
            wrong = abs(self.stamped_hz / self._rate_hz - 1) > RATE_ERROR
            self._checked_at = self._count
            self._wrong_for = (self._wrong_for + 1) * wrong
        if self._wrong_for >= WRONG_S and "rate" not in self._told:
            found["rate"] = rate_warning(self._rate_hz, self.stamped_hz)
        fresh = {kind: text for kind, text in found.items() if text and kind not in self._told}
        self._told.update(fresh)
        return tuple(Action("notice", text) for text in fresh.values())

    def _step_s(self) -> float:
        """A lasting shift in the middle of the recent stamps that was too small for a gap, or 0."""
        if len(self._points) < MEMORY_S * POINTS_HZ:
            return 0
        index, time_s = np.array(self._points).T
        quarters = (time_s - index / self._rate_hz).reshape(4, -1)
        before, step, after = np.diff(medians := np.median(quarters, axis=1))
        step = step - (before + after) / 2
        jitter = np.median(np.abs(quarters.T - medians))
        is_step = abs(step) > max(LEAST_STEP_S, 3 * jitter, 3 * abs(before - after))
        return float(step) * bool(is_step)

    def _place_markers(self) -> tuple[Marker, ...]:
        placed = []
        while self._markers and self._markers[0][0] <= self._last_s:
            time_s, label, others = heapq.heappop(self._markers)
            labels = tuple((f"marker{at}", value) for at, value in enumerate(others, 2))
            origin_s, period_s = self._line()
            # A marker from within a gap has no sample; before the gap, it is rejected for it.
            placed.append(
                Marker(
                    max(round((time_s - origin_s) / period_s), self._segment - 1),
                    label,
                    labels=labels,
                )
            )
        return tuple(placed)

    def _line(self) -> tuple[float, float]:
        """The recent stamps as origin + period * index, by medians."""
        index, time_s = np.array(self._points).T
        half = len(index) // 2
        period_s = 1 / self._rate_hz
        if half >= POINTS_HZ / 2:
            slopes = (time_s[half:] - time_s[:-half]) / (index[half:] - index[:-half])
            period_s = max(float(np.median(slopes)), 0.01 * period_s)
        return float(np.median(time_s - period_s * index)), period_s

    def _time_at(self, index: Any) -> Any:
        origin_s, period_s = self._line()
        return origin_s + period_s * index

    def _shift_points(self, shift_s: float) -> None:
        shifted = [(index, time_s + shift_s) for index, time_s in self._points]
        self._points.clear()
        self._points.extend(shifted)


def _first(found: NDArray[np.bool_]) -> int:
    return int(found.argmax()) if found.any() else len(found)
