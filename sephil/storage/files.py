"""Make a file whole or not at all, for its owner alone, and never over another."""

import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime
from pathlib import Path

from sephil.core.errors import InputError

OWNER_ONLY = 0o600

RECORDINGS = Path("recordings")


def require_new(path: Path) -> None:
    if os.path.lexists(path):
        raise InputError(
            f"{path} exists, and sephil never overwrites. Choose another name with --out."
        )
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(
            f"Cannot make the folder {path.parent}: {error.strerror}. Choose another with --out."
        ) from None


def unused(path: Path) -> Path:
    """`path`, or the first free one of NAME-2, NAME-3 and so on."""
    found = path
    number = 1
    while os.path.lexists(found):
        number += 1
        found = path.with_stem(f"{path.stem}-{number}")
    return found


@contextmanager
def draft_beside(path: Path) -> Iterator[Path]:
    """An empty file that no other account can read, and that is removed afterwards."""
    draft = path.with_name(f".{uuid.uuid4().hex[:12]}{path.suffix}")
    draft.touch(OWNER_ONLY, exist_ok=False)
    try:
        yield draft
    finally:
        draft.unlink(missing_ok=True)


@contextmanager
def owner_only() -> Iterator[None]:
    """For the files that another library makes meanwhile."""
    before = os.umask(0o077)
    try:
        yield
    finally:
        os.umask(before)


@contextmanager
def new_file(path: Path) -> Iterator[Path]:
    """Gives a draft's path to write to, which takes the name `path` on success."""
    require_new(path)
    with draft_beside(path) as draft:
        yield draft
        try:
            os.link(draft, path)
        except FileExistsError:
            require_new(path)
        except OSError:  # a file system without links, such as FAT
            path.touch(exist_ok=False)
            draft.replace(path)


def new_recording_path() -> Path:
    return unused(RECORDINGS / f"{datetime.now():%Y-%m-%d-%H%M%S}.h5")
