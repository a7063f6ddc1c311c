"""What a report holds, in order, whatever its format."""

from collections import Counter
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

from sephil.results.records import Reading
from sephil.results.summary import Summary
from sephil.storage.case import Case
from sephil.storage.spells import (
    Alarm,
    Blind,
    Spell,
    alarms_of,
    blind_seconds,
    blind_spells,
    clearest_time_s,
    spells_of,
)
from sephil.ui import words
from sephil.ui.grid import Column, columns_of, pairs_of, rows_of
from sephil.ui.report import course, tables, waveforms
from sephil.ui.report.tables import Table
from sephil.ui.words import banners

MOST_CAUSES = 4

CAUTION = (
    f"sephil is {words.DISCLAIMER}. It has no normal limits of its own, and gives no diagnosis. "
    "± is one standard error."
)
STRIP_INCHES = 0.2
GROUP_INCHES = 3.4


def outcome(case: Case, alarms: list[Alarm], spells: list[list[Spell]]) -> list[str]:
    """What must be known of the whole case, before anything else is read."""
    end = words.moment(case.stream, case.duration_s)
    lines = [f"Incomplete: {lost}." for lost in case.lost_parts]
    if standing := dict.fromkeys(case.traces[alarm.trace].name for alarm in alarms if alarm.stands):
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
        lines += [f"{label}: {', '.join(names)}."] if names else []
    worst = max(range(len(spells)), key=lambda at: blind_seconds(spells[at]))
    causes: Counter[str] = Counter()
    for each in (each for each in spells[worst] if each.cause):
        causes[each.cause] += round(each.stop_s - each.start_s)
    told = ", ".join(f"{cause} {words.clock(s)}" for cause, s in causes.most_common(MOST_CAUSES))
    blind = words.clock(round(blind_seconds(spells[worst])))
    whole = words.clock(case.duration_s)
    others = "; no other trace for longer" if len(spells) > 1 else ""
    name = case.traces[worst].name
    lines.append(f"{name} was not monitored for {blind} of {whole} ({told}){others}.")
    unsure_s = max(
        sum(s.stop_s - s.start_s for s in own if s.state == "uncertain") for own in spells
    )
    return lines + (
        [f"A trace was uncertain for up to {words.clock(unsure_s)}."] if unsure_s >= 1 else []
    )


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


class Picture(NamedTuple):
    title: str
    height: float  # in inches
    draw: Callable[[Any], None]


class Blank(NamedTuple):
    """Room to write by hand: so many lines, and then the fields. `text` is what was typed."""

    title: str
    lines: int
    fields: tuple[str, ...]
    text: str = ""


class Headline(NamedTuple):
    title: str
    lines: list[str]


Part = Table | Picture | Blank | Headline


def text_of(part: Part) -> str:
    """All of it that a user may have typed."""
    match part:
        case Table():
            return " ".join(str(cell) for row in part.rows for cell in row)
        case Headline():
            return " ".join(part.lines)
    return part.text if isinstance(part, Blank) else ""


def parts_of(case: Case, negative_up: bool) -> list[Part]:
    summary = case.summary()
    draw = Waveforms(case, negative_up)
    measured: list[Part] = [tables.peaks(summary), *tables.between_peaks(summary)]
    measured += [*tables.findings(summary), *tables.corrections(case)]
    if not case.is_monitored:
        return [
            tables.study(case, summary),
            *draw.of_study(summary),
            *measured,
            _signature(case, 2),
        ]
    last: list[Part] = [tables.events(summary), *tables.settings(case)]
    alarms = alarms_of(case)
    spells = [spells_of(case, at) for at in range(len(case.traces))]
    order = [at for column in columns_of(case.traces) for at in column.traces]
    at_alarms, pictures_s = draw.at_alarms(alarms)
    courses = [
        Picture(
            f"Course of {summary.traces[at].name}",
            3.0,
            partial(course.draw_course, case, summary, at, negative_up),
        )
        for at in order
    ]
    strips = partial(course.draw_states, case, {at: spells[at] for at in order})
    return [
        Headline("Outcome", outcome(case, alarms, spells)),
        Picture("States over the case", 0.7 + STRIP_INCHES * len(order), strips),
        alarm_table(case, alarms, pictures_s),
        blind_table(case, blind_spells(spells)),
        tables.states(summary),
        tables.session(case, summary),
        *draw.at_baseline(summary),
        *at_alarms,
        *draw.of("Waveforms at the close", summary),
        _signature(case, 7),
        *measured,
        tables.baselines(summary),
        *courses,
        Picture("Signal quality", 3.6, partial(course.draw_quality, case)),
        *last,
    ]


def parts_at(case: Case, time_s: float, negative_up: bool) -> list[Part]:
    """Of one moment, as it was shown."""
    summary = case.at(time_s)
    when = words.moment(case.stream, time_s)
    lines = [*map(str, banners(summary))]
    lines += [words.reading_line(summary, at) for at in range(len(case.traces))]
    return [
        Headline(f"At {when}, {words.clock(time_s)} into the case", lines),
        *Waveforms(case, negative_up).of(f"Waveforms at {when}", summary),
        tables.peaks(summary)._replace(title="Peaks of the waveforms"),
        tables.baselines(summary),
        tables.events(summary)._replace(title="Events until then"),
    ]


def _signature(case: Case, lines: int) -> Blank:
    text = case.edits().interpretation
    return Blank("Interpretation", 0 if text else lines, ("Name", "Signature", "Date"), text)


class Waveforms:
    """A picture for each pair of limbs."""

    def __init__(self, case: Case, negative_up: bool) -> None:
        self._case = case
        self._negative_up = negative_up
        self._pairs = pairs_of(columns_of(case.traces))

    def of(
        self, title: str, summary: Summary, pairs: list[list[Column]] | None = None
    ) -> list[Picture]:
        return [
            Picture(
                f"{title}: {' and '.join(each.site for each in pair)}, "
                f"{'negative' if self._negative_up else 'positive'} up",
                0.8 + waveforms.ROW_INCHES * max(len(rows_of(pair)), 1.5),
                partial(waveforms.draw_levels, self._case, summary, pair, self._negative_up),
            )
            for pair in (self._pairs if pairs is None else pairs)
        ]

    def of_study(self, summary: Summary) -> list[Picture]:
        """Replications are drawn with the levels; other groups get a picture for each trace."""
        pictures = self.of("Waveforms", summary)
        for at, trace in enumerate(summary.traces):
            for groups in summary.groupings_of(at) if summary.has_groups(at) else ():
                if not waveforms.are_replications(groups):
                    draw = partial(waveforms.draw_groups, groups, self._negative_up)
                    pictures.append(Picture(f"{trace.name} by {groups[0].by}", GROUP_INCHES, draw))
        return pictures

    def at_baseline(self, summary: Summary) -> list[Picture]:
        """Each trace's first, whenever it was taken."""
        firsts = Summary(summary.stream, summary.traces)
        for first in reversed(summary.all_baselines):
            firsts.readings[first.trace] = Reading(
                sample=first.sample, trace=first.trace, estimate=first.estimate
            )
        return self.of("Waveforms at the first baseline", firsts) if summary.all_baselines else []

    def at_alarms(self, alarms: list[Alarm]) -> tuple[list[Picture], list[float]]:
        """Also the time of each alarm's. Alarms share a picture that shows all of them standing."""
        case = self._case
        pictures = []
        times_s = dict[int, float]()
        for number, alarm in enumerate(alarms):
            if number in times_s:
                continue
            time_s = clearest_time_s(case, alarm)
            summary = case.at(time_s)
            pair = next(pair for pair in self._pairs if any(alarm.trace in c.cells for c in pair))
            sharing = [number] + [
                other
                for other, each in enumerate(alarms[number + 1 :], number + 1)
                if other not in times_s
                and each.event.time_s <= time_s < each.until_s
                and any(each.trace in column.cells for column in pair)
            ]
            times_s |= dict.fromkeys(sharing, time_s)
            when = words.moment(case.stream, time_s)
            title = f"Waveforms in alarm {', '.join(str(each + 1) for each in sharing)}, at {when}"
            pictures += self.of(title, summary, [pair])
        return pictures, [times_s[number] for number in range(len(alarms))]
