"""The table of a file's stimuli, and the one rule on which of them may be averaged together."""

import math
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sephil.core.errors import InputError
from sephil.core.records import Chunk, Stream
from sephil.core.settings import Settings
from sephil.formats.read.file import LEAST_REPEATS
from sephil.sync.labels import CODE, CURRENT, OTHER_CODES, Conditions, listed
from sephil.sync.montage import Montage
from sephil.sync.stimuli import StimulusSync, choose_trigger

LOOK_S = 600  # for a choice of code; groups need the whole file
SHOWN_CODES = 12
Chunks = Callable[[int], Iterator[Chunk]]


class Row(NamedTuple):
    sample: int
    site: int | None
    labels: dict[str, str]  # with its code, and its current if that is known


def stimulus_table(
    stream: Stream, settings: Settings, chunks: Chunks, until_s: float = math.inf
) -> list[Row]:
    """In the order of time, and at the samples at which a pipeline will find them."""
    sync, start, rows = StimulusSync(stream, settings), 0, []
    montage = Montage(stream, settings) if sync.trigger == "artifact" else None
    for chunk in chunks(round(10 * stream.rate_hz) + 1):
        for action in chunk.actions:
            sync.currents.note(start, action)
        if chunk.gap:
            sync.flush()
            sync.skip(start, chunk.gap)
        sync.add_markers(start, chunk.markers)
        if len(chunk.samples):
            primary_uv = np.zeros(0)
            if montage:
                primary_uv = montage.microvolts(chunk.samples)[:, montage.derivations[0][0].column]
            sync.add_samples(start, chunk.samples, primary_uv)
        if (start := start + len(chunk.samples)) > until_s * stream.rate_hz:
            break
    sync.flush()
    while sync.next_known() < math.inf:
        onset, site = sync.pop()
        labels = dict(onset.labels) | {CODE: onset.code}
        if (current_ma := sync.currents.at(onset.sample)) is not None:
            labels[CURRENT] = f"{current_ma:g}"
        rows.append(Row(onset.sample, site, labels))
    return sorted(rows, key=lambda row: row.sample)


def with_trigger(
    stream: Stream, settings: Settings, chunks: Chunks, until_s: float
) -> tuple[Settings, list[Row]]:
    """The table, from the markers if the trigger channel stays idle."""
    rows = stimulus_table(stream, settings, chunks, until_s)
    is_free = settings.trigger is None and isinstance(choose_trigger(stream, settings), int)
    if is_free and stream.has_markers and not repeated_codes(rows):
        by_markers = replace(settings, trigger="markers")
        if len(marked := stimulus_table(stream, by_markers, chunks, until_s)) > len(rows):
            return by_markers, marked
    return settings, rows


def repeated_codes(rows: list[Row]) -> Counter[str]:
    """Those that come often enough to be stimuli, and not remarks."""
    counts = Counter(row.labels[CODE] for row in rows)
    return Counter({code: count for code, count in counts.items() if count >= LEAST_REPEATS})


def require_one_kind(rows: list[Row]) -> None:
    """Of stimuli that would be averaged together, though the user has chosen none.

    A code tells limbs apart, and so do the labels that stand for one. Any other gets a notice.
    """
    if len(codes := repeated_codes(rows)) > 1:
        raise InputError(
            f"The file has several stimulus codes: {listed(codes, SHOWN_CODES)}. "
            "Choose one with --code, name each with --site CODE=NAME, "
            "or compare them with --by code."
        )
    conditions = Conditions()
    for row in rows:
        conditions.add(row.labels if row.labels[CODE] in codes else {})
    for name, values in conditions.differing().items():
        if name in OTHER_CODES:
            raise InputError(
                f"The stimuli have one code, but differ in their {name}: {values}. Choose one with "
                f"--code, name each with --site CODE=NAME, or compare them with --by {name}."
            )
