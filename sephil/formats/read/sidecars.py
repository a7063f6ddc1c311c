"""What BIDS keeps beside a recording: its events, and which of its channels are bad."""

import csv
import re
from pathlib import Path

from sephil.core.errors import InputError
from sephil.formats.read.marks import Note
from sephil.intake.textfile import decode, text_blocks

DATA_NAME = re.compile(r"(.+)_(i?eeg|emg|meg)")
UNKNOWN = ("", "n/a")
ROUNDING_S = 0.001  # of an onset; a sample number that agrees so well is the more exact


def events_beside(path: Path, rate_hz: float) -> tuple[list[Note], str]:
    """The events, and the name of their file."""
    beside, rows = _table(path, "events")
    notes = []
    for line, row in enumerate(rows, 2):
        known = {key: value for key, value in row.items() if value not in UNKNOWN}
        try:
            exact = float(known["onset"].replace(",", ".")) * rate_hz
            sample = float(known.get("sample", exact))
            seconds = float(known.get("duration", "0").replace(",", "."))
            sample = round(sample if abs(sample - exact) <= ROUNDING_S * rate_hz else exact)
        except (KeyError, ValueError, OverflowError):
            if row.get("onset") == "n/a":
                continue
            raise InputError(
                f"Line {line} of {beside} has no onset in seconds, or another cell that is not a "
                "number. Mend it, and part its columns with tabs."
            ) from None
        notes.append(Note(sample, seconds, known.get("trial_type") or known.get("value") or "1"))
    return notes, beside.name


def bad_channels_beside(path: Path) -> set[str]:
    rows = _table(path, "channels")[1]
    return {row.get("name", "") for row in rows if row.get("status", "").casefold() == "bad"}


def _table(path: Path, kind: str) -> tuple[Path, list[dict[str, str]]]:
    named = DATA_NAME.fullmatch(path.stem)
    beside = path.with_name(f"{named[1]}_{kind}.tsv") if named else path
    if not (named and beside.is_file() and beside.stat().st_size):
        return beside, []
    text = "".join(decode(block) for block, _ in text_blocks(beside))
    cells = csv.reader((line for line in text.splitlines() if line.strip()), delimiter="\t")
    names = [name.strip().casefold() for name in next(cells, [])]
    return beside, [dict(zip(names, map(str.strip, row))) for row in cells]
