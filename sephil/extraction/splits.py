"""The ways in which one site's sweeps may be of several kinds, and Wilks's test of each.

Evidence is the negative logarithm of a bound on the p-value.
"""

import math
from collections.abc import Iterator
from itertools import combinations, pairwise
from typing import NamedTuple

import numpy as np

from sephil.core.records import Floats, Group, Ints
from sephil.core.settings import VERDICT_SWEEPS
from sephil.extraction.auto.sizes import Sketches
from sephil.results.estimate import clock
from sephil.results.groups import MOST_GROUPS, as_numbers, in_order
from sephil.sync.gauge import STEADY_SHARE
from sephil.sync.sweeps import Sweeps

LEAST_EVIDENCE = -math.log(1e-3)
CUTS_TRIED = 30  # about so many of all the places at which to cut are independent
MOST_PLACES, STRETCHES_TRIED = 64, 300  # the same for the two ends of a stretch
# On each side of a cut. Fewer may be one burst of noise, or the moment at which a lead came off.
LEAST_SHARE = 0.05
LEAST_SWEEPS = 10
SWEEPS_PER_COSINE = 3  # with fewer, the scatter of the faster cosines is not known
LEAST_DIFFERENCE = 1 / 4  # of the response; parts that are nearer need no estimates of their own
LEAST_SHIFT = (
    0.08  # of the whole mean; a passing change that moves it less leaves it true of the rest
)

CYCLES = 2, 3, 4
REGULAR = 0.1, 0.9  # a steady rate has intervals this near to the usual one, in this share of them
SEEN_SHARE = 0.8  # of the sweeps, in which the stimulus artifact must stand out
DISTINCT = 2.0  # times the sum of their scatters, by which two kinds of artifact lie apart
PLAINER = 1.25  # a label is preferred by this factor to a turn or a time, and those to the artifact


class Contrasts:
    """`usual` is (2, cosines): the response of all these sweeps, and its slope."""

    def __init__(self, sketches: Sketches, usual: Floats) -> None:
        self._sketches = sketches
        self._usual = usual
        self._weights = sketches.weights
        self._primary = sketches.waves[:, 1]
        count = max(len(self._weights) // SWEEPS_PER_COSINE, 1)
        series = [self._primary]
        if sketches.waves[:, 0].any():
            series.append(self._primary - sketches.waves[:, 0])
        # A change of size or of latency shows sooner when nothing else is sought.
        self._views = [view for each in series for view in self._whitened(each[:, :count])]

    def of_parts(self, parts: Ints) -> float:
        """`parts` numbers each sweep's from 0. It is 0 unless they differ enough to matter."""
        members = np.equal.outer(np.unique(parts), parts)
        if len(members) < 2:
            return 0.0
        totals = members @ self._weights
        evidence = 0.0
        for view in self._views:
            sums = members @ view / np.sqrt(totals)[:, None]
            explained = np.linalg.svd(sums, compute_uv=False) ** 2
            evidence = max(evidence, self._evidence(explained, view.shape[1], len(members)))
        return evidence if evidence > LEAST_EVIDENCE and self._matters(members) else 0.0

    def cuts(self) -> tuple[list[int], float]:
        """The sweeps at which a new kind begins, in their order; and the clearest's evidence."""
        count = len(self._weights)
        if count < 2 * VERDICT_SWEEPS:
            return [], 0.0
        least = max(VERDICT_SWEEPS, min(LEAST_SWEEPS, count // 4), round(LEAST_SHARE * count))
        places = np.arange(least, count - least + 1)
        found = [self._clearest(np.zeros_like(places), places, CUTS_TRIED)]
        # A passing change leaves the two sides of any one cut much alike.
        coarse = places[:: 1 + len(places) // MOST_PLACES]
        starts, stops = coarse[np.argwhere(coarse - coarse[:, None] >= least).T]
        if len(starts):
            stretch = self._clearest(starts, stops, STRETCHES_TRIED)
            found += [stretch] * self._shifts_the_mean(*stretch[1:])
        evidence, start, stop = max(found)
        is_inside = (np.arange(count) >= start) & (np.arange(count) < stop)
        if evidence < LEAST_EVIDENCE or not self._matters(np.array([is_inside, ~is_inside])):
            return [], 0.0
        cuts = []
        for first, last in pairwise(sorted({0, start, stop, count})):
            within = Contrasts(self._sketches.part(slice(first, last)), self._usual).cuts()[0]
            cuts += [first, *(first + each for each in within)]
        return cuts[1:], evidence

    def _clearest(self, starts: Ints, stops: Ints, tried: int) -> tuple[float, int, int]:
        """The evidence, start and stop of the stretch that differs most from the other sweeps."""
        until = np.append(0, np.cumsum(self._weights))
        found = []
        inside = until[stops] - until[starts]
        for view in self._views:
            summed = np.cumsum(np.vstack([np.zeros(view.shape[1]), view]), axis=0)
            squares = np.square(summed[stops] - summed[starts]).sum(axis=1)
            explained = squares * until[-1] / (inside * (until[-1] - inside) + 1e-300)
            best = int(explained.argmax())
            evidence = self._evidence(explained[[best]], view.shape[1], 2) - math.log(tried)
            found.append((evidence, starts.item(best), stops.item(best)))
        return max(found)

    def _whitened(self, waves: Floats) -> tuple[Floats, Floats]:
        """Each sweep's part in the whitened sum: of all cosines, and along the usual response."""
        roots = np.sqrt(self._weights)[:, None]
        centred = roots * (waves - self._weights @ waves / self._weights.sum())
        variances, axes = np.linalg.eigh(centred.T @ centred)
        whiten = axes / np.sqrt(np.maximum(variances, 1e-12 * variances[-1]) + 1e-300)
        whole = roots * (centred @ whiten)
        along = np.linalg.qr((self._usual[:, : waves.shape[1]] @ whiten).T)[0]
        return whole, whole @ along

    def _evidence(self, explained: Floats, cosines: int, parts: int) -> float:
        """Bartlett's chi-square from the shares of scatter that lie between the parts; and then
        Chernoff's bound on its tail."""
        sweeps = len(self._weights) - 1 - (cosines + parts) / 2
        square = -sweeps * np.log(np.maximum(1 - explained, 1e-12)).sum()
        freedom = cosines * (parts - 1)
        if square <= freedom:
            return 0.0
        return float(square - freedom - freedom * math.log(square / freedom)) / 2

    def _shifts_the_mean(self, start: int, stop: int) -> bool:
        outside = self._weights.copy()
        outside[start:stop] = 0
        shift = (self._weights / self._weights.sum() - outside / outside.sum()) @ self._primary
        return bool(np.linalg.norm(shift) > LEAST_SHIFT * np.linalg.norm(self._usual[0]))

    def _matters(self, members: Floats) -> bool:
        weights = members * self._weights
        means = weights @ self._primary / weights.sum(axis=1, keepdims=True)
        furthest = max(np.linalg.norm(one - other) for one, other in combinations(means, 2))
        return bool(furthest > LEAST_DIFFERENCE * np.linalg.norm(self._usual[0]))


class Split(NamedTuple):
    by: str
    sentence: str
    groups: tuple[Group, ...]
    of_row: dict[int, int]  # from a row of the table to its place in `groups`
    evidence: float = 0.0
    is_searched: bool = False  # its parts were cut where they differ most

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
        split = _by_time(sweeps, rows, own.rows[cuts])
        yield split._replace(evidence=PLAINER * evidence, is_searched=True)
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
            groups = ("odd", "even")
            sentence = "odd and even sweeps differ"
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
    middles = np.array([np.median(part) for part in parts])
    scatters = np.array([1.48 * np.median(np.abs(each - at)) for each, at in zip(parts, middles)])
    # A cut through one kind leaves narrow parts, so they must also differ by more than is ordinary.
    least = np.maximum(DISTINCT * (scatters[:-1] + scatters[1:]), STEADY_SHARE * middles[:-1])
    return bool((np.diff(middles) > least).any())


def _by_artifact(measure: str, ordered_rows: Ints, cuts: list[int]) -> Split:
    groups = tuple(f"{measure} {number + 1}" for number in range(len(cuts) + 1))
    parts = np.searchsorted(cuts, np.arange(len(ordered_rows)), side="right").tolist()
    sentence = f"the sweeps differ by the {measure} of their stimulus artifact"
    return Split("artifact", sentence, groups, dict(zip(ordered_rows.tolist(), parts)))
