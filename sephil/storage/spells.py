"""A case's states over time: its alarms, and every spell in which a trace was not monitored."""

import math
from typing import NamedTuple

import numpy as np

from sephil.core.lateness import OLD_S
from sephil.core.records import Event
from sephil.storage.case import NOT_RECORDED, Case

OUTCOMES = {"recovery": "recovery", "undo baseline": "undoing its baseline"}
NO_BASELINE = "no baseline yet"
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


def spells_of(case: Case, at: int) -> list[Spell]:
    """From the start to the end, without a hole. A reading holds until it is old."""
    starts: list[tuple[float, str]] = [(0.0, "acquiring")]
    last_s = 0.0
    for block in case.blocks(f"traces/{at}/measures"):
        times_s, states = case.times_of(block), block["state"]
        if "uncertain" in (block.dtype.names or ()):
            states = np.where(block["uncertain"], b"uncertain", states)
        before_s = np.append(last_s, times_s[:-1])
        is_late = times_s - before_s > OLD_S
        for row in np.flatnonzero(is_late | np.append(True, states[1:] != states[:-1])):
            starts += [(before_s[row], NOT_RECORDED)] * bool(is_late[row])
            if starts[-1][1] != (state := states[row].decode()):
                starts.append((times_s[row], state))
        last_s = times_s[-1]
    starts += [(last_s, "not analysed")] * bool(case.duration_s - last_s > OLD_S)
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
    details = (
        each.decode(errors="replace") for each in rows["detail"][rows["state"] == b"no data"]
    )
    causes = dict.fromkeys(each.removesuffix("; was in alarm") for each in details)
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
    return math.fsum(each.stop_s - each.start_s for each in spells if each.cause)


def alarms_of(case: Case) -> list[Alarm]:
    names, events, alarms = [(trace.site, trace.channel) for trace in case.traces], case.events, []
    for at, event in enumerate(events):
        if event.kind == "alarm":
            name = event.site, event.channel
            later = (each for each in events[at:] if (each.site, each.channel) == name)
            if end := next(filter(_ends_an_alarm, later), None):
                how = OUTCOMES.get(end.kind, "a new baseline")
                alarms.append(Alarm(event, names.index(name), end.time_s, how))
            else:
                how = "the end of the recording"
                alarms.append(Alarm(event, names.index(name), case.duration_s, how, stands=True))
    return alarms


def _ends_an_alarm(event: Event) -> bool:
    """In format versions 1 and 2, even asking for a new baseline did."""
    is_asked = event.text.startswith("acquiring a new")
    return is_asked or event.kind in ("recovery", "baseline", "undo baseline")
