"""Make a file whole or not at all, and never over another."""

import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from sephil.core.errors import InputError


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
    found, number = path, 1
    while os.path.lexists(found):
        number += 1
        found = path.with_stem(f"{path.stem}-{number}")
    return found


@contextmanager
def new_file(path: Path) -> Iterator[Path]:
    """Gives a draft's path to write to, which takes the name `path` on success."""
    require_new(path)
    draft = path.with_name(f".{uuid.uuid4().hex[:12]}{path.suffix}")
    try:
        yield draft
        try:
            os.link(draft, path)
        except FileExistsError:
            require_new(path)
        except OSError:  # a file system without links, such as FAT
            path.touch(exist_ok=False)
            draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
