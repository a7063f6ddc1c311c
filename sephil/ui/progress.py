"""Say that something slow is going on, on a terminal as a bar and elsewhere as a line at times."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeRemainingColumn

from sephil.formats.read.file import PROGRESS
from sephil.ui import output, words

QUIET_S, LINE_S = 0.5, 3.0
Show = Callable[[str, float], None]  # what is going on, and the share of it that is done


@contextmanager
def progress() -> Iterator[Show]:
    """Readers of files report through it too. Nothing is shown for work that is soon done."""
    text = TextColumn("{task.description}", markup=False)
    columns = text, BarColumn(), TaskProgressColumn(), TimeRemainingColumn()
    bar = Progress(*columns, console=Console(stderr=True), transient=True)
    task, on_terminal = bar.add_task("", total=1), sys.stderr.isatty()
    due_s = time.monotonic() + (QUIET_S if on_terminal else LINE_S)

    def show(what: str, done: float) -> None:
        nonlocal due_s
        if time.monotonic() < due_s:
            return
        if on_terminal:
            bar.update(task, description=words.printable(what), completed=done)
            (bar.start if done < 1 else bar.stop)()
        else:
            output.tell(f"{what}: {done:.0%}")
            due_s = time.monotonic() + LINE_S

    token = PROGRESS.set(lambda done: show("Reading the file", done))
    try:
        yield show
    finally:
        PROGRESS.reset(token)
        if bar.live.is_started:
            bar.stop()
