"""Which files are the parts of one case. They say so themselves, whatever they are called."""

import re
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple, Self

from sephil.storage.files import unused
from sephil.storage.migration import PART_NAME, place_in_case
from sephil.storage.tables import root_attributes

ENDINGS = ("", ".h5", ".hdf5", ".hdf")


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
