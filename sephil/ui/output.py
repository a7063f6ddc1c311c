"""Plain text and JSON, for pipes, logs and the end of a run."""

import json
import math
import sys
from typing import Any

from sephil.core.intervals import intervals, side_differences
from sephil.core.summary import Summary
from sephil.ui import words


def say(text: str) -> None:
    print(words.printable(text), flush=True)


def tell(text: str) -> None:
    """For the user alone: it stays out of piped output."""
    print(words.printable(text), file=sys.stderr, flush=True)


def say_json(values: dict[str, Any]) -> None:
    print(json.dumps(values, allow_nan=False), flush=True)


def say_summary(summary: Summary, events: bool) -> None:
    seconds = summary.samples / summary.stream.rate_hz
    say(f"{words.clock(seconds)} of signal; {words.accounting(summary)}")
    if summary.onsets:
        say(f"Stimulus onsets from {summary.onsets}")
    for trace, reading in zip(summary.traces, summary.readings):
        say(words.reading_line(trace, reading))
    for each in (*intervals(summary.results), *side_differences(summary.results)):
        if not math.isnan(each.ms):
            say(f"{each.site}: {each.name} {words.interval(each)}")
    for event in summary.events if events else ():
        say(words.event_line(event, summary.stream))
