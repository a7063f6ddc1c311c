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
from sephil.results.summary import Summary
from sephil.runner.applicability import unused_options
from sephil.runner.files import estimate_file, open_data, record_estimate
from sephil.runner.plan import Plan
from sephil.runner.selection import require_stimuli, select
from sephil.runner.study import COLUMNS, Row, analyse_files
from sephil.storage.files import require_new
from sephil.ui import output, writing
from sephil.ui.display.canvas import Canvas
from sephil.ui.display.terminal import is_terminal
from sephil.ui.display.viewer import Viewer
from sephil.ui.display.waveform import draw_estimate
from sephil.ui.progress import progress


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
        require_stimuli(summary)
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


def tabulate(plan: Plan, paths: list[Path], table: Path, jobs: int, as_json: bool) -> None:
    from sephil.formats.write.results import write_tables

    if plan.out or table.suffix.lower() != ".csv":
        raise InputError(
            "--table writes one CSV file. End its name with .csv, and leave out --out."
        )
    require_new(table)
    rows, failed = list[Row](), 0
    with progress() as show:
        show("Analysing", 0)
        for done, own in enumerate(analyse_files(plan, paths, jobs), 1):
            rows, failed = rows + own, failed + bool(own[0]["error"])
            show(f"Analysed {done} of {len(paths)} files", done / len(paths))
    write_tables({table: [COLUMNS, *([row[name] for name in COLUMNS] for row in rows)]})
    if as_json:
        output.say_json(
            {"table": str(table), "files": len(paths), "failed": failed, "rows": len(rows)}
        )
    else:
        output.say(f"Wrote {table}: {len(rows)} rows from {len(paths)} files; {failed} failed")
    if failed == len(paths):
        raise InputError(f"No file could be analysed. The first: {rows[0]['error']}")
    if failed:
        output.tell(f"Warning: {failed} of the files failed; the column 'error' gives the causes.")


def _plot(summary: Summary, viewer: Viewer) -> None:
    console = Console()
    for trace, estimate in summary.results:
        canvas = Canvas(min(console.width, 100), 14)
        canvas.write(canvas.box, 0, trace.name, "bold")
        draw_estimate(canvas, canvas.box.split_rows(1)[1], viewer, trace, estimate)
        console.print(canvas, "")
