"""Write a recording's report, or only its waveforms, in the format that a name asks for."""

import base64
import textwrap
from html import escape
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.figure import Figure

from sephil.storage.case import Case
from sephil.storage.files import new_file
from sephil.ui import output, words
from sephil.ui.report import style, tables
from sephil.ui.report.content import (
    CAUTION,
    Blank,
    Headline,
    Part,
    Picture,
    Waveforms,
    parts_at,
    parts_of,
    text_of,
)
from sephil.ui.report.style import fonts_for
from sephil.ui.report.tables import Table

CSS = """
body { font: 15px/1.45 system-ui, sans-serif; max-width: 1100px; margin: 1em auto; padding: 0 1em }
img { max-width: 100% }
h2 { font-size: 1.15em; margin: 1em 0 .3em; break-after: avoid }
table { border-collapse: collapse }
th, td { text-align: left; vertical-align: top }
th, td { padding: 2px 16px 2px 0; border-bottom: 1px solid #ddd }
.blank { height: 2em; margin: 0; border-bottom: 1px solid #999; color: #555 }
.typed { white-space: pre-wrap }
.headline { margin: 0; padding-left: .8em; border-left: 4px solid; font-weight: bold }
.caution { background: #fff4d6; padding: .5em 1em }
"""

LINE_INCHES = 0.145
MOST_LINES = 80
LINE_LETTERS = 160
TITLE_INCHES = 0.4

NO_FONT = (
    "Warning: no font on this computer has {}, which a PDF gives as numbers such as [U+{:04X}]. "
    "Install a font for that script, such as Noto, or write the report as .html."
)


def page_of(title: str, parts: list[Part]) -> str:
    head = (
        f'<!doctype html><html lang="en"><meta charset="utf-8"><title>{escape(title)}</title>'
        f'<meta name="viewport" content="width=device-width"><style>{CSS}</style>'
        f'<h1>{escape(title)}</h1><p class="caution">{CAUTION}</p>'
    )
    body = (f"<h2>{escape(part.title)}</h2>{_content(part)}" for part in parts)
    return "\n".join((head, *body, "</html>\n"))


def _content(part: Part) -> str:
    if isinstance(part, Blank):
        lines = (f'<p class="blank">{each}</p>' for each in ("",) * part.lines + part.fields)
        return f'<p class="typed">{escape(part.text)}</p>' + "".join(lines)
    if isinstance(part, Headline):
        return f'<p class="headline">{"<br>".join(map(escape, part.lines))}</p>'
    return _table(part) if isinstance(part, Table) else _image(part)


def _image(picture: Picture) -> str:
    data = base64.b64encode(style.png_of(picture.draw, (style.WIDTH, picture.height), 100)).decode()
    return f'<img alt="{escape(picture.title)}" src="data:image/png;base64,{data}">'


def _table(table: Table) -> str:
    def row(tag: str, cells: tuple[Any, ...]) -> str:
        return "<tr>" + "".join(f"<{tag}>{escape(str(cell))}</{tag}>" for cell in cells) + "</tr>"

    rows = "".join(row("td", cells) for cells in table.rows)
    return f"<table>{row('th', table.headings)}{rows}</table>" if rows else f"<p>{table.empty}</p>"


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
    lines = lines[:MOST_LINES] + (
        ["and more; the HTML report has all"] if len(lines) > MOST_LINES else []
    )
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


def write_report(case: Case, out: Path, negative_up: bool, paper: str, at_s: float | None) -> None:
    title = f"SEP report: {case.path.name}"
    ending = out.suffix.lower()
    parts: list[Part]
    if at_s is not None:
        parts = parts_at(case, at_s, negative_up)
    elif ending in (".png", ".svg") and case.settings.sweeps is None:
        # One estimate from all the sweeps has no course to tell.
        title = case.path.stem
        summary = case.summary()
        parts = [*Waveforms(case, negative_up).of_study(summary), *tables.reversals(summary)]
    else:
        parts = parts_of(case, negative_up)
    labels = [title, *(trace.name for trace in case.traces), *case.analysed]
    fonts = fonts_for(" ".join([*labels, *map(text_of, parts)]))
    if fonts.missing and ending != ".html":
        output.tell(NO_FONT.format(" ".join(sorted(fonts.missing)[:5]), ord(min(fonts.missing))))
    with style.styled(fonts.families()):
        if ending == ".html":
            content = page_of(title, parts).encode(errors="replace")
        elif ending == ".pdf":
            from sephil.ui.report.pdf import pdf_of

            content = pdf_of(title, case.session.subject, parts, paper, fonts)
        else:
            style.save(sheet_of(title, parts), out)
            return
    with new_file(out) as draft:
        draft.write_bytes(content)
