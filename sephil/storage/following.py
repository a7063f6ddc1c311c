"""A case that may still be growing, or that a new run should not replace."""

import math
import time
from collections.abc import Callable, Iterable
from contextlib import suppress
from pathlib import Path
from typing import Generic, Literal, TypeVar

from sephil.core.errors import InputError
from sephil.results.moment import Moment
from sephil.storage.case import Case
from sephil.storage.corrections import Stored
from sephil.storage.parts import recording_names

STALL_S = 1.2  # at least six commits
Status = Literal["live", "stalled", "cut off", "ended"]
Shown = TypeVar("Shown", bound=Moment)

RECENT_S = 3600


class Follower(Generic[Shown]):
    """`trouble` says why the corrections cannot be used, which must not hide the results."""

    def __init__(self, case: Case, new_moment: Callable[[], Shown]) -> None:
        self.case = case
        self._new_moment = new_moment
        self._size = self._rows()
        self._looked_s = time.monotonic()
        self._grown_s = -math.inf
        self._kept: dict[bool, tuple[object, Shown]] = {}  # the present, and one of the past
        self.refresh()

    def refresh(self) -> None:
        has_writer = self.case.has_writer  # first, since one that ends cleanly commits before that
        self.case.refresh()
        now_s = time.monotonic()
        if self._rows() != self._size:
            # After a long time without a look, it may have grown long ago.
            self._grown_s = now_s if now_s - self._looked_s < STALL_S else self._looked_s
        self._size = self._rows()
        self._looked_s = now_s
        self.status = self._status(has_writer, now_s - self._grown_s)
        try:
            self.edits = self.case.edits()
            self.trouble = ""
        except InputError as error:
            self.edits = Stored("", [])
            self.trouble = str(error)

    def at(self, time_s: float | None) -> Shown:
        """None means now."""
        case = self.case
        corrections = self.edits.corrections
        is_now = time_s is None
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


def require_no_unfinished_case(folders: Iterable[Path], source: str, subject: str) -> None:
    """A new run would take the present response as its baseline, and call it "ok".

    Only the latest case of this source and subject counts, so --new need be given only once.
    """
    for age_s, path in _recent_recordings(folders):
        try:
            with Case(path) as case:
                if not _is_of(case, source, subject) or case.is_growing():
                    continue
                how = _how_unfinished(case)
        except InputError:  # it is damaged, and could not be resumed
            continue
        if how:
            raise InputError(
                f"The case in {case.path} {how} {age_s / 60:.0f} min ago, and a new run would take "
                f"the present response as its baseline. Give --resume {case.path} to go on with "
                "it, or --new to begin another case."
            )
        return


def _recent_recordings(folders: Iterable[Path]) -> list[tuple[float, Path]]:
    """Each with its age, the newest first."""
    recent = []
    for folder in folders:
        for path in recording_names(folder):
            with suppress(OSError):
                recent.append((time.time() - path.stat().st_mtime, path))
    return sorted((age_s, path) for age_s, path in recent if age_s < RECENT_S)


def _is_of(case: Case, source: str, subject: str) -> bool:
    """A subject or a device that is not named may be the same."""
    kind, _, device = source.casefold().partition(":")
    own_source = case.devices.get("amplifier", {}).get("source") or case.stream.source
    own_kind, _, own_device = own_source.casefold().partition(":")
    pairs = (device, own_device), (subject.casefold(), case.session.subject.casefold())
    may_be_same = all(one == other or not (one and other) for one, other in pairs)
    return kind == own_kind and may_be_same and case.samples > 0 and not case.settings.scripted


def _how_unfinished(case: Case) -> str:
    if case.has_writer:
        return "is still open in a run that was suspended"
    if not case.ended or any(lost.part == case.next_part - 1 for lost in case.lost_parts):
        return "was cut off"
    readings = case.at(None, edits=[]).readings
    if any(reading.alarm_stands for reading in readings):
        return "was closed in an alarm"
    if any(reading.below_first for reading in readings):
        return "was closed past a limit against its first baseline"
    return ""
