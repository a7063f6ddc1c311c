"""The report as one HTML page that needs no other file."""

import base64
from html import escape
from typing import Any

from sephil.ui.report import style
from sephil.ui.report.content import CAUTION, Blank, Headline, Part, Picture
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
