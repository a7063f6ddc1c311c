"""How a case went: its outcome, its alarms, and when nothing was monitored."""

from collections import Counter

from sephil.storage.case import Case
from sephil.storage.spells import Alarm, Blind, Spell, blind_seconds
from sephil.ui import words
from sephil.ui.report.tables import Table

MOST_CAUSES = 4


def outcome(case: Case, alarms: list[Alarm], spells: list[list[Spell]]) -> list[str]:
    """What must be known of the whole case, before anything else is read."""
    end = words.moment(case.stream, case.duration_s)
    lines = [f"Incomplete: {lost}." for lost in case.lost_parts]
    if standing := dict.fromkeys(case.traces[each.trace].name for each in alarms if each.stands):
        lines.append(f"The case ended in an alarm, at {end}: {', '.join(standing)}.")
    elif alarms:
        lines.append(f"Alarms: {len(alarms)}. None stood at the end, at {end}.")
    elif case.lost_parts:
        lines.append("Whether there was an alarm cannot be told from the other parts.")
    else:
        lines.append("There was no alarm in the time that was monitored.")
    if not case.ended:
        lines.append(f"The recording was cut off at {end}, or is still being written.")
    for label, never in (("Never monitored", True), ("Not monitored at the end", False)):
        names = [
            trace.name
            for trace, each in zip(case.traces, spells)
            if each and each[-1].cause and (each[-1].state == "acquiring") == never
        ]
        lines += [f"{label}: {', '.join(names)}."] * bool(names)
    worst = max(range(len(spells)), key=lambda at: blind_seconds(spells[at]))
    causes: Counter[str] = Counter()
    for each in (each for each in spells[worst] if each.cause):
        causes[each.cause] += round(each.stop_s - each.start_s)
    told = ", ".join(f"{cause} {words.clock(s)}" for cause, s in causes.most_common(MOST_CAUSES))
    blind, whole = words.clock(round(blind_seconds(spells[worst]))), words.clock(case.duration_s)
    others = "; no other trace for longer" * (len(spells) > 1)
    name = case.traces[worst].name
    lines.append(f"{name} was not monitored for {blind} of {whole} ({told}){others}.")
    unsure_s = max(
        sum(s.stop_s - s.start_s for s in own if s.state == "uncertain") for own in spells
    )
    return lines + [f"A trace was uncertain for up to {words.clock(unsure_s)}."] * (unsure_s >= 1)


def alarm_table(case: Case, alarms: list[Alarm], pictures_s: list[float]) -> Table:
    rows = [
        (
            number,
            case.traces[alarm.trace].name,
            words.moment(case.stream, alarm.event.time_s),
            words.clock(round(alarm.until_s - alarm.event.time_s)),
            alarm.outcome,
            words.moment(case.stream, picture_s),
            alarm.event.text,
        )
        for number, (alarm, picture_s) in enumerate(zip(alarms, pictures_s), 1)
    ]
    headings = "", "trace", "began", "lasted", "ended by", "picture at", "what"
    empty = "None in the time that was monitored. None could come in the spells listed below."
    return Table("Alarms", headings, list(rows), empty)


def blind_table(case: Case, spells: list[Blind]) -> Table:
    def named(traces: list[int]) -> str:
        is_all = len(traces) == len(case.traces) > 1
        return "every trace" if is_all else ", ".join(case.traces[at].name for at in traces)

    rows = [
        (
            *(words.moment(case.stream, each) for each in spell[:2]),
            words.clock(round(spell.stop_s - spell.start_s)),
            named(traces),
            spell.cause,
        )
        for spell, traces in spells
    ]
    return Table("Not monitored", ("from", "to", "lasted", "traces", "cause"), list(rows))
