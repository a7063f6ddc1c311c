"""Read a text file that a person, a spreadsheet or an editor saved."""

import codecs
from collections.abc import Iterator
from pathlib import Path

from sephil.core.errors import InputError

BLOCK_BYTES = 2_000_000
MOST_COLUMNS, REMEDY = 100_000, "Save it with a row for each sample."
MOST_SMALL_BYTES = 1_000_000
MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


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
    return "".join(decode(block) for block, _ in text_blocks(path))


def decode(block: bytes) -> str:
    """A line that is not UTF-8 is read in the Western code page, which agrees with most on µ."""
    try:
        return block.decode()
    except UnicodeDecodeError:
        if b"\n" in block.rstrip(b"\n"):
            return "".join(map(decode, block.splitlines(keepends=True)))
        return block.decode("cp1252", "replace")


def text_blocks(path: Path) -> Iterator[tuple[bytes, float]]:
    """Whole lines, never in UTF-16 or UTF-32, and with the share of the file that is done."""
    require_file(path)
    size, rest = path.stat().st_size, b""
    with path.open("rb") as file:
        encoding = _wide_encoding(file.read(200))
        file.seek(0)
        decoder = codecs.getincrementaldecoder(encoding)("replace") if encoding else None
        while data := file.read(BLOCK_BYTES):
            is_first, done = file.tell() == len(data), file.tell() / size
            data = decoder.decode(data).encode() if decoder else data
            data = rest + (data.removeprefix(codecs.BOM_UTF8) if is_first else data)
            end = len(data) if done >= 1 else (data.rfind(b"\n") + 1 or data.rfind(b"\r") + 1)
            if not end and len(data) > BLOCK_BYTES:
                raise InputError(
                    f"{path} has too many columns, or no line ends: a line may have "
                    f"{MOST_COLUMNS} columns and {BLOCK_BYTES // 10**6} MB. {REMEDY}"
                )
            block, rest = data[:end], data[end:]
            if b"\r" in block:
                block = (
                    block.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
                )
            if end or done >= 1:
                yield block.rstrip(b"\x1a\0"), done


def _wide_encoding(head: bytes) -> str | None:
    marked = next((name for mark, name in MARKS if head.startswith(mark)), None)
    if marked is None and head.count(0) > len(head) / 3:
        return "utf-16-be" if head[0] == 0 else "utf-16-le"
    return marked
