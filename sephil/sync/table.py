"""The table of a file's stimuli, and the one rule on which of them may be averaged together."""

import bisect
import math
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from sephil.core.errors import InputError
from sephil.core.records import Chunk, Stream
from sephil.core.settings import Settings
from sephil.formats.read.file import LEAST_REPEATS
from sephil.formats.read.memory import ROW
from sephil.results.groups import BLOCK, MOST_GROUPS, By, Grouping, as_numbers, in_order
from sephil.sync.labels import CODE, CURRENT, OTHER_CODES, Conditions, listed
from sephil.sync.leads import find_channel
from sephil.sync.montage import Montage
from sephil.sync.stimuli import StimulusSync, choose_trigger

LOOK_S = 600  # for a choice of code; groups need the whole file
SHOWN_CODES = 12
SHARED = (
    0.9  # of one trigger channel's stimuli, which another must have too if it is to stand for it
)
NEAR_S, SAME_MS = 0.05, 1.0  # a trigger and a marker are of one stimulus; and they agree
FINER = "onsets come from the markers, since the trigger channel was sampled more slowly"
DISAGREE = (
    "the trigger channel and the markers disagree by up to {:.1f} ms; the channel is followed, "
    "unless you give --trigger markers"
)
Chunks = Callable[[int], Iterator[Chunk]]


class Row(NamedTuple):
    sample: int
    site: int | None
    labels: dict[str, str]  # with its code, and its current if that is known


def stimulus_table(
    stream: Stream, settings: Settings, chunks: Chunks, until_s: float = math.inf
) -> list[Row]:
    """In the order of time, and at the samples at which a pipeline will find them."""
    sync = StimulusSync(stream, settings)
    start = 0
    rows = []
    montage = Montage(stream, settings) if sync.trigger == "artifact" else None
    for chunk in chunks(round(10 * stream.rate_hz) + 1):
        for action in chunk.actions:
            sync.pulses.note(start, action)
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
        rows.append(Row(onset.sample, site, sync.conditions(onset)))
    return sorted(rows, key=lambda row: row.sample)


def with_trigger(
    stream: Stream, settings: Settings, chunks: Chunks, until_s: float
) -> tuple[Settings, list[Row], list[str]]:
    """The table, with notices. It is from the markers if a trigger channel is idle, or coarser."""
    settings = _with_one_line(stream, settings, chunks, until_s)
    rows = stimulus_table(stream, settings, chunks, until_s)
    column = choose_trigger(stream, settings)
    if not (isinstance(column, int) and stream.has_markers and settings.trigger is None):
        return settings, rows, []
    by_markers = replace(settings, trigger="markers")
    marked = stimulus_table(stream, by_markers, chunks, until_s)
    if not repeated_codes(rows):
        return (by_markers, marked, []) if len(marked) > len(rows) else (settings, rows, [])
    pairs = _of_one_stimulus(rows, marked, NEAR_S * stream.rate_hz)
    if 2 * len(pairs) < len(rows):  # the markers are of something else
        return settings, rows, []
    apart = np.array([marker.sample - row.sample for row, marker in pairs])
    own_hz = stream.channels[column].own_rate_hz
    is_finer = (
        own_hz and len(pairs) == len(rows) and 0 < np.abs(apart).max() <= stream.rate_hz / own_hz
    )
    if is_finer and settings.all_sites[0].code is None:
        return by_markers, marked, [FINER]
    most_ms = 1e3 * np.quantile(np.abs(apart), 0.9) / stream.rate_hz
    notices = [DISAGREE.format(most_ms)] if most_ms > max(SAME_MS, 1e3 / stream.rate_hz) else []
    return settings, rows, notices


def _with_one_line(stream: Stream, settings: Settings, chunks: Chunks, until_s: float) -> Settings:
    """Of several trigger channels, the one that has all the stimuli and tells most kinds apart."""
    columns = [at for at, channel in enumerate(stream.channels) if channel.kind == "trigger"]
    if len(columns) < 2 or settings.trigger is not None or stream.sweep_ms:
        return settings
    tables = {
        at: stimulus_table(stream, replace(settings, trigger=at + 1), chunks, until_s)
        for at in _varying(columns, chunks, round(stream.rate_hz), until_s)
    }
    tables = {at: rows for at, rows in tables.items() if repeated_codes(rows)}
    if not tables:
        return settings
    best = max(tables, key=lambda at: (len(tables[at]), len(repeated_codes(tables[at]))))
    for rows in tables.values():
        if len(_of_one_stimulus(rows, tables[best], NEAR_S * stream.rate_hz)) < SHARED * len(rows):
            counts = ", ".join(f"{stream.labels[at]} ({len(own)})" for at, own in tables.items())
            raise InputError(
                f"The trigger channels have different stimuli: {counts}. Choose one with --trigger."
            )
    return settings if best == columns[0] else replace(settings, trigger=best + 1)


def _varying(columns: list[int], chunks: Chunks, size: int, until_s: float) -> list[int]:
    seen: dict[int, set[float]] = {at: set() for at in columns}
    for chunk in islice(chunks(size), None if math.isinf(until_s) else round(until_s)):
        for at in (at for at in columns if len(seen[at]) < 2):
            seen[at].update(np.nan_to_num(chunk.samples[:, at]).tolist())
    return [at for at in columns if len(seen[at]) > 1]


def _of_one_stimulus(rows: list[Row], marked: list[Row], near: float) -> list[tuple[Row, Row]]:
    """Each row with its nearest marker, if that is near; of several there, the commonest."""
    counts = repeated_codes(marked)
    pairs = []
    samples = [each.sample for each in marked]
    for row in rows:
        first, stop = (bisect.bisect(samples, row.sample + each) for each in (-near, near))
        ranks = {
            (abs(each.sample - row.sample), -counts[each.labels[CODE]]): each
            for each in marked[first:stop]
            if each.labels[CODE] in counts
        }
        pairs += [(row, ranks[min(ranks)])] if ranks else []
    return pairs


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
    why = (
        " The file does not say at which current each was given."
        if by.casefold() == CURRENT
        else ""
    )
    raise InputError(
        f"The stimuli have no label '{by}'.{why} Group them by {', '.join(names)}, by a channel "
        "that holds the label, or into a number of blocks."
    )


def grouping_of(by: str, rows: list[Row], labels: list[Any]) -> Grouping:
    found = list(dict.fromkeys(label for label in labels if label is not None))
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
    of_site = defaultdict(list)
    labels = [0] * len(rows)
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
    known = [label if label == label else None for label in labels]
    is_numeric = all(isinstance(each, int | float | None) for each in known)
    return known if is_numeric else [None if each is None else str(each) for each in known]


def _values_at(rows: list[Row], column: int, chunks: Chunks) -> list[str | None]:
    onsets = np.array([row.sample for row in rows])
    values = np.full(len(rows), np.nan)
    start = 0
    for chunk in chunks(50_000):
        inside = (onsets >= start) & (onsets < start + len(chunk.samples))
        values[inside] = chunk.samples[onsets[inside] - start, column]
        start += len(chunk.samples)
    return [f"{value:.6g}" if math.isfinite(value) else None for value in values.tolist()]
