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
from typing import NamedTuple

import numpy as np

from sephil.errors import InputError
from sephil.records import Floats

DELIMITERS = ("\t", ";", "|", ",", " ")
MISSING = {"", "na", "n/a", "#n/a", "null", "none", "-"}
SNIFFED_LINES = 300
GROUPED = re.compile(r"[-+]?[1-9]\d{0,2},\d{3}")


class Columns(NamedTuple):
    headings: list[list[str]]  # the rows of text above the numbers, from the first full one
    values: Floats


def parse_columns(text: str, path: Path) -> Columns:
    delimiter = _delimiter(text)
    head = [cells for _, cells in islice(_rows(text, delimiter), SNIFFED_LINES)]
    numeric = [_is_numbers(cells) for cells in head]
    if not any(numeric):
        raise InputError(f"{path} has no rows of numbers. Give a column for each channel.")
    width = int(np.median([len(cells) for cells, good in zip(head, numeric) if good]))
    first = next(at for at, cells in enumerate(head) if numeric[at] and 2 * len(cells) > width)
    full = [at for at in range(first) if len(head[at]) >= width]
    headings = head[full[0] : first] if full else []
    width = max(width, len(head[full[-1]]) if full else 0)
    comma = _decimal_comma([cell for cells in head[first:] for cell in cells], path)
    values = array("d")
    for line, cells in islice(_rows(text, delimiter), first, None):
        if len(cells) > width or (len(cells) < width and delimiter == " "):
            raise InputError(
                f"Line {line} of {path} has {len(cells)} values, not {width}. Mend it."
            )
        try:
            row = [_number(cell, comma) for cell in cells]
        except ValueError as error:
            if cells in headings:
                continue
            raise InputError(
                f"Line {line} of {path} has '{error}', which is not a number like the others. "
                "Mend or remove it."
            ) from None
        values.extend(row + [math.nan] * (width - len(row)))
    return Columns(headings, np.frombuffer(values).reshape(-1, width))


def _rows(text: str, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    """Each line that holds anything, with its number. A comment counts only above the numbers."""
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    try:
        for row in reader:
            cells = [cell.strip() for cell in row]
            while cells and not cells[-1]:
                cells.pop()
            if cells and cells[0].startswith("#") and cells[0].casefold() not in MISSING:
                cells[0] = cells[0].lstrip("# ")
                cells = cells[1:] if delimiter == " " and not cells[0] else cells
                if reader.line_num > SNIFFED_LINES or _is_numbers(cells):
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
        return sum(len(cells) > 1 and _is_numbers(cells) for _, cells in rows)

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
        raise ValueError(cell[:40]) from None


def _is_numbers(cells: list[str]) -> bool:
    try:
        values = [_number(cell, "," in cell) for cell in cells]
    except ValueError:
        return False
    return not all(map(math.isnan, values))
