"""The ways in which one site's sweeps may be of several kinds, each with its parts in words."""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from sephil.core.records import Floats, Group, Ints
from sephil.extraction.auto.sketches import Sketches
from sephil.extraction.contrasts import Contrasts
from sephil.results.groups import MOST_GROUPS, as_numbers, in_order
from sephil.results.units import clock
from sephil.sync.gauge import STEADY_SHARE
from sephil.sync.sweeps import Sweeps

CYCLES = 2, 3, 4
REGULAR = 0.1, 0.9  # a steady rate has intervals this near to the usual one, in this share of them
SEEN_SHARE = 0.8  # of the sweeps, in which the stimulus artifact must stand out
DISTINCT = 2.0  # times the sum of their scatters, by which two kinds of artifact lie apart
PLAINER = 1.25  # a label is preferred by this factor to a turn or a time, and those to the artifact


class Split(NamedTuple):
    by: str
    sentence: str
    groups: tuple[Group, ...]
    of_row: dict[int, int]  # from a row of the table to its place in `groups`
    evidence: float = 0.0

    @classmethod
    def of_values(cls, by: str, sentence: str, values: dict[int, Group]) -> "Split":
        groups = in_order(values.values())
        places = {group: at for at, group in enumerate(groups)}
        return cls(by, sentence, groups, {row: places[value] for row, value in values.items()})


def by_second_pulse(sweeps: Sweeps, rows: list[int]) -> Split | None:
    """Pairs and single pulses are never of one kind, whatever their first responses."""
    intervals = {row: sweeps.table[row].second_ms for row in rows}
    if len(found := sorted(set(intervals.values()), key=lambda ms: ms or 0)) < 2:
        return None
    groups = tuple("none" if ms is None else f"at {ms:g} ms" for ms in found)
    of_row = {row: found.index(ms) for row, ms in intervals.items()}
    return Split("second pulse", "the sweeps differ in their second pulses", groups, of_row)


def known_splits(sweeps: Sweeps, rows: list[int]) -> list[tuple[Split, float]]:
    """Those that the table gives, whatever the sweeps hold; each with its preference."""
    labelled = [(split, PLAINER**2) for split in _by_labels(sweeps, rows)]
    return labelled + [(split, PLAINER) for split in _by_turns(sweeps, rows)]


def shown_splits(
    sweeps: Sweeps, rows: list[int], known: list[tuple[Split, float]], own: Sketches, usual: Floats
) -> Iterator[Split]:
    """Those whose parts differ beyond chance in one trace's sketches."""
    contrasts = Contrasts(own, usual)
    for split, preference in known:
        parts = np.array([split.of_row.get(row, -1) for row in own.rows.tolist()])
        is_labelled = np.flatnonzero(parts >= 0)
        if len(is_labelled) == len(parts):
            evidence = contrasts.of_parts(parts)
        elif len(is_labelled) > len(split.groups):
            evidence = Contrasts(own.part(is_labelled), usual).of_parts(parts[is_labelled])
        else:
            continue
        if evidence:
            yield split._replace(evidence=preference * evidence)
    cuts, evidence = contrasts.cuts()
    if cuts:
        yield _by_time(sweeps, rows, own.rows[cuts])._replace(evidence=PLAINER * evidence)
    for measure, values in zip(("size", "width"), own.pulses.T):
        if np.count_nonzero(values) < SEEN_SHARE * len(values):
            continue
        order = np.flatnonzero(values)[np.argsort(values[values > 0], kind="stable")]
        cuts, evidence = Contrasts(own.part(order), usual).cuts()
        if cuts and _are_distinct(np.split(values[order], cuts)):
            yield _by_artifact(measure, own.rows[order], cuts)._replace(evidence=evidence)


def _by_labels(sweeps: Sweeps, rows: list[int]) -> Iterator[Split]:
    """A label whose values hardly repeat only numbers or measures the stimuli."""
    labels = {row: sweeps.table[row].conditions() for row in rows}
    for name in dict.fromkeys(name for own in labels.values() for name in own):
        texts = {row: own[name] for row, own in labels.items() if name in own}
        if 1 < len(set(texts.values())) <= min(len(texts) / 2, MOST_GROUPS):
            values = dict(zip(texts, as_numbers(list(texts.values()))))
            yield Split.of_values(name, f"the sweeps differ by {name}", values)


def _by_turns(sweeps: Sweeps, rows: list[int]) -> Iterator[Split]:
    """At a steady rate, a stimulus whose trigger was missed still takes its turn."""
    intervals = np.diff([sweeps.table[row].sample for row in rows])
    shares = intervals / max(np.median(intervals), 1)
    is_steady = np.mean(np.abs(shares - 1) < REGULAR[0]) > REGULAR[1]
    turns = np.append(0, np.cumsum(np.rint(shares) if is_steady else shares >= 0)).astype(int)
    for cycle in CYCLES:
        groups = tuple(f"{turn + 1} of {cycle}" for turn in range(cycle))
        sentence = f"the sweeps differ by their turn in a cycle of {cycle}"
        if cycle == 2:
            groups, sentence = ("odd", "even"), "odd and even sweeps differ"
        yield Split("turn", sentence, groups, dict(zip(rows, (turns % cycle).tolist())))


def _by_time(sweeps: Sweeps, rows: list[int], firsts: Ints) -> Split:
    """`firsts` are the rows at which the later parts begin."""
    moments = [clock(sweeps.table[row].sample / sweeps.stream.rate_hz) for row in firsts]
    if sweeps.stream.sweep_ms or len(set(moments)) < len(moments):
        moments = [f"sweep {row + 1}" for row in firsts]
    between = (f"{start} to {stop}" for start, stop in pairwise(moments))
    groups = f"before {moments[0]}", *between, f"from {moments[-1]}"
    sentence = f"the sweeps before {moments[0]} differ from those after"
    if len(moments) > 1:
        sentence = f"the sweeps change {len(moments)} times, from {moments[0]} to {moments[-1]}"
    parts = np.searchsorted(firsts, rows, side="right").tolist()
    return Split("time", sentence, groups, dict(zip(rows, parts)))


def _are_distinct(parts: list[Floats]) -> bool:
    """Else the noise has sorted the artifacts, and so it differs between the parts too."""
    middles = np.array([np.median(each) for each in parts])
    scatters = np.array([1.48 * np.median(np.abs(each - at)) for each, at in zip(parts, middles)])
    # A cut through one kind leaves narrow parts, so they must also differ by more than is ordinary.
    least = np.maximum(DISTINCT * (scatters[:-1] + scatters[1:]), STEADY_SHARE * middles[:-1])
    return bool((np.diff(middles) > least).any())


def _by_artifact(measure: str, ordered_rows: Ints, cuts: list[int]) -> Split:
    groups = tuple(f"{measure} {number + 1}" for number in range(len(cuts) + 1))
    parts = np.searchsorted(cuts, np.arange(len(ordered_rows)), side="right").tolist()
    sentence = f"the sweeps differ by the {measure} of their stimulus artifact"
    return Split("artifact", sentence, groups, dict(zip(ordered_rows.tolist(), parts)))
