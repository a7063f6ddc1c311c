"""The report as one HTML page that needs no other file, or as one picture."""

import base64
import io
import textwrap
from collections.abc import Callable
from functools import partial
from html import escape
from pathlib import Path
from typing import Any, NamedTuple

from matplotlib.figure import Figure

from sephil.storage.corrections import corrected_summary
from sephil.storage.files import new_file
from sephil.storage.recording import Recording
from sephil.ui import words
from sephil.ui.report import course, style, tables, waveforms
from sephil.ui.report.series import duration_s
from sephil.ui.report.tables import Table

CSS = """
body { font: 15px/1.45 system-ui, sans-serif; max-width: 1100px; margin: 2em auto; padding: 0 1em }
img { max-width: 100% }
h2 { font-size: 1.15em; margin: 1.4em 0 .4em; break-after: avoid }
table { border-collapse: collapse }
th, td { text-align: left; vertical-align: top }
th, td { padding: 2px 16px 2px 0; border-bottom: 1px solid #ddd }
.caution { background: #fff4d6; padding: .5em 1em }
"""
CAUTION = (
    f"sephil is {words.DISCLAIMER}. This report gives no verdict of normal or abnormal. "
    "± is one standard error."
)
LINE_INCHES, MOST_LINES, LINE_LETTERS = 0.145, 80, 160
TITLE_INCHES = 0.4


class Picture(NamedTuple):
    title: str
    height: float  # in inches
    draw: Callable[[Any], None]


def write_report(recording: Recording, out: Path, negative_up: bool = False) -> None:
    title = f"SEP report: {recording.path.name}"
    with style.styled():
        parts = _parts(recording, negative_up)
        if out.suffix.lower() != ".html":
            style.save(_sheet(title, parts), out)
            return
        with new_file(out) as draft:
            draft.write_text(_page(title, parts), encoding="utf-8", errors="replace")


def _parts(recording: Recording, negative_up: bool) -> list[Table | Picture]:
    summary, way_up = corrected_summary(recording), "negative" if negative_up else "positive"
    levels = [
        Picture(
            f"Waveforms, {way_up} up",
            0.8 + waveforms.ROW_INCHES * max(*map(len, sites), 1.5),
            partial(waveforms.draw_levels, recording, summary, sites, negative_up),
        )
        for sites in waveforms.limb_pairs(summary)
    ]
    courses = [
        Picture(
            f"Course of {trace.name}",
            3.3,
            partial(course.draw_course, recording, summary, at, negative_up),
        )
        for at, trace in enumerate(summary.traces)
    ]
    return [
        tables.session(recording, summary),
        *levels,
        tables.peaks(summary),
        *tables.between_peaks(summary),
        tables.alarms(summary, duration_s(recording)),
        tables.states(summary),
        tables.baselines(summary),
        *courses,
        Picture("Signal quality", 3.6, partial(course.draw_quality, recording)),
        tables.events(summary),
        *tables.settings(recording),
    ]


def _page(title: str, parts: list[Table | Picture]) -> str:
    head = (
        f'<!doctype html><html lang="en"><meta charset="utf-8"><title>{escape(title)}</title>'
        f'<meta name="viewport" content="width=device-width"><style>{CSS}</style>'
        f'<h1>{escape(title)}</h1><p class="caution">{CAUTION}</p>'
    )
    body = (
        f"<h2>{escape(part.title)}</h2>"
        + (_table(part) if isinstance(part, Table) else _image(part))
        for part in parts
    )
    return "\n".join((head, *body, "</html>\n"))


def _image(picture: Picture) -> str:
    figure, stored = Figure((style.WIDTH, picture.height), layout="constrained"), io.BytesIO()
    picture.draw(figure)
    figure.savefig(stored, format="png", dpi=100)
    data = base64.b64encode(stored.getvalue()).decode()
    return f'<img alt="{escape(picture.title)}" src="data:image/png;base64,{data}">'


def _table(table: Table) -> str:
    def row(tag: str, cells: tuple[Any, ...]) -> str:
        return "<tr>" + "".join(f"<{tag}>{escape(str(cell))}</{tag}>" for cell in cells) + "</tr>"

    rows = "".join(row("td", cells) for cells in table.rows)
    return f"<table>{row('th', table.headings)}{rows}</table>" if rows else "<p>None.</p>"


def _sheet(title: str, parts: list[Table | Picture]) -> Figure:
    pictures = [_typeset(part) if isinstance(part, Table) else part for part in parts]
    heights = [picture.height + TITLE_INCHES for picture in pictures]
    figure: Any = Figure((style.WIDTH, sum(heights) + 0.6), layout="constrained")
    figure.suptitle(f"{title}\n{CAUTION}")
    for picture, part in zip(
        pictures, figure.subfigures(len(pictures), height_ratios=heights, hspace=0)
    ):
        part.suptitle(picture.title, weight="bold", x=0.02, ha="left")
        picture.draw(part)
    return figure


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
    lines = lines if table.rows else ["None."]

    height = LINE_INCHES * len(lines)
    bottom = TITLE_INCHES / 2 / (height + TITLE_INCHES)  # keeps it clear of the next title

    def draw(figure: Any) -> None:
        style_of_text = {"family": "monospace", "size": 7.5, "linespacing": 1.3}
        figure.text(0.02, bottom, "\n".join(lines), va="bottom", **style_of_text)

    return Picture(table.title, height, draw)
