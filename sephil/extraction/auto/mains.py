"""Subtract mains and its harmonics, followed from sweep to sweep, so that nothing rings.

Whatever is the same in every sweep is first taken out of what is followed. So no part of a response
can be subtracted. Mains that is locked to the stimuli would go with it, and so is then measured
before each stimulus, where there is no response.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sephil.core.records import Bools, Floats, Ints
from sephil.extraction.auto.grid import Grid
from sephil.sync.kernel import fast_inner_kernel, fast_kernel

MAINS_HZ = (50, 60)
HIGHEST_HZ = 660  # later harmonics are weak, and the noise model takes them
STRAY = 0.002  # of its nominal frequency, by which mains is commonly off
LEAST_BEFORE_MS = 70  # in which 50 Hz can be told from 60 Hz

Phasors = NDArray[np.complex128]

EPOCHS = 20  # that are held; the frequencies are tuned again after twice as many
OFFSETS_HZ = np.linspace(-0.3, 0.3, 31)  # how far the fundamental may stray
# The best predictor is used. Each keeps this much of its mean, and learns a trend this fast.
PREDICTORS = np.array([(0.95, 0), (0.85, 0), (0.6, 0), (0.25, 0), (0.4, 0.25)])
FEW_EPOCHS = 6  # after a jump; in fewer, an error of frequency would pass for a part that repeats
JUMP = 12.0  # times the other squared steps of a line; it has then been switched
MOST_ERROR = 0.7  # of its prediction, against that of "no line"
UPSET = 6.0  # times what the prediction usually leaves at the lines
STALE = 0.03  # the share of a line that remains after its frequency has drifted for seconds
WANDER = 0.0004  # the relative drift of the frequency within the held epochs
LOCK_EPOCHS = 4  # in step, or out of it, before mains is measured in the other way
IN_STEP = 0.8  # the share of a line that an average of the held sweeps keeps, if it is locked
SEEN, SETTLED_AT, IS_LOCKED, OTHERWISE_FOR = range(4)


class Lines:
    def __init__(self, grid: Grid) -> None:
        highest_hz = min(0.45 * grid.rate_hz, HIGHEST_HZ)
        self.hz = np.unique(np.concatenate([np.arange(hz, highest_hz, hz) for hz in MAINS_HZ]))
        self.time_ms = grid.time_ms - grid.time_ms.mean()
        self.families = np.array([self.hz % hz == 0 for hz in MAINS_HZ])  # which lines each has
        away_from_pulse = (grid.time_ms < -1) | (grid.time_ms > grid.blank_ms + 1)
        self.measure = self._measure(len(self.time_ms), away_from_pulse)
        is_long = grid.time_ms[0] < -LEAST_BEFORE_MS
        self.measure_before = self._measure(grid.before.stop, away_from_pulse) if is_long else None

    def _measure(self, rows: int, counted: Bools) -> Floats:
        """From the first so many rows."""
        design = np.hstack([sinusoids(self.time_ms, self.hz), np.vander(self.time_ms / 1e3, 2)])
        taper = np.pad(np.hanning(rows + 2)[1:-1] ** 0.25, (0, len(design) - rows)) * counted
        return np.ascontiguousarray((np.linalg.pinv(taper[:, None] * design, 0.003) * taper)[:-2])


@fast_kernel
def even_sinusoids(time_ms: Floats, hz: Floats) -> Floats:
    """`sinusoids(time_ms, hz).T` for even steps, each turned on from the last, which is quicker."""
    waves = np.empty((2 * len(hz), len(time_ms)))
    for line in range(len(hz)):
        value = np.exp(-2e-3j * np.pi * hz[line] * time_ms[0])
        turn = np.exp(-2e-3j * np.pi * hz[line] * (time_ms[1] - time_ms[0]))
        for row in range(len(time_ms)):
            waves[2 * line, row] = value.real
            waves[2 * line + 1, row] = value.imag
            value *= turn
    return waves


def sinusoids(time_ms: Floats, hz: Floats) -> Floats:
    """(times, 2 * frequencies): what the real and the imaginary part of each phasor stand for."""
    return np.exp(-2e-3j * np.pi * np.outer(time_ms, hz)).view(float)


class Hum(NamedTuple):
    """The mains in some epochs, which are the first axis of each array."""

    samples: Floats  # (epochs, rows, leads)
    phasors: Phasors  # (epochs, leads, lines), of what may be left
    in_step: Floats  # 1 for each line whose phase may be that in the two epochs before
    is_new: Bools  # it has just been switched on

    @classmethod
    def none(cls, samples: Floats, lines: int) -> "Hum":
        epochs, _, leads = samples.shape
        phasors = np.zeros((epochs, leads, lines), complex)
        in_step = np.ones((epochs, lines))
        return cls(np.zeros(samples.shape), phasors, in_step, np.zeros(epochs, bool))


class Followed(NamedTuple):
    """The last `EPOCHS`, in a ring; and the lines as they are now tuned."""

    phasors: Phasors  # (leads, lines, epochs)
    weights: Floats
    turns: Phasors  # (lines, epochs): each line's phase
    centres_s: Floats
    stimulated: Floats
    hz: Floats
    waves: Floats
    counts: Ints  # at SEEN, SETTLED_AT, IS_LOCKED and OTHERWISE_FOR
    usual: Floats  # the powers of the prediction's error, and of the lines


class MainsTracker:
    """An epoch loses the mains that the epochs before it predict, so its own noise stays whole."""

    def __init__(self, lines: Lines, leads: int) -> None:
        hz = lines.hz.astype(float)
        ring = (leads, len(lines.hz), EPOCHS)
        self._lines = lines
        self._checked_at = 0
        before = lines.measure[:0] if lines.measure_before is None else lines.measure_before
        self._fixed = hz.copy(), lines.families, lines.time_ms, lines.measure, before
        self._followed = Followed(
            phasors=np.zeros(ring, complex),
            weights=np.zeros(ring),
            turns=np.ones(ring[1:], complex),
            centres_s=np.zeros(EPOCHS),
            stimulated=np.zeros(EPOCHS),
            hz=hz,
            waves=even_sinusoids(lines.time_ms, hz),
            counts=np.array([0, EPOCHS, 0, 0]),
            usual=np.zeros(2),
        )

    def estimate(
        self, samples: Floats, usable: Bools, centres_s: Floats, stimulated: bool, are_quiet: Bools
    ) -> Hum:
        """The mains in these epochs of (epochs, rows, leads). It learns from the usable leads.

        Unless they `are_quiet` before the stimulus, another limb's response may pass for mains
        there. So that time is then used only where mains hardly turns at all.
        """
        hum = Hum.none(samples, len(self._lines.hz))
        _follow(samples, usable, centres_s, stimulated, are_quiet, self._fixed, self._followed, hum)
        return hum

    def locked_hz(self) -> float | None:
        """The mains frequency, if the held stimuli keep in step with it and the leads show it."""
        followed = self._followed
        if followed.counts[SEEN] < self._checked_at + EPOCHS:  # now and then is often enough
            return None
        self._checked_at = followed.counts[SEEN]
        for hz in MAINS_HZ if followed.stimulated.all() else ():
            if abs(np.exp(2j * np.pi * hz * followed.centres_s).mean()) > IN_STEP:
                phasors = followed.phasors[:, np.searchsorted(self._lines.hz, hz)]
                if (np.abs(phasors.sum(axis=1)) > IN_STEP * np.abs(phasors).sum(axis=1)).any():
                    return hz
        return None


@fast_kernel
def _follow(
    samples: Floats,
    usable: Bools,
    centres_s: Floats,
    stimulated: bool,
    are_quiet: Bools,
    lines: tuple[Floats, Bools, Floats, Floats, Floats],
    held: Followed,
    hum: Hum,
) -> None:
    nominal_hz, families, time_ms, measure_whole, measure_before = lines
    counts = held.counts
    for epoch, centre_s in enumerate(centres_s):
        now = counts[SEEN] % EPOCHS
        interval_s = centre_s - held.centres_s[now - 1]
        earlier_s = held.centres_s[now - 1] - held.centres_s[now - 2]
        if len(measure_before):
            _notice_lock(held, stimulated and _keeps_step(interval_s, are_quiet[epoch]))
        is_locked = counts[IS_LOCKED] > 0
        measure = measure_before if is_locked else measure_whole
        _measure(
            samples[epoch], usable[epoch], measure, held.waves, held.phasors, held.weights, now
        )
        held.centres_s[now] = centre_s
        held.stimulated[now] = stimulated
        counts[SEEN] += 1
        if counts[SEEN] % (3 if counts[SEEN] < counts[SETTLED_AT] else 2 * EPOCHS) == 0:
            _retune(held, families, time_ms, centre_s)
        _turn(held.turns, held.hz, centre_s, now)
        with_response = np.zeros(EPOCHS) if is_locked else held.stimulated
        found, miss, size = _predicted(held.phasors, held.weights, held.turns, with_response, now)
        hum.is_new[epoch] = _notice_upset(held, miss, size)
        _add_hum(found, held.waves, hum.samples[epoch])
        for lead, line in np.ndindex(*found.shape):
            # With jitter, one interval in three or four is in step by chance.
            is_now = _is_in_step(nominal_hz[line] * interval_s, 1 / EPOCHS, STRAY)
            was_before = _is_in_step(nominal_hz[line] * earlier_s, 1 / EPOCHS, STRAY)
            hum.in_step[epoch, line] = is_now and was_before
            predicted = found[lead, line]
            if is_locked and are_quiet[epoch] and predicted != 0:
                # The prediction errs far less than one measure, but alike in all the held epochs.
                measured = held.phasors[lead, line, now]
                hum.phasors[epoch, lead, line] = STALE * predicted + measured - predicted
            elif _is_in_step(held.hz[line] * interval_s, 0.5 / EPOCHS, WANDER):
                hum.phasors[epoch, lead, line] = predicted  # it may soon pass for a response


@fast_inner_kernel
def _is_in_step(cycles: float, most_cycles: float, stray: float) -> bool:
    """Of a line that makes so many cycles from one stimulus to the next."""
    return abs(cycles - np.rint(cycles)) < most_cycles + stray * cycles


@fast_inner_kernel
def _keeps_step(interval_s: float, is_quiet: bool) -> bool:
    """Whether a fundamental does."""
    most_cycles, stray = (1 / EPOCHS, STRAY) if is_quiet else (0.5 / EPOCHS, 0.0)
    at_50_hz = _is_in_step(MAINS_HZ[0] * interval_s, most_cycles, stray)
    return at_50_hz or _is_in_step(MAINS_HZ[1] * interval_s, most_cycles, stray)


@fast_inner_kernel
def _notice_lock(held: Followed, is_in_step: bool) -> None:
    counts = held.counts
    counts[OTHERWISE_FOR] = counts[OTHERWISE_FOR] + 1 if is_in_step != counts[IS_LOCKED] else 0
    if counts[OTHERWISE_FOR] == LOCK_EPOCHS:
        counts[IS_LOCKED] = is_in_step
        counts[OTHERWISE_FOR] = 0
        held.weights[:] = 0


@fast_inner_kernel
def _notice_upset(held: Followed, miss: float, size: float) -> bool:
    """After an upset, and under a new or strong hum, it is tuned as often as at the start.

    Returns whether the lines have leapt in size.
    """
    usual_miss = held.usual[0] or miss
    usual_size = held.usual[1]
    has_grown = size > max(UPSET * usual_size, usual_miss / UPSET)
    if miss > UPSET * usual_miss or STALE**2 * size > usual_miss or has_grown:
        held.counts[SETTLED_AT] = held.counts[SEEN] + EPOCHS // 2
    held.usual[0] = usual_miss + (min(miss, UPSET * usual_miss) - usual_miss) / EPOCHS
    held.usual[1] = max(size, (1 - 1 / EPOCHS) * usual_size)
    return size > UPSET**2 * max(usual_size, usual_miss)


@fast_inner_kernel
def _retune(held: Followed, families: Bools, time_ms: Floats, now_s: float) -> None:
    """Each family moves to the frequency at which its held phasors add up best."""
    clearest = np.empty(len(held.hz))
    for family, mains_hz in enumerate(MAINS_HZ):
        scores = _tuning_scores(held, families[family], mains_hz, now_s)
        best = 0
        for tried in range(len(scores)):
            if scores[tried] > scores[best]:
                best = tried
        fundamental_hz = mains_hz + _summit(OFFSETS_HZ, scores, best)
        order = 0
        for line in range(len(held.hz)):
            if families[family, line]:
                order += 1
                # A line that both families have goes with the clearer.
                if family == 0 or not families[0, line] or scores[best] >= clearest[line]:
                    held.hz[line] = order * fundamental_hz
                clearest[line] = scores[best]
    waves = even_sinusoids(time_ms, held.hz)
    for part, row in np.ndindex(*waves.shape):
        held.waves[part, row] = waves[part, row]
    for epoch in range(EPOCHS):
        _turn(held.turns, held.hz, held.centres_s[epoch], epoch)


@fast_inner_kernel
def _tuning_scores(held: Followed, is_in_family: Bools, mains_hz: float, now_s: float) -> Floats:
    """For each of the `OFFSETS_HZ` of a fundamental: how well the family's phasors add up.

    Unless mains is locked, the part of them that repeats with the stimulus is left out.
    """
    repeats = not held.counts[IS_LOCKED]
    count = len(OFFSETS_HZ)
    order = 0
    cosines = np.empty((EPOCHS, count))
    sines = np.empty((EPOCHS, count))
    scores = np.empty(count)
    left = np.empty(count)
    sums = np.empty((4, count))
    for tried in range(count):
        scores[tried] = -(OFFSETS_HZ[tried] ** 2)  # without evidence, it is at its nominal value
    for line in range(len(is_in_family)):
        if not is_in_family[line]:
            continue
        order += 1
        for k in range(EPOCHS):
            per_hz = 2j * np.pi * order * (now_s - held.centres_s[k])
            value = np.exp(per_hz * (mains_hz + OFFSETS_HZ[0]))
            step = np.exp(per_hz * (OFFSETS_HZ[1] - OFFSETS_HZ[0]))
            for tried in range(count):
                cosines[k, tried] = value.real
                sines[k, tried] = value.imag
                value *= step
        left[:] = 1
        for lead in range(len(held.phasors)):
            values = held.phasors[lead, line]
            weights = held.weights[lead, line]
            total = 1e-300
            mean = 0j
            energy = 1e-300
            for k in range(EPOCHS):
                total += weights[k]
            for k in range(EPOCHS):
                mean += repeats * weights[k] / total * values[k]
            sums[:] = 0
            for k in range(EPOCHS):
                share = weights[k] / total
                rest = values[k] - mean
                energy += share * (rest.real**2 + rest.imag**2)
                for tried in range(count):
                    cos = share * cosines[k, tried]
                    sin = share * sines[k, tried]
                    sums[0, tried] += cos * rest.real - sin * rest.imag
                    sums[1, tried] += cos * rest.imag + sin * rest.real
                    sums[2, tried] += cos
                    sums[3, tried] += sin
            for tried in range(count):
                along = (sums[0, tried] ** 2 + sums[1, tried] ** 2) / energy
                in_step = sums[2, tried] ** 2 + sums[3, tried] ** 2
                left[tried] *= 1.001 - min(along / (1.001 - repeats * in_step), 1)
            if lead % 64 == 63 or lead == len(held.phasors) - 1:  # before it could underflow
                for tried in range(count):
                    scores[tried] -= np.log(left[tried])
                    left[tried] = 1
    return scores


@fast_inner_kernel
def _summit(x: Floats, y: Floats, at: int) -> float:
    """Where y is largest between the points of an even grid, of which `at` is the highest."""
    if not 0 < at < len(y) - 1:
        return x[at]
    before = y[at - 1]
    here = y[at]
    after = y[at + 1]
    return x[at] + (x[1] - x[0]) * (before - after) / (before - 2 * here + after) / 2


@fast_inner_kernel
def _turn(turns: Phasors, hz: Floats, centre_s: float, now: int) -> None:
    for line in range(len(hz)):
        turns[line, now] = np.exp(2j * np.pi * centre_s * hz[line])


@fast_inner_kernel
def _measure(
    samples: Floats,
    usable: Bools,
    measure: Floats,
    waves: Floats,
    phasors: Phasors,
    weights: Floats,
    now: int,
) -> None:
    """Note each lead's phasors in the epoch `now`, and their precision, from the steps between the
    rows of what they leave. That is zero for a lead that is flat or unusable."""
    parts = np.empty(len(measure))
    for lead in range(len(usable)):
        own = samples[:, lead].copy()
        power = 0.0
        rest = own.copy()
        for part in range(len(parts)):
            size = 0.0
            for row in range(len(own)):
                size += measure[part, row] * own[row]
            for row in range(len(own)):
                rest[row] -= size * waves[part, row]
            parts[part] = size
        later = rest[1:]
        for row in range(len(later)):
            power += (later[row] - rest[row]) ** 2
        for line in range(phasors.shape[1]):
            phasors[lead, line, now] = complex(parts[2 * line], parts[2 * line + 1])
            weights[lead, line, now] = len(own) / power if power > 0 and usable[lead] else 0.0


@fast_inner_kernel
def _add_hum(lines: Phasors, waves: Floats, hum: Floats) -> None:
    """To (rows, leads). Most lines are not there."""
    for lead, line in np.ndindex(*lines.shape):
        phasor = lines[lead, line]
        if phasor != 0:
            cosine = waves[2 * line]
            sine = waves[2 * line + 1]
            for row in range(len(hum)):
                hum[row, lead] += phasor.real * cosine[row] + phasor.imag * sine[row]


@fast_inner_kernel
def _predicted(
    phasors: Phasors, weights: Floats, turns: Phasors, stimulated: Floats, now: int
) -> tuple[Phasors, float, float]:
    """(leads, lines): each line's phasor in the epoch `now`; and the power of their error, and of
    themselves. `turns` is a line's phase in each epoch.

    A line that is found to have been switched loses the weights of the epochs before that.
    """
    lines = np.zeros(phasors.shape[:2], np.complex128)
    miss = 0.0
    size = 0.0
    turned, trusted = np.empty(EPOCHS, np.complex128), np.empty(EPOCHS)  # these are oldest first
    for lead in range(phasors.shape[0]):
        for line in range(phasors.shape[1]):
            values = phasors[lead, line]
            turn = turns[line]
            weight = weights[lead, line]
            for _ in range(EPOCHS):  # once, and again after each jump
                locked = _locked_part(values, turn, weight, stimulated)
                for k in range(EPOCHS):
                    at = k - now - 1 + EPOCHS * (k <= now)
                    turned[at] = (values[k] - locked * stimulated[k]) * turn[k].conjugate()
                    trusted[at] = weight[k]
                if not _is_line(turned, trusted):  # most are noise, and this is quick to see
                    break
                jump = _jump(turned, trusted)
                if jump < 0:
                    lines[lead, line] = _followed(turned, trusted) * turn[now]
                    break
                for at in range(jump):
                    weight[(now + 1 + at) % EPOCHS] = 0
            own = lines[lead, line]
            error = values[now] - lines[lead, line]
            miss = miss + error.real**2 + error.imag**2
            size = size + own.real**2 + own.imag**2
    return lines, miss, size


@fast_inner_kernel
def _locked_part(values: Phasors, turns: Phasors, weights: Floats, stimulated: Floats) -> complex:
    """r, in the least-squares fit of values = r * stimulated + a * turns."""
    mean = 0j
    mean_turn = 0j
    along = 0j
    share = 1e-300
    total = 1e-300
    lost = 0
    for k in range(EPOCHS):
        weight = weights[k] * stimulated[k]
        mean = mean + weight * values[k]
        mean_turn = mean_turn + weight * turns[k]
        along += weights[k] * values[k] * turns[k].conjugate()
        share = share + weight
        total = total + weights[k]
        lost += stimulated[k] > 0 and weights[k] == 0
    if lost > EPOCHS - FEW_EPOCHS:
        return 0j
    mean = mean * (1 / share)
    mean_turn = mean_turn * (1 / share)
    # Where the line hardly turns, the two cannot be told apart, and the ridge gives it to r.
    spread = 1.02 * total - share * (mean_turn.real**2 + mean_turn.imag**2)
    return mean - mean_turn * (along - share * mean * mean_turn.conjugate()) * (1 / spread)


@fast_inner_kernel
def _is_line(values: Phasors, weights: Floats) -> bool:
    energy = 0.0
    carried = 0.0
    for k in range(1, EPOCHS):
        weight = min(weights[k], weights[k - 1])
        energy = 0.9 * energy + weight * (values[k].real ** 2 + values[k].imag ** 2)
        carried = 0.9 * carried + weight * (values[k] * values[k - 1].conjugate()).real
    return carried > 0.1 * energy


@fast_inner_kernel
def _jump(values: Phasors, weights: Floats) -> int:
    """The earlier epoch at which the line was switched, or -1. Those before it tell nothing."""
    at = -1
    most = 0.0
    sizes = 0.0
    count = 0
    mean = 0j
    total = 0.0
    for k in range(EPOCHS):
        step = values[k] - mean
        share = weights[k] / (total + weights[k] + 1e-300)
        size = total * share * (step.real**2 + step.imag**2)
        sizes = sizes + size
        count = count + (size > 0)
        mean = mean + share * step
        total = (total + weights[k]) / 4
        if size > most and k < EPOCHS - 1:
            at = k
            most = size
    return at if most * (count - 1) > JUMP * (sizes - most) else -1


@fast_inner_kernel
def _followed(values: Phasors, weights: Floats) -> complex:
    """The last value as the best running mean predicted it; zero if none beat "no line"."""
    least = MOST_ERROR
    now = 0j
    for predictor in range(len(PREDICTORS)):
        keep = PREDICTORS[predictor, 0]
        learn = PREDICTORS[predictor, 1]
        mean = 0j
        trend = 0j
        miss = 0j
        total = 0.0
        error = 0.0
        energy = 0.0
        count = 0
        for k in range(EPOCHS):
            miss = values[k] - mean
            tried = weights[k] * (total > 0)
            error = 0.9 * error + tried * (miss.real**2 + miss.imag**2)
            energy = 0.9 * energy + tried * (values[k].real ** 2 + values[k].imag ** 2)
            total = keep * total + weights[k]
            count = count + (tried > 0)
            trend += learn * tried / (total + 1e-300) * miss
            mean += weights[k] / (total + 1e-300) * miss + trend
        if error < energy * min(least, count / (count + 4)):  # few epochs fit by chance
            least = error / energy
            now = values[-1] - miss
    return now
