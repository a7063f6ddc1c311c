"""A recent case that a new run should not replace, since it may hold an injury."""

import time
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from sephil.core.errors import InputError
from sephil.storage.case import Case
from sephil.storage.identity import recording_names

RECENT_S = 3600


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
