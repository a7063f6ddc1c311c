"""How the report's figures look, and how they are saved."""

import io
import logging
import re
import unicodedata
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple

import matplotlib
from fontTools.ttLib import TTFont
from matplotlib import font_manager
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

FOLDER = Path(matplotlib.get_data_path(), "fonts", "ttf")
REGULAR = FOLDER / "DejaVuSans.ttf"
BOLD = FOLDER / "DejaVuSans-Bold.ttf"
STYLED = re.compile("bold|italic|oblique|light|thin|black|condensed|serif|mono", re.I)
OUTLINES = {"glyf", "CFF "}  # some fonts have only bitmaps


@contextmanager
def styled(families: Sequence[str] = ()) -> Iterator[None]:
    """Users' labels may hold letters that the font lacks, for which `families` are tried."""
    fonts = {"font.family": ["DejaVu Sans", *families]} if families else {}
    with matplotlib.rc_context(STYLE | fonts), warnings.catch_warnings(action="ignore"):
        yield


def png_of(draw: Callable[[Any], None], inches: tuple[float, float], dpi: int) -> bytes:
    figure = Figure(inches, layout="constrained")
    stored = io.BytesIO()
    draw(figure)
    figure.savefig(stored, format="png", dpi=dpi)
    return stored.getvalue()


def save(figure: Figure, path: Path) -> None:
    with styled(), new_file(path) as draft:
        figure.savefig(draft, dpi=min(100, MOST_PIXELS / figure.get_figheight()))


class Fonts(NamedTuple):
    paths: list[Path]
    missing: set[str]  # letters that no font has

    def families(self) -> list[str]:
        """Their names in matplotlib, whose own list may be older than they are."""
        logging.getLogger(font_manager.__name__).setLevel(logging.ERROR)  # few have a bold form
        for path in self.paths:
            font_manager.fontManager.addfont(path)
        return [font_manager.get_font(path).family_name for path in self.paths]

    def legible(self, text: str) -> str:
        return "".join(f"[U+{ord(each):04X}]" if each in self.missing else each for each in text)


def fonts_for(text: str) -> Fonts:
    """The font with the most letters of the text comes first, so that a word keeps to one font."""
    missing = {each for each in text if unicodedata.category(each)[0] not in "CZ"}
    missing -= _letters(REGULAR, missing)
    installed = map(Path, font_manager.findSystemFonts() if missing else [])
    plain_first = sorted(installed, key=lambda path: (bool(STYLED.search(path.stem)), path))
    offers = {path: _letters(path, missing) for path in plain_first}
    paths = []
    while any(letters & missing for letters in offers.values()):
        paths.append(max(offers, key=lambda path: len(offers[path] & missing)))
        missing -= offers[paths[-1]]
    return Fonts(paths, missing)


def _letters(path: Path, wanted: set[str]) -> set[str]:
    with suppress(Exception), TTFont(path, lazy=True, fontNumber=0) as font:  # it may be damaged
        if OUTLINES & set(font.keys()):
            codes = font.getBestCmap()
            return {each for each in wanted if ord(each) in codes}
    return set()
