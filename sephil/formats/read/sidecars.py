"""The tables that BIDS keeps beside a recording, or above it, however they were saved again."""

import csv
import re
from pathlib import Path
from typing import NamedTuple

from sephil.core.errors import InputError
from sephil.formats.read.columns import DELIMITERS, MISSING, is_remark
from sephil.formats.read.labelling import tidy
from sephil.intake.textfile import text_blocks

DATA_NAME = re.compile(r"(.+)_(i?eeg|emg|meg)")
FOLDERS = 4  # the recording's own, and those of its session, subject and dataset
MOST_TITLE_LINES = 50


class Sidecar(NamedTuple):
    path: Path
    rows: dict[int, dict[str, str]]  # by line, without the cells that say nothing


def channels_beside(path: Path | None, column: str, value: str) -> set[str]:
    """The names of those that have this value in that column."""
    found = path and sidecar_of(path, "channels", "name")
    rows = found.rows.values() if found else ()
    return {row.get("name", "") for row in rows if row.get(column, "").casefold() == value}


def sidecar_of(path: Path, kind: str, column: str) -> Sidecar | None:
    """It must have this `column`, by which its heading is found."""
    beside = _inherited(path, kind)
    if not (beside and beside.stat().st_size):
        return Sidecar(beside, {}) if beside else None
    text = b"".join(block for block, _ in text_blocks(beside)).decode()
    lines = [line + "\n" for line in text.split("\n")]
    first, delimiter, names = _heading(beside, lines, column)
    reader, rows = csv.reader(lines[first:], delimiter=delimiter, skipinitialspace=True), {}
    for cells in reader:
        cells, line = list(map(tidy, cells)), first + reader.line_num
        if list(map(_name, cells)) == names or is_remark(cells):
            continue
        if any(cells[len(names) :]):
            raise InputError(f"Line {line} of {beside} has more cells than the heading. Mend it.")
        if any(cells):
            rows[line] = {n: c for n, c in zip(names, cells) if n and c.casefold() not in MISSING}
    return Sidecar(beside, rows)


def _inherited(path: Path, kind: str) -> Path | None:
    """The nearest and most specific whose name has no part that the recording's lacks."""
    if not (named := DATA_NAME.fullmatch(path.stem)):
        return None
    parts, folders = {*named[1].split("_"), kind}, path.absolute().parents[:FOLDERS]
    roots = [at for at, each in enumerate(folders) if (each / "dataset_description.json").exists()]
    for folder in folders[: min(roots, default=0) + 1]:
        fitting = [each for each in folder.glob(f"*{kind}.tsv") if {*each.stem.split("_")} <= parts]
        if fitting:
            return max(sorted(fitting), key=lambda each: len(each.name))
    return None


def _heading(path: Path, lines: list[str], column: str) -> tuple[int, str, list[str]]:
    """The number of its line, its delimiter and its names."""
    for number, line in enumerate(lines[:MOST_TITLE_LINES], 1):
        for delimiter in DELIMITERS:
            cells = next(
                csv.reader([line[:10_000]], delimiter=delimiter, skipinitialspace=True), []
            )
            names = list(map(_name, cells))
            if column in names and (delimiter != " " or names[0] == column):
                if twice := [name for name in names if name and names.count(name) > 1]:
                    raise InputError(f"{path} has two columns called {twice[0]}. Remove one.")
                return number, delimiter, names
    raise InputError(
        f"{path} has no column called {column}, which BIDS requires. Mend its heading."
    )


def _name(cell: str) -> str:
    """Without a remark's sign, or the unit that BIDS prescribes anyway."""
    name = re.sub(r"^# *| *[(\[](s|sec|seconds)[)\]]$|[*:]$", "", tidy(cell).casefold())
    return re.sub("[ -]", "_", name.strip())
