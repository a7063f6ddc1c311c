"""A grid of characters that rich can print. Text put on it is never read as markup."""

from collections.abc import Iterator
from itertools import groupby
from typing import Any, NamedTuple

from rich.cells import cell_len
from rich.segment import Segment
from rich.style import Style

from sephil.intake.system import system
from sephil.ui.words import printable

BRAILLE, UPPER_DOTS, LOWER_DOTS = 0x2800, 0b00011011, 0b11100100


def _block_for(dots: int) -> str:
    if dots.bit_count() == 1:
        return "·"
    return " ▄▀█"[bool(dots & LOWER_DOTS) + 2 * bool(dots & UPPER_DOTS)]


# For a font that has only the letters of the first IBM PC.
PLAIN_LETTERS = str.maketrans("◂╱˙", "</'") | {BRAILLE + n: _block_for(n) for n in range(256)}


class Box(NamedTuple):
    x: int
    y: int
    width: int
    height: int

    def split_rows(self, top: int) -> tuple["Box", "Box"]:
        top = min(max(top, 0), self.height)
        return self._replace(height=top), self._replace(y=self.y + top, height=self.height - top)

    def split_columns(self, left: int) -> tuple["Box", "Box"]:
        rest = self._replace(x=self.x + left + 1, width=self.width - left - 1)
        return self._replace(width=left), rest

    def grid(self, count: int, columns: int) -> list["Box"]:
        rows = -(-count // columns)
        width, height = (self.width + 1) // columns, self.height // rows
        return [
            Box(self.x + at % columns * width, self.y + at // columns * height, width - 1, height)
            for at in range(count)
        ]


class Canvas:
    def __init__(self, width: int, height: int) -> None:
        self.box = Box(0, 0, width, height)
        self.letters = [[" "] * width for _ in range(height)]
        self.styles = [[""] * width for _ in range(height)]

    def write(self, box: Box, row: int, text: str, style: str = "", column: int = 0) -> int:
        """Cut to the box. Returns the column after the text."""
        cells = _cells(printable(text))
        room = max(box.width - column, 0)
        if len(cells) > room:
            cells = cells[: max(room - 1, 0)]
            while cells and cell_len("".join(cells)) > len(cells):  # half of a wide letter
                cells.pop()
            cells += ["…"] * bool(room)
        if 0 <= row < box.height and column >= 0:
            span = slice(box.x + column, box.x + column + len(cells))
            self.letters[box.y + row][span] = cells
            self.styles[box.y + row][span] = [style] * len(cells)
        return column + len(cells)

    def lines(self) -> list[str]:
        return ["".join(row) for row in self.letters]

    def __rich_console__(self, console: Any, options: Any) -> Iterator[Segment]:
        for row, (letters, styles) in enumerate(zip(self.letters, self.styles)):
            start = 0
            if row:
                yield Segment.line()
            for style, run in groupby(styles):
                stop = start + len(list(run))
                text = "".join(letters[start:stop])
                text = text if system.has_braille else text.translate(PLAIN_LETTERS)
                yield Segment(text, Style.parse(style) if style else None)
                start = stop


def _cells(text: str) -> list[str]:
    if cell_len(text) == len(text):
        return list(text)
    return [cell for letter in text for cell in (letter, "")[: cell_len(letter)]]
