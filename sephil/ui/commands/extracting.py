"""extract: the response in one whole file, or a table of the peaks in many."""

import os
import tempfile
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

from rich.console import Console

from sephil.core.errors import InputError
from sephil.core.summary import Summary
from sephil.intake.system import system
from sephil.pipeline import Pipeline
from sephil.pipeline.stream import Wanted
from sephil.runner.launch import launch
from sephil.runner.plan import Plan
from sephil.runner.selection import require_stimuli
from sephil.runner.study import Row, analyse_files, columns_of
from sephil.storage.files import require_new
from sephil.ui import output, writing
from sephil.ui.commands.running import conclude
from sephil.ui.display.canvas import Canvas
from sephil.ui.display.terminal import is_terminal
from sephil.ui.display.viewer import Viewer
from sephil.ui.display.waveform import draw_estimate
from sephil.ui.progress import progress


def extract(plan: Plan, path: Path, as_json: bool, negative_up: bool) -> None:
    out, source = plan.out, replace(plan.amplifier, source=os.path.join(".", path))
    plan = replace(plan, amplifier=source, chosen={"sweeps": None} | plan.chosen)
    wanted: Wanted = "sizes" if out else "estimate"
    with ExitStack() as stack:
        if out and not writing.is_recording(out):
            writing.require_writable(out)
            folder = stack.enter_context(tempfile.TemporaryDirectory(dir=out.parent, prefix="."))
            plan = replace(plan, out=Path(folder, f"{path.stem}.h5"))
        with (
            progress() as show,
            launch(plan, _summary, lambda _: None, wanted) as run,
            system.ending_on_request(run.stop),
        ):
            total, summary = getattr(run.source, "samples", 0), run.summary
            while not run.wait(0.1):
                show(
                    "Extracting" if summary.stimuli else "Preparing",
                    summary.samples / max(total, 1),
                )
        if summary.samples < total and not run.error:
            output.tell("Stopped early: this is the estimate from part of the file.")
        if not run.error:
            require_stimuli(summary, str(path))
        files = run.recorder.paths if run.recorder else []
        if out and out != plan.out:
            files = writing.write_as(files[0], out, negative_up)
    if is_terminal() and not as_json:
        _plot(summary, Viewer("", {}, negative_up=negative_up))
    conclude(run, files, as_json, events=True)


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
    columns = columns_of(plan)
    write_tables({table: [columns, *([row[name] for name in columns] for row in rows)]})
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


def _summary(pipeline: Pipeline) -> Summary:
    return Summary(pipeline.stream, pipeline.traces, pipeline.onsets)


def _plot(summary: Summary, viewer: Viewer) -> None:
    console = Console()
    for trace, estimate in summary.results:
        canvas = Canvas(min(console.width, 100), 14)
        canvas.write(canvas.box, 0, trace.name, "bold")
        draw_estimate(canvas, canvas.box.split_rows(1)[1], viewer, trace, estimate)
        console.print(canvas, "")
