"""Many files with the same settings, as one table: a row for each file, site, level and peak."""

import math
import os
import warnings
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from itertools import compress
from pathlib import Path
from typing import Any

import numpy as np

from sephil.core.errors import InputError, Notice
from sephil.core.plugins import Factory, own_methods
from sephil.results.study import Member, Row, Study
from sephil.results.summary import PEAK_COLUMNS, peak_rows
from sephil.runner.files import estimate_file, open_data
from sephil.runner.plan import Plan, plan_from_arguments
from sephil.runner.selection import require_sweeps, select

SWING_COLUMNS = ("peak_to_peak_uv", "peak_to_peak_error_uv", "ruled_out_uv")
FIXED_COLUMNS = ("fixed_uv", "fixed_error_uv", "fixed_from_ms", "fixed_to_ms")
NAME_COLUMNS = ("file", "subject", "site", "channel", "level", "peak")
KNOWN_COLUMNS = ("height_cm", "age_years", "current_ma")
GROUP_COLUMNS = ("group", "gain", "gain_error")
NUMBERS = (*GROUP_COLUMNS[1:], *PEAK_COLUMNS, *SWING_COLUMNS, *FIXED_COLUMNS, *KNOWN_COLUMNS)
VERDICT_COLUMNS = ("verdict", "reason", "mixed", "sweeps", "stimuli", "notices", "error")
COLUMNS = (*NAME_COLUMNS, "group", *NUMBERS, *VERDICT_COLUMNS)
Analysed = tuple[list[Row], list[Member]]  # of one file


def study(
    files: Iterable[str | os.PathLike[str]],
    profile: str | os.PathLike[str] | None = None,
    *,
    jobs: int = 1,
    **settings: Any,
) -> Study:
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
        The list also has `grand_averages` across the subjects, `plot()` and `to_evoked(group)`.

    Examples
    --------
    >>> [row["peak"] for row in sephil.study([path], nerve="tibial")]
    ['P37', 'N45']
    """
    plan = plan_from_arguments(settings | {"profile": profile})
    paths = [files] if isinstance(files, str | os.PathLike) else files
    rows = gathered(plan, analyse_files(plan, list(map(Path, paths)), jobs))
    for name, notices in {row["file"]: row["notices"] for row in rows if row["notices"]}.items():
        warnings.warn(f"{name}: {notices}", Notice, stacklevel=2)
    return rows


def gathered(plan: Plan, files: Iterable[Analysed]) -> Study:
    rows = list[Row]()
    members = list[Member]()
    for own_rows, own_members in files:
        rows += own_rows
        members += own_members
    return Study(rows, members, plan.settings().measure_ms)


def analyse_files(plan: Plan, paths: list[Path], jobs: int) -> Iterator[Analysed]:
    """Each file's rows, in the order given."""
    if not jobs:
        raise InputError("--jobs is 0; give the number of files to work on at once, or -1 for all.")
    plan.settings()  # a wrong setting is one error, not a row for every file
    own = {name: make for name, make in own_methods.items() if name == plan.chosen.get("method")}
    import joblib

    work = (joblib.delayed(_rows)(plan, str(path), path.absolute(), own) for path in paths)
    try:
        parallel = joblib.Parallel(jobs, return_as="generator", batch_size=1)
    except ValueError:  # the backend can only give them all at the end
        parallel = joblib.Parallel(jobs, batch_size=1)
    return iter(parallel(work))


def _rows(plan: Plan, name: str, path: Path, methods: dict[str, Factory]) -> Analysed:
    own_methods.update(methods)  # which another process does not know
    empty: Row = {key: math.nan if key in NUMBERS else "" for key in COLUMNS} | {"file": name}
    try:
        with ExitStack() as stack:
            chosen = select(plan, *open_data(path, plan, stack), is_whole=True)
            summary = require_sweeps(estimate_file(chosen, single_sweeps=True))
    except Exception as error:  # whatever is wrong with one file, the rest go on
        return [empty | {"error": str(error) if isinstance(error, InputError) else repr(error)}], []
    empty |= {"stimuli": summary.stimuli, "notices": "; ".join(summary.notices)}
    empty |= {key: value for key, value in chosen.session.given().items() if key in COLUMNS}
    parts = [(at, own, Row()) for at, own in enumerate(summary.estimates) if plan.by is None]
    for each in (each for each in summary.grouped if each.estimate.sweeps or plan.by is not None):
        parts.append((each.trace, each.estimate, {k: getattr(each, k) for k in GROUP_COLUMNS}))
    rows = list[Row]()
    members = list[Member]()
    for at, estimate, of_group in parts:
        trace = summary.traces[at]
        stimuli = summary.stimulus_records
        is_own = np.array(
            [stimulus.site == trace.site and not stimulus.reason for stimulus in stimuli]
        )
        if of_group:
            is_own &= [group == of_group["group"] for group in summary.stimulus_groups]
        currents = {each.current_ma for each in compress(stimuli, is_own)} - {None}
        known = {"current_ma": currents.pop()} if len(currents) == 1 else {}
        rows += (own := [empty | row | of_group | known for row in peak_rows(trace, estimate)])
        waves = summary.sweep_waves[at].in_rows(is_own) if at in summary.sweep_waves else None
        if waves and len(waves.rows) and (chosen.settings.pool or not estimate.mixed):
            members.append(Member(own, estimate, waves, plan.by is not None or not of_group))
    return rows, members
