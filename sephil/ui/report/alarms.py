"""Each alarm, with its length and how it ended."""

import math
from typing import NamedTuple

from sephil.core.records import Event
from sephil.core.summary import Summary
from sephil.ui import words
from sephil.ui.report.tables import Table

OUTCOMES = {"recovery": "recovery", "undo baseline": "undoing its baseline"}


class Alarm(NamedTuple):
    event: Event
    trace: int
    until_s: float
    until_sample: float
    outcome: str


def alarms_of(summary: Summary, end_s: float) -> list[Alarm]:
    names, alarms = [(trace.site, trace.channel) for trace in summary.traces], []
    for at, event in enumerate(summary.events):
        if event.kind == "alarm":
            name = event.site, event.channel
            later = (each for each in summary.events[at:] if (each.site, each.channel) == name)
            if end := next(filter(_ends_an_alarm, later), None):
                how = OUTCOMES.get(end.kind, "a new baseline")
                alarms.append(Alarm(event, names.index(name), end.time_s, end.sample, how))
            else:
                how = "the end of the recording"
                alarms.append(Alarm(event, names.index(name), end_s, math.inf, how))
    return alarms


def table_of(alarms: list[Alarm], summary: Summary) -> Table:
    rows = [
        (
            number,
            summary.traces[alarm.trace].name,
            words.moment(summary.stream, alarm.event.time_s),
            words.clock(round(alarm.until_s - alarm.event.time_s)),
            alarm.outcome,
            alarm.event.text,
        )
        for number, alarm in enumerate(alarms, 1)
    ]
    return Table("Alarms", ("", "trace", "began", "lasted", "ended by", "what"), list(rows))


def _ends_an_alarm(event: Event) -> bool:
    """In format versions 1 and 2, even asking for a new baseline did."""
    return event.kind in ("recovery", "baseline", "undo baseline") or event.text.startswith(
        "acquiring a new"
    )
