"""Subtract mains and its harmonics, fitted over seconds, so that nothing rings."""

import numpy as np
from numba import njit
from numpy.typing import NDArray

from sephil.core.records import Bools, Floats

Phasors = NDArray[np.complex128]

OFFSETS_HZ = np.linspace(-0.3, 0.3, 31)  # how far the fundamental may stray
EPOCHS = 20
LOCKED = 0.8  # the share of a line that an average of five sweeps would keep
FORGETTING = np.array([0.95, 0.85, 0.6, 0.25])  # for each epoch; the best predictor is used


class MainsTracker:
    """One family of lines, such as 50 Hz and its harmonics, in every channel."""

    def __init__(self, mains_hz: float, rate_hz: float, shape: tuple[int, int]) -> None:
        length, channels = shape
        lines = int(0.45 * rate_hz / mains_hz)
        self._mains_hz = mains_hz
        self._time_s = (np.arange(length) - (length - 1) / 2) / rate_hz
        self._taper = np.sin(np.pi * (np.arange(length) + 0.5) / length)
        self._phasors = np.zeros((EPOCHS, lines, channels), complex)
        self._weights = np.zeros((EPOCHS, channels))
        self._centres_s = np.zeros(EPOCHS)
        self._offset_hz = self.strength = 0.0
        self._sizes = np.zeros(lines)

    def remove(self, epoch: Floats, usable: Bools, centre_s: float) -> Floats:
        """Learn from the `usable` samples of (samples, channels), and return it without mains."""
        waves = _harmonics(self._mains_hz + self._offset_hz, self._time_s, self._phasors.shape[1])
        phasors, weights = _measure(epoch, usable * self._taper[:, None], waves)
        for held, new in (
            (self._phasors, phasors),
            (self._weights, weights),
            (self._centres_s, centre_s),
        ):
            held[:-1] = held[1:]
            held[-1] = new
        ages_s = centre_s - self._centres_s
        self._offset_hz = _offset(self._phasors, self._weights, ages_s, self._mains_hz)
        now = _smooth(self._phasors, self._weights, ages_s, self._mains_hz + self._offset_hz)
        self.strength = float(np.abs(self._phasors[-3:, 0]).sum())
        self._sizes = np.maximum(0.95 * self._sizes, np.abs(now).max(axis=1))
        return epoch - (waves.T @ now).real

    def locked_lines(self) -> list[tuple[float, float]]:
        """The frequency and size of each line whose phase is nearly the same in every sweep."""
        hz = (self._mains_hz + self._offset_hz) * np.arange(1, len(self._sizes) + 1)
        turns = np.outer(self._centres_s[-5:] - self._centres_s[-1], hz)
        locked = (np.abs(np.exp(2j * np.pi * turns).mean(axis=0)) > LOCKED) & (self._sizes > 0)
        return list(zip(hz[locked].tolist(), self._sizes[locked].tolist()))


@njit(cache=True, nogil=True)
def _harmonics(hz: float, time_s: Floats, lines: int) -> Phasors:
    waves = np.empty((lines, len(time_s)), np.complex128)
    for n in range(len(time_s)):
        turn = np.exp(2j * np.pi * hz * time_s[n])
        wave = 1 + 0j
        for line in range(lines):
            wave *= turn
            waves[line, n] = wave
    return waves


@njit(cache=True, nogil=True, fastmath=True)
def _measure(epoch: Floats, taper: Floats, waves: Phasors) -> tuple[Phasors, Floats]:
    """Each line's phasor by weighted least squares, and the precision of each channel."""
    length, channels = epoch.shape
    phasors, precision = np.zeros((len(waves), channels), np.complex128), np.zeros(channels)
    for c in range(channels):
        weight, rest = taper[:, c].copy(), epoch[:, c].copy()
        total = weight.sum()
        if total < 0.3 * length:
            continue
        for _ in range(3):  # masked samples make the lines overlap a little
            rest -= (weight * rest).sum() / total
            for line in range(len(waves)):
                step = 0j
                for n in range(length):
                    step += weight[n] * rest[n] * waves[line, n].conjugate()
                step *= 2 / total
                phasors[line, c] += step
                for n in range(length):
                    rest[n] -= (step * waves[line, n]).real
        power = (weight * rest * rest).sum() / total + 1e-6 * abs(phasors[0, c]) ** 2
        precision[c] = 1 / power if power > 0 else 0.0
    return phasors, precision


@njit(cache=True, nogil=True, fastmath=True)
def _offset(phasors: Phasors, weights: Floats, ages_s: Floats, mains_hz: float) -> float:
    """The deviation from `mains_hz` at which the held phasors add up best."""
    epochs, lines, channels = phasors.shape
    fading = weights * np.exp(-ages_s / 2).reshape(-1, 1)
    scores, sums = np.zeros(len(OFFSETS_HZ)), np.zeros((len(OFFSETS_HZ), channels), np.complex128)
    for line in range(min(lines, 7)):
        sums[:] = 0
        energy = np.zeros(channels)
        for k in range(epochs):
            angle = 2j * np.pi * (line + 1) * ages_s[k]
            turn = np.exp(angle * (mains_hz + OFFSETS_HZ[0]))
            step = np.exp(angle * (OFFSETS_HZ[1] - OFFSETS_HZ[0]))
            for c in range(channels):
                value = phasors[k, line, c]
                energy[c] += fading[k, c] * (value.real**2 + value.imag**2)
                value *= fading[k, c] * turn
                for at in range(len(OFFSETS_HZ)):
                    sums[at, c] += value
                    value *= step
        for c in range(channels):
            if energy[c] > 0:
                most = energy[c] * fading[:, c].sum()
                for at in range(len(OFFSETS_HZ)):
                    coherent = (sums[at, c].real ** 2 + sums[at, c].imag ** 2) / most
                    scores[at] -= np.log(1.01 - coherent)
    best = 1
    for at in range(2, len(scores) - 1):
        if scores[at] > scores[best]:
            best = at
    bend = 2 * scores[best] - scores[best - 1] - scores[best + 1]
    shift = (scores[best + 1] - scores[best - 1]) / (2 * bend) if bend > 0 else 0.0
    return OFFSETS_HZ[best] + min(max(shift, -1.0), 1.0) * (OFFSETS_HZ[1] - OFFSETS_HZ[0])


@njit(cache=True, nogil=True, fastmath=True)
def _smooth(phasors: Phasors, weights: Floats, ages_s: Floats, hz: float) -> Phasors:
    """Each line now, under the memory that predicted it best; zero if none beat "no line"."""
    epochs, lines, channels = phasors.shape
    turns = _harmonics(hz, ages_s, lines)
    now = np.zeros((lines, channels), np.complex128)
    for line in range(lines):
        for c in range(channels):
            least = 0.7
            for keep in FORGETTING:
                mean, total, error, energy = 0j, 0.0, 0.0, 0.0
                for k in range(epochs):
                    weight, value = weights[k, c], phasors[k, line, c] * turns[line, k]
                    if weight == 0:
                        continue
                    miss = value - mean
                    if total > 0:
                        error = 0.9 * error + weight * (miss.real**2 + miss.imag**2)
                        energy = 0.9 * energy + weight * (value.real**2 + value.imag**2)
                    total = keep * total + weight
                    mean += weight / total * miss
                if error < least * energy:
                    # A shorter memory takes more of the response with it, so it must win clearly.
                    least, now[line, c] = 0.75 * error / energy, mean
    return now
