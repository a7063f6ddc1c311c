"""Plain text and JSON, for pipes, logs and the end of a run."""

import json
import math
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeRemainingColumn

from sephil.formats.read.file import PROGRESS
from sephil.results.intervals import intervals, side_differences
from sephil.results.summary import Summary, table_rows
from sephil.ui import words

if TYPE_CHECKING:
    from sephil.storage.case import Case

SHOWN_PAIRS = 3

QUIET_S = 0.5
LINE_S = 3.0
Show = Callable[[str, float], None]  # what is going on, and the share of it that is done


def say(text: str) -> None:
    print(words.printable(text), flush=True)


def tell(text: str) -> None:
    """For the user alone: it stays out of piped output."""
    print(words.printable(text), file=sys.stderr, flush=True)


def tell_lost_parts(case: "Case") -> None:
    for lost in case.lost_parts:
        tell(f"Warning: {lost}")


def say_json(values: dict[str, Any]) -> None:
    print(json.dumps(values, allow_nan=False), flush=True)


def say_summary(summary: Summary, events: bool) -> None:
    seconds = summary.samples / summary.stream.rate_hz
    say(f"{words.clock(seconds)} of signal; {words.accounting(summary)}")
    if summary.onsets:
        say(f"Stimulus onsets from {summary.onsets}")
    for at in range(len(summary.traces)):
        say(words.reading_line(summary, at))
    for each in (*intervals(summary.results), *side_differences(summary.results)):
        if not math.isnan(each.ms):
            say(f"{each.site}: {each.name} {words.interval(each)}")
    for reversal in summary.phase_reversals:
        say(f"{reversal.site}: {reversal.text}")
    for mark in summary.marks:
        say(" ".join(words.mark(mark)).strip())
    for group in (each for each in summary.grouped if summary.has_groups(each.trace)):
        say(words.group_line(summary.traces[group.trace], group))
    for pair in summary.pair_ratios:
        say(" ".join(words.pair(summary.traces[pair.trace], pair)))
    say_derivations(table_rows(summary.derivations), SHOWN_PAIRS)
    for event in summary.events if events else ():
        say(words.event_line(event, summary.stream))


def say_derivations(rows: list[dict[str, Any]], most: int) -> None:
    for site in dict.fromkeys(row["site"] for row in rows):
        own = [row for row in rows if row["site"] == site]
        showing = [row for row in own if row["shows_peak"]]
        if not showing:
            say(f"{site}: none of {len(own)} pairs shows the first peaks beyond chance")
            continue
        say(f"{site}: the clearest of {len(own)} pairs, in standard errors of their own noise")
        shown = [own[0], *showing[:most], *(row for row in own if row["usual"])]
        for row in {row["pair"]: row for row in shown}.values():
            gain = f"  {row['gain_db']:+.1f} dB" if math.isfinite(row["gain_db"]) else ""
            remarks = ["the usual one"] * row["usual"] + (["the choice"] if row is own[0] else [])
            say(f"  {row['pair']:16}{row['clarity']:6.1f}{gain}  {', '.join(remarks)}".rstrip())


@contextmanager
def progress() -> Iterator[Show]:
    """Readers of files report through it too. Nothing is shown for work that is soon done."""
    text = TextColumn("{task.description}", markup=False)
    columns = text, BarColumn(), TaskProgressColumn(), TimeRemainingColumn()
    bar = Progress(*columns, console=Console(stderr=True), transient=True)
    task = bar.add_task("", total=1)
    on_terminal = sys.stderr.isatty()
    due_s = time.monotonic() + (QUIET_S if on_terminal else LINE_S)

    def show(what: str, done: float) -> None:
        nonlocal due_s
        if time.monotonic() < due_s:
            return
        if on_terminal:
            bar.update(task, description=words.printable(what), completed=done)
            (bar.start if done < 1 else bar.stop)()
        else:
            tell(f"{what}: {done:.0%}")
            due_s = time.monotonic() + LINE_S

    token = PROGRESS.set(lambda done: show("Reading the file", done))
    try:
        yield show
    finally:
        PROGRESS.reset(token)
        if bar.live.is_started:
            bar.stop()
