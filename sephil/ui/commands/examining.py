"""exam: find each site's current and record two replications, with no alarms."""

import sys
import threading
from concurrent.futures import Future
from contextlib import ExitStack, suppress
from dataclasses import replace

from sephil.core.errors import InputError, require_range
from sephil.core.settings import VERDICT_SWEEPS
from sephil.intake.system import system
from sephil.intake.system.signals import Suspension
from sephil.runner.exam import Exam, Order
from sephil.runner.plan import Plan
from sephil.runner.recruiting import MOST_MA
from sephil.runner.rig import MOST_SWEEPS, Rig
from sephil.ui import output, writing
from sephil.ui.commands.running import prepare
from sephil.ui.display.exam import show_exam
from sephil.ui.display.screen import is_terminal
from sephil.ui.display.state import Viewer
from sephil.ui.view.companion import serving

USUAL_MOST_SWEEPS = 1000
NO_ANSWER = (
    "The exam asked you to set the stimulator, but its input has ended. Run it in a terminal."
)


def exam(plan: Plan, as_json: bool, record: bool, negative_up: bool, view: bool) -> None:
    wanted = plan.out
    chosen = dict(plan.chosen)
    most_sweeps = chosen.pop("sweeps", None) or USUAL_MOST_SWEEPS
    require_range("--sweeps", most_sweeps, VERDICT_SWEEPS, MOST_SWEEPS)
    plan = replace(plan, chosen=chosen, out=writing.recording_for(wanted, record, by_default=True))
    if plan.amplifier.source == "sim":
        if not plan.armed:
            raise InputError("The simulated stimulator is not armed. Add --arm.")
        most_ma = plan.stimulation.most_ma or MOST_MA  # no one feels it
        plan = replace(plan, stimulation=replace(plan.stimulation, most_ma=most_ma))
    on_screen = is_terminal() and not as_json
    log = list[str]()
    with ExitStack() as until_closed, ExitStack() as stack:
        companion = stack.enter_context(serving(plan.out, negative_up)) if view else None
        rig = stack.enter_context(Rig(plan, prepare))
        ongoing = Exam(rig, most_sweeps, log.append if on_screen else _tell)
        run = ongoing.run
        until_closed.enter_context(system.ending_on_request(lambda: ongoing.order(Order.QUIT)))
        suspension = stack.enter_context(Suspension(run.suspend, run.come_back))
        if companion:
            companion.begin()
        outcome = Future[None]()
        work = threading.Thread(target=_carry_out, args=(ongoing, outcome), name="exam")
        work.start()
        try:
            if on_screen:
                title = f"{plan.amplifier.source} → {plan.out or 'not recorded'}"
                show_exam(
                    ongoing, log, work, suspension, Viewer(title, {}, negative_up=negative_up)
                )
            else:
                _follow(ongoing, work, suspension)
        finally:  # nobody could pause it without its display
            ongoing.order(Order.QUIT)
            work.join()
    files = list(run.recorder.paths) if run.recorder else []
    if wanted and wanted != plan.out:
        files += writing.write_as(files[0], wanted, negative_up)
    writing.conclude(run.summary, files, as_json, events=on_screen)
    outcome.result()


def _carry_out(exam: Exam, outcome: Future[None]) -> None:
    try:
        exam.carry_out()
        outcome.set_result(None)
    except Exception as error:
        outcome.set_exception(error)


def _tell(text: str) -> None:
    with suppress(OSError):  # a closed pipe must not end the exam
        output.tell(text)


def _follow(exam: Exam, work: threading.Thread, suspension: Suspension) -> None:
    while work.is_alive():
        work.join(0.05)
        if suspension.is_due:
            suspension.carry_out()
        if exam.is_asking:
            if not sys.stdin.readline():
                raise InputError(NO_ANSWER)
            exam.go_on()
