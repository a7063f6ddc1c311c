"""Plain MATLAB files: one matrix, or vectors of one length, and perhaps the rate."""

import re
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import scipy.io
from numpy.typing import NDArray

from sephil.core.errors import InputError
from sephil.core.records import Floats
from sephil.formats.read.table import Table
from sephil.intake.channels import TIME
from sephil.intake.options import Amplifier

RATE = re.compile(r"(.*\.)?(fs|sr|s?rate(_hz)?|sfreq|fsample|sampl(e|ing)_?(rate|freq\w*))", re.I)
LEAST_SAMPLES = 100
MOST_LOADED_VALUES = 100_000_000  # before version 7.3, a matrix can only be read whole


def variables_of(path: Path, stack: ExitStack) -> dict[str, Any]:
    """Those of numbers or text. A structure's fields are called "name.field"."""
    return _lazy(stack.enter_context(h5py.File(path))) if h5py.is_hdf5(path) else _loaded(path)


def matlab_table(path: Path, variables: dict[str, Any], options: Amplifier) -> Table:
    name, rate_hz = options.stream, options.rate_hz
    variables = {key: values for key, values in variables.items() if values.dtype.kind != "U"}
    rates = {
        float(np.ravel(v[()])[0])
        for key, v in variables.items()
        if RATE.fullmatch(key) and v.size == 1
    }
    if len(rates) > 1 and not rate_hz:
        raise InputError(f"{path} states several rates: {sorted(rates)}. Choose one with --rate.")
    chosen = _chosen(path, variables, name)
    names: list[tuple[str, str]] = []
    for key, values in chosen.items():
        width = values.size // max(values.shape)
        labels = [key] if width == 1 else [f"CH{len(names) + at + 1}" for at in range(width)]
        names += [(label.rpartition(".")[2], "") for label in labels]

    def read(start: int, stop: int) -> Floats:
        return np.column_stack([_rows(values, start, stop) for values in chosen.values()])

    rows = max(next(iter(chosen.values())).shape)
    is_named = all(values.size == rows for values in chosen.values())
    return Table(
        path, names, rows, read, rates.pop() if len(rates) == 1 else None, is_named=is_named
    )


def _chosen(path: Path, variables: dict[str, Any], name: str | None) -> dict[str, Any]:
    """A matrix first, so that its columns keep their numbers; then the vectors of its length."""
    long = {k: v for k, v in variables.items() if 0 < v.ndim < 3 and max(v.shape) >= LEAST_SAMPLES}
    listed = ", ".join(f"{key} {'x'.join(map(str, v.shape))}" for key, v in long.items())
    if not long:
        raise InputError(
            f"{path} holds no plain matrix of samples. Save one with a column for each channel, "
            "and the rate as fs."
        )
    matrices = [key for key, values in long.items() if values.size > max(values.shape)]
    length = max(long[name].shape) if name in long else max(max(v.shape) for v in long.values())
    alike = [key for key in long if max(long[key].shape) == length]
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


def _loaded(path: Path) -> dict[str, Any]:
    count = sum(int(np.prod(shape)) for _, shape, _ in scipy.io.whosmat(path))
    if count > MOST_LOADED_VALUES:
        raise InputError(
            f"{path} holds {count} values, and this kind of MATLAB file must be read whole, up to "
            f"{MOST_LOADED_VALUES}. Save it again with the option -v7.3."
        )
    found: dict[str, Any] = {}
    for key, value in scipy.io.loadmat(path, simplify_cells=True).items():
        inner = (
            {f"{key}.{k}": v for k, v in value.items()} if isinstance(value, dict) else {key: value}
        )
        found |= {
            k: np.asarray(v)
            for k, v in inner.items()
            if isinstance(v, int | float | str | np.ndarray)
        }
    return {key: values for key, values in found.items() if values.dtype.kind in "biufU"}


def _lazy(group: h5py.Group, prefix: str = "") -> dict[str, Any]:
    """HDF5 lists by the alphabet, and MATLAB keeps a structure's own order beside it."""
    fields = [
        b"".join(each).decode()
        for each in np.ravel(group.attrs.get("MATLAB_fields", []))
        if isinstance(each, np.ndarray)
    ]
    found: dict[str, Any] = {}
    for key in dict.fromkeys([*fields, *group]):
        item = None if key.startswith("#") else group.get(key)
        if isinstance(item, h5py.Group):
            found |= _lazy(item, f"{prefix}{key}.")
        elif isinstance(item, h5py.Dataset) and item.dtype.kind in "biuf":
            is_text = item.attrs.get("MATLAB_class") == b"char"
            found[prefix + key] = _text(item) if is_text else item
    return found


def _text(letters: h5py.Dataset) -> NDArray[np.str_]:
    return np.array(["".join(map(chr, row)) for row in np.atleast_2d(letters[()]).T.tolist()])
