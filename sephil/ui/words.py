"""Results in words, the same on screen, in a summary and in a report."""

import math
from collections import defaultdict
from typing import TYPE_CHECKING, Literal, NamedTuple

from sephil.core.records import Event, StimulatorStatus, Stream
from sephil.core.settings import VERDICT_SWEEPS
from sephil.results.changes import Change
from sephil.results.estimate import Estimate, Peak, Trace, clock
from sephil.results.groups import name_of
from sephil.results.intervals import Interval, Mark
from sephil.results.moment import Moment
from sephil.results.records import GroupEstimate, PairRatio, Reading
from sephil.results.summary import Summary

if TYPE_CHECKING:
    from sephil.storage.corrections import Correction

DISCLAIMER = "research software, not a medical device"
LONGEST_OUTLOOK_S = 180
CATCHING_UP = "the waveform is still catching up"

ONLY_ANALYSIS_PAUSED = "ANALYSIS PAUSED: sephil cannot stop this stimulator, which may be firing"


def printable(text: str) -> str:
    """Users' text must not reach the terminal as control codes."""
    return text if text.isprintable() else "".join(c if c.isprintable() else " " for c in text)


def moment(stream: Stream, time_s: float) -> str:
    """The time of day; or, where that is not known, the time since the start."""
    return stream.time_of_day(time_s)[11:19] or clock(time_s)


def with_error(value: float, error: float, digits: int) -> str:
    shown = f"±{max(error, 10**-digits):.{digits}f}" if math.isfinite(error) else ""
    return f"{value:z.{digits}f}{shown}"


def latency(measured: Estimate | Peak) -> str:
    return f"{with_error(measured.latency_ms, measured.latency_error_ms, 1)} ms"


def amplitude(measured: Estimate | Peak) -> str:
    return f"{with_error(measured.amplitude_uv, measured.amplitude_error_uv, 2)} µV"


def interval(each: Interval) -> str:
    if math.isnan(each.ms):
        return "not measured"
    return f"{with_error(each.ms, each.error_ms, 2)} ms" + (" (manual)" if each.manual else "")


def no_peaks(trace: Trace, estimate: Estimate) -> str:
    """Why there is no latency or amplitude; empty if there are."""
    if not math.isnan(estimate.latency_ms):
        return ""
    if not estimate.sweeps:
        return "no sweeps"
    bound = f" ({estimate.bound})" if estimate.bound else ""
    if estimate.verdict == "cannot tell":
        return f"cannot tell{bound}: {estimate.reason}"
    if estimate.mixed:
        return f"mixed sweeps: {estimate.reason}"
    if not estimate.present:
        return f"no response{bound}"
    return f"response, but no {trace.peak_names[0]}" + (
        f": {estimate.reason}" if estimate.reason else ""
    )


def measures(trace: Trace, estimate: Estimate) -> str:
    manual = " (manual)" if estimate.has_manual_peak else ""
    if why := no_peaks(trace, estimate):
        others = [f"{p.name} {latency(p)}" for p in trace.peaks_of(estimate) if p.found]
        return "; ".join([*others, why]) + manual
    size = f", {amplitude(estimate)}{_measured_to(trace, estimate)}"
    size *= math.isfinite(estimate.amplitude_uv)
    return f"{trace.peak_names[0]} {latency(estimate)}{size}{manual}"


def _measured_to(trace: Trace, estimate: Estimate) -> str:
    """Empty for the swing between two named peaks."""
    if not trace.has_swing:
        return " from zero"
    if any(peak.found and peak.name == trace.peak_names[1] for peak in trace.peaks_of(estimate)):
        return ""
    return f" to {estimate.second_peak_ms:.1f} ms"


def finding(trace: Trace, reading: Reading) -> str:
    """The one thing to say of a trace now, with its changes from the baseline."""
    estimate = reading.estimate
    change = Change.of(reading)
    if math.isnan(change.amplitude):
        return measures(trace, estimate)
    if math.isnan(reading.tracked_amplitude_uv):  # an old baseline may have no named peak
        return str(change)
    parts = [f"{reading.tracked_amplitude_uv:.2f} µV {change.amplitude_text}"]
    if not math.isnan(change.latency):
        name = trace.peak_names[0]
        parts.insert(0, f"{name} {reading.tracked_latency_ms:.1f} ms {change.latency_text}")
    return ", ".join(parts) + (f"; {CATCHING_UP}" if reading.catching_up else "")


def by_hand(summary: Summary, at: int) -> str:
    """What corrected peaks give. It stands apart from the finding, which stays as it was logged."""
    change = str(summary.by_corrected_peaks(at))
    return change and f"by corrected peaks (manual): {change}"


def outlook(reading: Reading) -> str:
    """How soon it would alarm; empty where that is not known, or has happened."""
    seconds = reading.time_to_alarm_s
    if math.isnan(seconds) or reading.state in ("alarm", "no data"):
        return ""
    if seconds > LONGEST_OUTLOOK_S:
        return "too noisy to alarm within minutes"
    return f"would need {max(round(seconds, -1 * (seconds > 30)), 1):.0f} s to alarm"


def baseline(summary: Summary, at: int) -> str:
    """The one in force, and the change against the first if it is a later one."""
    if not (in_force := summary.baseline_in_force(at)):
        return ""
    number, found = in_force
    name = "baseline" + (f" {number}" if len(summary.baselines_of(at)) > 1 else "")
    said = f"{name} {moment(summary.stream, found.time_s)}"
    if (own := found.estimate).amplitude_uv > 0:
        said += f" {own.latency_ms:.1f} ms {own.amplitude_uv:.2f} µV"
    said += " (manual)" if own.has_manual_peak else ""
    if number > 1 and (change := str(summary.against_first(at))):
        said += f"; against the first: {change}"
    return said


def staleness(reading: Reading) -> str:
    return "" if math.isnan(reading.age_s) else f"last valid {reading.age_s:.0f} s ago"


def reading_line(summary: Summary, at: int) -> str:
    trace = summary.traces[at]
    reading = summary.readings[at]
    judged = ", ".join(filter(None, (reading.state, reading.detail)))
    said = finding(trace, reading)
    if reading.state == "no data" and reading.estimate.sweeps:
        said = f"{staleness(reading)}: {said}"
    judged = f" [{judged}]" if reading.monitored else ":"
    parts = f"{trace.name}{judged} {said}", f"{reading.estimate.sweeps} sweeps", outlook(reading)
    return "; ".join(filter(None, (*parts, by_hand(summary, at))))


def gain(each: GroupEstimate) -> str:
    return with_error(each.gain, each.gain_error, 2) if math.isfinite(each.gain) else "not known"


def group_line(trace: Trace, each: GroupEstimate) -> str:
    measured = f"gain {gain(each)}"
    if each.estimate.sweeps >= VERDICT_SWEEPS:
        measured += f"; {measures(trace, each.estimate)}"
    return f"{trace.name}, {name_of(each)}: {each.estimate.sweeps} sweeps; {measured}"


def pair(trace: Trace, each: PairRatio) -> tuple[str, str]:
    ratio = with_error(each.ratio, each.ratio_error, 2) if math.isfinite(each.ratio) else ""
    found = f"{ratio} of a single pulse's response" if ratio else "cannot tell"
    return f"{trace.name}, a second pulse after {each.interval_ms:g} ms:", found


def mark(each: Mark) -> tuple[str, str, str, str]:
    """What was held against its normal limit, its value, the limit, and the finding."""
    kind, _, unit = each.measure.replace("_uv", "_µV").rpartition("_")
    value = f"{with_error(each.value, each.error, 2)} {unit}" if math.isfinite(each.value) else ""
    ends = zip(("from", "up to"), (each.least, each.most))
    limit = " ".join(f"{word} {end:.4g}" for word, end in ends if math.isfinite(end))
    finding = f"{each.finding.upper()} THE LIMIT" if each.is_beyond else each.finding
    what = f"{each.site} {each.name} {kind.replace('_', ' ')}:".strip()
    return what, value, limit and f"(normal {limit} {unit})", finding


def event_line(event: Event, stream: Stream) -> str:
    kind = event.kind.upper() if event.kind in ("alarm", "fault") else event.kind
    where = f" {event.site} {event.channel}" if event.site else ""
    return f"{moment(stream, event.time_s)} {kind}{where}" + (
        f": {event.text}" if event.text else ""
    )


def correction(each: "Correction", stream: Stream) -> str:
    which = "final estimate" if each.time_s is None else "baseline" if each.baseline else "estimate"
    when = "" if each.time_s is None else f" of {moment(stream, each.time_s)}"
    placed = "is not there" if each.latency_ms is None else f"at {each.latency_ms:.1f} ms"
    return f"{each.site} {each.channel}, {which}{when}: {each.peak} {placed}"


def stimulator(status: StimulatorStatus) -> str:
    state = status.state.upper() if status.state in ("lost", "paused") else status.state
    if math.isnan(status.width_ms):
        return f"stimulator {state}, mA and width set on it"
    current = "mA set on it" if math.isnan(status.current_ma) else f"{status.current_ma:g} mA"
    return f"stimulator {state}, {current}, {status.width_ms:g} ms"


def accounting(summary: Summary) -> str:
    reasons = ", ".join(f"{count} {reason}" for reason, count in summary.rejections.most_common())
    rejected = f"{summary.rejected} rejected" + (f" ({reasons})" if reasons else "")
    return (
        f"{summary.stimuli} stimuli: {summary.accepted} accepted, {rejected}; {summary.gaps} gaps"
    )


class Banner(NamedTuple):
    """A display that is short of room may leave out the `detail`."""

    kind: Literal["urgent", "lasting", "technical", "finding"]
    text: str
    detail: str = ""

    def __str__(self) -> str:
        return self.text + (f" ({self.detail})" if self.detail else "")


def banners(moment: Moment) -> list[Banner]:
    """The most urgent come first."""
    found = _alarms(moment) + [Banner("urgent", f"FAULT: {fault}") for fault in moment.faults]
    if (event := moment.unacknowledged) and not _still_holds(event, moment):
        line = event_line(event, moment.stream)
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
