"""How the report's figures look, and how they are saved."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.figure import Figure

from sephil.storage.files import new_file

WIDTH = 11  # inches
COLOURS = {"ok": "C0", "acquiring": "0.5", "warning": "orange", "alarm": "red", "no data": "purple"}
STYLE: Any = {
    "text.parse_math": False,
    "font.size": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
}
MOST_PIXELS = 60_000


@contextmanager
def styled() -> Iterator[None]:
    """Users' labels may hold letters that the font lacks, of which matplotlib would warn."""
    with matplotlib.rc_context(STYLE), warnings.catch_warnings(action="ignore"):
        yield


def save(figure: Figure, path: Path) -> None:
    with styled(), new_file(path) as draft:
        figure.savefig(draft, dpi=min(100, MOST_PIXELS / figure.get_figheight()))
