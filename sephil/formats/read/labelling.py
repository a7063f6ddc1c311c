"""What the columns of a table say of its stimuli, in whatever format it came."""

import re
import unicodedata
from collections import Counter

from sephil.core.records import Marker
from sephil.formats.read.columns import number_in

CODE_COLUMNS = ("condition", "trial_type", "code")
MARK_COLUMNS = ("status", "reject", "rejected", "bad", "exclude", "excluded")
GOOD = ("", "n/a", "nan", "good", "ok", "0", "0.0", "false", "no", "accepted")
INVISIBLE = re.compile("\x1b\\[[0-9;]*m|[\0\u200b\ufeff]")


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
        labels["status"], marks["status"] = status, ""
    code = next((labels[name] for name in CODE_COLUMNS if labels.get(name)), "1")
    is_rejected = any(each not in GOOD for each in marks.values())
    return Marker(
        0, code, labels=tuple(pair for pair in labels.items() if pair[1]), rejected=is_rejected
    )
