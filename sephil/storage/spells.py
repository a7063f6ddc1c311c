"""A case's states over time: its alarms, and every spell in which a trace was not monitored."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sephil.core.records import Event
from sephil.results.records import OLD_S
from sephil.storage.case import NOT_RECORDED, Case
from sephil.storage.rows import states_of, text

OUTCOMES = {
    "recovery": "recovery",
    "undo baseline": "undoing its baseline",
    "baseline": "a new baseline",
}
NO_BASELINE = "no baseline yet"
SETTLE_S = 10.0
TOGETHER_S = 2.0  # spells of several traces are told as one if they begin and end within this


class Spell(NamedTuple):
    start_s: float
    stop_s: float
    state: str
    cause: str = ""  # why it was not monitored; empty if it was


class Blind(NamedTuple):
    spell: Spell
    traces: list[int]


class Alarm(NamedTuple):
    event: Event
    trace: int
    until_s: float
    outcome: str
    stands: bool = False  # at the end


class Turn(NamedTuple):
    """An alarm begins; or else those that stand come to an end."""

    time_s: float
    outcome: str = ""
    alarm: Event | None = None
    is_inferred: bool = False  # from a reading, since its event is lost


def spells_of(case: Case, at: int) -> list[Spell]:
    """From the start to the end, without a hole. A reading holds until it is old."""
    starts: list[tuple[float, str]] = [(0.0, "acquiring")]
    last_s = 0.0
    for block in case.blocks(f"traces/{at}/measures"):
        times_s = block["time_s"]
        states = states_of(block)
        before_s = np.append(last_s, times_s[:-1])
        is_late = times_s - before_s > OLD_S
        for row in np.flatnonzero(is_late | np.append(True, states[1:] != states[:-1])):
            starts += [(before_s[row], NOT_RECORDED)] if is_late[row] else []
            if starts[-1][1] != (state := str(states[row])):
                starts.append((times_s[row], state))
        last_s = times_s[-1]
    starts += [(last_s, "not analysed")] if case.duration_s - last_s > OLD_S else []
    stops_s = [start_s for start_s, _ in starts[1:]] + [case.duration_s]
    return [
        _with_cause(case, at, Spell(float(start_s), float(stop_s), state))
        for (start_s, state), stop_s in zip(starts, stops_s)
        if stop_s > start_s
    ]


def _with_cause(case: Case, at: int, spell: Spell) -> Spell:
    if spell.state in ("ok", "uncertain", "warning", "alarm"):
        return spell
    if spell.state == "acquiring":
        return spell._replace(cause=NO_BASELINE)
    if spell.state != "no data":
        return spell._replace(state="no data", cause=spell.state)
    table = f"traces/{at}/estimates"
    first, last = (case.rows_until(table, each, "time_s") for each in spell[:2])
    rows = case.table(table, max(first - 1, 0), last)
    causes = dict.fromkeys(text(fault) for fault in rows["fault"] if fault)
    return spell._replace(cause="; then ".join(causes) or "no data")


def blind_spells(spells: list[list[Spell]]) -> list[Blind]:
    """Of the spells of each trace, in order of time."""
    found: list[Blind] = []
    for spell, at in sorted((s, at) for at, own in enumerate(spells) for s in own if s.cause):
        for other, traces in found[-len(spells) :]:
            apart_s = max(abs(spell.start_s - other.start_s), abs(spell.stop_s - other.stop_s))
            if other.cause == spell.cause and apart_s < TOGETHER_S and at not in traces:
                traces.append(at)
                break
        else:
            found.append(Blind(spell, [at]))
    return found


def blind_seconds(spells: list[Spell]) -> float:
    return math.fsum(spell.stop_s - spell.start_s for spell in spells if spell.cause)


def alarms_of(case: Case) -> list[Alarm]:
    alarms = [alarm for at in range(len(case.traces)) for alarm in _alarms_of_trace(case, at)]
    return sorted(alarms, key=lambda alarm: alarm.event.time_s)


def clearest_time_s(case: Case, alarm: Alarm) -> float:
    """At first the estimate holds only a few sweeps of the change, and later it may hold none."""
    start_s = alarm.event.time_s
    table = f"traces/{alarm.trace}/estimates"
    stop_s = start_s + min(SETTLE_S, (alarm.until_s - start_s) / 2)
    first, last = (case.rows_until(table, each, "time_s") for each in (start_s, stop_s))
    readings = case.readings(alarm.trace, max(first - 1, 0), last + 1)
    drawn_s = [
        reading.time_s
        for reading in readings
        if reading.state == "alarm" and reading.estimate.sweeps
    ]
    return max((each for each in drawn_s if each <= stop_s), default=min(drawn_s, default=start_s))


def _alarms_of_trace(case: Case, at: int) -> Iterator[Alarm]:
    standing: list[Event] = []
    for turn in sorted(_turns(case, at), key=lambda turn: turn.time_s):
        if not turn.alarm:
            yield from (Alarm(event, at, turn.time_s, turn.outcome) for event in standing)
            standing = []
        elif not (turn.is_inferred and standing):
            standing.append(turn.alarm)
    for event in standing:
        yield Alarm(event, at, case.duration_s, "the end of the recording", stands=True)


def _turns(case: Case, at: int) -> Iterator[Turn]:
    trace = case.traces[at]
    for event in case.events:
        if (event.site, event.channel) == (trace.site, trace.channel):
            if event.kind == "alarm":
                yield Turn(event.time_s, alarm=event)
            elif event.kind in OUTCOMES:
                yield Turn(event.time_s, OUTCOMES[event.kind])
    for baseline in case.baselines(at, case.samples):
        if not baseline.estimate.sweeps:  # it was given up, as format versions 1 and 2 allowed
            yield Turn(baseline.time_s, OUTCOMES["baseline"])
    for first in case.first_readings_after_lost_parts(at):
        if first.alarm_stands:
            text = "it began in a part of the case that is lost"
            alarm = Event(
                sample=first.sample,
                time_s=first.time_s,
                kind="alarm",
                text=text,
                site=trace.site,
                channel=trace.channel,
            )
            yield Turn(first.time_s, alarm=alarm, is_inferred=True)
        else:
            yield Turn(first.time_s, "a part of the case that is lost")
