"""The files that make up one case, and their tables joined end to end.

A full disk or a resumed run begins a further part. Its `time_s` goes on from the part before, and
its `sample` starts again, since it is a row of its own `raw`.
"""

import re
from collections.abc import Iterator
from contextlib import suppress
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from sephil.core.errors import InputError
from sephil.storage.files import unused
from sephil.storage.migration import PART_NAME, MigratedTables, place_in_case
from sephil.storage.tables import root_attributes

ENDINGS = ("", ".h5", ".hdf5", ".hdf")

SEAM = b"the recording was interrupted"


class Identity(NamedTuple):
    case_id: str
    part: int  # from 1
    created: str
    continues: str  # the name that the part before had
    continues_created: str
    is_recovered: bool

    @classmethod
    def of(cls, root: Any) -> Self:
        return cls(
            *place_in_case(root),
            root["created"],
            root.get("continues", ""),
            root.get("continues_created", ""),
            "recovered_from" in root,
        )

    def may_precede(self, later: "Identity") -> bool:
        if self.case_id != later.case_id or self.part >= later.part:
            return False
        return self.part + 1 < later.part or later.continues_created in ("", self.created)


class LostPart(NamedTuple):
    part: int
    name: str  # as it is called, or would be
    is_damaged: bool  # a file has that name, but cannot be read; else it is missing

    def __str__(self) -> str:
        what = "is damaged" if self.is_damaged else "is missing"
        return f"part {self.part} of the case, {self.name}, {what}, so what it held is not shown"


def part_path(other_part: Path, part: int) -> Path:
    """The usual name, beside another part of the case."""
    named = re.fullmatch(PART_NAME, other_part.stem)
    assert named
    number = f".part{part}" if part > 1 else ""
    return other_part.with_name(f"{named[1]}{number}{other_part.suffix}")


def new_part_path(other_part: Path, part: int) -> Path:
    return unused(part_path(other_part, part))


def recording_names(folder: Path, ending: str = "") -> list[Path]:
    """The files that may be recordings. A name that begins with a dot is a draft's."""
    endings = (*ENDINGS, ending.lower())
    paths = sorted(folder.glob("[!.]*"))
    return [path for path in paths if path.suffix.lower() in endings and path.is_file()]


class Folder:
    """The recordings in a folder. Each is looked into only once."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._known: dict[Path, tuple[int, Identity | None]] = {}  # with its inode

    def recordings(self, ending: str) -> dict[Path, Identity]:
        found = {}
        for path in recording_names(self._folder, ending):
            try:
                status = path.stat()
            except OSError:
                continue
            if self._known.get(path, (None,))[0] != status.st_ino:
                version = status.st_ino, status.st_size, status.st_mtime_ns
                self._known[path] = status.st_ino, _identity_of(path.absolute(), version)
            if identity := self._known[path][1]:
                found[path] = identity
        return found


@lru_cache(10_000)
def _identity_of(path: Path, version: tuple[int, ...]) -> Identity | None:
    """A study opens each of a folder's recordings, and each of those looks for its parts."""
    root = root_attributes(path)
    return Identity.of(root) if root else None


def neighbours(
    path: Path, own: Identity, recordings: dict[Path, Identity], earlier: bool
) -> list[Path]:
    """The earlier or the later parts, the nearest first. Of copies, the likeliest comes first."""

    def remoteness(other: Path) -> tuple[int, bool, bool]:
        identity = recordings[other]
        is_named_alike = other == part_path(path, identity.part)
        return abs(identity.part - own.part), identity.is_recovered, not is_named_alike

    related = (
        other
        for other, identity in recordings.items()
        if (identity.may_precede(own) if earlier else own.may_precede(identity))
    )
    return sorted(related, key=remoteness)


class JoinedTables:
    """It reads as the tables of one recording do.

    With `before`, it has only the parts that come before the one at `path`.
    """

    def __init__(self, path: Path, before: bool = False) -> None:
        self.parts = [MigratedTables(path)]
        self._may_grow = not before
        self._folder = Folder(path.parent)
        self._unreadable: dict[int, Path] = {}  # parts that tell their identity, and no more
        try:
            self.identities = [Identity.of(self.parts[0].root)]
            while self.identities[0].part > 1 and self._add_part(earlier=True):
                pass
            if before and len(self.parts) > 1:
                self.parts.pop().close()
                self.identities.pop()
            self.refresh()
        except BaseException:
            self.close()
            raise

    @property
    def ended(self) -> bool:
        return self.parts[-1].ended

    def refresh(self) -> None:
        while True:
            if not self.parts[-1].ended:
                self.parts[-1].refresh()
            if not (self._may_grow and self._add_part(earlier=False)):
                break
        self.lengths = {
            name: sum(self._length(at, name) for at in range(len(self.parts)))
            for name in self.parts[-1].lengths
        }
        self.starts = np.cumsum([0, *(part.lengths["raw"] for part in self.parts[:-1])]).tolist()

    @property
    def lost(self) -> list[LostPart]:
        """A last part that has been removed leaves no trace."""
        found = {identity.part for identity in self.identities}
        last = max(*found, *self._unreadable, 1)
        while self._may_grow and self._lost_part(last + 1).is_damaged:
            last += 1
        return [self._lost_part(part) for part in range(1, last + 1) if part not in found]

    def _lost_part(self, part: int) -> LostPart:
        if part in self._unreadable:
            return LostPart(part, self._unreadable[part].name, is_damaged=True)
        path = part_path(self.parts[-1].path, part)
        is_damaged = path.is_file() and path not in self._folder.recordings(path.suffix)
        return LostPart(part, path.name, is_damaged)

    def _add_part(self, earlier: bool) -> bool:
        end = 0 if earlier else -1
        path = self.parts[end].path
        recordings = self._folder.recordings(path.suffix)
        for other in neighbours(path, self.identities[end], recordings, earlier):
            with suppress(InputError):
                place = 0 if earlier else len(self.parts)
                self.parts.insert(place, MigratedTables(other))
                self.identities.insert(place, recordings[other])
                return True
            self._unreadable[recordings[other].part] = other
        return False

    def follows_lost_part(self, at: int) -> bool:
        return self.identities[at].part > (self.identities[at - 1].part if at else 0) + 1

    def read(self, name: str, start: int = 0, stop: int | None = None) -> NDArray[Any]:
        if len(self.parts) == 1:
            return self.parts[0].read(name, start, stop)
        found = [self.parts[-1].read(name, 0, 0)]
        start, stop, _ = slice(start, stop).indices(self.lengths[name])
        for at in range(len(self.parts)):
            length = self._length(at, name)
            if max(start, 0) < min(stop, length):
                found.append(self._rows(at, name, max(start, 0), stop))
            start = start - length
            stop = stop - length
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
        own = self.parts[at].root
        earlier = self.parts[at - 1]
        end = earlier.root.get("first_sample", 0) + earlier.lengths["raw"]
        return self.follows_lost_part(at) or "resumed_s" in own or own["first_sample"] != end

    def _length(self, at: int, name: str) -> int:
        return self.parts[at].lengths[name] + (name == "gaps" and self.is_seam(at))

    def _rows(self, at: int, name: str, start: int, stop: int) -> NDArray[Any]:
        part = self.parts[at]
        last = self.parts[-1]
        if name == "raw":
            return part.read(name, start, stop)
        if name == "gaps" and self.is_seam(at):
            rows = part.read(name)
            rows = np.append(np.array([(0, -1, 0, SEAM)], rows.dtype), rows)[start:stop]
        else:
            rows = _on_last_times(part.read(name, start, stop), name, part, last)
        if name.endswith("baselines"):  # a part begins with those of the part before
            rows["sample"] = rows["sample"].clip(0)
        for column in {"sample", "arrived"} & set(rows.dtype.names or ()):
            rows[column] += self.starts[at]
        return rows


def _on_last_times(
    rows: NDArray[Any], table: str, part: MigratedTables, last: MigratedTables
) -> NDArray[Any]:
    """A trace's window may have had other ends in the release that wrote an earlier part."""
    row_type = last.read(table, 0, 0).dtype
    if rows.dtype == row_type:
        return rows
    trace = int(table.split("/")[1])
    moved = np.zeros(len(rows), row_type)
    new_ms = last.traces[trace].time_ms
    old_ms = part.traces[trace].time_ms
    for column in row_type.names or ():
        if rows[column].shape == moved[column].shape:
            moved[column] = rows[column]
        elif len(rows):
            moved[column] = [np.interp(new_ms, old_ms, curve) for curve in rows[column]]
    return moved
