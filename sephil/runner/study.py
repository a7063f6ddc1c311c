"""Many files with the same settings, as one table: a row for each file, site, level and peak."""

import math
import os
import warnings
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import joblib

from sephil.core.errors import InputError, Notice
from sephil.core.plugins import Factory, own_methods
from sephil.results.summary import PEAK_COLUMNS, Summary, peak_rows
from sephil.runner.files import estimate_file, open_data
from sephil.runner.plan import Plan, plan_from_arguments
from sephil.runner.selection import require_stimuli, select

SWING_COLUMNS = ("peak_to_peak_uv", "peak_to_peak_error_uv", "ruled_out_uv")
NAME_COLUMNS = ("file", "site", "channel", "level", "peak")
GROUP_COLUMNS = ("group", "gain", "gain_error")
VERDICT_COLUMNS = ("verdict", "reason", "mixed", "sweeps", "stimuli", "notices", "error")
COLUMNS = (*NAME_COLUMNS, *GROUP_COLUMNS, *PEAK_COLUMNS, *SWING_COLUMNS, *VERDICT_COLUMNS)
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
    paths = [files] if isinstance(files, str | os.PathLike) else files
    rows = [row for own in analyse_files(plan, list(map(Path, paths)), jobs) for row in own]
    for name, notices in {row["file"]: row["notices"] for row in rows if row["notices"]}.items():
        warnings.warn(f"{name}: {notices}", Notice, stacklevel=2)
    return rows


def analyse_files(plan: Plan, paths: list[Path], jobs: int) -> Iterator[list[Row]]:
    """Each file's rows, in the order given."""
    if not jobs:
        raise InputError("--jobs is 0; give the number of files to work on at once, or -1 for all.")
    plan.settings()  # a wrong setting is one error, not a row for every file
    own = {name: make for name, make in own_methods.items() if name == plan.chosen.get("method")}
    work = (joblib.delayed(_rows)(plan, str(path), path.absolute(), own) for path in paths)
    try:
        parallel = joblib.Parallel(jobs, return_as="generator", batch_size=1)
    except ValueError:  # the backend can only give them all at the end
        parallel = joblib.Parallel(jobs, batch_size=1)
    return iter(parallel(work))


def _rows(plan: Plan, name: str, path: Path, methods: dict[str, Factory]) -> list[Row]:
    own_methods.update(methods)  # which another process does not know
    numbers = PEAK_COLUMNS + SWING_COLUMNS + GROUP_COLUMNS[1:]
    empty: Row = {key: math.nan if key in numbers else "" for key in COLUMNS}
    empty["file"] = name
    try:
        summary = _analyse(plan, path)
    except Exception as error:  # whatever is wrong with one file, the rest go on
        return [empty | {"error": str(error) if isinstance(error, InputError) else repr(error)}]
    told = {"stimuli": summary.stimuli, "notices": "; ".join(summary.notices)}
    grouped = [
        row | {key: getattr(each, key) for key in GROUP_COLUMNS}
        for each in summary.grouped
        if each.estimate.sweeps or plan.by is not None
        for row in peak_rows(summary.traces[each.trace], each.estimate)
    ]
    pooled = summary.peaks if plan.by is None else []
    return [empty | row | told for row in pooled + grouped]


def _analyse(plan: Plan, path: Path) -> Summary:
    with ExitStack() as stack:
        chosen = select(plan, *open_data(path, plan, stack), is_whole=True)
        return require_stimuli(estimate_file(chosen))
