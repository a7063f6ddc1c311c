"""Subtract mains and its harmonics, followed from sweep to sweep, so that nothing rings.

Whatever is the same in every sweep is first taken out of what is followed. So no part of a response
can be subtracted; nor can mains that is locked to the stimulus, which `mean` deals with.
"""

import numpy as np
from numpy.typing import NDArray

from sephil.core.kernel import fast_kernel
from sephil.core.records import Bools, Floats
from sephil.extraction.auto.grid import Grid
from sephil.extraction.auto.power import power_of

Phasors = NDArray[np.complex128]

MAINS_HZ = (50, 60)
HIGHEST_HZ = 660  # later harmonics are weak, and the noise model takes them
EPOCHS = 20  # that are held, and after which the frequencies are tuned again
OFFSETS_HZ = np.linspace(-0.3, 0.3, 41)  # how far the fundamental may stray
FORGETTING = np.array([0.95, 0.85, 0.6, 0.25])  # for each epoch; the best predictor is used
MOST_ERROR = 0.7  # of its prediction, against that of "no line"
UPSET = 6.0  # times what the prediction usually leaves at the lines
STRAY = 0.002  # of its nominal frequency, by which mains is commonly off
IN_STEP = 0.8  # the share of a line that an average of the held sweeps keeps, if it is locked


class Lines:
    """The frequencies at which mains may lie, and how an epoch's phasors are measured."""

    def __init__(self, grid: Grid) -> None:
        highest_hz = min(0.45 * grid.rate_hz, HIGHEST_HZ)
        self.hz = np.unique(np.concatenate([np.arange(hz, highest_hz, hz) for hz in MAINS_HZ]))
        self.time_ms = grid.time_ms - grid.time_ms.mean()
        design = np.hstack([sinusoids(self.time_ms, self.hz), np.vander(self.time_ms / 1e3, 2)])
        away_from_pulse = (grid.time_ms < -1) | (grid.time_ms > grid.blank_ms + 1)
        taper = np.hanning(len(design) + 2)[1:-1] ** 0.25 * away_from_pulse
        fit = np.linalg.pinv(taper[:, None] * design, 0.003) * taper
        self.measure = np.ascontiguousarray(fit[:-2].T)


def sinusoids(time_ms: Floats, hz: Floats) -> Floats:
    """(times, 2 * frequencies): what the real and the imaginary part of each phasor stand for."""
    return np.exp(-2e-3j * np.pi * np.outer(time_ms, hz)).view(float)


class MainsTracker:
    """An epoch loses the mains that the epochs before it predict, so its own noise stays whole."""

    def __init__(self, lines: Lines, leads: int) -> None:
        self._lines, self._seen = lines, 0
        self._phasors = np.zeros((leads, len(lines.hz), EPOCHS), complex)  # in a ring
        self._weights, self._centres_s = np.zeros((leads, EPOCHS)), np.zeros(EPOCHS)
        self._stimulated = np.zeros(EPOCHS)
        self._usual_miss, self._settled_at = 0.0, EPOCHS
        self._use(lines.hz)

    def estimate(self, samples: Floats, usable: Bools, centre_s: float, stimulated: bool) -> Floats:
        """The mains in this epoch of (rows, leads). It learns from the usable leads."""
        phasors, now = samples.T @ self._lines.measure, self._seen % EPOCHS
        rest = samples - self._waves @ phasors.T
        power = power_of(rest[1:] - rest[:-1])
        self._weights[:, now] = usable / np.where(power > 0, power, np.inf)
        self._phasors[:, :, now] = phasors.view(complex)
        self._centres_s[now], self._stimulated[now] = centre_s, stimulated
        self._turns[:, now] = np.exp(2j * np.pi * centre_s * self._hz)
        self._seen += 1
        if self._seen % (3 if self._seen < self._settled_at else EPOCHS) == 0:
            self._retune(centre_s)
        lines = _predicted(self._phasors, self._weights, self._turns, self._stimulated, now)
        miss = (phasors - lines.view(float)).ravel()
        self._notice(float(miss @ miss))
        return self._waves @ lines.view(float).T

    def in_step(self) -> Bools:
        """For each line, whether its phase in the newest epoch may be that of the one before."""
        last_s, now_s = self._centres_s[(self._seen - 2) % EPOCHS], self._centres_s.max()
        cycles = self._lines.hz * (now_s - last_s)
        return np.abs(cycles - cycles.round()) < 1 / EPOCHS + STRAY * cycles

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

    def _notice(self, miss: float) -> None:
        """After a new hum or a burst, the frequencies are tuned as often as at the start."""
        most = UPSET * (usual := self._usual_miss or miss)
        if miss > most:
            self._settled_at = self._seen + EPOCHS // 2
        self._usual_miss = usual + (min(miss, most) - usual) / EPOCHS

    def _use(self, hz: Floats) -> None:
        self._hz, self._waves = hz, sinusoids(self._lines.time_ms, hz)
        self._turns = np.exp(2j * np.pi * np.outer(hz, self._centres_s))

    def _retune(self, now_s: float) -> None:
        """Each family moves to the frequency at which its held phasors add up best."""
        weights, hz = self._weights[:, None], self._hz.copy()
        total = weights.sum(axis=2, keepdims=True) + 1e-300
        varying = self._phasors - (weights * self._phasors).sum(axis=2, keepdims=True) / total
        energy = (weights * np.abs(varying) ** 2).sum(axis=2, keepdims=True) * total + 1e-300
        weighted = (weights * varying / np.sqrt(energy)).transpose(1, 2, 0)
        ages_s, clearest = now_s - self._centres_s, np.full(len(hz), -np.inf)
        for mains_hz in MAINS_HZ:
            own = np.flatnonzero(self._lines.hz % mains_hz == 0)
            turn = np.exp(2j * np.pi * np.outer(mains_hz + OFFSETS_HZ, ages_s))
            turns = np.cumprod(np.broadcast_to(turn, (len(own), *turn.shape)), axis=0)
            scores = -np.log(1.01 - np.abs(turns @ weighted[own]) ** 2).sum(axis=(0, 2))
            scores -= OFFSETS_HZ**2  # without evidence, it is at its nominal frequency
            orders = np.arange(1, len(own) + 1)
            # A line that both families have goes with the clearer.
            is_own = scores.max() >= clearest[own]
            hz[own[is_own]] = orders[is_own] * (mains_hz + OFFSETS_HZ[scores.argmax()])
            clearest[own] = scores.max()
        self._use(hz)


@fast_kernel
def _predicted(
    phasors: Phasors, weights: Floats, turns: Phasors, stimulated: Floats, now: int
) -> Phasors:
    """(leads, lines): each line's phasor in the epoch `now`. `turns` is its phase in each."""
    lines = np.zeros(phasors.shape[:2], np.complex128)
    turned, trusted = np.empty(EPOCHS, np.complex128), np.empty(EPOCHS)  # these are oldest first
    for lead in range(phasors.shape[0]):
        for line in range(phasors.shape[1]):
            values, turn, weight = phasors[lead, line], turns[line], weights[lead]
            locked = _locked_part(values, turn, weight, stimulated)
            for k in range(EPOCHS):
                at = k - now - 1 + EPOCHS * (k <= now)
                turned[at] = (values[k] - locked * stimulated[k]) * turn[k].conjugate()
                trusted[at] = weight[k]
            lines[lead, line] = _followed(turned, trusted) * turn[now]
    return lines


@fast_kernel
def _locked_part(values: Phasors, turns: Phasors, weights: Floats, stimulated: Floats) -> complex:
    """r, in the least-squares fit of values = r * stimulated + a * turns."""
    mean, mean_turn, along, share, total = 0j, 0j, 0j, 1e-300, 1e-300
    for k in range(EPOCHS):
        weight = weights[k] * stimulated[k]
        mean, mean_turn = mean + weight * values[k], mean_turn + weight * turns[k]
        along += weights[k] * values[k] * turns[k].conjugate()
        share, total = share + weight, total + weights[k]
    mean, mean_turn = mean * (1 / share), mean_turn * (1 / share)
    # Where the line hardly turns, the two cannot be told apart, and the ridge gives it to r.
    spread = 1.02 * total - share * (mean_turn.real**2 + mean_turn.imag**2)
    return mean - mean_turn * (along - share * mean * mean_turn.conjugate()) * (1 / spread)


@fast_kernel
def _followed(values: Phasors, weights: Floats) -> complex:
    """The last value as the best running mean predicted it; zero if none beat "no line"."""
    count, energy, carried = 0, 0.0, 0.0
    for k in range(1, EPOCHS):
        count += weights[k] > 0
        energy = 0.9 * energy + weights[k] * (values[k].real ** 2 + values[k].imag ** 2)
        carried = 0.9 * carried + weights[k] * (values[k] * values[k - 1].conjugate()).real
    if carried <= 0.1 * energy:  # most lines are noise, and this is quick to see
        return 0j
    least, now = energy * min(MOST_ERROR, count / (count + 4)), 0j  # few epochs fit by chance
    for keep in FORGETTING:
        mean, miss, total, error = 0j, 0j, 1e-300, 0.0
        for k in range(EPOCHS):
            miss, total = values[k] - mean, keep * total + weights[k]
            error = 0.9 * error + (k > 0) * weights[k] * (miss.real**2 + miss.imag**2)
            mean += weights[k] / (total + 1e-300) * miss
        if error < least:
            least, now = error, values[-1] - miss
    return now
