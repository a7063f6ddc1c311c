"""Read a text file that a person, a spreadsheet or an editor saved."""

import codecs
from pathlib import Path

from sephil.core.errors import InputError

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
    """With plain newlines. Of the code pages, only µ is read: it is the same in the usual ones."""
    require_file(path)
    data = path.read_bytes()
    encoding = next((name for mark, name in MARKS if data.startswith(mark)), "utf-8-sig")
    if encoding == "utf-8-sig" and data[:200].count(0) > len(data[:200]) / 3:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        if encoding != "utf-8-sig" or not data.replace(b"\xb5", b"").isascii():
            line = data.count(b"\n", 0, error.start) + 1
            raise InputError(
                f"Line {line} of {path} is not UTF-8 or UTF-16 text. Save the file as UTF-8."
            ) from None
        text = data.decode("latin-1")
    return text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a\0")
