"""Turn the rows of a text file into numbers, in pieces, and keep them in a temporary file."""

import io
import re
import shutil
import tempfile
import weakref

import numpy as np

from sephil.core.errors import InputError
from sephil.core.records import Floats
from sephil.formats.read.columns import Layout

SLOW_BYTES = 20_000  # an irregular block is halved until the part to be read slowly is this small


class NumberStore:
    def __init__(self, layout: Layout, first_block: bytes) -> None:
        self._layout, self.rows = layout, 0
        self._row_bytes = 8 * len(layout.numeric)
        lines = first_block.count(b"\n") + 1
        needed = layout.path.stat().st_size / max(len(first_block), 1) * lines * self._row_bytes
        if needed > shutil.disk_usage(tempfile.gettempdir()).free:
            raise InputError(
                f"Reading {layout.path} needs {needed / 1e6:.0f} MB in {tempfile.gettempdir()}. "
                "Free some space, or set TMPDIR to a larger disk."
            )
        self._file = tempfile.TemporaryFile()  # noqa: SIM115
        weakref.finalize(self, self._file.close)

    def add(self, block: bytes, first_line: int) -> None:
        values = self._quickly(block)
        middle = block.find(b"\n", len(block) // 2) + 1
        if values is None and len(block) > SLOW_BYTES and 0 < middle < len(block):
            self.add(block[:middle], first_line)
            self.add(block[middle:], first_line + block.count(b"\n", 0, middle))
            return
        if values is None:
            values = self._layout.parse(block.decode(), first_line)
        self._file.write(np.ascontiguousarray(values).data)
        self.rows += len(values)

    def read(self, start: int, stop: int) -> Floats:
        values = np.empty((max(stop - start, 0), len(self._layout.numeric)))
        self._file.seek(start * self._row_bytes)
        self._file.readinto(values.data)
        return values

    def _quickly(self, block: bytes) -> Floats | None:
        """None unless every row is plain."""
        layout, delimiter = self._layout, self._layout.delimiter.encode()
        if layout.decimal_comma:
            block = block.translate(bytes.maketrans(b",.", b".,"))
        values = _plain_rows(block, layout, layout.width)
        if values is not None or delimiter == b" ":
            return values
        block = _with_empty_cells_filled(block, delimiter)
        width = block[: block.find(b"\n")].count(delimiter) + 1
        return _plain_rows(block, layout, max(width, layout.width))


def _plain_rows(block: bytes, layout: Layout, width: int) -> Floats | None:
    """Any columns beyond the layout's must be empty."""
    if not block.strip():
        return None
    kinds = [("", "f8" if column in layout.numeric else "S4") for column in range(width)]
    try:
        rows = np.loadtxt(
            io.BytesIO(block),
            kinds,
            comments=None,
            delimiter=layout.delimiter.strip(" ") or None,
            quotechar='"',
            ndmin=1,
            encoding="latin-1",
        )
    except ValueError:
        return None
    if any((rows[f"f{column}"] != b"nan").any() for column in range(layout.width, width)):
        return None
    return np.column_stack([rows[f"f{column}"] for column in layout.numeric])


def _with_empty_cells_filled(block: bytes, delimiter: bytes) -> bytes:
    """With "nan". Rows of delimiters alone are blank lines, and are left out."""
    block = b"\n" + block.replace(b"\r", b"") + b"\n"
    block = re.sub(b"\n" + re.escape(delimiter) + b"+(?=\n)", b"", block)
    between = delimiter, delimiter  # twice, since in a run of them each is part of two pairs
    for left, right in (between, between, (delimiter, b"\n"), (b"\n", delimiter)):
        block = block.replace(left + right, left + b"nan" + right)
    return block.lstrip(b"\n")
