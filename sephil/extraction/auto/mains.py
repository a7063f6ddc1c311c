"""Subtract mains and its harmonics, fitted over seconds, so that nothing rings."""

import numpy as np
from numpy.typing import NDArray

from sephil.core.kernel import fast_kernel
from sephil.core.records import Bools, Floats

Phasors = NDArray[np.complex128]

OFFSETS_HZ = np.linspace(-0.3, 0.3, 31)  # how far the fundamental may stray
EPOCHS = 20
RETUNE_EPOCHS = 8
TUNING_LINES, TUNING_MEMORY_S = 7, 2.0
MOST_LINES = 13  # higher harmonics are weak, and the noise model takes them
LOCKED = 0.8  # the share of a line that an average of five sweeps would keep
FORGETTING = np.array([0.95, 0.85, 0.6, 0.25])  # for each epoch; the best predictor is used
MOST_ERROR = 0.7  # of its prediction, against that of "no line"
CLEARLY = 0.75  # a shorter memory takes more of the response with it, so it must win by this
LEAST_QUIET = 0.3  # of an epoch, for its lines to be measured
FADING = 0.95  # of a line's remembered size, in each epoch
RECENT = 0.9  # the weight of a prediction's error against that of the next
FOUND_SHARE = 0.5  # of all that lies at the fundamental, which a line that is there explains
STEADY_SHARE = 0.5  # of a line that must show before the stimulus too; a response does not


class MainsTracker:
    """One family of lines, such as 50 Hz and its harmonics, in every lead."""

    def __init__(self, mains_hz: float, time_ms: Floats, leads: int) -> None:
        rate_hz, length = 1e3 / (time_ms[1] - time_ms[0]), len(time_ms)
        lines = min(int(0.45 * rate_hz / mains_hz), MOST_LINES)
        self.mains_hz = self._hz = mains_hz
        self._time_s = (time_ms - time_ms.mean()) / 1e3
        before = int(np.count_nonzero(time_ms < 0))
        self._tapers = np.array([_arch(length), np.pad(_arch(before), (0, length - before))])
        self._waves = _harmonics(mains_hz, self._time_s, lines)
        # For each epoch, the lines in the whole of it and in its part before the stimulus.
        self._phasors = np.zeros((EPOCHS, 2, lines, leads), complex)
        self._weights, self._centres_s = np.zeros((EPOCHS, leads)), np.zeros(EPOCHS)
        self._sizes = np.zeros((lines, leads))
        self._seen, self.strength = 0, 0.0
        self.idle_for = 0  # epochs in a row in which no line was taken out

    def remove(self, leads: Floats, quiet: Bools, usable: Bools, centre_s: float) -> None:
        """Learn from the quiet rows of usable leads, and take the lines out of (leads, rows)."""
        held = self._phasors, self._weights, self._centres_s
        at, self._seen = self._seen % EPOCHS, self._seen + 1
        self._centres_s[at] = centre_s
        _measure(
            leads, self._tapers, quiet, usable, self._waves, self._phasors[at], self._weights[at]
        )
        waves = self._waves
        if self._seen <= EPOCHS or self._seen % RETUNE_EPOCHS == 0:
            self._hz = self.mains_hz + _offset(*held, centre_s, self.mains_hz)
            self._waves = _harmonics(self._hz, self._time_s, len(self._sizes))
        self.strength, lines = _subtract(leads, waves, *held, at, self._hz, self._sizes)
        self.idle_for = 0 if lines else self.idle_for + 1

    @property
    def is_locked(self) -> bool:
        """Whether the fundamental has had the same phase in all the sweeps held."""
        if self._seen < EPOCHS or not self._sizes[0].any():
            return False
        return bool(abs(np.exp(2j * np.pi * self._centres_s * self.mains_hz).mean()) > LOCKED)

    def locked_lines(self) -> dict[float, Floats]:
        """Each line whose phase is nearly the same in every sweep, and its size in each lead."""
        hz = self._hz * np.arange(1, len(self._sizes) + 1)
        turns = np.outer(np.sort(self._centres_s)[-5:], hz)
        locked = np.abs(np.exp(2j * np.pi * turns).mean(axis=0)) > LOCKED
        # Where there is mains, a harmonic too weak to follow still adds up over hundreds of sweeps.
        seen = np.abs(self._phasors[: self._seen, 0]).mean(axis=0)
        is_found = self._sizes[0] > FOUND_SHARE * seen[0]
        sizes = np.maximum(self._sizes, seen * is_found.any())
        return dict(zip(hz[locked].tolist(), sizes[locked]))


def _arch(length: int) -> Floats:
    return np.sin(np.pi * (np.arange(length) + 0.5) / max(length, 1))


@fast_kernel
def _harmonics(hz: float, time_s: Floats, lines: int) -> Floats:
    """(lines, 2, times): cosines and sines."""
    waves = np.empty((lines, 2, len(time_s)))
    cosine, sine = np.cos(2 * np.pi * hz * time_s), np.sin(2 * np.pi * hz * time_s)
    for line in range(lines):
        for n in range(len(time_s)):
            x, y = (waves[line - 1, 0, n], waves[line - 1, 1, n]) if line else (1.0, 0.0)
            waves[line, 0, n] = x * cosine[n] - y * sine[n]
            waves[line, 1, n] = x * sine[n] + y * cosine[n]
    return waves


@fast_kernel
def _phasor(x: Floats, weight: Floats, wave: Floats) -> complex:
    real, imaginary, cosine, sine = 0.0, 0.0, wave[0], wave[1]
    for n in range(len(x)):
        real += weight[n] * x[n] * cosine[n]
        imaginary -= weight[n] * x[n] * sine[n]
    return 2 * complex(real, imaginary)


@fast_kernel
def _take_out(x: Floats, phasor: complex, wave: Floats) -> None:
    cosine, sine = wave[0], wave[1]
    for n in range(len(x)):
        x[n] -= phasor.real * cosine[n] - phasor.imag * sine[n]


@fast_kernel
def _measure(
    leads: Floats,
    tapers: Floats,
    quiet: Bools,
    usable: Bools,
    waves: Floats,
    phasors: Phasors,
    precision: Floats,
) -> None:
    """Fill in each line's phasors by weighted least squares, and the precision of each lead."""
    length, flat = len(quiet), phasors.reshape(-1)
    for at in range(len(flat)):
        flat[at] = 0
    weights, totals, rest = np.empty((2, length)), np.full(2, 1e-9), np.empty(length)
    for part in range(2):
        for n in range(length):
            weights[part, n] = tapers[part, n] * quiet[n]
            totals[part] += weights[part, n]
        for n in range(length):
            weights[part, n] /= totals[part]
    for c in range(len(leads)):
        precision[c] = power = 0.0
        if not usable[c] or totals[0] < LEAST_QUIET * length:
            continue
        for n in range(length):
            rest[n] = leads[c, n]
        for _ in range(3):  # masked samples make the lines overlap a little
            removed = 0.0
            _centre(rest, weights[0])
            for line in range(len(waves)):
                step = _phasor(rest, weights[0], waves[line])
                phasors[0, line, c] += step
                _take_out(rest, step, waves[line])
                removed += step.real**2 + step.imag**2
            power = _centre(rest, weights[0])
            if removed < power:
                break
        _centre(rest, weights[1])
        for line in range(len(waves)):
            phasors[1, line, c] = phasors[0, line, c] + _phasor(rest, weights[1], waves[line])
        power += 1e-6 * abs(phasors[0, 0, c]) ** 2
        precision[c] = 1 / power if power > 0 else 0.0


@fast_kernel
def _centre(x: Floats, weight: Floats) -> float:
    """Take out the weighted mean, and return the weighted variance."""
    mean, variance = 0.0, 0.0
    for n in range(len(x)):
        mean += weight[n] * x[n]
    for n in range(len(x)):
        x[n] -= mean
        variance += weight[n] * x[n] ** 2
    return variance


@fast_kernel
def _offset(
    phasors: Phasors, weights: Floats, centres_s: Floats, now_s: float, mains_hz: float
) -> float:
    """The deviation from `mains_hz` at which the held phasors add up best."""
    lines, count = min(phasors.shape[2], TUNING_LINES), len(OFFSETS_HZ)
    turns, fading = np.empty((lines, EPOCHS, count), np.complex128), np.empty(EPOCHS)
    for k in range(EPOCHS):
        age_s = now_s - centres_s[k]
        turn = np.exp(2j * np.pi * age_s * (mains_hz + OFFSETS_HZ[0]))
        step = np.exp(2j * np.pi * age_s * (OFFSETS_HZ[1] - OFFSETS_HZ[0]))
        fading[k] = np.exp(-age_s / TUNING_MEMORY_S)
        for at in range(count):
            for line in range(lines):
                turns[line, k, at] = turn * turns[line - 1, k, at] if line else turn
            turn *= step
    scores, best = np.zeros(count), 1
    for c in range(phasors.shape[3]):
        unexplained = np.ones(count)
        for line in range(lines):
            sums, energy, total = np.zeros(count, np.complex128), 0.0, 0.0
            for k in range(EPOCHS):
                weight, value = weights[k, c] * fading[k], phasors[k, 0, line, c]
                energy, total = energy + weight * (value.real**2 + value.imag**2), total + weight
                for at in range(count):
                    sums[at] += weight * value * turns[line, k, at]
            for at in range(count if energy > 0 else 0):
                unexplained[at] *= 1.01 - (sums[at].real ** 2 + sums[at].imag ** 2) / (
                    energy * total
                )
        for at in range(count):
            scores[at] -= np.log(unexplained[at])
    for at in range(2, count - 1):
        best = at if scores[at] > scores[best] else best
    bend = 2 * scores[best] - scores[best - 1] - scores[best + 1]
    shift = (scores[best + 1] - scores[best - 1]) / (2 * bend) if bend > 0 else 0.0
    return OFFSETS_HZ[best] + min(max(shift, -1.0), 1.0) * (OFFSETS_HZ[1] - OFFSETS_HZ[0])


@fast_kernel
def _subtract(
    leads: Floats,
    waves: Floats,
    phasors: Phasors,
    weights: Floats,
    centres_s: Floats,
    newest: int,
    hz: float,
    sizes: Floats,
) -> tuple[float, int]:
    """Take out each line that can be predicted. Returns the fundamental's size, and how many."""
    taken = 0
    steps, turns = np.empty(EPOCHS, np.complex128), np.ones(EPOCHS, np.complex128)
    values, by_age, strength = np.empty((2, EPOCHS), np.complex128), np.empty(EPOCHS), 0.0
    for k in range(EPOCHS):
        angle = 2 * np.pi * hz * (centres_s[newest] - centres_s[(k + newest + 1) % EPOCHS])
        steps[k] = complex(np.cos(angle), np.sin(angle))
    for line in range(len(waves)):
        for k in range(EPOCHS):
            turns[k] *= steps[k]
        for c in range(len(leads)):
            for k in range(EPOCHS):
                held = (k + newest + 1) % EPOCHS
                values[0, k] = phasors[held, 0, line, c] * turns[k]
                values[1, k], by_age[k] = phasors[held, 1, line, c] * turns[k], weights[held, c]
            sizes[line, c] *= FADING
            now = _predicted(values[0], values[1], by_age)
            if now != 0:
                _take_out(leads[c], now, waves[line])
                sizes[line, c], taken = max(sizes[line, c], abs(now)), taken + 1
            strength += abs(values[0, -1]) if line == 0 else 0.0
    return strength, taken


@fast_kernel
def _predicted(values: Phasors, before: Phasors, weights: Floats) -> complex:
    """A line now, under the memory that predicted it best; zero if none beat "no line"."""
    count, energy, carried = 0, 0.0, 0.0
    for k in range(EPOCHS):
        count += weights[k] > 0
        energy = RECENT * energy + weights[k] * (values[k].real ** 2 + values[k].imag ** 2)
        carried = RECENT * carried + weights[k] * (values[k] * values[k - 1].conjugate()).real
    if carried < 0.1 * energy:  # most lines are noise, and this is quick to see
        return 0j
    # From few epochs, chance predicts well too.
    least, now = min(MOST_ERROR, 0.85 * (count - 1) / (count + 2)), 0j
    for keep in FORGETTING:
        mean, total, error, energy, claimed, steady = 0j, 0.0, 0.0, 0.0, 0.0, 0.0
        for k in range(EPOCHS):
            weight, value = weights[k], values[k]
            if weight == 0:
                continue
            miss = value - mean
            if total > 0:
                error = RECENT * error + weight * (miss.real**2 + miss.imag**2)
                energy = RECENT * energy + weight * (value.real**2 + value.imag**2)
                claimed = RECENT * claimed + weight * (value * mean.conjugate()).real
                steady = RECENT * steady + weight * (before[k] * mean.conjugate()).real
            total = keep * total + weight
            mean += weight / total * miss
        if error < least * energy and steady > STEADY_SHARE * claimed:
            least, now = CLEARLY * error / energy, mean
    return now


def lines_in(locked_lines: dict[float, Floats], lead: int) -> dict[float, float]:
    return {hz: float(sizes[lead]) for hz, sizes in locked_lines.items() if sizes[lead]}
