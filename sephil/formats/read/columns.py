"""Columns of numbers in a text file, as spreadsheets and scripts save them."""

import csv
import io
import math
import re
import unicodedata
from array import array
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from statistics import median_high
from typing import NamedTuple

import numpy as np

from sephil.core.errors import InputError
from sephil.core.records import Floats

DELIMITERS = ("\t", ";", "|", ",", " ")
MISSING = {"", "na", "n/a", "#n/a", "null", "none", "-"}
SNIFFED_LINES = 300
SHEET_ERROR = re.compile(r"#([A-Z/0]+[!?]|N/A|#+)")
GROUPED = re.compile(r"[-+]?[1-9]\d{0,2},\d{3}")


class Columns(NamedTuple):
    headings: list[list[str]]  # the rows of text above the numbers, from the first full one
    values: Floats
    wordy: set[int]  # columns that hold words, and no numbers


def parse_columns(text: str, path: Path) -> Columns:
    delimiter = _delimiter(text)
    head = [cells for _, cells in islice(_rows(text, delimiter), SNIFFED_LINES)]
    first, headings, width = _layout(head, path)
    numbers = [
        (at, cell) for cells in head[first:] for at, cell in enumerate(cells) if _is_number(cell)
    ]
    numeric = {at for at, _ in numbers}
    comma = _decimal_comma([cell for _, cell in numbers], path)
    values, wordy = array("d"), set()
    for line, cells in islice(_rows(text, delimiter), first, None):
        if cells in headings:
            continue
        if len(cells) > width or (len(cells) < width and delimiter == " "):
            raise InputError(
                f"Line {line} of {path} has {len(cells)} values, not {width}. Mend it."
            )
        for at, cell in enumerate(cells + [""] * (width - len(cells))):
            try:
                values.append(_number(cell, comma))
            except ValueError:
                if at in numeric:
                    raise InputError(
                        f"Line {line} of {path} has '{cell[:40]}', which is not a number like the "
                        "others. Mend or remove it."
                    ) from None
                values.append(math.nan)
                wordy.add(at)
    return Columns(headings, np.frombuffer(values).reshape(-1, width), wordy)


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


def _rows(text: str, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    """Each line that holds anything, with its number. A comment counts only above the numbers."""
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    try:
        for row in reader:
            cells = [cell.strip() for cell in row]
            while cells and not cells[-1]:
                cells.pop()
            if cells and cells[0].startswith("#") and not SHEET_ERROR.fullmatch(cells[0]):
                cells[0] = cells[0].lstrip("# ")
                cells = cells[1:] if delimiter == " " and not cells[0] else cells
                if reader.line_num > SNIFFED_LINES or any(map(_is_number, cells)):
                    continue
            if cells:
                yield reader.line_num, cells
    except csv.Error as error:
        raise InputError(
            f"Line {reader.line_num} is not a row of values ({error}). Mend it."
        ) from None


def _delimiter(text: str) -> str:
    """The one that gives most numbers. Where "1,5;2,5" splits both ways, the comma is decimal."""
    head = text[:50_000]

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


def _number(cell: str, comma: bool) -> float:
    try:
        if comma and "." in cell:
            raise ValueError
        return float(cell.replace(",", ".") if comma else cell)
    except ValueError:
        plain = unicodedata.normalize("NFKC", cell).replace("−", "-").strip("\u200b\ufeff' ")
        if plain.casefold() in MISSING:
            return math.nan
        if plain != cell:
            return _number(plain, comma)
        raise


def _is_number(cell: str) -> bool:
    try:
        return not math.isnan(_number(cell, "," in cell))
    except ValueError:
        return False
