"""Write one recording, in a process of its own: HDF5 crashes on a full disk.

It reads pickled messages on standard input and answers each on standard output.
"""

import os
import pickle
import signal
import sys
from contextlib import closing
from datetime import datetime
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from sephil.intake.system import system
from sephil.storage import newest
from sephil.storage.files import new_file
from sephil.storage.layout import LIBVER, Rows
from sephil.storage.tables import Tables

RAW_CHUNK_BYTES = 256 * 1024
TABLE_CHUNK_BYTES = 32 * 1024


def create_table(file: h5py.File, name: str, empty: Any) -> h5py.Dataset:
    """Without checksums: a write cut short would spoil the committed rows that share its chunk."""
    row = empty.shape[1:]
    size = RAW_CHUNK_BYTES if name == "raw" else TABLE_CHUNK_BYTES
    rows = max(1, size // (empty.itemsize * int(np.prod(row))))
    return file.create_dataset(
        name, (0, *row), empty.dtype, maxshape=(None, *row), chunks=(rows, *row)
    )


def append(table: h5py.Dataset, rows: Any) -> None:
    length = len(table)
    table.resize(length + len(rows), axis=0)
    table[length:] = rows


class Writer:
    """Rows count only once a row of `commits` says so, and that is written after they are safe."""

    def __init__(self, path: Path, tables: Rows, attributes: dict[str, dict[str, Any]]) -> None:
        commit = [("ended", "u1"), ("rows", "<i8", (len(tables),))]
        with new_file(path) as draft, h5py.File(draft, "w", libver=LIBVER) as file:
            for name, empty in tables.items():
                create_table(file, name, empty)
            create_table(file, "commits", np.zeros(0, commit)).attrs["tables"] = list(tables)
            newest.create(file, tables)
            for name, values in attributes.items():
                file[name].attrs.update({key: _storable(value) for key, value in values.items()})
            file.attrs["created"] = datetime.now().astimezone().isoformat(timespec="seconds")
        self._handle = path.open("r+b", buffering=0)  # on Windows, HDF5's own is out of reach
        system.mark_as_written(self._handle)
        # A reader may hold a lock already, and SWMR would give up ours in a moment anyway.
        self._file = h5py.File(path, "r+", libver=LIBVER, rdcc_nbytes=0, locking=False)
        self._tables = {name: self._file[name] for name in tables}
        self._commits = self._file["commits"]
        self._lengths = dict.fromkeys(tables, 0)
        self._newest = self._file[newest.NAME]
        self._file.swmr_mode = True

    def commit(self, rows: Rows, ended: bool, newest_rows: bytes = b"") -> None:
        for name, new in rows.items():
            if len(new):
                append(self._tables[name], new)
                self._lengths[name] += len(new)
        newest.write(self._newest, newest_rows)
        self._sync()
        append(
            self._commits, np.array([(ended, list(self._lengths.values()))], self._commits.dtype)
        )
        self._sync()

    def close(self) -> None:
        self._file.close()
        self._handle.close()

    def _sync(self) -> None:
        self._file.flush()
        os.fsync(self._handle.fileno())


def _storable(value: Any) -> Any:
    if isinstance(value, list | tuple):
        return [_storable(each) for each in value]
    return (
        value.replace("\0", "").encode(errors="replace").decode()
        if isinstance(value, str)
        else value
    )


def serve() -> None:
    for number in (signal.SIGINT, signal.SIGTERM):  # the recorder says when to end, or just ends
        signal.signal(number, signal.SIG_IGN)
    requests = sys.stdin.buffer
    answers = os.dup(1)
    writer = None
    try:
        while True:
            message = pickle.load(requests)
            if writer is None:
                writer = Writer(*message)
            else:
                writer.commit(*message)
            os.write(answers, b"\n")
    except (EOFError, pickle.UnpicklingError, BrokenPipeError):
        if writer:
            writer.close()
    except Exception as error:
        os.write(answers, " ".join(str(error).split()).encode(errors="replace") + b".\n")
        os._exit(1)  # closing the file now would crash, or mark zeros as data


if __name__ == "__main__":
    serve()


def recover(path: Path, out: Path) -> None:
    with (
        closing(Tables(path)) as tables,
        new_file(out) as draft,
        h5py.File(draft, "w", libver=LIBVER) as copy,
    ):
        for name in tables.lengths:
            table = create_table(copy, name, tables.read(name, 0, 0))
            for block in tables.blocks(name):
                append(table, block)
        commit = np.array([(True, list(tables.lengths.values()))], tables.file["commits"].dtype)
        append(create_table(copy, "commits", commit), commit)
        names = ["/"]
        copy.visit(names.append)
        for name in names:
            copy[name].attrs.update(tables.file[name].attrs)
        copy.attrs["recovered_from"] = path.name
