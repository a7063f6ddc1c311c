"""A MATLAB file's variables, alike for every version. A structure's fields are "name.field".

Each is an array of numbers or text, or a list of those for a cell. Numbers of version 7.3 stay on
the disk, where their axes are in the opposite order.
"""

import struct
import zlib
from collections.abc import Iterator
from contextlib import ExitStack
from itertools import chain
from pathlib import Path
from typing import Any, BinaryIO

import h5py
import numpy as np
import scipy.io
from numpy.typing import NDArray

from sephil.core.errors import InputError
from sephil.core.records import Floats

MOST_DEPTH = 32
MOST_ITEMS = 500_000
MOST_BYTES = 800_000_000
HEADER_BYTES = 128
BLOCK_BYTES = 1 << 20
MATRIX = 14
COMPRESSED = 15
ORDERS = {b"\x00\x01IM": "<", b"\x01\x00MI": ">"}  # of versions 5 to 7

Variables = dict[str, Any]


def require_depth(path: Path, depth: int, items: int) -> None:
    if depth > MOST_DEPTH:
        raise InputError(
            f"{path} nests its cells or structures more than {MOST_DEPTH} deep, which is the "
            "limit. Save the samples as a plain matrix."
        )
    if items > MOST_ITEMS:
        raise InputError(
            f"{path} has more than {MOST_ITEMS} cells and fields, which is the limit. "
            "Save the samples as a plain matrix."
        )


def require_within_limits(path: Path) -> None:
    with path.open("rb") as file:
        if not (order := ORDERS.get(file.read(HEADER_BYTES)[-4:])):
            return
        walk = _Walk(path, order)
        while len(tag := file.read(8)) == 8:
            kind, size = struct.unpack(f"{order}II", tag)
            end = file.tell() + size
            blocks = _blocks(file, size)
            walk.through(_unpacked(blocks) if kind == COMPRESSED else chain([tag], blocks))
            file.seek(end)


def _blocks(file: BinaryIO, size: int) -> Iterator[bytes]:
    while size and (block := file.read(min(size, BLOCK_BYTES))):
        size -= len(block)
        yield block


def _unpacked(blocks: Iterator[bytes]) -> Iterator[bytes]:
    unpacker = zlib.decompressobj()
    for block in blocks:
        while block:
            yield unpacker.decompress(block, BLOCK_BYTES)
            block = unpacker.unconsumed_tail


class _Walk:
    """Every element begins with its kind and its size, and a matrix holds further elements."""

    def __init__(self, path: Path, order: str) -> None:
        self._path = path
        self._tag = struct.Struct(f"{order}II")
        self._items = self._bytes = 0

    def through(self, blocks: Iterator[bytes]) -> None:
        ends, held, start, at = list[int](), b"", 0, 0  # `start` is that of `held`
        for block in blocks:
            self._count(len(block))
            kept = held[at - start :]
            start = start + len(held) - len(kept)
            held = kept + block
            while at + 8 <= start + len(held):
                kind, size = self._tag.unpack_from(held, at - start)
                while ends and ends[-1] <= at:
                    ends.pop()
                at += 8
                if kind == MATRIX:
                    ends.append(at + size)
                    self._items += 1
                    require_depth(self._path, len(ends), self._items)
                elif not kind:  # no element has that, so the rest is damaged
                    return
                elif not kind >> 16:  # else it is a small one, within its tag
                    at += size + -size % 8

    def _count(self, size: int) -> None:
        self._bytes += size
        if self._bytes > MOST_BYTES:
            raise InputError(
                f"{self._path} holds more than {MOST_BYTES // 10**6} MB, and this kind of MATLAB "
                "file must be read whole. Save it again with the option -v7.3."
            )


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
    plain = (np.ravel(item[()] if isinstance(item, h5py.Dataset) else item) for item in items)
    return [_text(each[0]) if len(each) else "" for each in plain]


def _text(value: Any) -> str:
    return value.strip("\0 ") if isinstance(value, str) else f"{value:.10g}"


def _flat(structure: dict[str, Any], prefix: str) -> Variables:
    found: Variables = {}
    for key, value in structure.items():
        is_cell = isinstance(value, list) or getattr(value, "dtype", None) == np.dtype(object)
        items = list(value if isinstance(value, list) else value.ravel("F")) if is_cell else []
        if items and all(isinstance(item, dict) for item in items):  # a cell for each field
            value = {name: [item.get(name) for item in items] for name in items[0]}
            is_cell = False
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
        self._path = path
        self._items = 0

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
