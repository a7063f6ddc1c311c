"""The pipeline on arrays that are already in memory."""

import inspect
import warnings
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sephil.core.convert import convert, field_names
from sephil.core.errors import InputError
from sephil.core.records import Channel, Chunk, Estimate, Floats, Stream
from sephil.core.settings import DEFAULT_BAND_HZ, Settings
from sephil.core.summary import Summary
from sephil.pipeline import Pipeline
from sephil.pipeline.stream import Wanted
from sephil.runner.feeding import feed, markers_at
from sephil.runner.objects import analyse_data, is_data
from sephil.runner.threads import single_threaded

BLOCK = 50_000
ARRAYS = ("primary", "references", "onsets")
CHOSEN_BY_THE_ARRAYS = ("primary", "reference", "trigger", "sites", "levels", "parameters")


def extract(
    primary: ArrayLike,
    references: ArrayLike | None,
    onsets: ArrayLike,
    rate_hz: float | None = None,
    nerve: str | None = None,
    method: str = "auto",
    band_hz: tuple[float, float] | None = DEFAULT_BAND_HZ,
    window_ms: tuple[float, float] | None = None,
    *,
    level: str = "cortical",
    **options: Any,
) -> Estimate:
    """Estimate the response in all the sweeps of some arrays.

    Parameters
    ----------
    primary : array of float, (samples,)
        The channel that holds the response, in µV.
    references : array of float, (samples,) or (samples, channels), or None
        Further channels, in µV.
    onsets : array of int, (stimuli,)
        The sample at which each stimulus came.
    rate_hz : float
        The sampling rate, which must be given.
    nerve : {"tibial", "median", "ulnar"}
        It must be given, unless `peaks` names your own.
    method : str
        "auto", or a published method such as "average" or "rlm".
    band_hz : (float, float) or None
        The pass band.
    window_ms : (float, float), optional
        The sweep, counted from the stimulus.
    level : {"peripheral", "spinal", "subcortical", "cortical"}
    **options
        The method's parameters, or further fields of `Settings`.

    Returns
    -------
    Estimate
        If no sweep was usable, it has ``sweeps == 0`` and is not `present`.

    Examples
    --------
    >>> estimate = sephil.extract(primary, reference, onsets, rate_hz=5000, nerve="tibial")
    >>> estimate.verdict, round(estimate.latency_ms)
    ('present', 38)
    """
    chosen = {"nerve": nerve, "method": method, "band_hz": band_hz, "window_ms": window_ms}
    options = {"sweeps": None, **chosen, **options}
    summary = _analyse([primary, references, onsets], rate_hz, level, options, "estimate")
    for notice in summary.notices:  # an estimate has no events that could tell of them
        warnings.warn(notice, stacklevel=2)
    return summary.readings[0].estimate


def monitor(
    data: Any = None, /, *arrays: Any, baseline_sweeps: int | None = None, **options: Any
) -> Summary:
    """Follow the response as a live run would, in a file, one of MNE's objects or some arrays.

    ``monitor(data, events=None, **settings)`` takes what `analyse` takes, and
    ``monitor(primary, references, onsets, rate_hz, ...)`` what `extract` takes.

    Parameters
    ----------
    data : path, mne.io.Raw, or array of float, (samples,)
    baseline_sweeps : int, optional
        Take the baseline after so many sweeps, and not as soon as the response is reproducible.

    Returns
    -------
    Summary
        Its `events` hold the baseline and the alarms, and its `sweeps` the gain and the delay of
        each accepted sweep against the baseline.

    Examples
    --------
    >>> result = sephil.monitor(primary, reference, onsets, rate_hz=5000, nerve="tibial")
    >>> [event.kind for event in result.events]
    ['baseline']
    """
    options |= {} if baseline_sweeps is None else {"baseline_sweeps": baseline_sweeps}
    if is_data(data):
        if arrays:
            raise InputError("With a file or one of MNE's objects, give the settings by name.")
        return analyse_data(data, options.pop("events", None), options, "events")
    call = inspect.signature(extract).bind(*([] if data is None else [data]), *arrays, **options)
    call.apply_defaults()
    given = call.arguments
    inputs, rate_hz = [given.pop(name) for name in ARRAYS], given.pop("rate_hz")
    level, options = given.pop("level"), given.pop("options") | given
    return _analyse(inputs, rate_hz, level, options, "events")


def _analyse(
    inputs: list[Any], rate_hz: float | None, level: str, options: dict[str, Any], wanted: Wanted
) -> Summary:
    primary, references, onsets = inputs
    columns = _columns(primary, references)
    markers = markers_at(onsets, len(columns[0]))
    if rate_hz is None:
        raise InputError("Every latency depends on the sampling rate. Give rate_hz.")
    labels = ["primary", *(f"reference {number}" for number in range(1, len(columns)))]
    known = set(field_names(Settings)) - set(CHOSEN_BY_THE_ARRAYS)
    values = {
        "levels": {labels[0]: level},
        "reference": labels[1:],
        "trigger": "markers",
        "parameters": {key: value for key, value in options.items() if key not in known},
        **{key: value for key, value in options.items() if key in known},
    }
    stream = Stream(float(rate_hz), tuple(Channel(label) for label in labels), has_markers=True)
    with single_threaded():
        pipeline = Pipeline(stream, convert(Settings, values, "argument"), wanted=wanted)
    starts = range(0, len(columns[0]), BLOCK)
    blocks = (np.column_stack([each[at : at + BLOCK] for each in columns]) for at in starts)
    chunks = (Chunk(block, () if at else markers) for at, block in enumerate(blocks))
    return feed(
        pipeline, chunks, Summary(stream, pipeline.traces, pipeline.onsets, keeps_sweeps=True)
    )


def _columns(primary: ArrayLike, references: ArrayLike | None) -> list[Floats]:
    if is_data(primary):
        raise InputError(
            "This function takes arrays. For files and MNE's objects, use sephil.analyse(data)."
        )
    try:
        first = np.asarray(primary, float)
        rest = np.zeros((first.size, 0)) if references is None else np.asarray(references, float)
    except (TypeError, ValueError) as error:
        raise InputError(f"primary and references must be arrays of numbers: {error}.") from None
    if first.ndim != 1 or not len(first):
        raise InputError(f"primary has shape {first.shape}; give one channel as (samples,).")
    if rest.ndim not in (1, 2) or len(rest) != len(first):
        raise InputError(
            f"references has shape {rest.shape}; give ({len(first)},) or ({len(first)}, channels), "
            "the same length as primary."
        )
    return [first, *np.atleast_2d(rest.T)]
