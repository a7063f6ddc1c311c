"""demo, run and extract: one run, shown in the way that suits where its output goes."""

import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, suppress
from dataclasses import replace
from datetime import datetime
from pathlib import Path

from rich.console import Console
from rich.progress import Progress

from sephil.core.errors import InputError
from sephil.core.records import Action
from sephil.core.settings import Settings
from sephil.pipeline import Pipeline
from sephil.runner.launch import launch
from sephil.runner.plan import Plan
from sephil.runner.run import Run
from sephil.runner.sources import Bench, is_device
from sephil.runner.warmup import warm_up
from sephil.simulation.scenarios import scenario_named
from sephil.storage.files import unused
from sephil.ui import output, words
from sephil.ui.display.board import Board
from sephil.ui.display.canvas import Canvas
from sephil.ui.display.live import show_live
from sephil.ui.display.panels import draw_estimate
from sephil.ui.display.terminal import is_terminal

LINES_S = 5.0
SWITCH_S = 0.0005  # so that a frame being drawn never holds the interpreter from a sweep for long
NO_STIMULI = (
    "No stimulus was found{}. Check --trigger (a channel, markers, artifact or clock) and --code."
)


def demo(plan: Plan, as_json: bool, record: bool) -> None:
    duration_s = plan.duration_s or scenario_named(plan.scenario).duration_s
    run(replace(plan, duration_s=duration_s), as_json, record)


def run(plan: Plan, as_json: bool, record: bool) -> None:
    """A replay is recorded only where --out asks for it."""
    source = plan.amplifier.source or ""
    if plan.out and not record:
        raise InputError("--out and --no-record contradict each other; leave one out.")
    if record and not plan.out and (source == "sim" or is_device(source)):
        plan = replace(plan, out=unused(Path("recordings", f"{datetime.now():%Y-%m-%d-%H%M%S}.h5")))
    sys.setswitchinterval(SWITCH_S)
    on_screen = is_terminal() and not as_json
    with launch(plan, _board, _prepare) as (running, board, bench), _ending_on_signals(running):
        if on_screen:
            title = f"{source} → {plan.out}" if plan.out else f"{source} (not recorded)"
            on_screen = _show(running, board, title, bench)
        _follow(running, board, quiet=as_json or on_screen)
    if not board.stimuli:
        output.tell(NO_STIMULI.format(""))
    _conclude(running, board, as_json, events=on_screen)


def extract(plan: Plan, as_json: bool) -> None:
    plan = replace(plan, chosen={"sweeps": None} | plan.chosen)
    with (
        launch(plan, _board, lambda settings: None) as (running, board, bench),
        _ending_on_signals(running),
        progress_bar() as progress,
    ):
        task = progress.add_task("extracting", total=bench.samples)
        while not running.wait(0.1):
            progress.update(task, completed=board.samples)
    if board.samples < (bench.samples or 0) and not (plan.duration_s or running.error):
        output.tell("Stopped early: this is the estimate from part of the file.")
    if not board.stimuli and not running.error:
        raise InputError(NO_STIMULI.format(f" in {plan.amplifier.source}"))
    if is_terminal() and not as_json:
        for trace, reading in zip(board.traces, board.readings):
            console = Console()
            canvas = Canvas(min(console.width, 100), 14)
            canvas.write(canvas.box, 0, trace.name, "bold")
            draw_estimate(
                canvas, canvas.box.split_rows(1)[1], trace, reading.estimate, trace.no_estimate()
            )
            console.print(canvas, "")
    _conclude(running, board, as_json, events=True)


def progress_bar() -> Progress:
    return Progress(console=Console(stderr=True), transient=True, disable=not sys.stderr.isatty())


def _board(pipeline: Pipeline) -> Board:
    return Board(pipeline.stream, pipeline.traces, pipeline.settings, pipeline.montage.labels)


def _prepare(settings: Settings) -> None:
    message = "Preparing the filters; the first run compiles them, which takes up to a minute."
    with Console(stderr=True).status(message) if sys.stderr.isatty() else nullcontext():
        warm_up(settings)


@contextmanager
def _ending_on_signals(running: Run) -> Iterator[None]:
    numbers = [
        getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name)
    ]
    before = [signal.signal(number, lambda *_: running.stop()) for number in numbers]
    try:
        yield
    finally:
        for number, handler in zip(numbers, before):
            signal.signal(number, handler)


def _show(running: Run, board: Board, title: str, bench: Bench) -> bool:
    """False if the display failed, which the run outlives."""
    try:
        show_live(running, board, title, bench.source.live)
    except Exception as error:
        running.actions.append(
            Action("fault", f"the display failed ({error!r}); Ctrl-C ends the run")
        )
        return False
    return True


def _follow(running: Run, board: Board, quiet: bool) -> None:
    said, due_s, over = 0, LINES_S, False
    while not over:
        over = running.wait(0.1)
        now = board.snapshot()
        with suppress(OSError):  # a closed pipe must not end the recording
            for event in now.events[said:]:
                if not quiet:
                    output.say(words.event_line(event))
                elif event.kind in ("fault", "notice") and not over:
                    output.tell(words.event_line(event))
            if now.time_s >= due_s and not (quiet or over):
                for pair in zip(now.traces, now.readings):
                    output.say(f"{words.clock(now.time_s)} {words.reading_line(*pair)}")
                due_s = (now.time_s // LINES_S + 1) * LINES_S
        said = len(now.events)


def _conclude(running: Run, board: Board, as_json: bool, events: bool) -> None:
    files = [str(path) for path in running.recorder.paths] if running.recorder else []
    if as_json:
        output.say_json(board.as_json() | {"files": files})
    else:
        output.say_summary(board, events)
        for file in files:
            output.say(f"Recorded to {file}")
    if running.error:
        raise running.error
