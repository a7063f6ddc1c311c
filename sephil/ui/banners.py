"""What must be seen of a moment before all else, in the same words wherever it is shown."""

from collections import defaultdict
from typing import Literal, NamedTuple

from sephil.core.records import Event
from sephil.results.moment import Moment
from sephil.ui import words

ONLY_ANALYSIS_PAUSED = "ANALYSIS PAUSED: sephil cannot stop this stimulator, which may be firing"


class Banner(NamedTuple):
    """A display that is short of room may leave out the `detail`."""

    kind: Literal["urgent", "lasting", "technical", "finding"]
    text: str
    detail: str = ""

    def __str__(self) -> str:
        return self.text + f" ({self.detail})" * bool(self.detail)


def banners(moment: Moment) -> list[Banner]:
    """The most urgent come first."""
    found = _alarms(moment) + [Banner("urgent", f"FAULT: {fault}") for fault in moment.faults]
    if (event := moment.unacknowledged) and not _still_holds(event, moment):
        line = words.event_line(event, moment.stream)
        found.append(Banner("lasting", f"EARLIER, NOT ACKNOWLEDGED: {line}"))
    for at, (trace, reading) in enumerate(zip(moment.traces, moment.readings)):
        if reading.below_first:
            fallen = f"{trace.name} {moment.against_first(at)}"
            found.append(Banner("lasting", f"AGAINST THE FIRST BASELINE: {fallen}"))
    if moment.is_paused:
        is_driven = moment.stimulator.state != "external"
        found.append(
            Banner("technical", "STIMULATION PAUSED" if is_driven else ONLY_ANALYSIS_PAUSED)
        )
    else:
        found += _without_data(moment)
    found += [Banner("technical", f"INCOMPLETE: {lost}") for lost in moment.lost_parts]
    return found + [Banner("finding", f"{e.site}: {e.text}") for e in moment.phase_reversals]


def _alarms(moment: Moment) -> list[Banner]:
    """One for each site, even under "no data". Its most central trace gives the detail."""
    of_site = defaultdict(list)
    for trace, reading in zip(moment.traces, moment.readings):
        if reading.alarm_stands:
            of_site[trace.site].append((trace, reading))
    return [
        Banner(
            "urgent",
            f"ALARM: {site} {', '.join(trace.channel for trace, _ in own)}",
            max(own, key=lambda pair: pair[0].order)[1].detail,
        )
        for site, own in of_site.items()
    ]


def _still_holds(event: Event, moment: Moment) -> bool:
    """Whether this alarm or fault has a banner of its own."""
    return event.text in moment.faults or any(
        reading.alarm_stands and (trace.site, trace.channel) == (event.site, event.channel)
        for trace, reading in zip(moment.traces, moment.readings)
    )


def _without_data(moment: Moment) -> list[Banner]:
    blind = [pair for pair in zip(moment.traces, moment.readings) if pair[1].state == "no data"]
    if not blind:
        return []
    names = ", ".join(trace.name for trace, _ in blind)
    which = "every trace" if len(blind) == len(moment.traces) > 1 else names
    causes = dict.fromkeys(reading.fault or reading.detail for _, reading in blind)
    return [Banner("technical", f"NO DATA: {which}", "; ".join(causes))]
