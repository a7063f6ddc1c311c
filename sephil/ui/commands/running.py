"""demo and run: one run, shown in the way that suits where its output goes."""

import gc
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, nullcontext, suppress
from dataclasses import replace
from pathlib import Path

from sephil.core.errors import InputError
from sephil.core.records import Action
from sephil.core.settings import Settings
from sephil.intake.system import system
from sephil.intake.system.signals import Suspension
from sephil.pipeline import Pipeline
from sephil.results.summary import Summary
from sephil.runner.launch import launch
from sephil.runner.plan import Plan
from sephil.runner.resuming import Earlier, resumed
from sephil.runner.run import Run
from sephil.runner.selection import NO_STIMULI
from sephil.runner.sources import is_device, scenario_of
from sephil.runner.warmup import sharing_compilation, warm_up
from sephil.storage.files import RECORDINGS
from sephil.storage.following import require_no_unfinished_case
from sephil.ui import output, words, writing
from sephil.ui.display.live import KEYS, show_live
from sephil.ui.display.screen import is_terminal
from sephil.ui.display.state import LiveState, Viewer
from sephil.ui.output import progress
from sephil.ui.view.companion import serving

LINES_S = 5.0
SWITCH_S = 0.0005  # so that a frame being drawn never holds the interpreter from a sweep for long
COMPILING = "Preparing the filters. They are compiled once, which can take half a minute."
APART = "Afterwards, move {} beside {}, since the parts of a case are found within one folder."


def demo(plan: Plan, as_json: bool, record: bool, negative_up: bool, view: bool) -> None:
    duration_s = plan.duration_s or scenario_of(plan).duration_s
    run(replace(plan, duration_s=duration_s), as_json, record, negative_up, view, new=True)


def run(
    plan: Plan,
    as_json: bool,
    record: bool,
    negative_up: bool,
    view: bool,
    resume: Path | None = None,
    new: bool = False,
) -> None:
    """A replay is recorded only where --out asks for it."""
    source = plan.amplifier.source or ""
    wanted = plan.out
    earlier = None
    is_subject = source == "sim" or is_device(source)
    plan = replace(plan, out=writing.recording_for(wanted, record, is_subject and not resume))
    if resume and new:
        raise InputError("--resume and --new contradict each other; leave one out.")
    if is_subject and not (resume or new):
        folders = {RECORDINGS, Path(), (wanted or RECORDINGS).parent}
        require_no_unfinished_case(folders, source, plan.session.subject)
    if resume:
        plan, earlier = resumed(plan, resume)
        if record and not (wanted and writing.is_recording(wanted)):
            plan = replace(plan, out=earlier.next_path)
        elif wanted and wanted.absolute().parent != resume.absolute().parent:
            output.tell(APART.format(wanted, resume))
    sys.setswitchinterval(SWITCH_S)
    on_screen = is_terminal() and not as_json
    with (
        progress(),
        serving(plan.out, negative_up) if view else nullcontext() as companion,
        launch_to_end_cleanly(plan, _display_state, earlier=earlier) as (running, suspension),
        short_collections(),
    ):
        shown = running.summary
        assert isinstance(shown, LiveState)
        shown.lost_parts = list(map(str, earlier.lost_parts)) if earlier else []
        if companion:
            companion.begin()
        if on_screen:
            title = f"{source} → {plan.out}" if plan.out else f"{source} (not recorded)"
            viewer = Viewer(title, KEYS, negative_up=negative_up, rings=True)
            viewer.address = companion.address if companion else ""
            on_screen = _show(running, shown, suspension, viewer)
        _follow(running, shown, suspension, quiet=as_json or on_screen)
    if not shown.stimuli:
        output.tell(NO_STIMULI.format(""))
    files = running.recorder.written if running.recorder else []
    if wanted and wanted != plan.out and files:
        files += writing.write_as(files[0], wanted, negative_up)
    writing.conclude(shown, files, as_json, events=on_screen)
    if running.error:
        raise running.error


def prepare(settings: Settings) -> None:
    with sharing_compilation(on_start=lambda: output.tell(COMPILING)):
        warm_up(settings)


@contextmanager
def short_collections() -> Iterator[None]:
    """Collecting garbage among all that the compiler has loaded would stall a sweep."""
    gc.freeze()
    try:
        yield
    finally:
        gc.unfreeze()


@contextmanager
def launch_to_end_cleanly(
    plan: Plan,
    summarise: Callable[[Pipeline], Summary],
    earlier: Earlier | None = None,
) -> Iterator[tuple[Run, Suspension]]:
    """Ctrl-C or a closed window ends the run, and cannot cut short the closing of its recording."""
    with ExitStack() as until_closed, launch(plan, summarise, prepare, earlier) as running:
        until_closed.enter_context(system.ending_on_request(running.stop))
        with Suspension(running.suspend, running.come_back) as suspension:
            yield running, suspension


def _display_state(pipeline: Pipeline) -> LiveState:
    return LiveState(
        pipeline.stream, pipeline.traces, pipeline.onsets, pipeline.settings, pipeline.montage
    )


def _show(running: Run, shown: LiveState, suspension: Suspension, viewer: Viewer) -> bool:
    """False if the display failed, which the run outlives."""
    try:
        show_live(running, shown, suspension, viewer)
    except Exception as error:
        text = f"the display failed ({error!r}); Ctrl-C ends the run"
        running.actions.append(Action("fault", text))
        return False
    return True


def _follow(running: Run, shown: LiveState, suspension: Suspension, quiet: bool) -> None:
    said = 0
    due_s = LINES_S
    over = False
    while not over:
        over = running.wait(0.1)
        if suspension.is_due:
            suspension.carry_out()
        now = shown.snapshot()
        now.allow_for_lag(running.samples)
        events = now.events[said:]
        time_s = now.time_s
        with suppress(OSError):  # a closed pipe must not end the recording
            for event in events:
                if not quiet:
                    output.say(words.event_line(event, shown.stream))
                elif event.kind in ("fault", "notice") and not over:
                    output.tell(words.event_line(event, shown.stream))
            if time_s >= due_s and not (quiet or over):
                for at in range(len(now.traces)):
                    output.say(f"{words.clock(time_s)} {words.reading_line(now, at)}")
                due_s = (time_s // LINES_S + 1) * LINES_S
        said += len(events)
