"""Show an exam as it goes: the curve, the replications over each other, and the time left."""

import math
import textwrap
import threading

import numpy as np

from sephil.intake.system.signals import Suspension
from sephil.results.estimate import Trace
from sephil.results.recruitment import Recruitment
from sephil.runner.exam import Exam, Order
from sephil.ui import words
from sephil.ui.display.canvas import Box, Canvas, Plot, time_ticks
from sephil.ui.display.screen import LASTING, TECHNICAL, URGENT, Terminal
from sephil.ui.display.state import Viewer
from sephil.ui.grid import scale_uv

FRAME_S = 0.2
ORDERS = {"k": Order.KEEP, "s": Order.SKIP, "r": Order.REPEAT, "q": Order.QUIT}
HINTS = "p or space pause  k keep this current  s skip step  r repeat step  i invert  q quit"
STYLES = {1: "bold yellow", 2: "cyan"}
LOG_ROWS = 3
LEAST_PLOT_ROWS = 4


def show_exam(
    exam: Exam, log: list[str], work: threading.Thread, suspension: Suspension, viewer: Viewer
) -> None:
    with Terminal(suspension) as screen:
        while work.is_alive():
            screen.show(frame(exam, log, viewer, *screen.size))
            for key in screen.keys(FRAME_S):
                if key in ("p", " "):
                    exam.run.pause(not exam.run.is_paused)
                elif key in ORDERS:
                    exam.order(ORDERS[key])
                elif key == "enter":
                    exam.go_on()
                elif key == "i":
                    viewer.handle(key)


def frame(exam: Exam, log: list[str], viewer: Viewer, width: int, height: int) -> Canvas:
    canvas = Canvas(width, height)
    site = exam.site
    banners = [(f"FAULT: {fault}", URGENT) for fault in exam.run.faults]
    if exam.run.is_paused:
        is_driven = exam.run.stimulator.status.state != "external"
        paused = "STIMULATION PAUSED" if is_driven else "PAUSED: stop the stimulator yourself"
        banners.append((f"{paused}; p goes on", TECHNICAL))
    banners += [(exam.request, LASTING)] if exam.request else []
    top, rest = canvas.box.split_rows(2 + len(banners))
    body, bottom = rest.split_rows(rest.height - LOG_ROWS - 1)
    status = f" about {words.clock(exam.seconds_left)} left  research use only "
    canvas.write(top, 0, f" sephil exam  {viewer.title}".ljust(width), "reverse")
    canvas.write(top, 0, status, "reverse", max(width - len(status), 0))
    canvas.write(top, 1, _step(exam), "bold")
    for row, (text, style) in enumerate(banners, 2):
        canvas.write(top, row, text.center(width), style)
    lines = [line for text in log for line in textwrap.wrap(text, max(width, 1))]
    for row, line in enumerate(lines[-LOG_ROWS:]):
        canvas.write(bottom, row, line)
    canvas.write(bottom, LOG_ROWS, HINTS, "dim")
    traces = [pair for pair in enumerate(exam.run.pipeline.traces) if pair[1].site == site.name]
    columns = min(max(width // 38, 1), 3)
    boxes = body.grid(len(traces) + 1, columns)
    _draw_curve(canvas, boxes[0], site.recruitment)
    for box, (at, trace) in zip(boxes[1:], traces):
        _draw_replications(canvas, box, exam, at, trace, viewer)
    return canvas


def _step(exam: Exam) -> str:
    place = f"{exam.site.name} ({exam.sites.index(exam.site) + 1} of {len(exam.sites)})"
    step = f"replication {exam.replication} of 2" if exam.replication else "finding the current"
    given = exam.last_given
    current = f" at {given.current_ma:g} mA" if given and given.site == exam.site.name else ""
    return f"{place}: {step}{current}, {exam.stimuli_in_step} stimuli"


def _draw_curve(canvas: Canvas, box: Box, found: Recruitment | None) -> None:
    canvas.write(box, 0, f"{found.channel if found else 'Size'} against the current", "bold")
    if not (found and found.groups):
        return
    currents_ma = found.table["current_ma"]
    gains = found.table["gain"]
    if not np.isfinite(gains).any():
        canvas.write(box, 1, f"no response up to {currents_ma[-1]:g} mA")
        return
    if not math.isnan(found.plateau_ma):
        canvas.write(
            box, 1, f"begins at {found.threshold_ma:.1f} mA; {found.plateau_ma:g} mA is used"
        )
    if box.height - 2 >= LEAST_PLOT_ROWS:
        most_ma = 10 * math.ceil(currents_ma[-1] / 10)
        plot = Plot(canvas, box.split_rows(2)[1], (0, most_ma), (-0.3, 1.3))
        plot.axes([*((ma, f"{ma}") for ma in range(0, most_ma, 10)), (most_ma, "mA")], "size")
        plot.line(currents_ma, gains, "bold green")


def _draw_replications(
    canvas: Canvas, box: Box, exam: Exam, at: int, trace: Trace, viewer: Viewer
) -> None:
    own = {number: each.estimates[at] for number, each in list(exam.site.replications.items())}
    canvas.write(box, 0, f"{trace.channel} ({trace.level})", "bold")
    for row, (number, estimate) in enumerate(own.items(), 1):
        canvas.write(box, row, f"{number}: {words.measures(trace, estimate)}", STYLES[number])
    if not own or box.height - 3 < LEAST_PLOT_ROWS:
        return
    time_ms = trace.time_ms
    top_uv = max(scale_uv(each, each) for each in own.values())
    plot = Plot(canvas, box.split_rows(3)[1], (time_ms[0], time_ms[-1]), viewer.span(top_uv))
    plot.axes(time_ticks(time_ms, box.width), "µV")
    for number, estimate in own.items():
        if number == 1:
            plot.line(time_ms, estimate.waveform_uv, STYLES[number], not estimate.present)
        else:
            plot.marks(time_ms, estimate.waveform_uv, STYLES[number])
