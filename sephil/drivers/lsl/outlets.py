"""Describe LSL outlets, and publish a run's measures and events on two of them."""

import json
import math
from collections.abc import Iterable
from typing import Any, get_args

from sephil.core.records import Event
from sephil.intake.channels import OWN_ID
from sephil.results.estimate import Trace
from sephil.results.records import Reading, Record, State

MEASURES = ("latency_ms", "amplitude_uv", "latency_change", "amplitude_change", "state")


def outlet(
    pylsl: Any,
    name: str,
    kind: str,
    dtype: str,
    channels: list[dict[str, str]],
    *,
    rate_hz: float = 0.0,
    source_id: str,
) -> Any:
    info = pylsl.StreamInfo(name, kind, len(channels), rate_hz, dtype, source_id)
    listed = info.desc().append_child("channels")
    for channel in channels:
        entry = listed.append_child("channel")
        for key, value in channel.items():
            entry.append_child_value(key, value)
    return pylsl.StreamOutlet(info, max_buffered=60)


class Publisher:
    """NAME-Measures has five channels for each trace; NAME-Events has one JSON object a sample."""

    def __init__(self, pylsl: Any, name: str, traces: list[Trace]) -> None:
        channels = [
            {"label": f"{trace.name} {measure}"} for trace in traces for measure in MEASURES
        ]
        own = f"{OWN_ID} {name}"
        self._values = [math.nan] * len(channels)
        self._measures = outlet(
            pylsl, f"{name}-Measures", "SEP", "double64", channels, source_id=f"{own} measures"
        )
        self._events = outlet(
            pylsl,
            f"{name}-Events",
            "Markers",
            "string",
            [{"label": "event"}],
            source_id=f"{own} events",
        )

    def add_records(self, records: Iterable[Record]) -> None:
        for record in records:
            if isinstance(record, Event):
                self._events.push_sample([json.dumps(vars(record))])
            elif isinstance(record, Reading):
                known = vars(record.estimate) | vars(record) if record.state != "no data" else {}
                known["state"] = get_args(State).index(record.state)
                first = record.trace * len(MEASURES)
                self._values[first : first + len(MEASURES)] = [
                    known.get(m, math.nan) for m in MEASURES
                ]
                self._measures.push_sample(self._values)
