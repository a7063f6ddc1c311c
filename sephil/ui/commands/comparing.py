"""compare: a table and a plot of every method on one file."""

import json
import math
from pathlib import Path
from typing import Any

from rich.console import Console
from rich.table import Table
from rich.text import Text

from sephil.core.errors import InputError
from sephil.results.json_values import plain
from sephil.runner.comparison import Outcome, compare
from sephil.runner.plan import Plan
from sephil.runner.selection import NO_STIMULI
from sephil.storage.files import new_file, require_new
from sephil.ui import output, words
from sephil.ui.display.canvas import Canvas
from sephil.ui.display.panels import draw_estimate
from sephil.ui.display.state import Viewer
from sephil.ui.output import progress

ENDINGS = (".png", ".pdf", ".svg", ".csv", ".json")
CAUTION = (
    "SNR rests on each method's stated error, and on what it keeps of the artifact's tail. "
    "It cannot see a shrunken response; if you know the true waveform, give --truth."
)


def compare_methods(plan: Plan, path: Path, as_json: bool, truth: Path | None) -> None:
    if plan.out:
        if plan.out.suffix.lower() not in ENDINGS:
            raise InputError(
                f"Cannot write '{plan.out.name}'. End the name with {', '.join(ENDINGS)}."
            )
        require_new(plan.out)
    outcomes = []
    with progress() as show:
        for outcome in compare(plan, path, show, truth):
            if not outcome.summary.stimuli:
                raise InputError(NO_STIMULI.format(f" in {path}"))
            outcomes.append(outcome)
    if plan.out:
        _write(outcomes, plan.out)
    if as_json:
        output.say_json(_as_json(outcomes))
        return
    console = Console()
    for at in range(len(outcomes[0].summary.traces)):
        console.print(_table(outcomes, at), _plots(outcomes, at, console.width), "")
    output.say(f"SNR is against {truth}." if truth else CAUTION)
    if plan.out:
        output.say(f"Wrote {plan.out}")


def _as_json(outcomes: list[Outcome]) -> dict[str, Any]:
    methods = {outcome.method: outcome.summary.as_json() for outcome in outcomes}
    for each in outcomes:
        for trace, snr_db in zip(methods[each.method]["traces"], each.snr_db):
            trace |= plain({"snr_db": snr_db})
    return {"methods": methods}


def _write(outcomes: list[Outcome], out: Path) -> None:
    if out.suffix.lower() == ".json":
        with new_file(out) as draft:
            draft.write_text(json.dumps(_as_json(outcomes)), "utf-8")
    elif out.suffix.lower() == ".csv":
        from sephil.formats.write.results import MEASURES, write_tables

        measures = *MEASURES, "ruled_out_uv"
        rows = [
            (
                outcome.method,
                trace.site,
                trace.channel,
                found.verdict,
                *(getattr(found, m) for m in measures),
                snr_db,
            )
            for outcome in outcomes
            for (trace, found), snr_db in zip(outcome.summary.results, outcome.snr_db)
        ]
        write_tables({out: [("method", "site", "channel", "verdict", *measures, "snr_db"), *rows]})
    else:
        from sephil.ui.report import style, waveforms

        style.save(
            waveforms.comparison({outcome.method: outcome.summary for outcome in outcomes}), out
        )


def _table(outcomes: list[Outcome], at: int) -> Table:
    trace = outcomes[0].summary.traces[at]
    title = Text(words.printable(trace.name))
    table = Table("method", "sweeps", "response", "SNR, dB", "× real time", title=title)
    for outcome in outcomes:
        estimate = outcome.summary.readings[at].estimate
        snr_db = outcome.snr_db[at]
        snr = "" if math.isnan(snr_db) else f"{snr_db:.1f}"
        table.add_row(
            outcome.method,
            str(estimate.sweeps),
            Text(words.measures(trace, estimate)),
            snr,
            f"{outcome.speed:.0f}",
        )
    return table


def _plots(outcomes: list[Outcome], at: int, width: int) -> Canvas:
    columns = min(max(width // 38, 1), 5)
    canvas = Canvas(width, 8 * -(-len(outcomes) // columns))
    for outcome, box in zip(outcomes, canvas.box.grid(len(outcomes), columns)):
        trace = outcome.summary.traces[at]
        estimate = outcome.summary.readings[at].estimate
        canvas.write(box, 0, outcome.method, "bold")
        draw_estimate(canvas, box.split_rows(1)[1], Viewer("", {}), trace, estimate)
    return canvas
