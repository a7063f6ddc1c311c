"""A MATLAB file's variables, alike for every version. A structure's fields are "name.field".

Each is an array of numbers or text, or a list of those for a cell. Numbers of version 7.3 stay on
the disk, where their axes are in the opposite order.
"""

from contextlib import ExitStack
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import scipy.io
from numpy.typing import NDArray

from sephil.core.records import Floats
from sephil.formats.read.mat_limits import require_depth, require_within_limits

Variables = dict[str, Any]


def variables_of(path: Path, stack: ExitStack) -> Variables:
    if h5py.is_hdf5(path):
        content = _Hdf5(path).content(stack.enter_context(h5py.File(path)), 0)
    else:
        require_within_limits(path)
        content = scipy.io.loadmat(path, simplify_cells=True)
    return _flat({key: value for key, value in content.items() if not key.startswith("__")}, "")


def upright(values: Any) -> Floats:
    """Whole, with its axes as MATLAB has them."""
    return np.asarray(values if isinstance(values, np.ndarray) else values[()].T, float)


def texts(values: Any) -> list[str]:
    """Of a cell, a matrix of letters, or one text; and of numbers, written plainly."""
    items = values if isinstance(values, list) else np.ravel(values[()])
    plain = (np.ravel(each[()] if isinstance(each, h5py.Dataset) else each) for each in items)
    return [_text(each[0]) if len(each) else "" for each in plain]


def _text(value: Any) -> str:
    return value.strip("\0 ") if isinstance(value, str) else f"{value:.10g}"


def _flat(structure: dict[str, Any], prefix: str) -> Variables:
    found: Variables = {}
    for key, value in structure.items():
        is_cell = isinstance(value, list) or getattr(value, "dtype", None) == np.dtype(object)
        items = list(value if isinstance(value, list) else value.ravel("F")) if is_cell else []
        if items and all(isinstance(each, dict) for each in items):  # a cell for each field
            value, is_cell = {name: [each.get(name) for each in items] for name in items[0]}, False
        if isinstance(value, dict):
            found |= _flat(value, f"{prefix}{key}.")
        elif is_cell and all(each is not None for each in map(_array, items)):
            found[prefix + key] = list(map(_array, items))
        elif not is_cell and (array := _array(value)) is not None:
            found[prefix + key] = array
    return found


def _array(value: Any) -> Any:
    array = np.asarray(value) if isinstance(value, int | float | str | np.generic) else value
    is_plain = isinstance(array, np.ndarray | h5py.Dataset) and array.dtype.kind in "biufU"
    return array if is_plain else None


class _Hdf5:
    def __init__(self, path: Path) -> None:
        self._path, self._items = path, 0

    def content(self, item: Any, depth: int) -> Any:
        self._items += 1
        require_depth(self._path, depth, self._items)
        if isinstance(item, h5py.Group):
            return {key: self.content(item.get(key), depth + 1) for key in _keys(item)}
        if not isinstance(item, h5py.Dataset):
            return None
        if item.attrs.get("MATLAB_empty"):
            return np.zeros(0)
        if h5py.check_ref_dtype(item.dtype):
            require_depth(self._path, depth, self._items + item.size)
            return [self.content(item.file[each], depth + 1) for each in item[()].ravel() if each]
        return _letters(item) if item.attrs.get("MATLAB_class") in (b"char", "char") else item


def _keys(group: h5py.Group) -> list[str]:
    """HDF5 lists by the alphabet, and MATLAB keeps a structure's own order beside it."""
    stated = np.ravel(group.attrs.get("MATLAB_fields", []))
    fields = [b"".join(each).decode() for each in stated if isinstance(each, np.ndarray)]
    return [key for key in dict.fromkeys([*fields, *group]) if not key.startswith("#")]


def _letters(letters: h5py.Dataset) -> NDArray[np.str_]:
    return np.array(["".join(map(chr, row)) for row in np.atleast_2d(letters[()]).T.tolist()])
