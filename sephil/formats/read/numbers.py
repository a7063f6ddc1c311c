"""Turn the rows of a text file into numbers, in pieces, and keep them in a temporary file."""

import io
import shutil
import tempfile
import weakref

import numpy as np
import pyarrow
import pyarrow.csv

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
        names = [f"f{at}" for at in layout.numeric]
        self._options = (
            pyarrow.csv.ReadOptions(
                use_threads=False, autogenerate_column_names=True, block_size=1 << 24
            ),
            pyarrow.csv.ParseOptions(delimiter=layout.delimiter),
            pyarrow.csv.ConvertOptions(
                column_types=dict.fromkeys(names, pyarrow.float64()),
                null_values=[""],
                decimal_point="," if layout.decimal_comma else ".",
            ),
        )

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
        layout = self._layout
        try:
            table = pyarrow.csv.read_csv(pyarrow.py_buffer(block), *self._options)
        except pyarrow.ArrowException:
            return self._aligned(block) if layout.delimiter == " " else None
        spare = table.columns[layout.width :]
        if table.num_columns < layout.width or any(each.null_count < len(each) for each in spare):
            return self._aligned(block) if layout.delimiter == " " else None
        columns = [table.column(at) for at in layout.numeric]
        if layout.delimiter == " " and any(each.null_count for each in columns):
            return self._aligned(block)
        values = np.column_stack([each.to_numpy() for each in columns])
        if all(each.null_count for each in columns):  # rows of delimiters alone are blank lines
            values = values[~np.all([each.is_null().to_numpy() for each in columns], axis=0)]
        return values

    def _aligned(self, block: bytes) -> Floats | None:
        """Columns that runs of spaces line up."""
        try:
            values = np.loadtxt(io.BytesIO(block), ndmin=2) if block.strip() else None
        except ValueError:
            return None
        whole = values is not None and values.shape[1] == self._layout.width
        return values[:, self._layout.numeric] if values is not None and whole else None
