"""Sort the table of stimuli into the groups that the user asks for."""

import math
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np

from sephil.core.errors import InputError
from sephil.core.records import Stream
from sephil.formats.read.memory import ROW
from sephil.results.groups import BLOCK, MOST_GROUPS, By, Grouping, as_numbers, in_order
from sephil.sync.labels import CODE, CURRENT
from sephil.sync.leads import find_channel
from sephil.sync.table import Chunks, Row


def labels_by(by: By, rows: list[Row], stream: Stream, chunks: Chunks) -> tuple[str, list[Any]]:
    """What the groups differ in, and each row's label; None for one that is in no group."""
    if isinstance(by, int):
        return BLOCK, _blocks(by, rows)
    if not isinstance(by, str):
        return "group", _given(by, rows)
    names = sorted({name for row in rows for name in row.labels} - {ROW})
    if name := _meant(by, names):
        texts = [row.labels.get(name) for row in rows]
        shown = "current (mA)" if name == CURRENT and not stream.has_markers else name
        return shown, texts if name == CODE else as_numbers(texts)
    if label := _meant(by, stream.labels):
        return label, as_numbers(_values_at(rows, find_channel(stream, label) or 0, chunks))
    why = " The file does not say at which current each was given." * (by.casefold() == CURRENT)
    raise InputError(
        f"The stimuli have no label '{by}'.{why} Group them by {', '.join(names)}, by a channel "
        "that holds the label, or into a number of blocks."
    )


def grouping_of(by: str, rows: list[Row], labels: list[Any]) -> Grouping:
    found = list(dict.fromkeys(each for each in labels if each is not None))
    if not 1 <= len(found) <= MOST_GROUPS:
        raise InputError(
            f"The stimuli have {len(found)} values of {by}, and there may be 1 to {MOST_GROUPS} "
            "groups. Choose a label that many stimuli share, or a number of blocks."
        )
    groups = in_order(found)
    places = {group: at for at, group in enumerate(groups)}
    of_onset = {row.sample: places[own] for row, own in zip(rows, labels) if own is not None}
    return Grouping(by, groups, of_onset)


def _meant(asked: str, names: list[str]) -> str | None:
    """In any case; and "current" is also a label that goes on with its unit, as "current_ma"."""
    wanted = asked.casefold()
    same = [name for name in names if name.casefold() == wanted]
    longer = [name for name in names if wanted == CURRENT and name.casefold().startswith(CURRENT)]
    return same[0] if same else longer[0] if len(longer) == 1 else None


def _blocks(count: int, rows: list[Row]) -> list[Any]:
    of_site, labels = defaultdict(list), [0] * len(rows)
    for at, row in enumerate(rows):
        of_site[row.site].append(at)
    for own in of_site.values():
        if len(own) < count:
            raise InputError(
                f"{count} blocks of {len(own)} stimuli would leave a group empty; ask for fewer."
            )
        for number, at in enumerate(own):
            labels[at] = number * count // len(own) + 1
    return labels


def _given(labels: Sequence[Any], rows: list[Row]) -> list[Any]:
    if all(ROW in row.labels for row in rows):
        labels = [labels[int(row.labels[ROW])] for row in rows]
    elif len(labels) != len(rows):
        raise InputError(
            f"by has {len(labels)} labels, but there are {len(rows)} stimuli. Give one for each."
        )
    # NaN is unequal to itself, and stands for no label, as None does.
    known = [each if each == each else None for each in labels]
    is_numeric = all(isinstance(each, int | float | None) for each in known)
    return known if is_numeric else [None if each is None else str(each) for each in known]


def _values_at(rows: list[Row], column: int, chunks: Chunks) -> list[str | None]:
    onsets, values, start = np.array([row.sample for row in rows]), np.full(len(rows), np.nan), 0
    for chunk in chunks(50_000):
        inside = (onsets >= start) & (onsets < start + len(chunk.samples))
        values[inside] = chunk.samples[onsets[inside] - start, column]
        start += len(chunk.samples)
    return [f"{each:.6g}" if math.isfinite(each) else None for each in values.tolist()]
