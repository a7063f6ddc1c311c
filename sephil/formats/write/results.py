"""A recording's results as CSV. A peak that a person has corrected is marked as manual."""

import csv
import math
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import msgspec
import numpy as np

from sephil.results.changes import Change
from sephil.results.groups import rows_of
from sephil.results.intervals import Mark, intervals, side_differences
from sephil.results.records import NOT_MONITORED, SWEEP_COLUMNS
from sephil.results.summary import Summary
from sephil.storage.case import Case
from sephil.storage.corrections import Correction
from sephil.storage.files import new_file
from sephil.storage.layout import CURVES, ESTIMATE, MEANS, PEAK_VALUES, PULSE, READING
from sephil.storage.rows import labels_of, text

Rows = Iterable[Iterable[Any]]
MEASURES = ("sweeps", *PEAK_VALUES)


def export_csv(case: Case, out: Path) -> list[Path]:
    """Measures go to `out`; the other tables to files named after it."""
    summary = case.summary()
    tables = {
        "waveforms": _waveforms,
        "events": _events,
        "peaks": _peaks,
        "intervals": _intervals,
        "baselines": _baselines,
    }
    files: dict[Path, Rows] = {
        out.with_stem(f"{out.stem}-{name}"): rows(summary) for name, rows in tables.items()
    }
    if groups := rows_of(summary.grouped, summary.traces):
        files[out.with_stem(f"{out.stem}-groups")] = [groups[0], *(row.values() for row in groups)]
        files[out.with_stem(f"{out.stem}-group-waveforms")] = _group_waveforms(summary)
    if marks := summary.marks:
        files[out.with_stem(f"{out.stem}-marks")] = [Mark._fields, *marks]
    if pairs := [pair_ratio.row() for pair_ratio in summary.pair_ratios]:
        files[out.with_stem(f"{out.stem}-pairs")] = [pairs[0], *(row.values() for row in pairs)]
    files[out.with_stem(f"{out.stem}-sweeps")] = _sweeps(case)
    files[out.with_stem(f"{out.stem}-stimuli")] = _stimuli(case)
    if edits := case.edits().corrections:
        rows = [Correction.__struct_fields__, *map(msgspec.structs.astuple, edits)]
        files[out.with_stem(f"{out.stem}-corrections")] = rows
    return write_tables({out: _measures(case), **files})


def write_tables(files: dict[Path, Rows]) -> list[Path]:
    with ExitStack() as stack:
        drafts = [stack.enter_context(new_file(path)) for path in files]
        for draft, rows in zip(drafts, files.values()):
            with draft.open("w", newline="", encoding="utf-8") as file:
                csv.writer(file).writerows(map(_cell, row) for row in rows)
    return list(files)


def _measures(case: Case) -> Iterator[tuple[Any, ...]]:
    wanted = "time_s", "time_of_day", *(name for name, _ in (*READING, *ESTIMATE)), "placed"
    unmoved = {"placed": _placed(False)} | Change().as_manual()
    wanted += tuple(Change().as_manual())
    yield ("site", "channel", *wanted)
    corrected = _corrected_rows(case)
    for at, trace in enumerate(case.traces):
        for block in case.blocks(f"traces/{at}/measures"):
            columns = {name: block[name].tolist() for name in block.dtype.names or ()}
            for row in zip(*columns.values()):
                values: dict[str, Any] = dict(zip(columns, row)) | unmoved
                values |= corrected.get((at, values["time_s"]), {})
                values["time_of_day"] = case.stream.time_of_day(values["time_s"])
                yield (trace.site, trace.channel, *(values[name] for name in wanted))


def _corrected_rows(case: Case) -> dict[tuple[int, Any], dict[str, Any]]:
    """By trace and time: the values at each moment whose peaks a person has moved."""
    edits = case.edits().corrections
    moments = [case.at(time_s, edits) for time_s in {e.time_s for e in edits if not e.baseline}]
    return {
        (reading.trace, reading.time_s): vars(reading.estimate)
        | {"placed": _placed(True)}
        | moment.by_corrected_peaks(reading.trace).as_manual()
        for moment in moments
        for reading in moment.readings
        if reading.estimate.has_manual_peak
    }


def _sweeps(case: Case) -> Iterator[tuple[Any, ...]]:
    yield ("site", "channel", *SWEEP_COLUMNS)
    for block in case.blocks("sweeps"):
        for row in block[list(SWEEP_COLUMNS)].tolist():
            trace = case.traces[row[1]]
            yield (trace.site, trace.channel, *row)


def _stimuli(case: Case) -> Iterator[tuple[Any, ...]]:
    """With a column for each label."""
    sites = [site.name for site in case.settings.all_sites]
    stored = set[bytes]()
    for block in case.blocks("stimuli"):
        stored.update(block["labels"].tolist())
    names = sorted({name for labels in stored for name, _ in labels_of(labels)})
    yield ("sample", "site", "reason", *PULSE, *names)
    for block in case.blocks("stimuli"):
        for sample, site, *values, labels in block[
            ["sample", "site", "reason", *PULSE, "labels"]
        ].tolist():
            own = dict(labels_of(labels))
            yield (sample, sites[site], *values, *map(own.get, names))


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


def _group_waveforms(summary: Summary) -> Iterator[tuple[Any, ...]]:
    yield ("site", "channel", "group", "time_ms", *CURVES, *MEANS)
    for each in (each for each in summary.grouped if each.estimate.sweeps):
        trace = summary.traces[each.trace]
        curves = [getattr(each.estimate, c) for c in CURVES]
        points = np.column_stack(
            [trace.time_ms.round(6), *curves, each.mean_uv, each.mean_error_uv]
        )
        yield from ((trace.site, trace.channel, each.group, *point) for point in points.tolist())


def _events(summary: Summary) -> Iterator[tuple[Any, ...]]:
    yield ("time_s", "kind", "site", "channel", "text", "time_of_day")
    for event in summary.events:
        when = summary.stream.time_of_day(event.time_s)
        yield (event.time_s, event.kind, event.site, event.channel, event.text, when)


def _peaks(summary: Summary) -> Iterator[tuple[Any, ...]]:
    yield (
        "site",
        "channel",
        "level",
        "peak",
        *PEAK_VALUES,
        "placed",
        "state",
        "verdict",
        "reason",
        "ruled_out_uv",
    )
    for trace, reading in zip(summary.traces, summary.readings):
        estimate = reading.estimate
        state = reading.state if reading.monitored else NOT_MONITORED
        judged = state, estimate.verdict, estimate.reason, estimate.ruled_out_uv
        for peak in trace.peaks_of(reading.estimate):
            yield (
                trace.site,
                trace.channel,
                trace.level,
                peak.name,
                *(getattr(peak, name) for name in PEAK_VALUES),
                _placed(peak.manual),
                *judged,
            )


def _intervals(summary: Summary) -> Iterator[tuple[Any, ...]]:
    yield ("site", "name", "ms", "error_ms", "placed")
    for each in (*intervals(summary.results), *side_differences(summary.results)):
        yield (*each[:-1], _placed(each.manual))


def _baselines(summary: Summary) -> Iterator[tuple[Any, ...]]:
    yield ("site", "channel", "number", "time_s", "time_of_day", *MEASURES, "placed")
    for at, trace in enumerate(summary.traces):
        for number, each in enumerate(summary.baselines_of(at), 1):
            when = each.time_s, summary.stream.time_of_day(each.time_s)
            yield (
                trace.site,
                trace.channel,
                number,
                *when,
                *(getattr(each.estimate, m) for m in MEASURES),
                _placed(each.estimate.has_manual_peak),
            )


def _placed(manual: bool) -> str:
    return "manual" if manual else "automatic"


def _cell(value: Any) -> Any:
    """No number is an empty cell, and text never becomes a spreadsheet's formula."""
    value = text(value) if isinstance(value, bytes) else "" if value is None else value
    if isinstance(value, str):
        return f"'{value}" if value.lstrip().startswith(("=", "+", "-", "@")) else value
    return +value if math.isfinite(value) else ""  # true and false become 1 and 0
