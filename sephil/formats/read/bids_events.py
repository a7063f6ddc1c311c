"""The stimuli in a BIDS events.tsv: their times and labels, and their fit to a file's markers."""

import math
from collections import Counter
from dataclasses import replace
from pathlib import Path

import numpy as np

from sephil.core.errors import InputError
from sephil.core.records import VALUE, Floats, Marker
from sephil.formats.read.columns import number_in
from sephil.formats.read.file import LEAST_REPEATS, repeats
from sephil.formats.read.labelling import stimuli_of
from sephil.formats.read.marks import Marks, Note
from sephil.formats.read.sidecars import Sidecar, sidecar_of

TIMES = ("onset", "duration", "sample")
NO_LABELS = (*TIMES, "status_description", "hed", "response_time")
SAME_S, NEAR_S = 0.001, 0.05  # two times agree; or they are of one stimulus all the same
DISAGREE = "the onsets and the sample column of {} disagree by up to {:.3g} ms; the {} are followed"
ROUNDED = "the onsets in {} are rounded to {:g} ms, which blurs the peaks; add a sample column"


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
    marks.markers, counts = listed.markers, Counter(each.label for each in listed.markers)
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
    apart, is_coarse = samples - onsets, step > 1
    if not np.isfinite(apart).any():
        is_uneven = np.ptp(np.append(np.diff(onsets), onsets[-1] - onsets[-2:][0])) > step / 2
        is_blurred = is_coarse and step > SAME_S * rate_hz and is_uneven
        notices = [ROUNDED.format(name, 1e3 * step / rate_hz)] * bool(is_blurred)
        return np.where(np.isnan(onsets), samples, onsets), notices
    first, count = float(np.nanmean(apart)), np.isfinite(apart).sum()
    first = round(first) if abs(first) > 3 * step / math.sqrt(12 * count) else 0
    fits = ~(np.abs(apart - first) > step / 2 + 1)
    if not fits.all():  # then the mean is no offset of the whole column
        first = round(float(np.nanmedian(apart))) if not is_coarse else 0
        fits = ~(np.abs(apart - first) > step / 2 + 1)
    is_finer = np.isnan(onsets) | (is_coarse & fits & np.isfinite(samples))
    most_ms = 1e3 * np.nanmax(np.abs(apart)) / rate_hz
    followed = "samples" if is_finer.all() and not first else "onsets" if not is_coarse else "finer"
    notices = [DISAGREE.format(name, most_ms, followed)] * bool(np.nanmax(np.abs(apart)) > 1.51)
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
    samples, missed, most = np.array([each.sample for each in own]), 0, 0
    for each in listed:
        after = np.searchsorted(samples, each.sample).clip(1, len(own) - 1)
        at = after - (each.sample - samples[after - 1] < samples[after] - each.sample)
        if (apart := abs(samples[at] - each.sample)) > max(NEAR_S, step_s) * rate_hz:
            missed += 1
            continue
        # A remark may share its sample with a stimulus, and must not take that one's labels.
        alike = range(*np.searchsorted(samples, (samples[at], samples[at] + 1)))
        at = next((other for other in alike if not own[other].labels), at)
        own[at], most = (
            replace(own[at], labels=each.labels, rejected=each.rejected),
            max(most, apart),
        )
    told = {
        f"{missed} events in {name} have no marker in the recording, and are left out": missed,
        f"the times in {name} and the recording's markers disagree by up to "
        f"{1e3 * most / rate_hz:.3g} ms; the markers are followed": most > max(SAME_S * rate_hz, 1),
    }
    return own, [text for text, holds in told.items() if holds]
