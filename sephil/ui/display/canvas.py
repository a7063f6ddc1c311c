"""A grid of characters that rich can print. Text put on it is never read as markup."""

from collections.abc import Iterator
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np
from rich.cells import cell_len
from rich.segment import Segment
from rich.style import Style

from sephil.core.records import Floats
from sephil.intake.system import system
from sephil.ui.words import printable

BRAILLE = 0x2800
UPPER_DOTS = 0b00011011
LOWER_DOTS = 0b11100100

DOTS = np.array([[0x01, 0x08], [0x02, 0x10], [0x04, 0x20], [0x40, 0x80]])
MARKS = "˙·."  # for the upper, middle and lower third of a character
MARGIN = 6  # for the labels of the vertical axis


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
        width = (self.width + 1) // columns
        height = self.height // rows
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
            cells += ["…"] if room else []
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


class Plot:
    """With `axes`, the box gives up a margin and its last row to them. Later layers are on top.

    `up` is the value at the bottom and that at the top, so that negative may be up.
    """

    def __init__(
        self,
        canvas: Canvas,
        box: Box,
        across: tuple[float, float],
        up: tuple[float, float],
        axes: bool = True,
    ) -> None:
        self._canvas = canvas
        self._outer = box
        inner = Box(box.x + MARGIN, box.y, box.width - MARGIN, box.height - 1) if axes else box
        self._box = inner._replace(width=max(inner.width, 0), height=max(inner.height, 0))
        self._across = across[0], max(across[1], across[0] + 1e-9)
        self._up = up if up[0] != up[1] else (up[0], up[0] + 1e-9)
        self._edges = np.linspace(*self._across, 2 * self._box.width + 1)
        self._dots = np.zeros((self._box.height, self._box.width), int)

    def line(self, x: Floats, y: Floats, style: str, dotted: bool = False) -> None:
        """NaN leaves a hole. Where many points share a column, all of their range is drawn."""
        if not (len(x) and self._dots.size):
            return
        at_edges = np.interp(self._edges, x, y, left=np.nan, right=np.nan)
        low = np.fmin(at_edges[:-1], at_edges[1:])
        high = np.fmax(at_edges[:-1], at_edges[1:])
        columns = np.searchsorted(self._edges, x) - 1
        inside = (columns >= 0) & (columns < len(low))
        np.fmin.at(low, columns[inside], y[inside])
        np.fmax.at(high, columns[inside], y[inside])
        if dotted:
            low = high = np.where(np.arange(len(low)) % 2, np.nan, (low + high) / 2)
        rows = np.arange(4 * self._box.height)[:, None]
        top, bottom = np.sort(np.floor([self._row(high), self._row(low)]), axis=0)
        filled = (rows >= top) & (rows <= bottom)
        cells = filled.reshape(self._box.height, 4, self._box.width, 2)
        dots = (cells * DOTS[:, None]).sum(axis=(1, 3))
        self._dots |= dots
        for row, column in np.argwhere(dots).tolist():
            self._put(row, column, chr(0x2800 + self._dots[row, column]), style)

    def marks(self, x: Floats, y: Floats, style: str, marks: str = MARKS) -> None:
        """A curve in marks that are not braille, so that it is distinct without colour."""
        rows = self._row(np.interp(self._edges[1::2], x, y)) / 4
        for column, row in enumerate(rows.tolist() if self._dots.size else ()):
            self._put(int(row), column, marks[int(row % 1 * len(marks))], style)

    def hatch(self, until: float, style: str) -> None:
        for column in range(min(self._column(until) + 1, self._box.width)):
            for row in range(self._box.height):
                self._put(row, column, "╱", style)

    def cursor(self, x: float, style: str) -> None:
        for row in range(self._box.height if self._box.width else 0):
            self._put(row, min(self._column(x), self._box.width - 1), "┃", style)

    def band(self, x: Floats, low: Floats, high: Floats, style: str) -> None:
        """Shades whole characters, so that it lies behind the lines."""
        if not self._dots.size:
            return
        middles = self._edges[1::2]
        top, bottom = np.sort(
            [self._row(np.interp(middles, x, e)) / 4 for e in (high, low)], axis=0
        )
        rows = np.arange(self._box.height)[:, None] + 0.5
        for row, column in np.argwhere((rows >= top) & (rows <= bottom)).tolist():
            self._put(row, column, "░", style)

    def label(self, x: float, y: float, text: str, style: str) -> None:
        """Just to the right of a point, or a row further from zero if that hides less."""
        row = int(self._row(np.array(y)) // 4)
        column = self._column(x) + 2
        outward = int(np.sign(y * (self._up[1] - self._up[0])))
        rows = [at for at in (row, row - outward) if 0 <= at < self._box.height]
        row = min(
            rows, key=lambda at: self._dots[at, column : column + len(text)].any(), default=-1
        )
        self._canvas.write(self._box, row, text, style, column)

    def axes(self, ticks: list[tuple[float, str]], unit: str) -> None:
        box = self._outer
        write = self._canvas.write
        (low, high) = self._up
        for row in range(self._box.height):
            write(box, row, "│", "dim", MARGIN - 1)
        middle = int(self._row(np.array(0.0)) // 4) if low * high < 0 else -1
        for row, text in ((middle, "0"), (self._box.height - 1, _short(low)), (0, _short(high))):
            write(box, row, f"{text:>{MARGIN - 1}}┤", "dim")
        last = box.height - 1
        write(box, last, f"{unit:>{MARGIN - 1}}└" + "─" * self._box.width, "dim")
        for x, text in ticks:
            column = min(MARGIN + self._column(x) - len(text) // 2, box.width - len(text))
            write(box, last, text, "dim", max(column, MARGIN))

    def _row(self, y: Floats) -> Floats:
        low, high = self._up
        return np.clip((high - y) / (high - low), 0, 0.9999) * 4 * self._box.height

    def _column(self, x: float) -> int:
        return int((x - self._across[0]) / (self._across[1] - self._across[0]) * self._box.width)

    def _put(self, row: int, column: int, letter: str, style: str) -> None:
        self._canvas.letters[self._box.y + row][self._box.x + column] = letter
        self._canvas.styles[self._box.y + row][self._box.x + column] = style


def time_ticks(time_ms: Floats, width: int) -> list[tuple[float, str]]:
    """As many as have room for their labels, and the unit at the end."""
    per_ms = max(width - MARGIN, 1) / max(float(np.ptp(time_ms)), 1e-9)
    step = next((each for each in (1, 2, 5, 10, 20, 50, 100, 500) if each * per_ms >= 5), 5000)
    ticks = np.arange(np.ceil(time_ms[0] / step), (time_ms[-1] - 4 / per_ms) / step) * step + 0.0
    return [*((tick, f"{tick:g}") for tick in ticks), (time_ms[-1], "ms")]


def _short(value: float) -> str:
    return (
        f"{value:.3g}"
        if len(f"{value:.3g}") < MARGIN
        else f"{value:.0e}".replace("e+0", "e").replace("e-0", "e-")[: MARGIN - 1]
    )
