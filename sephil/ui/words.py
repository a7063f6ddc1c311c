"""Results in words, the same on screen, in a summary and in a report."""

import math

from sephil.core.records import Estimate, Event, Reading, Trace
from sephil.core.summary import Summary

DISCLAIMER = "research software, not a medical device"


def printable(text: str) -> str:
    """Users' text must not reach the terminal as control codes."""
    return text if text.isprintable() else "".join(c if c.isprintable() else " " for c in text)


def clock(seconds: float) -> str:
    minutes, rest = divmod(int(seconds), 60)
    return (
        f"{minutes // 60}:{minutes % 60:02}:{rest:02}" if minutes >= 60 else f"{minutes}:{rest:02}"
    )


def percent(share: float) -> str:
    return "" if math.isnan(share) else f"{share:+z.0%}"


def latency(estimate: Estimate) -> str:
    return f"{estimate.latency_ms:.1f}±{estimate.latency_error_ms:.1f} ms"


def amplitude(estimate: Estimate) -> str:
    return f"{estimate.amplitude_uv:.2f}±{estimate.amplitude_error_uv:.2f} µV"


def no_peaks(trace: Trace, estimate: Estimate) -> str:
    """Why there is no latency or amplitude; empty if there are."""
    if not estimate.sweeps:
        return "no sweeps"
    if not estimate.present:
        return "no response found"
    return (
        f"a response, but no clear {trace.peak_names[0]}" if math.isnan(estimate.latency_ms) else ""
    )


def measures(trace: Trace, estimate: Estimate) -> str:
    return (
        no_peaks(trace, estimate)
        or f"{trace.peak_names[0]} {latency(estimate)}, {amplitude(estimate)}"
    )


def staleness(reading: Reading) -> str:
    return "" if math.isnan(reading.age_s) else f"last valid {reading.age_s:.0f} s ago"


def reading_line(trace: Trace, reading: Reading) -> str:
    state = ", ".join(filter(None, (reading.state, reading.detail)))
    said = measures(trace, reading.estimate)
    if reading.state == "no data" and reading.estimate.sweeps:
        said = f"{staleness(reading)}: {said}"
    return f"{trace.name} [{state}] {said}, {reading.estimate.sweeps} sweeps"


def event_line(event: Event) -> str:
    kind = event.kind.upper() if event.kind in ("alarm", "fault") else event.kind
    where = f" {event.site} {event.channel}" if event.site else ""
    return f"{clock(event.time_s)} {kind}{where}" + (f": {event.text}" if event.text else "")


def accounting(summary: Summary) -> str:
    reasons = ", ".join(f"{count} {reason}" for reason, count in summary.rejections.most_common())
    rejected = f"{summary.rejected} rejected" + (f" ({reasons})" if reasons else "")
    return (
        f"{summary.stimuli} stimuli: {summary.accepted} accepted, {rejected}; {summary.gaps} gaps"
    )
