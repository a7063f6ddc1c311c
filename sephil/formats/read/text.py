"""A stream from columns of text: names and units from the headings, the rate from the times."""

import re
import unicodedata
from pathlib import Path

import numpy as np

from sephil.core.errors import InputError
from sephil.core.records import Floats, Gap, Stream
from sephil.formats.read.columns import parse_columns
from sephil.formats.read.file import Indexed
from sephil.intake.channels import describe, microvolts_per
from sephil.intake.textfile import read_text

SECONDS = {"": 1.0, "s": 1.0, "sec": 1.0, "seconds": 1.0, "ms": 1e-3, "us": 1e-6, "μs": 1e-6}
TIME = ("time", "t", "times", "timestamp", "timestamps", "seconds")
UNIT_IN_NAME = re.compile(r"(.*?)\s*(?:[(\[]\s*([^()\[\]]*?)\s*[)\]]|[ _/](\w+))")


def read_columns(path: Path, rate_hz: float | None) -> Indexed:
    headings, values, wordy = parse_columns(read_text(path), path)
    names = _names_and_units(headings, values.shape[1])
    names = [name for at, name in enumerate(names) if at not in wordy]
    values = np.delete(values, list(wordy), axis=1)
    time = next((at for at, (name, _) in enumerate(names) if name.casefold() in TIME), None)
    gaps: dict[int, Gap] = {}
    if time is not None:
        unit = names.pop(time)[1].casefold()
        stated_hz, gaps = _rate_and_gaps(values[:, time] * SECONDS.get(unit, 1), path)
        if rate_hz and unit and abs(rate_hz / stated_hz - 1) > 0.01:
            raise InputError(f"The times in {path} give {stated_hz:g} Hz. Leave out --rate.")
        values, rate_hz = np.delete(values, time, axis=1), rate_hz or stated_hz
    if rate_hz is None:
        raise InputError(f"{path} has no column called time. Give the sampling rate with --rate.")
    channels = tuple(describe(name, unit) for name, unit in names)
    stream = Stream(rate_hz, channels, source=path.name)
    return Indexed(stream, len(values), lambda start, stop: values[start:stop], gaps=gaps)


def _is_unit(text: str) -> bool:
    return bool(text) and (microvolts_per(text) is not None or text.casefold() in SECONDS)


def _names_and_units(headings: list[list[str]], width: int) -> list[tuple[str, str]]:
    """From "Cz (µV)", "Cz [uV]" or "Cz_uV", or from a row of units under the names."""
    units = [""] * width
    if len(headings) > 1 and any(_is_unit(cell.strip("()[]")) for cell in headings[-1]):
        *headings, last = headings
        units = [cell.strip("()[]") for cell in last] + units
    headings = [row for row in headings if len(row) >= width]
    if not headings:
        return [(f"CH{number}", "") for number in range(1, width + 1)]
    names: list[tuple[str, str]] = []
    for name, unit in zip(headings[-1], units[:width]):
        name = " ".join(unicodedata.normalize("NFKC", name).replace("\u200b", "").split()) or (
            "index" if not names else ""
        )
        found = UNIT_IN_NAME.fullmatch(name)
        if found and _is_unit(found[2] or found[3] or ""):
            name, unit = found[1], found[2] or found[3]
        names.append((name or f"CH{len(names) + 1}", unit))
    return names


def _rate_and_gaps(seconds: Floats, path: Path) -> tuple[float, dict[int, Gap]]:
    if not np.isfinite(seconds).all():
        row = 1 + np.argmin(np.isfinite(seconds))
        raise InputError(
            f"Row {row} of the numbers in {path} has no time. Fill it in, or remove it."
        )
    steps = np.diff(seconds)
    if not len(steps) or not (steps > 0).all():
        where = f"after {seconds[np.argmin(steps > 0)]:g}" if len(steps) else "in a single row"
        raise InputError(
            f"The time in {path} does not rise {where}. Sort the rows and save the times with more "
            "digits, or remove the column and give --rate."
        )
    lost = steps > 1.6 * np.median(steps)
    rate_hz = 1 / steps[~lost].mean()
    if abs(rate_hz - round(rate_hz)) < np.ptp(steps[~lost]) * rate_hz**2 / len(steps) + 1e-6:
        rate_hz = round(rate_hz)  # within the rounding of the times
    gaps = {
        int(at) + 1: Gap("the time column skips", round(steps[at] * rate_hz) - 1)
        for at in np.flatnonzero(lost)
    }
    return float(rate_hz), gaps
