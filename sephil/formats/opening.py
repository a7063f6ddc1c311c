"""Open any file that sephil can read."""

import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any, Literal

from sephil.core.errors import InputError
from sephil.core.records import Chunk, Stream
from sephil.formats.read.cut_table import cut_sweeps
from sephil.formats.read.file import File
from sephil.formats.read.memory import CutSweeps
from sephil.formats.read.open_ephys import HEADER, read_open_ephys
from sephil.formats.read.table import TextTable, table_file
from sephil.intake.channels import Amplifier, as_told
from sephil.storage import recording
from sephil.storage.case import Case
from sephil.storage.tables import is_hdf5

TEXT = (".csv", ".tsv", ".txt", ".dat", ".asc")


class Guarded:
    """Another program's file, whose reader may raise anything at any time."""

    def __init__(self, file: File, path: Path) -> None:
        self._file = file
        self._path = path
        self.stream = file.stream
        self.samples = file.samples
        self.first_sample = getattr(file, "first_sample", 0)

    def chunks(self, size: int) -> Iterator[Chunk]:
        with _explained(self._path):
            yield from self._file.chunks(size)


def open_as_told(
    path: Path, options: Amplifier, stack: ExitStack, trigger: str | int | None = None
) -> tuple[File, Stream]:
    """The file, which closes with `stack`, and its stream with the user's labels and scale."""
    file: File
    is_foreign = path.suffix.lower() in (".set", ".mat", ".nix")  # though they may be HDF5 too
    if (
        not (path.is_dir() and (path.suffix or _is_open_ephys(path)))
        and is_hdf5(path)
        and not is_foreign
    ):
        file = stack.enter_context(Case(path))
    else:
        with _explained(path):
            file = Guarded(timed_as_told(_foreign(path, options, stack, trigger), options), path)
        if not file.samples:
            raise InputError(f"{path} holds no samples. Check that it is whole.")
    require_layout(file.stream, options.layout)
    return file, as_told(file.stream, options)


def timed_as_told(file: File, options: Amplifier) -> File:
    if isinstance(file, CutSweeps) and options.sweep_start_ms is not None:
        file.begin_at(options.sweep_start_ms)
    return file


def require_layout(stream: Stream, layout: str | None) -> None:
    """A format that states how it lies cannot be read in another way."""
    own = "average" if stream.is_average else "cut" if stream.sweep_ms else "continuous"
    if layout and own != layout and (own == "continuous" or layout in ("continuous", "average")):
        holds = {"average": "an average", "cut": "cut sweeps", "continuous": "a continuous signal"}
        raise InputError(
            f"{stream.source} holds {holds[own]}, and cannot be read with --layout {layout}. "
            "Leave that out."
        )


def _foreign(path: Path, options: Amplifier, stack: ExitStack, trigger: str | int | None) -> File:
    name = path.name.lower()
    if name.endswith((".xdf", ".xdfz", ".xdf.gz")):
        from sephil.formats.read.xdf import Xdf

        return Xdf(path, options.stream, options.markers, options.rate_hz)
    if _is_open_ephys(path):
        return read_open_ephys(path, options.stream)
    if name.endswith(TEXT):
        from sephil.formats.read.text import read_table

        return _from_table(read_table(path), options)
    if name.endswith(".mat"):
        from sephil.formats.read.matlab import read_matlab

        found = read_matlab(path, options, stack)
        return _from_table(found, options) if isinstance(found, TextTable) else found
    from sephil.formats.read import by_neo
    from sephil.formats.read.by_mne import read_with_mne

    if not name.endswith(by_neo.ENDINGS):
        try:
            return read_with_mne(path, trigger, options.layout)
        except ValueError as error:
            if "Unsupported file type" not in str(error) or not by_neo.readers_for(path):
                raise
    return by_neo.read_with_neo(path, by_neo.readers_for(path), options)


def _is_open_ephys(path: Path) -> bool:
    depths = ("*/" * depth + HEADER for depth in range(4))
    return path.name == HEADER or any(
        next(path.glob(depth), None) for depth in depths if path.is_dir()
    )


def _from_table(table: TextTable, options: Amplifier) -> File:
    return cut_sweeps(table, options) or table_file(table, options.rate_hz, options.layout)


@contextmanager
def _explained(path: Path) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except FileNotFoundError as error:
        raise InputError(
            f"{path} needs a file that is missing: {error.filename or error}. Copy that too."
        ) from None
    except Exception as error:
        cause = (str(error).strip().splitlines() or ["it is not laid out as expected"])[0]
        raise InputError(
            f"Cannot read {path}: {cause[:160].rstrip('.')}. Check that it is whole, and that its "
            "name ends as its format's does (.h5, .vhdr, .edf, .bdf, .xdf, .fif, .mat, .smr, .csv)."
        ) from None


class Recording(recording.Recording):
    def to_mne(self, kind: Literal["raw", "epochs", "evoked"] = "raw", trace: int = 0) -> Any:
        """All the samples; the accepted sweeps of a trace's site; or a trace's last estimate."""
        from sephil.formats.write.to_mne import to_mne

        return to_mne(self, kind, trace)


def open(path: str | os.PathLike[str]) -> Recording:
    """Open a sephil recording, even one that is being written or whose writer was killed.

    Parameters
    ----------
    path : path

    Returns
    -------
    Recording
        It reads only what is asked for. Its `raw` and `microvolts` give (samples, channels).

    Examples
    --------
    >>> with sephil.open(path) as recording:
    ...     recording.microvolts(0, 100).shape
    (100, 3)
    """
    return Recording(Path(path))
