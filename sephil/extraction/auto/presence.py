"""How likely noise alone is to look this much like a response.

Each probe asks for a short oscillation of any sign and phase, at one latency and pace. Their
p-values are joined by a weighted harmonic mean: most weight lies where responses usually are.
"""

import itertools

import numpy as np

from sephil.core.curves import bell
from sephil.core.kernel import fast_kernel
from sephil.core.records import Floats
from sephil.extraction.auto.grid import Grid
from sephil.extraction.auto.prior import Wavelets, log_time, oscillations

USUAL_SHARE = 0.9
USUAL_WIDTH = 0.6  # in cycles
STEPS = (-1.2, 0, 1.2)  # around the usual, in units of:
LATENCY_SPREAD, PACE_SPREAD = 0.08, 0.13
FREEDOM = 60.0  # the noise's size is itself an estimate, as if from this many values
LEAST_SWEEPS = 5
BEST_SWEEPS, BEST_LEVEL = 20, 0.0008
LEAST_LEVEL = 1e-6
COVERED_SHARE = 0.25  # the artifact covers a latency where it leaves less of the information


def level(looks: int) -> float:
    """The p-value that counts as a response after this many sweeps.

    A display tests again after every sweep, so the chance of ever being wrong is spent over the
    looks: most of it at the few seconds within which an answer is wanted, and less ever after. A
    real response loses little, since its p-value falls exponentially.
    """
    share = looks / BEST_SWEEPS
    return max(BEST_LEVEL * (share**3 if share < 1 else share**-1.7), LEAST_LEVEL)


class Probes:
    """`waves` is (knots, probes * 2), a cosine and a sine for each; the usual ones come first."""

    def __init__(self, wavelets: Wavelets, basis: Floats, grid: Grid) -> None:
        later, faster = np.array(list(itertools.product(STEPS, STEPS))).T
        centres = log_time(wavelets.usual_ms) + LATENCY_SPREAD * later
        cycles = wavelets.usual_cycles * np.exp(PACE_SPREAD * faster)
        usual_waves = grid.at_knots(oscillations(grid.full_time_ms, centres, cycles, USUAL_WIDTH))
        self.waves, self.usual = np.hstack([usual_waves, basis]), len(centres)
        self.usual_pace = np.append(np.zeros(self.usual, bool), wavelets.usual_pace)
        # What lies before the window helps to fit the tail, but is not what the user asked about.
        inside = np.square(basis[grid.knots_ms >= grid.window_ms[0]]).sum(axis=0)
        inside = (inside / np.square(basis).sum(axis=0))[::2] > 0.5
        self.times_ms = np.append(np.exp(centres) - np.exp(log_time(0)), wavelets.times_ms)
        usual, anywhere = bell(later) * bell(faster), np.sqrt(wavelets.shape[::2]) * (inside + 1e-9)
        shares = USUAL_SHARE * usual / usual.sum(), (1 - USUAL_SHARE) * anywhere / anywhere.sum()
        # A window that reaches the late waves shows that they are wanted too.
        late = np.append(0 * usual, wavelets.is_late * wavelets.shape[::2] * inside)
        self.weights = np.concatenate(shares) + (late / late.sum() if late.any() else 0)
        self.weights /= self.weights.sum()


class PresenceTest:
    """`whiten` makes the noise of the mean white, and `discount` then the artifact's tail too."""

    def __init__(self, probes: Probes, whiten: Floats, discount: Floats) -> None:
        plain = whiten @ probes.waves
        waves = discount @ plain
        norms = np.square(waves).sum(axis=0)
        norms += 1e-9 * norms.max()
        cosines = waves[:, ::2] / np.sqrt(norms[::2])
        sines = waves[:, 1::2] - cosines * np.einsum("ij,ij->j", cosines, waves[:, 1::2])
        sines /= np.sqrt(np.square(sines).sum(axis=0) + 1e-9 * norms.max())
        self.scores = np.hstack([cosines, sines]).T @ discount  # from the whitened mean sweep
        self._log_weights = np.log(probes.weights)
        # For each probe: the squared signal-to-noise ratio of a wave of unit height.
        self.information = norms.reshape(-1, 2).mean(axis=1)
        self.without_artifact = np.square(plain).sum(axis=0).reshape(-1, 2).mean(axis=1)
        self.without_artifact += 1e-9 * norms.max()
        covered = probes.usual_pace & (self.information < COVERED_SHARE * self.without_artifact)
        self.covered = list(
            zip(probes.times_ms[covered].tolist(), self.information[covered].tolist())
        )

    def p_value(self, scores: Floats) -> float:
        return _joined(scores, self._log_weights)


@fast_kernel
def _joined(scores: Floats, log_weights: Floats) -> float:
    """The weighted harmonic mean of the p-values, each from a cosine's score and a sine's."""
    count, logs, top, total = len(log_weights), log_weights.copy(), -1e300, 0.0
    for at in range(count):
        logs[at] += FREEDOM / 2 * np.log1p((scores[at] ** 2 + scores[count + at] ** 2) / FREEDOM)
        top = max(top, logs[at])
    for at in range(count):
        total += np.exp(logs[at] - top)
    return min(np.exp(-top) / total, 1.0)
