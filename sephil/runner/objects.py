"""A file, or one of MNE's objects, from Python."""

import os
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sephil.core.errors import InputError
from sephil.core.records import Chunk, Marker, Stream
from sephil.core.summary import Summary
from sephil.formats.opening import open_as_told, require_layout
from sephil.formats.read.file import File
from sephil.intake.channels import as_told
from sephil.pipeline.stream import Wanted
from sephil.runner.feeding import markers_at
from sephil.runner.plan import Plan, plan_from_arguments
from sephil.runner.study import analyse_file
from sephil.sync.grouping import ROW


def analyse(data: Any, *, events: ArrayLike | None = None, **settings: Any) -> Summary:
    """Estimate the response in all the sweeps of a file, or of one of MNE's objects.

    The rate, the units and the stimuli come from `data`, which is not changed. Its bad channels
    and its spans annotated as BAD_ are left out. For a baseline and alarms, use `monitor`.

    Parameters
    ----------
    data : path, mne.io.Raw, mne.Epochs or mne.Evoked
    events : array of int, (stimuli, 3) or (stimuli,), optional
        MNE's events, or else samples counted from the first in `data`.
    **settings
        Fields of `Settings`, such as ``primary="CP3-Fz"``, ``reference="all"`` or ``nerve``. For a
        file that does not state them, also ``rate_hz``, ``uv_per_count`` and ``layout``. Where
        there are several stimulus codes, choose with ``code``, or name each in ``sites``.
        ``by`` makes groups: "code", "current", another label, a number of blocks, or an array with
        a label for each stimulus. ``start_s`` and ``duration_s`` take a stretch. ``profile`` names
        a TOML file, and ``height_cm`` serves its normal limits.

    Returns
    -------
    Summary
        Its `estimates` have an `Estimate` for each trace. Its `peaks` and `sweeps` are tables for
        `pandas.DataFrame`, and its `notices` say what was odd about the input.

    Examples
    --------
    >>> result = sephil.analyse(raw, primary="Cz", reference="all", nerve="tibial")
    >>> round(result.estimates[0].latency_ms), len(result.sweeps["gain"]) == result.accepted
    (38, True)
    """
    return analyse_data(data, events, {"sweeps": None} | settings, "sizes")


def analyse_data(
    data: Any, events: ArrayLike | None, settings: dict[str, Any], wanted: Wanted
) -> Summary:
    plan = plan_from_arguments(settings | ({} if events is None else {"trigger": "markers"}))
    with ExitStack() as stack:
        file, stream = _opened(data, plan, stack)
        if events is not None:
            is_labelled = isinstance(plan.by, list) and len(plan.by) == len(np.atleast_1d(events))
            file = _WithEvents(file, events, is_labelled)
            stream = replace(stream, has_markers=True)
        return analyse_file(plan, file, stream, wanted)


def is_data(value: Any) -> bool:
    """Whether it is a path or one of MNE's objects, and so no array."""
    return isinstance(value, str | os.PathLike) or hasattr(value, "ch_names")


def _opened(data: Any, plan: Plan, stack: ExitStack) -> tuple[File, Stream]:
    if isinstance(data, str | os.PathLike):
        return open_as_told(Path(data), plan.amplifier, stack, plan.chosen.get("trigger"))
    import mne

    from sephil.formats.read.by_mne import from_mne

    if not isinstance(data, mne.io.BaseRaw | mne.BaseEpochs | mne.Evoked):
        raise InputError(
            f"analyse takes a path, or MNE's Raw, Epochs or Evoked, not a {type(data).__name__}. "
            "For arrays, use sephil.extract."
        )
    file = from_mne(data, layout=plan.amplifier.layout)
    require_layout(file.stream, plan.amplifier.layout)
    return file, as_told(file.stream, plan.amplifier)


class _WithEvents:
    """A file with the user's stimuli in place of its own markers."""

    def __init__(self, file: File, events: ArrayLike, is_labelled: bool) -> None:
        if file.stream.sweep_ms:
            raise InputError("These sweeps are already cut at their stimuli; leave out events.")
        self._file, self.stream, self.samples = file, file.stream, file.samples
        rows, first_sample = np.asarray(events), getattr(file, "first_sample", 0)
        is_mne = rows.ndim == 2 and rows.shape[1] == 3
        markers = markers_at(rows[:, 0] - first_sample if is_mne else rows, file.samples)
        codes = map(str, rows[:, 2]) if is_mne else "1" * len(markers)
        self._markers = tuple(
            Marker(each.sample, code, ((ROW, str(at)),) * is_labelled)
            for at, (each, code) in enumerate(zip(markers, codes))
        )

    def chunks(self, size: int) -> Iterator[Chunk]:
        for at, chunk in enumerate(self._file.chunks(size)):
            yield replace(chunk, markers=() if at else self._markers)
