"""Parts of a report as one tall picture."""

import textwrap
from typing import Any

import matplotlib
from matplotlib.figure import Figure

from sephil.ui import words
from sephil.ui.report import style
from sephil.ui.report.content import CAUTION, Blank, Headline, Part, Picture
from sephil.ui.report.tables import Table

LINE_INCHES, MOST_LINES, LINE_LETTERS = 0.145, 80, 160
TITLE_INCHES = 0.4


def sheet_of(title: str, parts: list[Part]) -> Figure:
    pictures = [
        part if isinstance(part, Picture) else _typeset(_as_table(part))
        for part in parts
        if not isinstance(part, Blank) or part.text
    ]
    heights = [picture.height + TITLE_INCHES for picture in pictures]
    figure: Any = Figure((style.WIDTH, sum(heights) + 0.6), layout="constrained")
    figure.suptitle(f"{title}\n{CAUTION}")
    for picture, part in zip(
        pictures,
        figure.subfigures(len(pictures), height_ratios=heights, hspace=0, squeeze=False).flat,
    ):
        part.suptitle(picture.title, weight="bold", x=0.02, ha="left")
        picture.draw(part)
    return figure


def _as_table(part: Table | Headline | Blank) -> Table:
    if isinstance(part, Table):
        return part
    lines = part.lines if isinstance(part, Headline) else part.text.splitlines()
    return Table(part.title, (), [(line,) for line in lines])


def _typeset(table: Table) -> Picture:
    rows = [
        [words.printable(str(cell)) for cell in row] for row in (table.headings, *table.rows) if row
    ]
    widths = [min(max(map(len, column)), 45) for column in zip(*rows)]
    joined = ("  ".join(cell.ljust(width) for cell, width in zip(row, widths)) for row in rows)
    lines = [
        line
        for row in joined
        for line in textwrap.wrap(row, LINE_LETTERS, subsequent_indent=" " * 12)
    ]
    lines = lines[:MOST_LINES] + ["and more; the HTML report has all"] * (len(lines) > MOST_LINES)
    lines = lines if table.rows else [table.empty]

    height = LINE_INCHES * len(lines)
    bottom = TITLE_INCHES / 2 / (height + TITLE_INCHES)  # keeps it clear of the next title

    def draw(figure: Any) -> None:
        style_of_text = {
            "family": ["monospace", *matplotlib.rcParams["font.family"]],
            "size": 7.5,
            "linespacing": 1.3,
        }
        figure.text(0.02, bottom, "\n".join(lines), va="bottom", **style_of_text)

    return Picture(table.title, height, draw)
