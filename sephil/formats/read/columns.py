"""The layout of columns in a text file, as spreadsheets and scripts save them, and its rows."""

import csv
import io
import math
import re
import shutil
import tempfile
import unicodedata
import weakref
from array import array
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from statistics import median_high

import numpy as np

from sephil.core.errors import InputError
from sephil.core.records import Floats
from sephil.intake.textfile import MOST_COLUMNS, REMEDY

DELIMITERS = ("\t", ";", "|", ",", " ")
MISSING = {"", "na", "n/a", "#n/a", "null", "none", "-", "--", "–", "—"}
SNIFFED_LINES = 300
SNIFFED_LETTERS = 400
SHEET_ERROR = re.compile(r"#([A-Z/0]+[!?]|N/A|#+)")
FENCE = "```"  # around a table that was copied from a page
REMARKS = re.compile(r"(remark|comment|note|annotation)s?", re.IGNORECASE)
GROUPED = re.compile(r"[-+]?[1-9]\d{0,2},\d{3}")

SLOW_BYTES = 20_000  # an irregular block is halved until the part to be read slowly is this small


@dataclass
class Layout:
    path: Path
    delimiter: str
    decimal_comma: bool
    width: int
    numeric: list[int]  # the columns that hold numbers; the others hold words
    headings: list[list[str]]  # the rows of text above the numbers, from the first full one
    first_line: int  # of the numbers, counted from 1

    def parse(self, text: str, first_line: int) -> Floats:
        """(rows, numeric columns), with every allowance for people's habits; and slowly."""
        values = array("d")
        for line, cells in self.rows(text, first_line):
            for at in self.numeric:
                try:
                    values.append(number_in(cells[at], self.decimal_comma))
                except ValueError:
                    raise InputError(
                        f"Line {line} of {self.path} has '{cells[at][:40]}', which is not a number "
                        "like the others. Mend or remove it."
                    ) from None
        return np.frombuffer(values).reshape(-1, len(self.numeric))

    def rows(self, text: str, first_line: int) -> Iterator[tuple[int, list[str]]]:
        """Those of values, each with its line and as wide as the table."""
        for line, cells in _rows(text, self.delimiter, first_line):
            cells = _without_remark(cells, self.width)
            if cells in self.headings:
                continue
            if len(cells) > self.width or (len(cells) < self.width and self.delimiter == " "):
                raise InputError(
                    f"Line {line} of {self.path} has {len(cells)} values, "
                    f"not {self.width}. Mend it."
                )
            yield line, cells + [""] * (self.width - len(cells))


def layout_of(text: str, path: Path) -> Layout:
    """From the beginning of the file."""
    first_lines = text.split("\n", SNIFFED_LINES)[:SNIFFED_LINES]
    delimiter = _delimiter("\n".join(line[:SNIFFED_LETTERS] for line in first_lines))
    longest = max(first_lines, key=len)
    if (width := len(longest.split(delimiter.strip(" ") or None))) > MOST_COLUMNS:
        raise InputError(f"{path} has {width} columns, and the limit is {MOST_COLUMNS}. {REMEDY}")
    lines, head = zip(*islice(_rows(text, delimiter), SNIFFED_LINES), (0, []))
    first, headings, width = _layout([_without_remark(cells, 1) for cells in head[:-1]], path)
    cells = [pair for row in head[first:] for pair in enumerate(row[:width])]
    numbers = [(at, cell) for at, cell in cells if _is_number(cell)]
    wordy = {at for at, cell in cells if not _is_number(cell) and not _is_missing(cell)}
    wordy -= {at for at, _ in numbers}
    names = headings[0] if headings else []
    wordy |= {at for at, name in enumerate(names) if REMARKS.fullmatch(name)} - set(dict(numbers))
    comma = _decimal_comma([cell for _, cell in numbers], path)
    numeric = [at for at in range(width) if at not in wordy]
    return Layout(path, delimiter, comma, width, numeric, headings, lines[first])


def _without_remark(cells: list[str], width: int) -> list[str]:
    """LabChart writes its comments, each behind a #, after the numbers of their row."""
    for at in range(width, len(cells)):
        if (
            cells[at].startswith("#")
            and not SHEET_ERROR.fullmatch(cells[at])
            and _is_number(cells[0])
        ):
            return cells[:at]
    return cells


def is_remark(cells: list[str]) -> bool:
    return bool(cells) and cells[0].startswith(("#", FENCE)) and not SHEET_ERROR.fullmatch(cells[0])


def _is_missing(cell: str) -> bool:
    return cell.casefold() in MISSING | {"nan"}


def _layout(head: list[list[str]], path: Path) -> tuple[int, list[list[str]], int]:
    """The first row of numbers, the headings above it, and the number of columns."""
    counts = [sum(map(_is_number, cells)) for cells in head]
    if not any(counts):
        raise InputError(f"{path} has no rows of plain numbers. Give a column for each channel.")
    width = median_high(len(cells) for cells, count in zip(head, counts) if count)
    usual = median_high(count for count in counts if count)
    full = [at for at, cells in enumerate(head) if len(cells) >= width]
    first = next(at for at, cells in enumerate(head) if counts[at] and 2 * len(cells) > width)
    if (
        first == full[0]
        and counts[first] < usual
        and not set(map(str.casefold, head[first])) & MISSING
    ):
        first += 1  # headings such as "time, 1, 2"
    widest = max([width, *(len(head[at]) for at in full if at < first)])
    return first, head[full[0] : first], widest


def _rows(text: str, delimiter: str, first_line: int = 1) -> Iterator[tuple[int, list[str]]]:
    """Each line that holds anything, with its number. A comment counts only above the numbers."""
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    try:
        for row in reader:
            cells = [cell.strip() for cell in row]
            while cells and not cells[-1]:
                cells.pop()
            if is_remark(cells):
                if cells[0].startswith(FENCE):
                    continue
                cells[0] = cells[0].lstrip("# ")
                cells = cells[1:] if delimiter == " " and not cells[0] else cells
                if first_line > 1 or reader.line_num > SNIFFED_LINES or any(map(_is_number, cells)):
                    continue
            if cells:
                yield first_line - 1 + reader.line_num, cells
    except csv.Error as error:
        raise InputError(
            f"Line {first_line - 1 + reader.line_num} is not a row of values ({error}). Mend it."
        ) from None


def _delimiter(head: str) -> str:
    """The one that gives most numbers. Where "1,5;2,5" splits both ways, the comma is decimal."""

    def numbers(delimiter: str) -> int:
        rows = islice(_rows(head, delimiter), SNIFFED_LINES)
        return sum(
            len(cells) > 1 and 2 * sum(map(_is_number, cells)) >= len(cells) for _, cells in rows
        )

    return max(DELIMITERS, key=numbers) if any(map(numbers, DELIMITERS)) else ";"


def _decimal_comma(cells: list[str], path: Path) -> bool:
    commas = [cell for cell in cells if "," in cell]
    if commas and all(GROUPED.fullmatch(cell) for cell in commas):
        raise InputError(
            f"In {path}, '{commas[0]}' may have a decimal comma or a thousands separator. "
            "Save the numbers with decimal points and no separators."
        )
    return len(commas) > sum("." in cell for cell in cells)


def number_in(cell: str, comma: bool) -> float:
    try:
        if comma and "." in cell:
            raise ValueError
        return float(cell.replace(",", ".") if comma else cell)
    except ValueError:
        plain = unicodedata.normalize("NFKC", cell).replace("−", "-").strip("\u200b\ufeff' ")
        if plain.casefold() in MISSING:
            return math.nan
        if plain != cell:
            return number_in(plain, comma)
        raise


def _is_number(cell: str) -> bool:
    try:
        return not math.isnan(number_in(cell, "," in cell))
    except ValueError:
        return False


class NumberStore:
    def __init__(self, layout: Layout, first_block: bytes) -> None:
        self._layout = layout
        self.rows = 0
        self._row_bytes = 8 * len(layout.numeric)
        lines = first_block.count(b"\n") + 1
        needed = layout.path.stat().st_size / max(len(first_block), 1) * lines * self._row_bytes
        if needed > shutil.disk_usage(tempfile.gettempdir()).free:
            raise InputError(
                f"Reading {layout.path} needs {needed / 1e6:.0f} MB in {tempfile.gettempdir()}. "
                "Free some space, or set TMPDIR to a larger disk."
            )
        self._file = tempfile.TemporaryFile()  # noqa: SIM115
        weakref.finalize(self, self._file.close)

    def add(self, block: bytes, first_line: int) -> None:
        values = self._quickly(block)
        middle = block.find(b"\n", len(block) // 2) + 1
        if values is None and len(block) > SLOW_BYTES and 0 < middle < len(block):
            self.add(block[:middle], first_line)
            self.add(block[middle:], first_line + block.count(b"\n", 0, middle))
            return
        if values is None:
            values = self._layout.parse(block.decode(), first_line)
        self._file.write(np.ascontiguousarray(values).data)
        self.rows += len(values)

    def read(self, start: int, stop: int) -> Floats:
        values = np.empty((max(stop - start, 0), len(self._layout.numeric)))
        self._file.seek(start * self._row_bytes)
        self._file.readinto(values.data)
        return values

    def _quickly(self, block: bytes) -> Floats | None:
        """None unless every row is plain."""
        layout = self._layout
        delimiter = self._layout.delimiter.encode()
        if layout.decimal_comma:
            block = block.translate(bytes.maketrans(b",.", b".,"))
        values = _plain_rows(block, layout, layout.width)
        if values is not None or delimiter == b" ":
            return values
        block = _with_empty_cells_filled(block, delimiter)
        width = block[: block.find(b"\n")].count(delimiter) + 1
        return _plain_rows(block, layout, max(width, layout.width))


def _plain_rows(block: bytes, layout: Layout, width: int) -> Floats | None:
    """Any columns beyond the layout's must be empty."""
    if not block.strip():
        return None
    kinds = [("", "f8" if column in layout.numeric else "S4") for column in range(width)]
    try:
        rows = np.loadtxt(
            io.BytesIO(block),
            kinds,
            comments=None,
            delimiter=layout.delimiter.strip(" ") or None,
            quotechar='"',
            ndmin=1,
            encoding="latin-1",
        )
    except ValueError:
        return None
    if any((rows[f"f{column}"] != b"nan").any() for column in range(layout.width, width)):
        return None
    return np.column_stack([rows[f"f{column}"] for column in layout.numeric])


def _with_empty_cells_filled(block: bytes, delimiter: bytes) -> bytes:
    """With "nan". Rows of delimiters alone are blank lines, and are left out."""
    block = b"\n" + block.replace(b"\r", b"") + b"\n"
    block = re.sub(b"\n" + re.escape(delimiter) + b"+(?=\n)", b"", block)
    between = delimiter, delimiter  # twice, since in a run of them each is part of two pairs
    for left, right in (between, between, (delimiter, b"\n"), (b"\n", delimiter)):
        block = block.replace(left + right, left + b"nan" + right)
    return block.lstrip(b"\n")
