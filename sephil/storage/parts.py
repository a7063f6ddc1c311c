"""The files that make up one case, and their tables joined end to end.

A full disk or a resumed run begins a further part. Its `time_s` goes on from the part before, and
its `sample` starts again, since it is a row of its own `raw`.
"""

import glob
import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sephil.core.errors import InputError
from sephil.storage.files import unused
from sephil.storage.migration import migrated
from sephil.storage.tables import Tables

PART_NAME = re.compile(r"(.*?)(?:\.part(\d+)(?:-\d+)?)?", re.DOTALL)
SEAM = b"the recording was interrupted"


def _stem_and_number(path: Path) -> tuple[str, int]:
    found = PART_NAME.fullmatch(path.stem)
    assert found
    return found[1], int(found[2] or 1)


def next_path(path: Path) -> Path:
    stem, number = _stem_and_number(path)
    return unused(path.with_name(f"{stem}.part{number + 1}{path.suffix}"))


def _follows(later: Tables, earlier: Tables) -> bool:
    """A part may have outlived its case, and lie beside another that has the same name."""
    own, other = later.file.attrs, earlier.file.attrs
    is_named = own.get("continues") == earlier.path.name
    if "continues_created" in own:
        return is_named and own["continues_created"] == other["created"]
    return is_named and own.get("started") == other.get("started")


def _part_before(part: Tables) -> Tables | None:
    path = part.path.parent / Path(part.file.attrs.get("continues", part.path.name)).name
    if not path.is_file() or _stem_and_number(path)[1] >= _stem_and_number(part.path)[1]:
        return None
    if _follows(part, earlier := Tables(path)):
        return earlier
    earlier.close()
    return None


def _part_after(part: Tables) -> Tables | None:
    stem, number = _stem_and_number(part.path)
    name = f"{stem}.part{number + 1}"
    if not part.path.with_name(name + part.path.suffix).exists():
        return None
    for path in sorted(part.path.parent.glob(f"{glob.escape(name)}*{part.path.suffix}")):
        with suppress(InputError):  # a stray file of a like name
            later = Tables(path)
            if _follows(later, part) and "recovered_from" not in later.file.attrs:
                return later
            later.close()
    return None


class JoinedTables:
    """It reads as `Tables` does, in the columns of the last part.

    With `before`, it has only the parts that come before the one at `path`.
    """

    def __init__(self, path: Path, before: bool = False) -> None:
        self.parts, self._may_grow = [Tables(path)], not before
        try:
            while earlier := _part_before(self.parts[0]):
                self.parts.insert(0, earlier)
            if before and len(self.parts) > 1:
                self.parts.pop().close()
            self.refresh()
        except BaseException:
            self.close()
            raise

    @property
    def file(self) -> Any:
        return self.parts[-1].file

    @property
    def ended(self) -> bool:
        return self.parts[-1].ended

    def refresh(self) -> None:
        while True:
            if not self.parts[-1].ended:
                self.parts[-1].refresh()
            if not (self._may_grow and (later := _part_after(self.parts[-1]))):
                break
            self.parts.append(later)
        self.lengths = {
            name: sum(self._length(at, name) for at in range(len(self.parts)))
            for name in self.parts[-1].lengths
        }
        self.starts = np.cumsum([0, *(part.lengths["raw"] for part in self.parts[:-1])]).tolist()

    def read(self, name: str, start: int = 0, stop: int | None = None) -> NDArray[Any]:
        if len(self.parts) == 1:
            return self.parts[0].read(name, start, stop)
        found = [self.parts[-1].read(name, 0, 0)]
        start, stop, _ = slice(start, stop).indices(self.lengths[name])
        for at in range(len(self.parts)):
            length = self._length(at, name)
            if max(start, 0) < min(stop, length):
                found.append(self._rows(at, name, max(start, 0), stop))
            start, stop = start - length, stop - length
        return np.concatenate(found)

    def blocks(self, name: str, multiple: int = 1) -> Iterator[NDArray[Any]]:
        rows = self.parts[-1].block_rows(name, multiple)
        for start in range(0, self.lengths[name], rows):
            yield self.read(name, start, start + rows)

    def count_until(self, name: str, value: float, column: str = "sample") -> int:
        count = 0
        for part, start in zip(self.parts, self.starts):
            if value < start and column == "sample" and start:
                break
            if name in part.lengths:
                count += part.count_until(name, value - start * (column == "sample"), column)
        return count

    def newest(self) -> list[Any]:
        rows = [row.copy() for row in self.parts[-1].newest()]
        for row in rows:
            row["sample"] += self.starts[-1]
        return rows

    def close(self) -> None:
        for part in self.parts:
            part.close()

    def is_seam(self, at: int) -> bool:
        """Whether samples are missing before this part."""
        if not at:
            return False
        own, earlier = self.parts[at].file.attrs, self.parts[at - 1]
        end = earlier.file.attrs.get("first_sample", 0) + earlier.lengths["raw"]
        return "resumed_s" in own or own["first_sample"] != end

    def _length(self, at: int, name: str) -> int:
        return self.parts[at].lengths.get(name, 0) + (name == "gaps" and self.is_seam(at))

    def _rows(self, at: int, name: str, start: int, stop: int) -> NDArray[Any]:
        part, last = self.parts[at], self.parts[-1]
        if name == "raw":
            return part.read(name, start, stop)
        if name == "gaps" and self.is_seam(at):
            rows = part.read(name)
            rows = np.append(np.array([(0, -1, 0, SEAM)], rows.dtype), rows)[start:stop]
        else:
            rows = migrated(part.read(name, start, stop), name, part.file, last.file)
        if name.endswith("baselines"):  # a part begins with those of the part before
            rows["sample"] = rows["sample"].clip(0)
        for column in {"sample", "arrived"} & set(rows.dtype.names or ()):
            rows[column] += self.starts[at]
        return rows
