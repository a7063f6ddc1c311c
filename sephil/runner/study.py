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
from sephil.core.records import Stream
from sephil.core.summary import PEAK_COLUMNS, Summary
from sephil.formats.opening import open_as_told
from sephil.formats.read.file import File
from sephil.pipeline import Pipeline
from sephil.pipeline.stream import Wanted
from sephil.runner.feeding import feed, sample_limit, until
from sephil.runner.plan import Plan, make_plan
from sephil.runner.sources import file_settings
from sephil.runner.threads import single_threaded

SWING_COLUMNS = ("peak_to_peak_uv", "peak_to_peak_error_uv", "ruled_out_uv")
COLUMNS = (
    "file", "site", "channel", "level", "peak", *PEAK_COLUMNS, "verdict", "reason", "sweeps",
    "stimuli", "notices", "error", *SWING_COLUMNS,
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
    """Analyse many files with the same settings, as `sephil extract --table` does.

    Parameters
    ----------
    files : iterable of path
    profile : path, optional
        A TOML file of options, or the name of one that comes with sephil.
    jobs : int
        The files to work on at once, through any backend of joblib; -1 uses every core.
    **settings
        Fields of `Settings`.

    Returns
    -------
    list of dict
        A row for each file, trace and peak. A file that fails has one, with its "error".

    Examples
    --------
    >>> [row["peak"] for row in sephil.study([path])]
    ['P37', 'N45']
    """
    plan = make_plan([Path(profile)] if profile else [], {"settings": settings})
    return [row for rows in analyse_files(plan, list(map(Path, files)), jobs) for row in rows]


def analyse_files(plan: Plan, paths: list[Path], jobs: int) -> Iterator[list[Row]]:
    """Each file's rows, in the order given."""
    if not jobs:
        raise InputError("--jobs is 0; give the number of files to work on at once, or -1 for all.")
    plan = replace(plan, chosen={"sweeps": None} | plan.chosen)
    plan.settings()  # a wrong setting is one error, not a row for every file
    work = (joblib.delayed(_rows)(plan, str(path), path.absolute()) for path in paths)
    try:
        parallel = joblib.Parallel(jobs, return_as="generator", batch_size=1)
    except ValueError:  # the backend can only give them all at the end
        parallel = joblib.Parallel(jobs, batch_size=1)
    return iter(parallel(work))


def _rows(plan: Plan, name: str, path: Path) -> list[Row]:
    empty: Row = (
        dict.fromkeys(COLUMNS, "")
        | dict.fromkeys(PEAK_COLUMNS + SWING_COLUMNS, math.nan)
        | {"file": name}
    )
    try:
        summary = _analyse(plan, path)
    except Exception as error:  # whatever is wrong with one file, the rest go on
        return [empty | {"error": str(error) if isinstance(error, InputError) else repr(error)}]
    told = {"stimuli": summary.stimuli, "notices": "; ".join(summary.notices)}
    return [empty | row | told for row in summary.peaks]


def _analyse(plan: Plan, path: Path) -> Summary:
    with ExitStack() as stack:
        file, stream = open_as_told(path, plan.amplifier, stack, plan.chosen.get("trigger"))
        return analyse_file(plan, file, stream, "estimate")


def analyse_file(plan: Plan, file: File, stream: Stream, wanted: Wanted) -> Summary:
    with single_threaded():
        pipeline = Pipeline(stream, file_settings(plan, file, stream), wanted=wanted)
    summary = Summary(stream, pipeline.traces, pipeline.onsets, keeps_sweeps=wanted != "estimate")
    limit = sample_limit(plan.duration_s, stream.rate_hz)
    feed(pipeline, until(file.chunks(math.ceil(stream.rate_hz)), limit), summary)
    if not summary.stimuli:
        raise InputError(NO_STIMULI.format(""))
    return summary
