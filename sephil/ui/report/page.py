"""The report as one HTML page that needs no other file, or as one picture."""

import base64
import io
from collections.abc import Iterable
from dataclasses import asdict
from html import escape
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from sephil.core.errors import InputError
from sephil.core.summary import Summary
from sephil.storage.files import new_file, require_new
from sephil.storage.recording import Recording
from sephil.ui import words
from sephil.ui.report import figures

CSS = """
body { font: 15px/1.45 system-ui, sans-serif; max-width: 1100px; margin: 2em auto; padding: 0 1em }
img { max-width: 100% }
table { border-collapse: collapse; margin-bottom: 1em }
th, td { text-align: left; padding: 2px 16px 2px 0; border-bottom: 1px solid #ddd }
.caution { background: #fff4d6; padding: .5em 1em }
"""


def write_report(recording: Recording, out: Path) -> None:
    if out.suffix not in (".html", *figures.PICTURES):
        raise InputError(
            f"Cannot write a report to '{out.name}'. End the name with .html, .png or .pdf."
        )
    require_new(out)
    summary = recording.summary()
    with figures.styled():
        if out.suffix != ".html":
            figures.save(_sheet(recording, summary), out)
            return
        with new_file(out) as draft:
            draft.write_text(_page(recording, summary), encoding="utf-8", errors="replace")


def _description(recording: Recording) -> str:
    length = words.clock(recording.samples / recording.rate_hz)
    cut = "" if recording.ended else " It is still being written, or was cut off."
    source = recording.stream.source
    return f"{length} at {recording.rate_hz:g} Hz from {source}, {recording.created}.{cut}"


def _sheet(recording: Recording, summary: Summary) -> Figure:
    sections = figures.sections(recording, summary)
    heights = [height + 0.4 for _, height, _ in sections]
    figure: Any = Figure((figures.WIDTH, sum(heights) + 0.8), layout="constrained")
    lines = (
        f"{recording.path.name}: {_description(recording)}",
        words.accounting(summary),
        f"sephil: {words.DISCLAIMER}",
    )
    figure.suptitle("\n".join(lines))
    for (title, _, draw), part in zip(
        sections, figure.subfigures(len(sections), height_ratios=heights)
    ):
        part.suptitle(title, weight="bold")
        draw(part)
    return figure


def _page(recording: Recording, summary: Summary) -> str:
    title = escape(f"SEP report: {recording.path.name}")
    results = [
        (
            trace.name,
            words.measures(trace, baseline) if baseline.sweeps else "none",
            words.measures(trace, now.estimate),
            ", ".join(
                filter(
                    None, (now.state, now.detail, words.staleness(now) * (now.state == "no data"))
                )
            ),
        )
        for trace, baseline, now in zip(summary.traces, summary.baselines, summary.readings)
    ]
    events = [
        (words.clock(e.time_s), e.kind, f"{e.site} {e.channel}", e.text) for e in summary.events
    ]
    counts = [("stimuli", summary.stimuli), ("accepted", summary.accepted)]
    counts += [(f"rejected: {reason}", count) for reason, count in summary.rejections.most_common()]
    parts = [
        f'<!doctype html><html lang="en"><meta charset="utf-8"><title>{title}</title>',
        f'<meta name="viewport" content="width=device-width"><style>{CSS}</style><h1>{title}</h1>',
        f'<p class="caution">sephil is {words.DISCLAIMER}.</p>',
        f"<p>{escape(_description(recording))}</p>",
        _table(("trace", "baseline", "final", "final state"), results),
        *(_figure(*section) for section in figures.sections(recording, summary)),
        "<h2>Events</h2>" + _table(("time", "kind", "trace", "text"), events),
        "<h2>Sweep accounting</h2>"
        + _table(("", "count"), [*counts, ("gaps in the samples", summary.gaps)]),
        "<h2>Settings</h2>" + _table(("setting", "value"), asdict(recording.settings).items()),
    ]
    return "\n".join(parts) + "</html>\n"


def _figure(title: str, height: float, draw: Any) -> str:
    figure, picture = Figure((figures.WIDTH, height), layout="constrained"), io.BytesIO()
    draw(figure)
    figure.savefig(picture, format="png", dpi=100)
    data = base64.b64encode(picture.getvalue()).decode()
    return f'<h2>{escape(title)}</h2><img alt="{escape(title)}" src="data:image/png;base64,{data}">'


def _table(headings: tuple[str, ...], rows: Iterable[Iterable[Any]]) -> str:
    head = "".join(f"<th>{heading}</th>" for heading in headings)
    body = "".join(
        "<tr>" + "".join(f"<td>{escape(_plain(cell))}</td>" for cell in row) + "</tr>"
        for row in rows
    )
    return f"<table><tr>{head}</tr>{body}</table>"


def _plain(value: Any) -> str:
    if isinstance(value, dict):
        return "; ".join(f"{key} {each}" for key, each in value.items() if each is not None) or "–"
    if isinstance(value, tuple):
        return ", ".join(map(_plain, value)) or "–"
    return "–" if value is None else str(value)
