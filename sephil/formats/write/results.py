"""A recording's results as CSV. A peak that a person has corrected is marked as manual."""

import csv
import math
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from sephil.core.intervals import intervals, side_differences
from sephil.core.records import SWEEP_COLUMNS, Peak
from sephil.core.summary import Summary
from sephil.storage.corrections import corrected_summary
from sephil.storage.files import new_file
from sephil.storage.layout import CHANGE_ERRORS, ESTIMATE, READING, RULED_OUT, TRACKED, text
from sephil.storage.recording import Recording

Rows = Iterable[Iterable[Any]]
MEASURES = ("sweeps", "latency_ms", "latency_error_ms", "amplitude_uv", "amplitude_error_uv")
CURVES = ("waveform_uv", "error_uv", "average_uv", "artifact_uv")


def export_csv(recording: Recording, out: Path) -> list[Path]:
    """Measures go to `out`; the other tables to files named after it."""
    summary = corrected_summary(recording)
    tables = {
        "waveforms": _waveforms,
        "events": _events,
        "peaks": _peaks,
        "intervals": _intervals,
        "baselines": _baselines,
    }
    files = {out.with_stem(f"{out.stem}-{name}"): rows(summary) for name, rows in tables.items()}
    if recording.has_table("sweeps"):
        files[out.with_stem(f"{out.stem}-sweeps")] = _sweeps(recording)
    return write_tables({out: _measures(recording), **files})


def write_tables(files: dict[Path, Rows]) -> list[Path]:
    with ExitStack() as stack:
        drafts = [stack.enter_context(new_file(path)) for path in files]
        for draft, rows in zip(drafts, files.values()):
            with draft.open("w", newline="", encoding="utf-8") as file:
                csv.writer(file).writerows(map(_cell, row) for row in rows)
    return list(files)


def _measures(recording: Recording) -> Iterator[tuple[Any, ...]]:
    names = [name for name, _ in (*ESTIMATE, *READING)]
    later = [name for name, _ in (*CHANGE_ERRORS, RULED_OUT, *TRACKED)]
    yield ("site", "channel", "time_s", *names, "verdict", "time_of_day", *later)
    for at, trace in enumerate(recording.traces):
        for block in recording.blocks(f"traces/{at}/measures"):
            held = block.dtype.names or ()  # an earlier format version lacks some
            times_s = block["time_s"] if "time_s" in held else block["sample"] / recording.rate_hz
            columns = {name: block[name].tolist() for name in held} | {"time_s": times_s.tolist()}
            columns["time_of_day"] = list(map(recording.stream.time_of_day, columns["time_s"]))
            wanted = "time_s", *names, "verdict", "time_of_day", *later
            for row in zip(*(columns.get(name, [""] * len(block)) for name in wanted)):
                yield (trace.site, trace.channel, *row)


def _sweeps(recording: Recording) -> Iterator[tuple[Any, ...]]:
    yield ("site", "channel", *SWEEP_COLUMNS)
    for block in recording.blocks("sweeps"):
        for row in block[list(SWEEP_COLUMNS)].tolist():
            trace = recording.traces[row[1]]
            yield (trace.site, trace.channel, *row)


def _waveforms(summary: Summary) -> Iterator[tuple[Any, ...]]:
    yield ("site", "channel", "estimate", "present", "time_ms", *CURVES)
    for at, (trace, final) in enumerate(summary.results):
        held = summary.baselines_of(at)
        estimates = {"baseline": summary.baselines[at], "final": final}
        if len(held) > 1:
            estimates |= {f"baseline {n}": each.estimate for n, each in enumerate(held, 1)}
        for name, estimate in estimates.items():
            curves = [getattr(estimate, curve) for curve in CURVES]
            points = np.column_stack([trace.time_ms.round(6), *curves])
            for point in points.tolist() if estimate.sweeps else ():
                yield (trace.site, trace.channel, name, int(estimate.present), *point)


def _events(summary: Summary) -> Iterator[tuple[Any, ...]]:
    yield ("time_s", "kind", "site", "channel", "text", "time_of_day")
    for each in summary.events:
        when = summary.stream.time_of_day(each.time_s)
        yield (each.time_s, each.kind, each.site, each.channel, each.text, when)


def _peaks(summary: Summary) -> Iterator[tuple[Any, ...]]:
    yield (
        "site",
        "channel",
        "level",
        "peak",
        *Peak._fields[1:-1],
        "placed",
        "state",
        "verdict",
        "reason",
        "ruled_out_uv",
    )
    for trace, reading in zip(summary.traces, summary.readings):
        estimate = reading.estimate
        judged = reading.state, estimate.verdict, estimate.reason, estimate.ruled_out_uv
        for peak in trace.peaks_of(reading.estimate):
            yield (
                trace.site,
                trace.channel,
                trace.level,
                *peak[:-1],
                _placed(peak.manual),
                *judged,
            )


def _intervals(summary: Summary) -> Iterator[tuple[Any, ...]]:
    yield ("site", "name", "ms", "error_ms", "placed")
    for each in (*intervals(summary.results), *side_differences(summary.results)):
        yield (*each[:-1], _placed(each.manual))


def _baselines(summary: Summary) -> Iterator[tuple[Any, ...]]:
    yield ("site", "channel", "number", "time_s", "time_of_day", *MEASURES)
    for at, trace in enumerate(summary.traces):
        for number, each in enumerate(summary.baselines_of(at), 1):
            when = each.time_s, summary.stream.time_of_day(each.time_s)
            yield (
                trace.site,
                trace.channel,
                number,
                *when,
                *(getattr(each.estimate, m) for m in MEASURES),
            )


def _placed(manual: bool) -> str:
    return "manual" if manual else "automatic"


def _cell(value: Any) -> Any:
    """No number is an empty cell, and text never becomes a spreadsheet's formula."""
    value = text(value) if isinstance(value, bytes) else value
    if isinstance(value, str):
        return f"'{value}" if value.lstrip().startswith(("=", "+", "-", "@")) else value
    return +value if math.isfinite(value) else ""  # true and false become 1 and 0
