"""Subtract mains and its harmonics, followed from sweep to sweep, so that nothing rings.

Whatever is the same in every sweep is first taken out of what is followed. So no part of a response
can be subtracted. Mains that is locked to the stimuli would go with it, and so is then measured
before each stimulus, where there is no response.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sephil.core.kernel import fast_kernel
from sephil.core.records import Bools, Floats, Ints
from sephil.extraction.auto.grid import Grid

Phasors = NDArray[np.complex128]

MAINS_HZ = (50, 60)
HIGHEST_HZ = 660  # later harmonics are weak, and the noise model takes them
EPOCHS = 20  # that are held; the frequencies are tuned again after twice as many
OFFSETS_HZ = np.linspace(-0.3, 0.3, 31)  # how far the fundamental may stray
# The best predictor is used. Each keeps this much of its mean, and learns a trend this fast.
PREDICTORS = np.array([(0.95, 0), (0.85, 0), (0.6, 0), (0.25, 0), (0.4, 0.25)])
FEW_EPOCHS = 6  # after a jump; in fewer, an error of frequency would pass for a part that repeats
JUMP = 12.0  # times the other squared steps of a line; it has then been switched
MOST_ERROR = 0.7  # of its prediction, against that of "no line"
UPSET = 6.0  # times what the prediction usually leaves at the lines
STALE = 0.03  # of a line, which is left when its frequency has wandered for a few seconds
STRAY = 0.002  # of its nominal frequency, by which mains is commonly off
WANDER = 0.0004  # and by which it moves while sweeps are held
LOCK_EPOCHS = 4  # in step, or out of it, before mains is measured in the other way
LEAST_BEFORE_MS = 70  # in which 50 Hz can be told from 60 Hz
IN_STEP = 0.8  # the share of a line that an average of the held sweeps keeps, if it is locked


class Lines:
    """The frequencies at which mains may lie, and how an epoch's phasors are measured."""

    def __init__(self, grid: Grid) -> None:
        highest_hz = min(0.45 * grid.rate_hz, HIGHEST_HZ)
        self.hz = np.unique(np.concatenate([np.arange(hz, highest_hz, hz) for hz in MAINS_HZ]))
        self.time_ms = grid.time_ms - grid.time_ms.mean()
        self.fundamentals = np.isin(self.hz, MAINS_HZ)
        self.families = {hz: np.flatnonzero(self.hz % hz == 0) for hz in MAINS_HZ}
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
def _even_sinusoids(time_ms: Floats, hz: Floats) -> Floats:
    """`sinusoids(time_ms, hz).T` for even steps, each turned on from the last, which is quicker."""
    waves = np.empty((2 * len(hz), len(time_ms)))
    for line in range(len(hz)):
        value = np.exp(-2e-3j * np.pi * hz[line] * time_ms[0])
        turn = np.exp(-2e-3j * np.pi * hz[line] * (time_ms[1] - time_ms[0]))
        for row in range(len(time_ms)):
            waves[2 * line, row], waves[2 * line + 1, row] = value.real, value.imag
            value *= turn
    return waves


def sinusoids(time_ms: Floats, hz: Floats) -> Floats:
    """(times, 2 * frequencies): what the real and the imaginary part of each phasor stand for."""
    return np.exp(-2e-3j * np.pi * np.outer(time_ms, hz)).view(float)


class Hum(NamedTuple):
    """The mains in one epoch."""

    samples: Floats  # (rows, leads)
    phasors: Floats  # (leads, 2 * lines): real and imaginary parts of what may be left
    in_step: Floats  # 1 for each line whose phase may be that in the epoch before
    is_new: bool  # it has just been switched on


class MainsTracker:
    """An epoch loses the mains that the epochs before it predict, so its own noise stays whole."""

    def __init__(self, lines: Lines, leads: int) -> None:
        self._lines, self._seen = lines, 0
        self._phasors = np.zeros((leads, len(lines.hz), EPOCHS), complex)  # in a ring
        self._weights, self._centres_s = np.zeros(self._phasors.shape), np.zeros(EPOCHS)
        self._stimulated = np.zeros(EPOCHS)
        self._usual_miss, self._usual_size, self._settled_at = 0.0, 0.0, EPOCHS
        self._is_locked, self._otherwise_for = False, 0
        self._use(lines.hz.astype(float))

    def estimate(
        self, samples: Floats, usable: Bools, centre_s: float, stimulated: bool, is_quiet: bool
    ) -> Hum:
        """The mains in this epoch of (rows, leads). It learns from the usable leads.

        Unless it `is_quiet` before the stimulus, another limb's response may pass for mains there.
        So that time is then used only where mains hardly turns at all.
        """
        now, held = self._seen % EPOCHS, (self._phasors, self._weights)
        interval_s = round(centre_s - self._centres_s.item(now - 1), 5)
        in_step = _in_step(self._lines, interval_s, 1 / EPOCHS, STRAY)
        locked = in_step if is_quiet else _in_step(self._lines, interval_s, 0.5 / EPOCHS, 0)
        measure = self._measure_for(stimulated and locked.has_fundamental)
        _measure(samples, usable, measure, self._waves, *held, now)
        self._centres_s[now], self._stimulated[now] = centre_s, stimulated
        self._seen += 1
        if self._seen % (3 if self._seen < self._settled_at else 2 * EPOCHS) == 0:
            self._retune(centre_s)
        _turn(self._turns, self._hz, centre_s, now)
        with_response = 0 * self._stimulated if self._is_locked else self._stimulated
        lines, miss, size = _predicted(*held, self._turns, with_response, now)
        parts = lines.view(float)
        unsure = _about_to_lock(lines, self._hz, interval_s)
        if self._is_locked and is_quiet:
            # The prediction errs far less than one measure does, but alike in all the held epochs.
            unsure = STALE * lines + (self._phasors[:, :, now] - lines) * (lines != 0)
        is_new = self._notice(miss, size)
        return Hum(_hum(parts, self._waves), unsure.view(float), in_step.lines, is_new)

    def locked_hz(self) -> float | None:
        """The mains frequency, if the held stimuli keep in step with it and the leads show it."""
        if self._seen % EPOCHS or not self._stimulated.all():  # now and then is often enough
            return None
        for hz in MAINS_HZ:
            if abs(np.exp(2j * np.pi * hz * self._centres_s).mean()) > IN_STEP:
                phasors = self._phasors[:, np.searchsorted(self._lines.hz, hz)]
                if (np.abs(phasors.sum(axis=1)) > IN_STEP * np.abs(phasors).sum(axis=1)).any():
                    return hz
        return None

    def _measure_for(self, is_in_step: bool) -> Floats:
        if (before := self._lines.measure_before) is None:
            return self._lines.measure
        self._otherwise_for = (self._otherwise_for + 1) * (is_in_step != self._is_locked)
        if self._otherwise_for == LOCK_EPOCHS:
            self._is_locked, self._otherwise_for, self._weights[:] = is_in_step, 0, 0
        return before if self._is_locked else self._lines.measure

    def _notice(self, miss: float, size: float) -> bool:
        """After an upset, and under a new or strong hum, it is tuned as often as at the start.

        Returns whether the lines have leapt in size.
        """
        most = UPSET * (usual := self._usual_miss or miss)
        has_grown = size > max(UPSET * self._usual_size, usual / UPSET)
        if miss > most or STALE**2 * size > usual or has_grown:
            self._settled_at = self._seen + EPOCHS // 2
        is_new = size > UPSET**2 * max(self._usual_size, usual)
        self._usual_size = max(size, (1 - 1 / EPOCHS) * self._usual_size)
        self._usual_miss = usual + (min(miss, most) - usual) / EPOCHS
        return is_new

    def _use(self, hz: Floats) -> None:
        self._hz, self._waves = hz, _even_sinusoids(self._lines.time_ms, hz)
        self._turns = np.exp(2j * np.pi * np.outer(hz, self._centres_s))

    def _retune(self, now_s: float) -> None:
        """Each family moves to the frequency at which its held phasors add up best."""
        hz = self._hz.copy()
        ages_s, clearest = now_s - self._centres_s, np.full(len(hz), -np.inf)
        for mains_hz, own in self._lines.families.items():
            tried_hz, repeats = mains_hz + OFFSETS_HZ, not self._is_locked
            scores = _tuning_scores(self._phasors, self._weights, own, tried_hz, ages_s, repeats)
            scores -= OFFSETS_HZ**2  # without evidence, it is at its nominal frequency
            orders = np.arange(1, len(own) + 1)
            # A line that both families have goes with the clearer.
            is_own = scores.max() >= clearest[own]
            hz[own[is_own]] = orders[is_own] * (mains_hz + _summit(OFFSETS_HZ, scores))
            clearest[own] = scores.max()
        self._use(hz)


class InStep(NamedTuple):
    lines: Floats  # 1 for each that keeps step with the stimuli
    has_fundamental: bool


@lru_cache(maxsize=64)
def _in_step(lines: Lines, interval_s: float, most_cycles: float, stray: float) -> InStep:
    cycles = lines.hz * interval_s
    is_in_step = np.abs(cycles - cycles.round()) < most_cycles + stray * cycles
    return InStep(1.0 * is_in_step, bool(is_in_step[lines.fundamentals].any()))


@fast_kernel
def _about_to_lock(lines: Phasors, hz: Floats, interval_s: float) -> Phasors:
    """Only those that turn so slowly from sweep to sweep that they may soon pass for a response."""
    cycles = hz * interval_s
    return lines * (np.abs(cycles - np.rint(cycles)) < 0.5 / EPOCHS + WANDER * cycles)


@fast_kernel
def _tuning_scores(
    phasors: Phasors, weights: Floats, family: Ints, hz: Floats, ages_s: Floats, repeats: bool
) -> Floats:
    """For each fundamental in `hz`, which has even steps: how well the family's phasors add up.

    If a part of them `repeats` with the stimulus, that part is left out.
    """
    first = np.empty((EPOCHS, len(hz)), np.complex128)
    for k in range(EPOCHS):
        value = np.exp(2j * np.pi * hz[0] * ages_s[k])
        step = np.exp(2j * np.pi * (hz[1] - hz[0]) * ages_s[k])
        for tried in range(len(hz)):
            first[k, tried], value = value, value * step
    scores, turns, sums = np.zeros(len(hz)), first.copy(), np.empty((4, len(hz)))
    for line in family:
        real, imag, left = turns.real.copy(), turns.imag.copy(), np.ones(len(hz))
        for lead in range(len(phasors)):
            values, own = phasors[lead, line], weights[lead, line]
            total, mean, energy = own.sum() + 1e-300, 0j, 1e-300
            for k in range(EPOCHS):
                mean += repeats * own[k] / total * values[k]
            sums[:] = 0
            for k in range(EPOCHS):
                share, rest = own[k] / total, values[k] - mean
                energy += share * (rest.real**2 + rest.imag**2)
                for tried in range(len(hz)):
                    cos, sin = share * real[k, tried], share * imag[k, tried]
                    sums[0, tried] += cos * rest.real - sin * rest.imag
                    sums[1, tried] += cos * rest.imag + sin * rest.real
                    sums[2, tried] += cos
                    sums[3, tried] += sin
            for tried in range(len(hz)):
                along = (sums[0, tried] ** 2 + sums[1, tried] ** 2) / energy
                in_step = sums[2, tried] ** 2 + sums[3, tried] ** 2
                left[tried] *= 1.001 - min(along / (1.001 - repeats * in_step), 1)
            if lead % 64 == 63:  # before the product could underflow
                scores, left = scores - np.log(left), np.ones(len(hz))
        scores, turns = scores - np.log(left), turns * first
    return scores


def _summit(x: Floats, y: Floats) -> float:
    """Where y is largest, between the points of an even grid."""
    at = int(y.argmax())
    if not 0 < at < len(y) - 1:
        return x.item(at)
    before, here, after = y[at - 1 : at + 2].tolist()
    return x.item(at) + (x.item(1) - x.item(0)) * (before - after) / (before - 2 * here + after) / 2


@fast_kernel
def _turn(turns: Phasors, hz: Floats, centre_s: float, now: int) -> None:
    for line in range(len(hz)):
        turns[line, now] = np.exp(2j * np.pi * centre_s * hz[line])


@fast_kernel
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
        own, power = samples[:, lead].copy(), 0.0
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


@fast_kernel
def _hum(parts: Floats, waves: Floats) -> Floats:
    """(rows, leads). Most lines are not there."""
    hum = np.zeros((waves.shape[1], len(parts)))
    for lead, part in np.ndindex(*parts.shape):
        if parts[lead, part] != 0:
            for row in range(len(hum)):
                hum[row, lead] += parts[lead, part] * waves[part, row]
    return hum


@fast_kernel
def _predicted(
    phasors: Phasors, weights: Floats, turns: Phasors, stimulated: Floats, now: int
) -> tuple[Phasors, float, float]:
    """(leads, lines): each line's phasor in the epoch `now`; and the power of their error, and of
    themselves. `turns` is a line's phase in each epoch.

    A line that is found to have been switched loses the weights of the epochs before that.
    """
    lines, miss, size = np.zeros(phasors.shape[:2], np.complex128), 0.0, 0.0
    turned, trusted = np.empty(EPOCHS, np.complex128), np.empty(EPOCHS)  # these are oldest first
    for lead in range(phasors.shape[0]):
        for line in range(phasors.shape[1]):
            values, turn, weight = phasors[lead, line], turns[line], weights[lead, line]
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
            own, error = lines[lead, line], values[now] - lines[lead, line]
            miss, size = miss + error.real**2 + error.imag**2, size + own.real**2 + own.imag**2
    return lines, miss, size


@fast_kernel
def _locked_part(values: Phasors, turns: Phasors, weights: Floats, stimulated: Floats) -> complex:
    """r, in the least-squares fit of values = r * stimulated + a * turns."""
    mean, mean_turn, along, share, total, lost = 0j, 0j, 0j, 1e-300, 1e-300, 0
    for k in range(EPOCHS):
        weight = weights[k] * stimulated[k]
        mean, mean_turn = mean + weight * values[k], mean_turn + weight * turns[k]
        along += weights[k] * values[k] * turns[k].conjugate()
        share, total = share + weight, total + weights[k]
        lost += stimulated[k] > 0 and weights[k] == 0
    if lost > EPOCHS - FEW_EPOCHS:
        return 0j
    mean, mean_turn = mean * (1 / share), mean_turn * (1 / share)
    # Where the line hardly turns, the two cannot be told apart, and the ridge gives it to r.
    spread = 1.02 * total - share * (mean_turn.real**2 + mean_turn.imag**2)
    return mean - mean_turn * (along - share * mean * mean_turn.conjugate()) * (1 / spread)


@fast_kernel
def _is_line(values: Phasors, weights: Floats) -> bool:
    energy, carried = 0.0, 0.0
    for k in range(1, EPOCHS):
        weight = min(weights[k], weights[k - 1])
        energy = 0.9 * energy + weight * (values[k].real ** 2 + values[k].imag ** 2)
        carried = 0.9 * carried + weight * (values[k] * values[k - 1].conjugate()).real
    return carried > 0.1 * energy


@fast_kernel
def _jump(values: Phasors, weights: Floats) -> int:
    """The earlier epoch at which the line was switched, or -1. Those before it tell nothing."""
    at, most, sizes, count, mean, total = -1, 0.0, 0.0, 0, 0j, 0.0
    for k in range(EPOCHS):
        step, share = values[k] - mean, weights[k] / (total + weights[k] + 1e-300)
        size = total * share * (step.real**2 + step.imag**2)
        sizes, count = sizes + size, count + (size > 0)
        mean, total = mean + share * step, (total + weights[k]) / 4
        if size > most and k < EPOCHS - 1:
            at, most = k, size
    return at if most * (count - 1) > JUMP * (sizes - most) else -1


@fast_kernel
def _followed(values: Phasors, weights: Floats) -> complex:
    """The last value as the best running mean predicted it; zero if none beat "no line"."""
    least, now = MOST_ERROR, 0j
    for predictor in range(len(PREDICTORS)):
        keep, learn = PREDICTORS[predictor, 0], PREDICTORS[predictor, 1]
        mean, trend, miss, total, error, energy, count = 0j, 0j, 0j, 0.0, 0.0, 0.0, 0
        for k in range(EPOCHS):
            miss, tried = values[k] - mean, weights[k] * (total > 0)
            error = 0.9 * error + tried * (miss.real**2 + miss.imag**2)
            energy = 0.9 * energy + tried * (values[k].real ** 2 + values[k].imag ** 2)
            total, count = keep * total + weights[k], count + (tried > 0)
            trend += learn * tried / (total + 1e-300) * miss
            mean += weights[k] / (total + 1e-300) * miss + trend
        if error < energy * min(least, count / (count + 4)):  # few epochs fit by chance
            least, now = error / energy, values[-1] - miss
    return now
