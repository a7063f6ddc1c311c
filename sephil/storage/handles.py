"""One handle for each table of an unfinished recording, however many readers a process has.

HDF5 shares a dataset among its handles. If one of several is refreshed, all of them go on to give
rows of the wrong chunk, with no error.
"""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import h5py


class Handles:
    def __init__(self, file: h5py.File) -> None:
        self.file, self.readers = file, 0
        self._datasets: dict[str, h5py.Dataset] = {}

    def dataset(self, name: str) -> h5py.Dataset:
        with _lock:
            if name not in self._datasets:
                self._datasets[name] = self.file[name]
            return self._datasets[name]


_lock = threading.RLock()
_in_use: dict[tuple[int, int], Handles] = {}


@contextmanager
def shared(path: Path, open_file: Callable[[], h5py.File]) -> Iterator[Handles]:
    """The first reader opens the file, and the last one closes it."""
    status = path.stat()
    key = status.st_dev, status.st_ino
    with _lock:
        if key not in _in_use:
            _in_use[key] = Handles(open_file())
        handles = _in_use[key]
        handles.readers += 1
    try:
        yield handles
    finally:
        with _lock:
            handles.readers -= 1
            if not handles.readers:
                _in_use.pop(key).file.close()
