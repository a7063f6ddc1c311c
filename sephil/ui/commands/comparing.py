"""compare: a table and a plot of every method on one file."""

import math
from pathlib import Path

from rich.console import Console
from rich.table import Table
from rich.text import Text

from sephil.core.errors import InputError
from sephil.runner.comparison import Outcome, compare
from sephil.runner.plan import Plan
from sephil.storage.files import require_new
from sephil.ui import output, words
from sephil.ui.commands.running import NO_STIMULI, progress_bar
from sephil.ui.display.canvas import Canvas
from sephil.ui.display.panels import draw_estimate

CAUTION = (
    "SNR is each method's own estimate. It cannot see a method's bias, such as a shrunken response."
)


def compare_methods(plan: Plan, path: Path, as_json: bool) -> None:
    if plan.out:
        from sephil.ui.report import figures

        figures.require_picture(plan.out)
        require_new(plan.out)
    outcomes = []
    with progress_bar() as bar:
        task = bar.add_task("", total=1)
        for outcome in compare(
            plan, path, lambda name, done: bar.update(task, description=name, completed=done)
        ):
            if not outcome.summary.stimuli:
                raise InputError(NO_STIMULI.format(f" in {path}"))
            outcomes.append(outcome)
    if plan.out:
        figures.save(figures.comparison({each.method: each.summary for each in outcomes}), plan.out)
    if as_json:
        output.say_json({"methods": {each.method: each.summary.as_json() for each in outcomes}})
        return
    console = Console()
    for at in range(len(outcomes[0].summary.traces)):
        console.print(_table(outcomes, at), _plots(outcomes, at, console.width), "")
    output.say(CAUTION)
    if plan.out:
        output.say(f"Wrote {plan.out}")


def _table(outcomes: list[Outcome], at: int) -> Table:
    trace = outcomes[0].summary.traces[at]
    title = Text(words.printable(trace.name))
    table = Table("method", "sweeps", "response", "SNR, dB", "× real time", title=title)
    for outcome in outcomes:
        estimate, snr_db = outcome.summary.readings[at].estimate, outcome.snr_db(at)
        snr = "" if math.isnan(snr_db) else f"{snr_db:.1f}"
        table.add_row(
            outcome.method,
            str(estimate.sweeps),
            words.measures(trace, estimate),
            snr,
            f"{outcome.speed:.0f}",
        )
    return table


def _plots(outcomes: list[Outcome], at: int, width: int) -> Canvas:
    columns = min(max(width // 38, 1), 5)
    canvas = Canvas(width, 8 * -(-len(outcomes) // columns))
    for outcome, box in zip(outcomes, canvas.box.grid(len(outcomes), columns)):
        trace, estimate = outcome.summary.traces[at], outcome.summary.readings[at].estimate
        canvas.write(box, 0, outcome.method, "bold")
        draw_estimate(canvas, box.split_rows(1)[1], trace, estimate, trace.no_estimate())
    return canvas
