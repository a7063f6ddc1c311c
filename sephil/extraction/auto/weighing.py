"""Weigh each sweep by its noise, which is measured against a neighbour and so holds no response.

The first axis is that of the cases: one sweep in all of a level's traces, or many in one trace.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sephil.core.records import Bools, Floats, Ints
from sephil.extraction.auto.canceller import Canceller, are_sound, learn_canceller
from sephil.extraction.auto.model import LAGS
from sephil.extraction.auto.preparation import History
from sephil.extraction.auto.sums import pack
from sephil.extraction.auto.variation import steps
from sephil.extraction.autoregression import lagged_products, whitened_sweeps
from sephil.sync.kernel import fast_inner_kernel, fast_kernel

NEIGHBOURS = 4  # earlier sweeps; the most alike is subtracted to measure the noise
FURTHER = 1.3  # how much better each must fit than a nearer one, to be chosen
SELECTION_BIAS = 1.15  # of a variance: a neighbour and a weight are chosen for a small difference
SLOW_ROWS, SLOW_SHARE = 8, 0.7  # the power of such sums stresses the response's band
LEAST_POWER = 1e-3
QUIETEST = 0.5  # of the canceller's least power; a quieter sweep weighs no more
ORDINARY = 6.0  # times its usual variation, by which a response may differ from its neighbour's
BURST = 2.0  # times the power in the window
TOO_NOISY = 25.0  # times the usual power of the noise

MOST_REUSES = 3  # batches, for which a canceller may be kept
SAME_POWER = 1.15  # as a factor either way, on the noise that it leaves


class Cancellers(NamedTuple):
    """The same fields as a `Canceller`'s, with a row for each of several."""

    mixing: Floats
    field: Floats
    taps: Floats
    taps_alone: Floats
    variation: Floats
    least_power: Floats
    rows: Ints
    information: Floats

    @classmethod
    def of(cls, cancellers: list[Canceller]) -> "Cancellers":
        return cls(*map(np.array, zip(*cancellers)))


class Weighed(NamedTuple):
    values: Floats  # whitened: (cases, 2 * rows)
    offsets: Floats  # of both series, before the stimulus
    power: Floats  # of the primary's whitened noise; 1 if it is as the canceller says
    broad_power: Floats  # the same at all frequencies alike, where a new response adds little
    sums: Floats  # packed

    @property
    def too_noisy(self) -> Bools:
        return self.broad_power > TOO_NOISY

    @property
    def precision(self) -> Floats:
        """Of the whitened values. Either power alone is less sure than their mean."""
        return 1 / np.maximum(SELECTION_BIAS * (self.power + self.broad_power) / 2, LEAST_POWER)


def weigh_together(held: History, canceller: Canceller, slots: Ints, count: int) -> Weighed:
    """The last `count` of one trace's epochs, each against those before it, or else after.

    Those of its own group come first, since the others differ by their responses too.
    """
    own = np.arange(len(slots) - count, len(slots))[:, None]
    apart = np.arange(1, NEIGHBOURS + 1)
    groups = held.group[slots]
    others = np.where(apart <= own, own - apart, apart)
    if len(slots) > NEIGHBOURS and np.ptp(groups):
        ahead = np.arange(len(slots)) - own
        distance = np.where(ahead < 0, -ahead, len(slots) + ahead)
        distance += 2 * len(slots) * ((groups != groups[own]) + 2 * (ahead == 0))
        others = np.argsort(distance)[:, :NEIGHBOURS]
    cases = np.hstack([own, np.where(others < len(slots), others, -1)])
    return weigh(held, Cancellers.of([canceller]), np.zeros(len(slots), int), slots, cases)


def weigh(held: History, cancellers: Cancellers, which: Ints, slots: Ints, cases: Ints) -> Weighed:
    """Each of `slots` is cancelled by the canceller that `which` gives it.

    A row of `cases` counts among those: a sweep, and then its neighbours, the nearest first.
    A neighbour that is missing is -1.
    """
    model = held.model
    own = cases[:, 0].copy()
    every = _mixed(held.samples, slots, cancellers.mixing, which)
    modelled = every[:, model.grid.rows].copy()
    values = whitened_sweeps(cancellers.taps, which, modelled.reshape(len(slots), -1))
    alone = whitened_sweeps(cancellers.taps_alone, which, modelled[:, :, 1].copy())
    which = which[own]
    slots = slots[own]
    mixing = cancellers.mixing[which]
    rows = cancellers.rows[which]
    variation = cancellers.variation[which]
    powers, broad_powers = _differences(values[:, 1::2].copy(), cases, rows, variation)
    powers_alone = _differences(alone, cases, rows, variation)[0]
    nearest = _most_alike(powers, cases)
    power = powers[nearest]
    least = np.maximum(QUIETEST * np.minimum(cancellers.least_power[which], 1), LEAST_POWER)
    power_alone = powers_alone[_most_alike(powers_alone, cases)]
    both = np.maximum(np.sqrt(power * power_alone), least)
    # Where the response's variation outweighs the noise, all sweeps tell about as much.
    varies = np.square(variation) @ model.usual_place
    weight = cancellers.information[which] * (1 + varies) / (both + varies)

    quiet = held.quiet[slots]
    after_quiet = quiet[:, model.grid.before].min(axis=1)
    # A neighbour whose burst the references cancel would still inflate each series' own noise.
    best = cases[:, 1:][_most_alike(np.sqrt(powers * powers_alone), cases)]
    noise = _weighted_noise(every, own, best, weight, quiet, model.grid.rows.start)
    products, runs = lagged_products(noise, quiet, LAGS)
    series = every[own]
    factor = weight[:, None, None]
    features = model.features @ series
    weighted = factor * features
    primary = mixing[:, :, 1].argmax(axis=1)
    slow = weighted[:, : model.slow].reshape(len(own), -1)
    plain = held.window[slots, :, primary]
    sums = pack(
        sweeps=np.ones(len(own)),
        weight=weight,
        weight_squares=weight**2,
        runs=runs,
        run_weight=runs * weight**2,
        after_quiet=after_quiet,
        series=factor * series,
        step_squares=weight[:, None] * steps(modelled[own, :, 1]) ** 2,
        products=products,
        features=factor * weighted,
        feature_squares=weighted**2,
        slow_products=slow[:, :, None] * slow[:, None],
        plain=plain,
        plain_squares=(plain - plain.sum(axis=1, keepdims=True) / plain.shape[1]) ** 2,
        fast_squares=model.fast_band(plain) ** 2,
        mains=held.mains[slots, model.grid.rows, primary],
        variation=variation,
        in_step=held.in_step[slots],
        hum=(held.phasors[slots].transpose(0, 2, 1) @ mixing) ** 2,
    )
    return Weighed(values[own], features[:, model.slow], power, broad_powers[nearest], sums)


@fast_kernel
def _mixed(samples: Floats, slots: Ints, mixing: Floats, which: Ints) -> Floats:
    """(slots, rows, 2). A trace seldom uses all of its level's leads."""
    out = np.zeros((len(slots), samples.shape[1], 2))
    for at in range(len(slots)):
        epoch = samples[slots[at]]
        target = out[at]
        for lead in range(epoch.shape[1]):
            for series in range(2):
                share = mixing[which[at], lead, series]
                if share != 0:
                    for row in range(len(epoch)):
                        target[row, series] += share * epoch[row, lead]
    return out


def _most_alike(powers: Floats, cases: Ints) -> tuple[Ints, Ints]:
    """The index of each case's best neighbour, in an array of (cases, neighbours)."""
    costs = np.where(cases[:, 1:] < 0, np.inf, powers * FURTHER ** np.arange(NEIGHBOURS))
    return np.arange(len(cases)), costs.argmin(axis=1)


@fast_kernel
def _differences(
    values: Floats, cases: Ints, rows: Ints, variation: Floats
) -> tuple[Floats, Floats]:
    """(cases, neighbours): both powers of the difference from each; 1 where there is none.

    Rows in which the response varies count as usual noise, but for what no response would do.
    """
    powers = np.ones((len(cases), NEIGHBOURS))
    broads = np.ones((len(cases), NEIGHBOURS))
    for case in range(len(cases)):
        own = values[cases[case, 0]]
        count = rows[case]
        for rank in range(NEIGHBOURS):
            other = cases[case, 1 + rank]
            if other < 0:
                continue
            broad = 0.0
            slow = 0.0
            unseen = 0
            for start in range(0, count, SLOW_ROWS):
                total = 0.0
                for at in range(start, min(start + SLOW_ROWS, count)):
                    step = own[at] - values[other, at]
                    if variation[case, at] > 0:
                        step = max(abs(step) / variation[case, at] - ORDINARY, 0)
                        unseen = unseen + 1
                    total = total + step
                    broad = broad + step**2
                slow += total**2
            broad = broad + 2 * unseen
            slow = slow + 2 * unseen
            powers[case, rank] = (broad + SLOW_SHARE * (slow - broad)) / (2 * count)
            broads[case, rank] = broad / (2 * count)
    return powers, broads


@fast_kernel
def _weighted_noise(
    series: Floats, own: Ints, best: Ints, weight: Floats, quiet: Bools, start: int
) -> Floats:
    """Each sweep less its neighbour, or all of it if it has none. Rows before `start` cease to be
    `quiet` if they hold a burst, which the weight does not allow for."""
    noise = np.empty((len(own), *series.shape[1:]))
    rows = series.shape[1]
    for case in range(len(own)):
        sweep = series[own[case]]
        other = series[best[case]]
        is_quiet = quiet[case]
        share = 1.0 if best[case] >= 0 else 0.0
        out = noise[case]
        factor = weight[case] / np.sqrt(1 + share)
        for row in range(rows):
            for column in range(2):
                out[row, column] = factor * (sweep[row, column] - share * other[row, column])
        for column in range(2):
            before = _roughness(out[:start, column], is_quiet[:start])
            if before > BURST * _roughness(out[start:, column], is_quiet[start:]) > 0:
                is_quiet[:start] = False
        # A wandering offset would pass for a random walk. Its scatter is measured in the features.
        for column in range(2):
            total = 0.0
            count = 1e-300
            for row in range(rows):
                total = total + is_quiet[row] * out[row, column]
                count = count + is_quiet[row]
            for row in range(rows):
                out[row, column] -= total / count
    return noise


@fast_inner_kernel
def _roughness(noise: Floats, quiet: Bools) -> float:
    total = 0.0
    count = 1e-300
    for row in range(1, len(noise)):
        total += quiet[row] * (noise[row] - noise[row - 1]) ** 2
        count += quiet[row]
    return total / count


class WeighedBatch(NamedTuple):
    slots: Ints
    canceller: Canceller
    weighed: Weighed


class _Kept(NamedTuple):
    leads: list[int]
    canceller: Canceller
    power: float  # that it left in the sweeps from which it was learnt


class BatchWeigher:
    """`leads` begins with the primary. A canceller is kept for a while if the noise stays."""

    def __init__(self, held: History, leads: list[int]) -> None:
        self._held = held
        self._primary = leads[0]
        self._references = np.array(leads[1:], int)
        self._kept: _Kept | None = None
        self._times_learnt = self._reuses_left = 0

    def weigh(self, new: Bools, alike: Bools, stimulated: Bools) -> Iterator[WeighedBatch]:
        """The `new` slots, with the noise of those that are `alike`.

        Most sweeps get the references that are mostly sound, and the rest those that always are.
        """
        held = self._held
        slots = held.slots[alike[held.slots]]
        power = held.power[slots]
        sound = are_sound(power, held.usable[slots], np.median(power, axis=0), self._primary)
        sound = sound[:, self._references]
        left = new[slots]
        used = 2 * sound[left].sum(axis=0) > new.sum()
        while left.any():
            suited = sound[:, used].min(axis=1, initial=True)
            if (own := left & suited).any():
                # An epoch's noise is its difference from the one before, which must be sound too.
                learnt = suited & np.append(True, suited[:-1])
                earlier = slots[suited & ~own & stimulated[slots]][-NEIGHBOURS:]
                leads = [*self._references[used], self._primary]
                noise = slots[learnt if learnt.any() else suited]
                yield self._weighed(slots[own], earlier, leads, noise)
            left &= ~own
            used = sound[left].min(axis=0, initial=True)

    def _weighed(self, own: Ints, earlier: Ints, leads: list[int], noise: Ints) -> WeighedBatch:
        held = self._held
        together = np.append(earlier, own)
        if (kept := self._kept) and kept.leads == leads and self._reuses_left:
            weighed = weigh_together(held, kept.canceller, together, len(own))
            if 1 / SAME_POWER < np.median(weighed.power) / kept.power < SAME_POWER:
                self._reuses_left -= 1
                return WeighedBatch(own, kept.canceller, weighed)
            self._times_learnt = 0
        roughness = np.square(np.diff(held.noise[noise, :, self._primary])).sum(axis=1)
        canceller = learn_canceller(held, noise, leads, roughness)
        weighed = weigh_together(held, canceller, together, len(own))
        self._kept = _Kept(leads, canceller, float(np.median(weighed.power)) + 1e-300)
        self._reuses_left = min(self._times_learnt, MOST_REUSES)
        self._times_learnt += 1
        return WeighedBatch(own, canceller, weighed)
