"""Open any file that sephil can read."""

from contextlib import ExitStack
from pathlib import Path

from sephil.core.errors import InputError
from sephil.core.records import Stream
from sephil.formats.read.file import File
from sephil.intake.channels import as_told
from sephil.intake.options import Amplifier
from sephil.storage.recording import Recording
from sephil.storage.tables import is_hdf5

TEXT = (".csv", ".tsv", ".txt", ".dat", ".asc")


def open_as_told(path: Path, options: Amplifier, stack: ExitStack) -> tuple[File, Stream]:
    """The file, which closes with `stack`, and its stream with the user's labels and scale."""
    file = _open(path, options, stack)
    return file, as_told(file.stream, options)


def _open(path: Path, options: Amplifier, stack: ExitStack) -> File:
    name = path.name.lower()
    file: File
    if not (path.is_dir() and path.suffix) and is_hdf5(path) and not name.endswith(".set"):
        return stack.enter_context(Recording(path))
    if name.endswith((".xdf", ".xdfz", ".xdf.gz")):
        from sephil.formats.read.xdf import Xdf

        file = Xdf(path, options.stream, options.markers)
    elif name.endswith(TEXT):
        from sephil.formats.read.text import read_columns

        file = read_columns(path, options.rate_hz)
    else:
        from sephil.formats.read.by_mne import read_with_mne

        file = read_with_mne(path)
    if not file.samples:
        raise InputError(f"{path} holds no samples. Check that it is whole.")
    return file
