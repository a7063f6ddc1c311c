"""What a recording's annotations, or a table's columns, say of stimuli and interruptions."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from sephil.core.records import Action, Floats, Gap, Labels, Marker
from sephil.formats.read.columns import number_in

BREAK = re.compile(r"New Segment/|(BAD|EDGE) boundary|boundary$", re.IGNORECASE)
TIME_ZERO = "Time 0/"  # BrainVision's mark of the stimulus in a segment
PADDING = "BAD_ACQ_SKIP"
LEAST_BAD_S = 0.01  # so that even an instant that is marked as bad costs its sweep

CODE_COLUMNS = ("condition", "trial_type", "code")
MARK_COLUMNS = ("status", "reject", "rejected", "bad", "exclude", "excluded")
GOOD = ("", "n/a", "nan", "good", "ok", "0", "0.0", "false", "no", "accepted")
INVISIBLE = re.compile("\x1b\\[[0-9;]*m|[\0\u200b\ufeff]")


class Note(NamedTuple):
    sample: int
    seconds: float
    text: str
    columns: tuple[int, ...] = ()  # the channels to which it applies, if not all
    labels: Labels = ()
    rejected: bool = False


class Marks:
    def __init__(self, notes: Iterable[Note], rate_hz: float) -> None:
        self.markers: list[Marker] = []
        self.gaps: dict[int, Gap] = {}
        self._bad: list[tuple[Note, int]] = []  # each with its end
        for note in notes:
            if BREAK.match(note.text):
                if note.sample > 0:
                    self.gaps.setdefault(note.sample, Gap("the recording was interrupted"))
            elif note.text.casefold().startswith("bad"):
                length = round(max(note.seconds, LEAST_BAD_S * (note.text != PADDING)) * rate_hz)
                self._bad.append((note, note.sample + length))
            elif not note.text.startswith(TIME_ZERO):
                self.markers.append(
                    Marker(note.sample, note.text, labels=note.labels, rejected=note.rejected)
                )

    def add_bad(self, other: "Marks") -> None:
        self._bad += [each for each in other._bad if each not in self._bad]

    def actions(self) -> list[Action]:
        marked = [note for note, _ in self._bad if note.text != PADDING]
        names = ", ".join(sorted({note.text for note in marked})[:3])
        text = f"{len(marked)} spans are marked as bad ({names}), and count as missing samples"
        return [Action("bad spans", text)] if marked else []

    def is_bad(self, start: int, stop: int) -> bool:
        """Anywhere in this stretch, and in all the channels."""
        return any(end > start and n.sample < stop and not n.columns for n, end in self._bad)

    def leave_out_bad(self, samples: Floats, start: int, signals: list[int]) -> None:
        """The triggers stay, so that the stimuli in such a span are still counted."""
        for note, end in self._bad:
            if end > start and note.sample < start + len(samples):
                samples[max(note.sample - start, 0) : end - start, note.columns or signals] = np.nan


def tidy(cell: str) -> str:
    return " ".join(INVISIBLE.sub("", unicodedata.normalize("NFKC", cell)).split())


def stimuli_of(rows: list[dict[str, str]]) -> list[Marker]:
    """A row for each. Their samples are still to be filled in."""
    rows = [{tidy(name).casefold(): tidy(cell) for name, cell in row.items()} for row in rows]
    counts = Counter(pair for row in rows for pair in row.items())
    usual = {_meaning(*pair): pair[1] for pair, _ in reversed(counts.most_common())}
    return [
        _stimulus({name: usual[_meaning(name, cell)] for name, cell in row.items()}) for row in rows
    ]


def _meaning(name: str, cell: str) -> tuple[str, str]:
    """Cells that differ only in their case, or in how a number is written, say the same."""
    try:
        return name, repr(number_in(cell, "," in cell))
    except ValueError:
        return name, cell.casefold().rstrip(".")


def _stimulus(labels: dict[str, str]) -> Marker:
    marks = {name: labels.pop(name).casefold() for name in MARK_COLUMNS if name in labels}
    if (status := marks.get("status", "")) not in (*GOOD, "bad"):  # it says something else
        labels["status"] = status
        marks["status"] = ""
    code = next((labels[name] for name in CODE_COLUMNS if labels.get(name)), "1")
    is_rejected = any(mark not in GOOD for mark in marks.values())
    return Marker(
        0, code, labels=tuple(pair for pair in labels.items() if pair[1]), rejected=is_rejected
    )
