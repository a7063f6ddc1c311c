"""A recording's results as CSV."""

import csv
import math
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from sephil.storage.files import new_file
from sephil.storage.layout import ESTIMATE, READING, text
from sephil.storage.recording import Recording


def export_csv(recording: Recording, out: Path) -> list[Path]:
    """Measures go to `out`; waveforms and events to files named after it."""
    events = [(e.time_s, e.kind, e.site, e.channel, e.text) for e in recording.events]
    files: dict[Path, Iterable[Iterable[Any]]] = {
        out: _measures(recording),
        out.with_stem(f"{out.stem}-waveforms"): _waveforms(recording),
        out.with_stem(f"{out.stem}-events"): [
            ("time_s", "kind", "site", "channel", "text"),
            *events,
        ],
    }
    with ExitStack() as stack:
        drafts = [stack.enter_context(new_file(path)) for path in files]
        for draft, rows in zip(drafts, files.values()):
            with draft.open("w", newline="", encoding="utf-8") as file:
                csv.writer(file).writerows(map(_cell, row) for row in rows)
    return list(files)


def _measures(recording: Recording) -> Iterator[tuple[Any, ...]]:
    yield ("site", "channel", "time_s", *(name for name, _ in (*ESTIMATE, *READING)))
    for at, trace in enumerate(recording.traces):
        for block in recording.blocks(f"traces/{at}/measures"):
            for sample, *values in block.tolist():
                yield (trace.site, trace.channel, sample / recording.rate_hz, *values)


def _waveforms(recording: Recording) -> Iterator[tuple[Any, ...]]:
    yield ("site", "channel", "estimate", "present", "time_ms", "waveform_uv", "error_uv")
    summary = recording.summary()
    for trace, baseline, reading in zip(summary.traces, summary.baselines, summary.readings):
        for name, estimate in (("baseline", baseline), ("final", reading.estimate)):
            points = np.column_stack(
                [trace.time_ms.round(6), estimate.waveform_uv, estimate.error_uv]
            )
            for point in points.tolist() if estimate.sweeps else ():
                yield (trace.site, trace.channel, name, int(estimate.present), *point)


def _cell(value: Any) -> Any:
    """No number is an empty cell, and text never becomes a spreadsheet's formula."""
    value = text(value) if isinstance(value, bytes) else value
    if isinstance(value, str):
        return f"'{value}" if value.lstrip().startswith(("=", "+", "-", "@")) else value
    return value if math.isfinite(value) else ""
