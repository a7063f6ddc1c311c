"""MATLAB files: a known program's export, or plain arrays with perhaps their rate and labels."""

import re
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from sephil.core.errors import InputError
from sephil.core.records import Floats, Marker, Stream
from sephil.core.settings import VERDICT_SWEEPS
from sephil.formats.read import mat_exports
from sephil.formats.read.cut_table import assumed_times, times_in
from sephil.formats.read.file import File
from sephil.formats.read.mat_variables import Variables, texts, upright, variables_of
from sephil.formats.read.memory import CutSweeps
from sephil.formats.read.table import LONGEST_S, TextTable
from sephil.intake.channels import TIME, Amplifier, describe

RATE = re.compile(r"(.*\.)?(fs|sr|s?rate(_hz)?|sfreq|fsample|sampl(e|ing)_?(rate|freq\w*))", re.I)
LABELS = re.compile(r"(.*\.)?(labels?|ch(an(nel)?)?_?(names|labels)|channels)", re.I)
LEAST_SAMPLES = 100
GUESSED = (
    "{} is read as {} sweeps of {} channels; if it is the other way round, "
    "save the channels' names beside it as labels"
)


def read_matlab(path: Path, options: Amplifier, stack: ExitStack) -> File | TextTable:
    variables = variables_of(path, stack)
    if mat_exports.is_labchart(variables):
        return mat_exports.read_labchart(path, variables)
    if known := mat_exports.read_known(path, variables, options.stream):
        return known
    rate_hz = _stated_rate(path, variables, options)
    long = _long(variables, options)
    chosen = _chosen(path, long, options.stream)
    name, values = next(iter(chosen.items()))
    if isinstance(values, list) or values.ndim == 3:
        return _sweeps(
            TextTable(path, [], 0, lambda *_: np.zeros(0), rate_hz), variables, name, options
        )
    names = list[tuple[str, str]]()
    stated = _stated_labels(variables)
    for key, values in chosen.items():
        width = values.size // max(values.shape)
        labels = [key] if width == 1 else [f"CH{len(names) + at + 1}" for at in range(width)]
        labels = [label.rpartition(".")[2] for label in labels]
        if width > 1:
            labels = next((each for each in stated if len(each) == width), labels)
        names += [(label, "") for label in labels]

    def read(start: int, stop: int) -> Floats:
        return np.column_stack([_rows(values, start, stop) for values in chosen.values()])

    rows = max(values.shape)
    is_named = all(v.size // rows in (1, *map(len, stated)) for v in chosen.values())
    return TextTable(path, names, rows, read, rate_hz, is_named=is_named)


def _is_numbers(values: Any) -> bool:
    return not isinstance(values, list) and values.dtype.kind != "U"


def _stated_labels(variables: Variables) -> list[list[str]]:
    return [texts(v) for k, v in variables.items() if LABELS.fullmatch(k) and not _is_numbers(v)]


def _stated_rate(path: Path, variables: Variables, options: Amplifier) -> float | None:
    rates = {
        upright(values).item()
        for key, values in variables.items()
        if RATE.fullmatch(key) and _is_numbers(values) and values.size == 1
    }
    if len(rates) > 1 and not options.rate_hz:
        raise InputError(f"{path} states several rates: {sorted(rates)}. Choose one with --rate.")
    return rates.pop() if len(rates) == 1 else None


def _shape(values: Any) -> tuple[int, ...]:
    """A cell's is its length, and then its items' shape."""
    if not isinstance(values, list):
        return values.shape if _is_numbers(values) else ()
    shapes = {tuple(n for n in _shape(value) if n != 1) for value in values}
    return (len(values), *shapes.pop()) if len(shapes) == 1 and shapes != {()} else ()


def _long(variables: Variables, options: Amplifier) -> Variables:
    """Those that could be samples. A cell of a few long vectors holds channels, not sweeps."""
    long: Variables = {}
    for key, values in variables.items():
        if not (0 < len(shape := _shape(values)) <= 3 and max(shape) >= LEAST_SAMPLES):
            continue
        is_few = shape[0] < VERDICT_SWEEPS or shape[-1] > LONGEST_S * 10_000
        is_continuous = options.layout == "continuous" or (is_few and not options.layout)
        if isinstance(values, list) and len(shape) == 2 and is_continuous:
            long |= {f"{key}{at}": each for at, each in enumerate(values, 1)}
        else:
            long[key] = values
    return long


def _chosen(path: Path, long: Variables, name: str | None) -> Variables:
    """A matrix first, so that its columns keep their numbers; then the vectors of its length."""
    shapes = {key: _shape(values) for key, values in long.items()}
    listed = ", ".join(f"{key} {'x'.join(map(str, shape))}" for key, shape in shapes.items())
    if not long:
        raise InputError(
            f"{path} holds no array of samples, nor a cell of sweeps of one length. Save a matrix "
            "with a column for each channel, and the rate as fs."
        )
    matrices = [key for key, shape in shapes.items() if np.prod(shape) > max(shape)]
    length = max(shapes[name]) if name in shapes else max(map(max, shapes.values()))
    alike = [key for key in long if max(shapes[key]) == length]
    wide = [name] if name in matrices else [] if name else matrices
    if (name and name not in long) or len(wide) > 1 or not set(wide) <= set(alike):
        raise InputError(f"Choose one matrix in {path} with --stream NAME: {listed}.")
    vectors = sorted((k for k in alike if k not in matrices), key=lambda k: bool(TIME.fullmatch(k)))
    return {key: long[key] for key in (*wide, *vectors)}


def _rows(values: Any, start: int, stop: int) -> Floats:
    """Time runs along the longer side."""
    if values.ndim == 2 and values.shape[1] > values.shape[0]:
        return np.asarray(values[:, start:stop], float).T
    return np.asarray(values[start:stop], float)


def _sweeps(table: TextTable, variables: Variables, name: str, options: Amplifier) -> CutSweeps:
    """From a cell, or from three axes in any order. `table` only brings the path and the rate."""
    values = variables[name]
    shape = (*_shape(variables[name]), 1)[:3]
    vectors = (v for k, v in variables.items() if TIME.fullmatch(k.rpartition(".")[2].casefold()))
    axis = next((upright(v).ravel() for v in vectors if _is_numbers(v) and v.size in shape), None)
    labels = next(
        (stated_label for stated_label in _stated_labels(variables) if len(stated_label) in shape),
        list(options.labels),
    )
    free = [1, 2] if isinstance(values, list) else [0, 1, 2]
    time = max(free, key=lambda at: (axis is not None and shape[at] == len(axis), shape[at]))
    free.remove(time)
    channel = min(free, key=lambda at: (shape[at] != len(labels), shape[at]))
    sweep = 3 - time - channel
    is_sure = len(free) == 1 or shape[channel] == 1 or len(labels) == shape[channel] != shape[sweep]
    if not is_sure and shape[channel] == shape[sweep]:
        raise InputError(
            f"{name} in {table.path} has as many sweeps as channels, so its axes cannot be told "
            "apart. Save it as a cell with a matrix for each sweep."
        )
    rate_hz = table.stated_hz or options.rate_hz
    times = assumed_times(table, options) if axis is None else times_in(axis, "", rate_hz)
    if not times:
        raise InputError(f"The times in {table.path} do not rise evenly at its rate. Mend them.")

    def read(at: int) -> Floats:
        one = values[at] if isinstance(values, list) else values[(slice(None),) * sweep + (at,)]
        one = np.reshape(np.asarray(one, float), [n for k, n in enumerate(shape) if k != sweep])
        return one if time < channel else one.T

    if len(labels) != shape[channel]:
        labels = [f"CH{at + 1}" for at in range(shape[channel])]
    stream = Stream(times.rate_hz, tuple(map(describe, labels)), source=table.path.name)
    notices = [GUESSED.format(name, shape[sweep], shape[channel])] if not is_sure else []
    return CutSweeps(stream, times.start_ms, shape[time], read, [Marker(0)] * shape[sweep], notices)
