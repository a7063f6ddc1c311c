"""Each trace's newest reading, for a program that follows a recording.

Estimates are kept only every two seconds. These are overwritten at every commit, so a reader may
catch them half written, which their checksum shows.
"""

import zlib
from typing import Any

import h5py
import numpy as np

NAME = "newest"
CHECKSUM_BYTES = 4


def create(file: h5py.File, tables: dict[str, Any]) -> None:
    size = sum(table.itemsize for name, table in tables.items() if name.endswith("/estimates"))
    file[NAME] = np.zeros(size + CHECKSUM_BYTES, "u1")


def write(stored: h5py.Dataset, rows: bytes) -> None:
    if rows:
        stored[...] = np.frombuffer(rows + _checksum(rows), "u1")


def read(file: h5py.File, kinds: list[np.dtype[Any]]) -> list[Any]:
    """A row of each of these kinds, or none."""
    if NAME not in file:
        return []
    content = file[NAME][...].tobytes()
    if _checksum(content[:-CHECKSUM_BYTES]) != content[-CHECKSUM_BYTES:]:
        return []
    starts = np.cumsum([0, *(kind.itemsize for kind in kinds)]).tolist()
    return [np.frombuffer(content, kind, 1, start)[0] for kind, start in zip(kinds, starts)]


def _checksum(rows: bytes) -> bytes:
    return zlib.crc32(rows).to_bytes(CHECKSUM_BYTES, "little")
