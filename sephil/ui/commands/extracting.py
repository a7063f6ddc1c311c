"""extract: the response in one whole file, or a table of the peaks in many."""

import os
import tempfile
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from pathlib import Path

from rich.console import Console

from sephil.core.errors import InputError
from sephil.intake.system import system
from sephil.results.study import Study
from sephil.results.summary import Summary
from sephil.runner.files import estimate_file, open_data, record_estimate
from sephil.runner.plan import Plan, unused_options
from sephil.runner.selection import require_sweeps, select
from sephil.runner.study import COLUMNS, analyse_files, gathered
from sephil.storage.files import new_file, require_new
from sephil.ui import output, writing
from sephil.ui.display.canvas import Canvas
from sephil.ui.display.panels import draw_estimate
from sephil.ui.display.screen import is_terminal
from sephil.ui.display.state import Viewer
from sephil.ui.output import progress

FIGURES = ".png", ".pdf", ".svg"


def extract(plan: Plan, path: Path, as_json: bool, negative_up: bool) -> None:
    plan = replace(plan, amplifier=replace(plan.amplifier, source=os.path.join(".", path)))
    if out := plan.out:
        writing.require_writable(out)
    with ExitStack() as stack, progress() as show:
        chosen = select(plan, *open_data(path, plan, stack), is_whole=True)
        chosen.notices += unused_options(plan)
        whole = chosen.file.samples
        chosen.file.progress = partial(show, "Extracting")
        with system.ending_on_request(chosen.file.end_here):
            summary = estimate_file(chosen, single_sweeps=bool(out))
        if chosen.file.samples < whole:
            output.tell("Stopped early: this is the estimate from part of the file.")
        require_sweeps(summary)
        chosen.file.samples = summary.samples  # all in which stimuli were found are recorded
        files = [out] if out else []
        if out and writing.is_recording(out):
            record_estimate(plan, chosen, summary, out)
        elif out:
            folder = stack.enter_context(tempfile.TemporaryDirectory(dir=out.parent, prefix="."))
            record_estimate(plan, chosen, summary, recording := Path(folder, f"{path.stem}.h5"))
            files = writing.write_as(recording, out, negative_up)
    if is_terminal() and not as_json:
        _plot(summary, Viewer("", {}, negative_up=negative_up))
    writing.conclude(summary, files, as_json, events=True)


def tabulate(
    plan: Plan, paths: list[Path], table: Path, jobs: int, as_json: bool, negative_up: bool
) -> None:
    from sephil.formats.write.results import write_tables

    figure = plan.out
    plan = replace(plan, out=None)
    if table.suffix.lower() != ".csv" or (figure and figure.suffix.lower() not in FIGURES):
        raise InputError(
            f"End --table with .csv; and --out, for the grand averages, with {', '.join(FIGURES)}."
        )
    for path in filter(None, (table, figure)):
        require_new(path)
    analysed = []
    with progress() as show:
        show("Analysing", 0)
        for done, own in enumerate(analyse_files(plan, paths, jobs), 1):
            analysed.append(own)
            show(f"Analysed {done} of {len(paths)} files", done / len(paths))
    rows = gathered(plan, analysed)
    failed = sum(bool(own[0]["error"]) for own, _ in analysed)
    write_tables({table: [COLUMNS, *([row[name] for name in COLUMNS] for row in rows)]})
    if as_json:
        output.say_json(
            {"table": str(table), "files": len(paths), "failed": failed, "rows": len(rows)}
        )
    else:
        output.say(f"Wrote {table}: {len(rows)} rows from {len(paths)} files; {failed} failed")
    if failed == len(paths):
        raise InputError(f"No file could be analysed. The first: {rows[0]['error']}")
    if figure:
        _save_grand_averages(rows, figure, negative_up)
    if failed:
        output.tell(f"Warning: {failed} of the files failed; the column 'error' gives the causes.")


def _save_grand_averages(study: Study, path: Path, negative_up: bool) -> None:
    from matplotlib.figure import Figure

    from sephil.ui.report.style import styled

    with styled(), new_file(path) as draft:
        figure = study.plot(Figure(layout="constrained"))
        for axes in figure.axes:
            axes.yaxis.set_inverted(negative_up)
        figure.savefig(draft, dpi=300)


def _plot(summary: Summary, viewer: Viewer) -> None:
    console = Console()
    for trace, estimate in summary.results:
        canvas = Canvas(min(console.width, 100), 14)
        canvas.write(canvas.box, 0, trace.name, "bold")
        draw_estimate(canvas, canvas.box.split_rows(1)[1], viewer, trace, estimate)
        console.print(canvas, "")
