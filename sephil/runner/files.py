"""The analysis of a file: one estimate from all its sweeps, or their course as if live."""

import math
import os
from contextlib import ExitStack, closing
from dataclasses import asdict, replace
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sephil.core.errors import RunError
from sephil.core.records import Action, Event, Stream
from sephil.extraction.estimate import estimate
from sephil.extraction.output import with_parameters
from sephil.formats.opening import open_as_told, require_layout, timed_as_told
from sephil.formats.read.file import File
from sephil.formats.read.memory import WithEvents
from sephil.intake.channels import as_told
from sephil.pipeline import Pipeline
from sephil.results.summary import Summary
from sephil.runner.feeding import feed, single_threaded
from sephil.runner.plan import Plan
from sephil.runner.selection import Selection
from sephil.storage.layout import Header
from sephil.storage.recorder import Recorder
from sephil.sync.finding import find_sweeps
from sephil.sync.montage import Montage

RECORDS_AT_ONCE = 1000


def open_data(
    data: Any, plan: Plan, stack: ExitStack, events: ArrayLike | None = None
) -> tuple[File, Stream]:
    """A path, or one of MNE's objects; and its stream with the user's labels and scale."""
    if isinstance(data, str | os.PathLike):
        file, stream = open_as_told(Path(data), plan.amplifier, stack, plan.chosen.get("trigger"))
    else:
        from sephil.formats.read.by_mne import from_mne

        file = timed_as_told(from_mne(data, layout=plan.amplifier.layout), plan.amplifier)
        require_layout(file.stream, plan.amplifier.layout)
        stream = as_told(file.stream, plan.amplifier)
    if events is None:
        return file, stream
    is_labelled = isinstance(plan.by, list) and len(plan.by) == len(np.atleast_1d(events))
    return WithEvents(file, events, is_labelled), replace(stream, has_markers=True)


def estimate_file(chosen: Selection, single_sweeps: bool = False) -> Summary:
    with single_threaded():
        sweeps = find_sweeps(
            chosen.file.stream, chosen.settings, chosen.file.chunks, chosen.grouping
        )
        summary = estimate(sweeps, search=chosen.search, single_sweeps=single_sweeps)
    return _with_choices(summary, chosen)


def follow_file(chosen: Selection) -> Summary:
    stream = chosen.file.stream
    if stream.is_average:
        return estimate_file(chosen)
    with single_threaded():
        pipeline = Pipeline(stream, chosen.settings, draws=False)
    summary = Summary(stream, pipeline.traces, pipeline.onsets, keeps_sweeps=True)
    feed(pipeline, chosen.file.chunks(math.ceil(stream.rate_hz)), summary)
    return _with_choices(summary, chosen)


def _with_choices(summary: Summary, chosen: Selection) -> Summary:
    summary.norms = chosen.norms
    summary.derivations = chosen.derivations
    summary.events[:0] = [Event(sample=0, time_s=0, kind="notice", text=t) for t in chosen.notices]
    return summary


def record_estimate(plan: Plan, chosen: Selection, summary: Summary, out: Path) -> None:
    """The file's samples, and what was found in them."""
    stream = summary.stream
    settings = with_parameters(chosen.settings, summary.stream)
    devices = {"amplifier": asdict(plan.amplifier), "stimulator": chosen.stimulator}
    leads = Montage(stream, settings).labels
    header = Header(
        stream, settings, summary.traces, leads, devices, summary.onsets, chosen.session
    )
    faults: list[Action] = []
    with closing(Recorder(out, faults.append)) as recorder:
        recorder.start(header)
        for chunk in chosen.file.chunks(math.ceil(stream.rate_hz)):
            recorder.wait_for_room(None)
            recorder.add_chunk(chunk)
        records = summary.records()
        while block := list(islice(records, RECORDS_AT_ONCE)):
            recorder.wait_for_room(None)
            recorder.add_records(block)
    if recorder.failed:
        raise RunError(f"The disk failed while {out} was written. Free some space, and try again.")
