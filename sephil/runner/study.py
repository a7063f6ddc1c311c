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
from sephil.core.norms import Norms
from sephil.core.records import Stream
from sephil.core.summary import PEAK_COLUMNS, Summary, peak_rows
from sephil.formats.opening import open_as_told
from sephil.formats.read.file import File
from sephil.pipeline import Pipeline
from sephil.pipeline.stream import WHOLE, Wanted
from sephil.runner.feeding import deliver, feed
from sephil.runner.plan import Plan, plan_from_arguments
from sephil.runner.selection import require_stimuli, select
from sephil.runner.threads import single_threaded
from sephil.storage.recording import Recording

SWING_COLUMNS = ("peak_to_peak_uv", "peak_to_peak_error_uv", "ruled_out_uv")
COLUMNS = (
    "file", "site", "channel", "level", "peak", *PEAK_COLUMNS, "verdict", "reason", "sweeps",
    "stimuli", "notices", "error", *SWING_COLUMNS,
)  # fmt: skip
GROUP_COLUMNS = ("group", "gain", "gain_error")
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
        Those of `analyse`, such as ``primary`` or ``by``.

    Returns
    -------
    list of dict
        A row for each file, group, trace and peak. A file that fails has one, with its "error".

    Examples
    --------
    >>> [row["peak"] for row in sephil.study([path], nerve="tibial")]
    ['P37', 'N45']
    """
    plan = plan_from_arguments(settings | {"profile": profile})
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


def columns_of(plan: Plan) -> tuple[str, ...]:
    return COLUMNS + GROUP_COLUMNS * (plan.by is not None)


def _rows(plan: Plan, name: str, path: Path) -> list[Row]:
    numbers = PEAK_COLUMNS + SWING_COLUMNS + GROUP_COLUMNS[1:]
    empty: Row = {key: math.nan if key in numbers else "" for key in columns_of(plan)}
    empty["file"] = name
    try:
        summary = _analyse(plan, path)
    except Exception as error:  # whatever is wrong with one file, the rest go on
        return [empty | {"error": str(error) if isinstance(error, InputError) else repr(error)}]
    told = {"stimuli": summary.stimuli, "notices": "; ".join(summary.notices)}
    grouped = [
        row | {key: getattr(each, key) for key in GROUP_COLUMNS}
        for each in summary.grouped
        for row in peak_rows(summary.traces[each.trace], each.estimate)
    ]
    return [empty | row | told for row in grouped or summary.peaks]


def _analyse(plan: Plan, path: Path) -> Summary:
    with ExitStack() as stack:
        file, stream = open_as_told(path, plan.amplifier, stack, plan.chosen.get("trigger"))
        return analyse_file(plan, file, stream, "estimate")


def analyse_file(plan: Plan, file: File, stream: Stream, wanted: Wanted) -> Summary:
    with single_threaded():
        chosen = select(plan, file, stream, wanted in WHOLE)
        stream = chosen.file.stream
        pipeline = Pipeline(
            stream, chosen.settings, wanted=wanted, grouping=chosen.grouping, search=chosen.search
        )
    summary = Summary(stream, pipeline.traces, pipeline.onsets, keeps_sweeps=wanted != "estimate")
    session = file.session.updated(plan.session) if isinstance(file, Recording) else plan.session
    summary.norms = Norms(chosen.settings.normal_limits, session.height_cm)
    summary.derivations = chosen.derivations
    deliver([pipeline.clock.event(0, "notice", text) for text in chosen.notices], summary, ())
    feed(pipeline, chosen.file.chunks(math.ceil(stream.rate_hz)), summary)
    require_stimuli(summary, stream.source)
    return summary
