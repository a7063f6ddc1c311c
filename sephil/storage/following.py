"""A case that may still be growing: whether it is, and its present or any earlier moment."""

import math
import time
from collections.abc import Callable
from typing import Generic, Literal, TypeVar

from sephil.core.errors import InputError
from sephil.results.moment import Moment
from sephil.storage.case import Case
from sephil.storage.corrections import Stored

STALL_S = 1.2  # at least six commits
Status = Literal["live", "stalled", "cut off", "ended"]
Shown = TypeVar("Shown", bound=Moment)


class Follower(Generic[Shown]):
    """`trouble` says why the corrections cannot be used, which must not hide the results."""

    def __init__(self, case: Case, new_moment: Callable[[], Shown]) -> None:
        self.case, self._new_moment = case, new_moment
        self._size, self._looked_s, self._grown_s = self._rows(), time.monotonic(), -math.inf
        self._kept: dict[bool, tuple[object, Shown]] = {}  # the present, and one of the past
        self.refresh()

    def refresh(self) -> None:
        has_writer = self.case.has_writer  # first, since one that ends cleanly commits before that
        self.case.refresh()
        now_s = time.monotonic()
        if self._rows() != self._size:
            # After a long time without a look, it may have grown long ago.
            self._grown_s = now_s if now_s - self._looked_s < STALL_S else self._looked_s
        self._size, self._looked_s = self._rows(), now_s
        self.status = self._status(has_writer, now_s - self._grown_s)
        try:
            self.edits, self.trouble = self.case.edits(), ""
        except InputError as error:
            self.edits, self.trouble = Stored("", []), str(error)

    def at(self, time_s: float | None) -> Shown:
        """None means now."""
        case, corrections, is_now = self.case, self.edits.corrections, time_s is None
        is_end = time_s is None or time_s >= case.duration_s
        key = time_s, is_end and self._size, is_now and self.status, corrections
        if self._kept.get(is_now, (None,))[0] != key:
            moment = self._new_moment()
            case.fill(moment, time_s, corrections, is_live=is_now and self.status == "live")
            if is_now and self.status in ("stalled", "cut off"):
                moment.go_stale()
            self._kept[is_now] = key, moment
        return self._kept[is_now][1]

    def _status(self, has_writer: bool, quiet_s: float) -> Status:
        """Some file systems cannot show a writer, so growth is trusted for a while without one."""
        if self.case.ended:
            return "ended"
        if quiet_s < (STALL_S if has_writer else STALL_S / 2):
            return "live"
        return "stalled" if has_writer else "cut off"

    def _rows(self) -> int:
        """Readings go on while the amplifier is silent."""
        return self.case.samples + self.case.rows("traces/0/measures")
