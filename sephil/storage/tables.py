"""Open a recording in any state, closed, live or killed, and give only its committed rows.

HDF5 shares a dataset among its handles. If one of several is refreshed, all of them go on to give
rows of the wrong chunk, with no error.
"""

import bisect
import ctypes
import os
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

import h5py
from numpy.typing import NDArray

from sephil.core.errors import InputError
from sephil.intake.textfile import require_file
from sephil.storage import newest
from sephil.storage.layout import FORMAT, VERSION

BLOCK_BYTES = 8_000_000
WRITER_FLAGS = 11  # the byte of the superblock that says that the file is open for writing
READ_ATTEMPTS = 26  # each waits twice as long as the last; these take under 0.1 s


class Handles:
    def __init__(self, file: h5py.File) -> None:
        self.file = file
        self.readers = 0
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


def is_hdf5(path: Path) -> bool:
    require_file(path)
    with path.open("rb") as file:
        return file.read(8) == b"\x89HDF\r\n\x1a\n"


def _is_closed(path: Path) -> bool:
    """Whether its writer is done with it. Through a Python file, HDF5 takes no lock to look."""
    with suppress(OSError, KeyError, RuntimeError), path.open("rb") as file:
        if not file.read(WRITER_FLAGS + 1)[WRITER_FLAGS:].strip(b"\0"):
            with h5py.File(file, "r") as opened:
                return len(opened["commits"]) > 0  # else the writer has yet to begin
    return False


def _access(locking: bool) -> h5py.h5p.PropFAID:
    """Under SWMR, HDF5 tries a bad checksum 100 times, which on a damaged file is for ever."""
    access = h5py.h5p.create(h5py.h5p.FILE_ACCESS)
    access.set_cache(0, 0, 0, 0)  # a row is read without its whole chunk
    access.set_sieve_buf_size(0)  # which would go on giving the bytes that it read first
    if not locking:
        access.set_file_locking(False, True)
        # Under another driver, HDF5 shares no dataset with a handle that the user has opened.
        access.set_fapl_log(b"", 0, 0)
    with suppress(OSError, AttributeError):  # h5py has no call for it; Windows hides this one
        library = ctypes.CDLL(h5py.h5p.__file__)
        library.H5Pset_metadata_read_attempts(ctypes.c_int64(access.id), READ_ATTEMPTS)
    return access


def _open(path: Path, stack: ExitStack) -> Handles:
    """On Windows a reader's lock would stop the writer, so only a closed file gets one.

    A live or killed file needs SWMR; one killed just before SWMR began, a file object.
    """
    if not is_hdf5(path):
        raise InputError(
            f"{path} is not a sephil recording. Make one: sephil extract FILE --out NEW.h5"
        )
    is_closed = _is_closed(path)
    flags = h5py.h5f.ACC_RDONLY if is_closed else h5py.h5f.ACC_SWMR_READ

    def open_file() -> h5py.File:
        access = _access(locking=is_closed)
        return h5py.File(h5py.h5f.open(os.fsencode(path), flags, access))

    with suppress(OSError):
        if is_closed:
            return Handles(stack.enter_context(open_file()))
        return stack.enter_context(shared(path, open_file))
    try:
        file = h5py.File(stack.enter_context(path.open("rb")), "r")
        return Handles(stack.enter_context(file))
    except OSError as error:
        raise damaged(path, error) from None


def damaged(path: Path, error: Exception) -> InputError:
    return InputError(f"{path} is damaged or cut short ({error}). Copy it again from its origin.")


def root_attributes(path: Path) -> dict[str, Any]:
    """Of any file, at little cost; none unless it is a recording that can be read."""
    with suppress(InputError, OSError, KeyError, RuntimeError), ExitStack() as stack:
        root = _open(path, stack).file.attrs
        if str(root["format"]) == FORMAT:
            return dict(root)
    return {}


class Tables:
    def __init__(self, path: Path) -> None:
        self.path = path
        self._seen_commits = -1
        with ExitStack() as stack:
            handles = _open(path, stack)
            self.file = handles.file
            try:
                self._check_format()
                self._commits = handles.dataset("commits")
                names = self._commits.attrs["tables"]
                self._tables = {name: handles.dataset(name) for name in names}
                self.ended = False
                self.lengths = dict.fromkeys(self._tables, 0)
                self.refresh()
            except (OSError, KeyError, RuntimeError) as error:
                raise damaged(self.path, error) from None
            self._stack = stack.pop_all()

    def refresh(self) -> None:
        """See what has been committed since."""
        if self.file.swmr_mode:
            self._commits.refresh()
            if len(self._commits) == self._seen_commits:
                return
            for table in self._tables.values():
                table.refresh()
        held = [len(table) for table in self._tables.values()]
        for back in range(len(self._commits) - 1, -1, -1):
            ended, rows = self._commits[back]
            # A commit may be newer than the tables just seen, or be zeros left by a full disk.
            if (ended or rows.any()) and (rows <= held).all():
                self.ended = bool(ended)
                self.lengths = dict(zip(self._tables, rows.tolist()))
                self._seen_commits = back + 1
                break

    def read(self, name: str, start: int = 0, stop: int | None = None) -> NDArray[Any]:
        if name not in self._tables:
            raise InputError(f"There is no table '{name}'. Choose from: {', '.join(self._tables)}.")
        try:
            return self._tables[name][slice(*slice(start, stop).indices(self.lengths[name]))]
        except OSError as error:
            raise damaged(self.path, error) from None

    def block_rows(self, name: str, multiple: int) -> int:
        table = self._tables[name]
        row_bytes = table.dtype.itemsize * (table.shape[1] if table.ndim > 1 else 1)
        return max(1, BLOCK_BYTES // row_bytes // multiple) * multiple

    def blocks(self, name: str, multiple: int = 1) -> Iterator[NDArray[Any]]:
        rows = self.block_rows(name, multiple)
        for start in range(0, self.lengths[name], rows):
            yield self.read(name, start, start + rows)

    def count_until(self, name: str, value: float, column: str = "sample") -> int:
        """The number of rows at or before `value`, in a table that is in order of time."""
        table = self._tables[name]
        length = self.lengths[name]
        if not length or table[length - 1][column] <= value:
            return length
        return bisect.bisect(range(length), value, key=lambda at: table[at][column])

    def newest(self) -> list[Any]:
        """See `newest.py`."""
        kinds = [table.dtype for name, table in self._tables.items() if name.endswith("/estimates")]
        try:
            return newest.read(self.file, kinds)
        except OSError as error:
            raise damaged(self.path, error) from None

    def close(self) -> None:
        self._stack.close()

    def _check_format(self) -> None:
        if "format" not in self.file.attrs or str(self.file.attrs["format"]) != FORMAT:
            raise InputError(f"{self.path} is HDF5, but not a sephil recording. Convert it to EDF.")
        if (version := self.file.attrs["format_version"]) > VERSION:
            raise InputError(
                f"{self.path} has format version {version}; upgrade sephil to read it."
            )
