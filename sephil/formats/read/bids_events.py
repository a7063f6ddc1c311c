"""The tables that BIDS keeps beside a recording: its channels, and its labelled stimuli."""

import csv
import math
import re
from collections import Counter
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from sephil.core.errors import InputError
from sephil.core.records import VALUE, Floats, Marker
from sephil.formats.read.columns import DELIMITERS, MISSING, is_remark, number_in
from sephil.formats.read.file import LEAST_REPEATS, repeats
from sephil.formats.read.marks import Marks, Note, stimuli_of, tidy
from sephil.intake.textfile import text_blocks

DATA_NAME = re.compile(r"(.+)_(i?eeg|emg|meg)")
FOLDERS = 4  # the recording's own, and those of its session, subject and dataset
MOST_TITLE_LINES = 50

TIMES = ("onset", "duration", "sample")
NO_LABELS = (*TIMES, "status_description", "hed", "response_time")
SAME_S, NEAR_S = 0.001, 0.05  # two times agree; or they are of one stimulus all the same
DISAGREE = "the onsets and the sample column of {} disagree by up to {:.3g} ms; the {} are followed"
ROUNDED = "the onsets in {} are rounded to {:g} ms, which blurs the peaks; add a sample column"


class Sidecar(NamedTuple):
    path: Path
    rows: dict[int, dict[str, str]]  # by line, without the cells that say nothing


def channels_beside(path: Path | None, column: str, value: str) -> set[str]:
    """The names of those that have this value in that column."""
    found = path and sidecar_of(path, "channels", "name")
    rows = found.rows.values() if found else ()
    return {row.get("name", "") for row in rows if row.get(column, "").casefold() == value}


def sidecar_of(path: Path, kind: str, column: str) -> Sidecar | None:
    """It must have this `column`, by which its heading is found."""
    beside = _inherited(path, kind)
    if not (beside and beside.stat().st_size):
        return Sidecar(beside, {}) if beside else None
    text = b"".join(block for block, _ in text_blocks(beside)).decode()
    lines = [line + "\n" for line in text.split("\n")]
    first, delimiter, names = _heading(beside, lines, column)
    reader = csv.reader(lines[first:], delimiter=delimiter, skipinitialspace=True)
    rows = {}
    for cells in reader:
        cells = list(map(tidy, cells))
        line = first + reader.line_num
        if list(map(_name, cells)) == names or is_remark(cells):
            continue
        if any(cells[len(names) :]):
            raise InputError(f"Line {line} of {beside} has more cells than the heading. Mend it.")
        if any(cells):
            rows[line] = {n: c for n, c in zip(names, cells) if n and c.casefold() not in MISSING}
    return Sidecar(beside, rows)


def _inherited(path: Path, kind: str) -> Path | None:
    """The nearest and most specific whose name has no part that the recording's lacks."""
    if not (named := DATA_NAME.fullmatch(path.stem)):
        return None
    parts = {*named[1].split("_"), kind}
    folders = path.absolute().parents[:FOLDERS]
    roots = [at for at, each in enumerate(folders) if (each / "dataset_description.json").exists()]
    for folder in folders[: min(roots, default=0) + 1]:
        fitting = [each for each in folder.glob(f"*{kind}.tsv") if {*each.stem.split("_")} <= parts]
        if fitting:
            return max(sorted(fitting), key=lambda each: len(each.name))
    return None


def _heading(path: Path, lines: list[str], column: str) -> tuple[int, str, list[str]]:
    """The number of its line, its delimiter and its names."""
    for number, line in enumerate(lines[:MOST_TITLE_LINES], 1):
        for delimiter in DELIMITERS:
            cells = next(
                csv.reader([line[:10_000]], delimiter=delimiter, skipinitialspace=True), []
            )
            names = list(map(_name, cells))
            if column in names and (delimiter != " " or names[0] == column):
                if twice := [name for name in names if name and names.count(name) > 1]:
                    raise InputError(f"{path} has two columns called {twice[0]}. Remove one.")
                return number, delimiter, names
    raise InputError(
        f"{path} has no column called {column}, which BIDS requires. Mend its heading."
    )


def _name(cell: str) -> str:
    """Without a remark's sign, or the unit that BIDS prescribes anyway."""
    name = re.sub(r"^# *| *[(\[](s|sec|seconds)[)\]]$|[*:]$", "", tidy(cell).casefold())
    return re.sub("[ -]", "_", name.strip())


def add_events(marks: Marks, path: Path, rate_hz: float) -> list[str]:
    """Its stimuli stand in for a file's markers, or else label them. Returns the notices."""
    table = sidecar_of(path, "events", "onset")
    if not (table and table.rows):
        return [f"{table.path.name} lists no events"] if table and not marks.markers else []
    name = table.path.name
    rows = [{k: v for k, v in row.items() if k not in NO_LABELS} for row in table.rows.values()]
    onsets_s, seconds, samples = (_numbers(table, column) for column in TIMES)
    step_s = _resolution_s(onsets_s)
    starts, notices = _starts(onsets_s * rate_hz, samples, step_s * rate_hz, rate_hz, name)
    notes = [
        _note(stimulus, round(start), np.nan_to_num(length))
        for stimulus, start, length in zip(stimuli_of(rows), starts.tolist(), seconds.tolist())
        if math.isfinite(start)
    ]
    if untimed := [str(line) for line, start in zip(table.rows, starts) if np.isnan(start)]:
        notices.append(f"{name} has no time in line {', '.join(untimed[:5])}, which is left out")
    listed = Marks(notes, rate_hz)
    marks.add_bad(listed)
    if not repeats(listed.markers):
        return notices if untimed else []
    if repeats(marks.markers):
        marks.markers, notices = _labelled(marks.markers, listed.markers, step_s, rate_hz, name)
        return notices
    marks.markers = listed.markers
    counts = Counter(marker.label for marker in listed.markers)
    if rare := [f"'{code}'" for code, count in counts.items() if count < LEAST_REPEATS]:
        notices.append(f"in {name}, these are too rare to be stimuli: {', '.join(rare[:5])}")
    return [f"the markers are those in {name}", *notices]


def _numbers(table: Sidecar, column: str) -> Floats:
    numbers = []
    for line, row in table.rows.items():
        try:
            numbers.append(number_in(cell := row.get(column, ""), "," in cell))
        except ValueError:
            numbers.append(math.inf)
        if math.isinf(numbers[-1]) or (column == "sample" and "," in cell and numbers[-1] % 1):
            raise InputError(
                f"Line {line} of {table.path} has '{cell[:40]}' as its {column}, which is not a "
                "plain number. Mend or remove it."
            )
    return np.array(numbers)


def _resolution_s(onsets_s: Floats) -> float:
    known = onsets_s[np.isfinite(onsets_s)]
    return next((10.0**-n for n in range(7) if np.abs(known.round(n) - known).sum() < 1e-8), 0)


def _starts(
    onsets: Floats, samples: Floats, step: float, rate_hz: float, name: str
) -> tuple[Floats, list[str]]:
    """The finer of the two times, in samples. BIDS does not say where `sample` starts to count."""
    apart = samples - onsets
    is_coarse = step > 1
    if not np.isfinite(apart).any():
        is_uneven = np.ptp(np.append(np.diff(onsets), onsets[-1] - onsets[-2:][0])) > step / 2
        is_blurred = is_coarse and step > SAME_S * rate_hz and is_uneven
        notices = [ROUNDED.format(name, 1e3 * step / rate_hz)] if is_blurred else []
        return np.where(np.isnan(onsets), samples, onsets), notices
    first = float(np.nanmean(apart))
    count = np.isfinite(apart).sum()
    first = round(first) if abs(first) > 3 * step / math.sqrt(12 * count) else 0
    fits = ~(np.abs(apart - first) > step / 2 + 1)
    if not fits.all():  # then the mean is no offset of the whole column
        first = round(float(np.nanmedian(apart))) if not is_coarse else 0
        fits = ~(np.abs(apart - first) > step / 2 + 1)
    is_finer = np.isnan(onsets) | (is_coarse & fits & np.isfinite(samples))
    most_ms = 1e3 * np.nanmax(np.abs(apart)) / rate_hz
    followed = "samples" if is_finer.all() and not first else "onsets" if not is_coarse else "finer"
    notices = [DISAGREE.format(name, most_ms, followed)] if np.nanmax(np.abs(apart)) > 1.51 else []
    return np.where(is_finer, samples - first, onsets), notices


def _note(stimulus: Marker, sample: int, seconds: float) -> Note:
    labels = dict(stimulus.labels)
    code = labels.get("trial_type") or labels.get(VALUE) or "1"
    return Note(sample, seconds, code, (), stimulus.labels, stimulus.rejected)


def _labelled(
    own: list[Marker], listed: list[Marker], step_s: float, rate_hz: float, name: str
) -> tuple[list[Marker], list[str]]:
    """The file's markers are exact to the sample, so their times are followed."""
    own = sorted(own, key=lambda each: each.sample)
    samples = np.array([each.sample for each in own])
    missed = 0
    most = 0
    for each in listed:
        after = np.searchsorted(samples, each.sample).clip(1, len(own) - 1)
        at = after - (each.sample - samples[after - 1] < samples[after] - each.sample)
        if (apart := abs(samples[at] - each.sample)) > max(NEAR_S, step_s) * rate_hz:
            missed += 1
            continue
        # A remark may share its sample with a stimulus, and must not take that one's labels.
        alike = range(*np.searchsorted(samples, (samples[at], samples[at] + 1)))
        at = next((other for other in alike if not own[other].labels), at)
        own[at] = replace(own[at], labels=each.labels, rejected=each.rejected)
        most = max(most, apart)
    told = {
        f"{missed} events in {name} have no marker in the recording, and are left out": missed,
        f"the times in {name} and the recording's markers disagree by up to "
        f"{1e3 * most / rate_hz:.3g} ms; the markers are followed": most > max(SAME_S * rate_hz, 1),
    }
    return own, [text for text, holds in told.items() if holds]
