"""Many files with the same settings, as one table: a row for each file, site, level and peak."""

import math
import os
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

import joblib

from sephil.core.errors import InputError
from sephil.core.summary import Summary
from sephil.formats.opening import open_as_told
from sephil.pipeline import Pipeline
from sephil.runner.feeding import feed, sample_limit, until
from sephil.runner.plan import Plan, make_plan
from sephil.runner.sources import file_settings
from sephil.runner.threads import single_threaded

PEAK_COLUMNS = ("latency_ms", "latency_error_ms", "amplitude_uv", "amplitude_error_uv")
COLUMNS = (
    "file", "site", "channel", "level", "peak", *PEAK_COLUMNS, "verdict", "reason", "sweeps",
    "stimuli", "notices", "error",
)  # fmt: skip
NO_STIMULI = (
    "No stimulus was found{}. Check --trigger (a channel, markers, artifact or clock) and --code."
)
Row = dict[str, Any]


def study(
    files: Iterable[str | os.PathLike[str]],
    profile: str | os.PathLike[str] | None = None,
    *,
    jobs: int = 1,
    **settings: Any,
) -> list[Row]:
    """The rows of `sephil extract --table`. `jobs` goes to joblib, so any backend of its serves."""
    plan = make_plan([Path(profile)] if profile else [], {"settings": settings})
    return [row for rows in analyse_files(plan, list(map(Path, files)), jobs) for row in rows]


def analyse_files(plan: Plan, paths: list[Path], jobs: int) -> Iterator[list[Row]]:
    """Each file's rows, in the order given."""
    if not jobs:
        raise InputError("--jobs is 0; give the number of files to work on at once, or -1 for all.")
    plan = replace(plan, chosen={"sweeps": None} | plan.chosen)
    plan.settings()  # a wrong setting is one error, not a row for every file
    work = (joblib.delayed(_rows)(plan, str(path), path.absolute()) for path in paths)
    return joblib.Parallel(jobs, return_as="generator", batch_size=1)(work)


def _rows(plan: Plan, name: str, path: Path) -> list[Row]:
    empty: Row = dict.fromkeys(COLUMNS, "") | dict.fromkeys(PEAK_COLUMNS, math.nan) | {"file": name}
    try:
        summary = _analyse(plan, path)
    except Exception as error:  # whatever is wrong with one file, the rest go on
        return [empty | {"error": str(error) if isinstance(error, InputError) else repr(error)}]
    notices = "; ".join(event.text for event in summary.events if event.kind == "notice")
    return [
        empty
        | {"site": trace.site, "channel": trace.channel, "level": trace.level, "peak": peak.name}
        | {column: float(getattr(peak, column)) for column in PEAK_COLUMNS}
        | {"verdict": estimate.verdict, "reason": estimate.reason, "sweeps": estimate.sweeps}
        | {"stimuli": summary.stimuli, "notices": notices}
        for trace, estimate in summary.results
        for peak in trace.peaks_of(estimate)
    ]


def _analyse(plan: Plan, path: Path) -> Summary:
    with ExitStack() as stack, single_threaded():
        file, stream = open_as_told(path, plan.amplifier, stack, plan.chosen.get("trigger"))
        pipeline = Pipeline(stream, file_settings(plan, file, stream), wanted="events")
        limit = sample_limit(plan.duration_s, stream.rate_hz)
        summary = feed(pipeline, until(file.chunks(math.ceil(stream.rate_hz)), limit))
    if not summary.stimuli:
        raise InputError(NO_STIMULI.format(""))
    return summary
