"""Read a text file that a person, a spreadsheet or an editor saved."""

from collections.abc import Iterator
from io import TextIOWrapper
from pathlib import Path

from sephil.core.errors import InputError

BLOCK_BYTES = 2_000_000
MOST_COLUMNS = 100_000
REMEDY = "Save it with a row for each sample."
MOST_SMALL_BYTES = 1_000_000
ENCODINGS = "utf-8", "windows-1252"  # unless a byte order mark says otherwise


def require_file(path: Path) -> None:
    if not path.is_file():
        problem = "is a folder" if path.is_dir() else "does not exist"
        raise InputError(f"{path} {problem}. Give the path of a file.")
    if not path.stat().st_size:
        raise InputError(f"{path} is empty. Copy it again from where it was made.")


def read_text(path: Path) -> str:
    """A small file, whole."""
    require_file(path)
    if path.stat().st_size > MOST_SMALL_BYTES:
        raise InputError(f"{path} is too large to be a file of settings. Check its name.")
    return b"".join(block for block, _ in text_blocks(path)).decode()


def text_blocks(path: Path) -> Iterator[tuple[bytes, float]]:
    """Whole lines in UTF-8, with the share of the file that is done."""
    from bs4 import UnicodeDammit

    require_file(path)
    size = path.stat().st_size
    with path.open("rb") as file:
        head = file.read(BLOCK_BYTES) + file.readline(BLOCK_BYTES)
        head += file.read(-len(head) % 4)  # so that it ends with a whole letter
    encoding = UnicodeDammit(head, user_encodings=ENCODINGS).original_encoding
    with path.open("rb") as file, TextIOWrapper(file, encoding, "replace") as text:
        while block := text.read(BLOCK_BYTES):
            if len(rest := text.readline(BLOCK_BYTES)) == BLOCK_BYTES:
                raise InputError(
                    f"{path} has too many columns, or no line ends: a line may have "
                    f"{MOST_COLUMNS} columns and {BLOCK_BYTES // 10**6} MB. {REMEDY}"
                )
            block = (block + rest).removeprefix("\ufeff").replace("\0", "").rstrip("\x1a")
            yield block.encode(), file.tell() / size
