"""How the report's figures look, and how they are saved."""

import io
import warnings
from collections.abc import Callable, Iterator, Sequence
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
def styled(families: Sequence[str] = ()) -> Iterator[None]:
    """Users' labels may hold letters that the font lacks, for which `families` are tried."""
    fonts = {"font.family": ["DejaVu Sans", *families]} if families else {}
    with matplotlib.rc_context(STYLE | fonts), warnings.catch_warnings(action="ignore"):
        yield


def png_of(draw: Callable[[Any], None], inches: tuple[float, float], dpi: int) -> bytes:
    figure, stored = Figure(inches, layout="constrained"), io.BytesIO()
    draw(figure)
    figure.savefig(stored, format="png", dpi=dpi)
    return stored.getvalue()


def save(figure: Figure, path: Path) -> None:
    with styled(), new_file(path) as draft:
        figure.savefig(draft, dpi=min(100, MOST_PIXELS / figure.get_figheight()))
