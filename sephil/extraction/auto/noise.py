"""The noise of the latest sweeps: which references predict the primary's, and what is then left.

It is learnt from the differences between successive sweeps, which hold no response and no tail.
"""

from collections import deque
from functools import cached_property
from statistics import median_low

import numpy as np

from sephil.core.records import Bools, Floats
from sephil.extraction.auto.autoregression import lagged_products, whitener
from sephil.extraction.auto.grid import LEAST_ROWS
from sephil.extraction.auto.model import Model
from sephil.extraction.auto.preparation import Epoch

HELD_EPOCHS = 64
RECENT_EPOCHS = 8  # for which a reference must be sound, or the noise must be other than it was
WILD = 100.0  # a reference this much noisier than it was, alone, has come loose
CHANGED = 3.0  # times the power that was learnt, either way
BAND_ROWS = 4  # the steps between sums of so many rows stress the frequencies of a response
ROUNDING = 1e-10  # of a sweep's power; no noise is taken to be smaller


class NoiseMemory:
    """`sound` lists the references that can be used now."""

    def __init__(self, primary: int, references: list[int]) -> None:
        self._primary, self._references = primary, references
        self._held: deque[Epoch] = deque(maxlen=HELD_EPOCHS)
        self._surprises: deque[float] = deque(maxlen=HELD_EPOCHS)  # their whitened powers
        self._powers: deque[float] = deque(maxlen=RECENT_EPOCHS)
        self._usual: Floats | None = None
        self._sound_for, self._seen = dict.fromkeys(references, 0), 0
        self.sound: list[int] = []

    def observe(self, epoch: Epoch) -> None:
        self._held.append(epoch)
        self._surprises.append(1.0)
        self._seen += 1
        power, usable = epoch.activity.power, epoch.activity.usable
        rise = np.ones(len(power)) if self._usual is None else power / self._usual
        is_sound = usable & (rise < WILD * max(rise[self._primary], 1))
        self._sound_for = {c: (n + 1) * bool(is_sound[c]) for c, n in self._sound_for.items()}
        needed = min(RECENT_EPOCHS, self._seen)
        self.sound = [c for c in self._references if self._sound_for[c] >= needed]

    def has_changed(self, power: float) -> bool:
        """Take in a sweep's whitened power, and forget the old noise if it is gone for good."""
        # The next epoch's noise is its difference from this one, so it is spoilt too.
        self._surprises[-1] = max(power, self._powers[-1]) if self._powers else 1.0
        self._powers.append(power)
        is_other = min(self._powers) > CHANGED or max(self._powers) < 1 / CHANGED
        if changed := is_other and len(self._powers) == RECENT_EPOCHS:
            self._held = deque(list(self._held)[1 - RECENT_EPOCHS :], HELD_EPOCHS)
            self._powers.clear()
        return changed

    def canceller(self, model: Model) -> "Canceller":
        powers = np.array([each.activity.power for each in self._held])
        self._usual = np.median(powers, axis=0)
        self._usual[self._usual == 0] = np.inf
        # The first sound epoch was still compared with one that was not.
        count = max(min([len(self._held), *(self._sound_for[c] - 1 for c in self.sound)]), 1)
        leads = [*self.sound, self._primary]
        factors = _evened(powers[-count:, leads], np.array(self._surprises)[-count:])
        return Canceller(model, list(self._held)[-count:], factors, leads)


class Canceller:
    """Reduces the leads to two series, and whitens them. It is fixed between refits.

    The first series is the mixture of the references that best predicts the primary's noise, and
    is left out if there are none. The last is the primary. `mixing` is (leads, series).
    """

    def __init__(self, model: Model, epochs: list[Epoch], factors: Floats, leads: list[int]):
        """The last of `leads` is the primary. Each epoch is first scaled by its factor."""
        *references, primary = leads
        self.model, self.references, self.epochs = model, references, len(epochs)
        noise = np.array([each.activity.samples for each in epochs])[:, :, leads]
        quiet = np.array([each.quiet for each in epochs])
        quiet[:, 0] = False  # so that no run of rows spans two epochs
        noise *= factors[:, None, None]
        noise, quiet = noise.reshape(-1, len(leads)), quiet.ravel()
        self.mixing = np.zeros((epochs[-1].samples.shape[1], 1 + bool(references)))
        self.mixing[primary, -1] = 1
        self.field = np.zeros(len(self.mixing))  # of a wave that has size 1 in the first series
        if references:
            self.mixing[references, 0], self.field[references] = _regression(noise, quiet)
        self.to_both = np.pad(self.mixing, ((0, 0), (2 - self.mixing.shape[1], 0)))
        products, runs = lagged_products(noise @ self.mixing[leads], quiet)
        rows = model.grid.rows
        stop = min(rows.stop, median_low(each.clear for each in epochs[-5:]))
        self.rows = slice(rows.start, max(stop, rows.start + LEAST_ROWS))
        least = ROUNDING * (epochs[-1].samples @ self.mixing).var(axis=0) + 1e-200
        products, count = products / max(runs, 1), self.rows.stop - rows.start
        self.whitener = self.alone = whitener(products, runs, count, least)
        if references:
            self.alone = whitener(products[1::2, 1::2], runs, count, least[1:])

    def whitened(self, series: Floats) -> Floats:
        """(rows, series, ...) from the first modelled row on, to (values, ...)."""
        values = self.whitener.shape[0]
        return self.whitener @ series[: values // series.shape[1]].reshape(
            values, *series.shape[2:]
        )

    @cached_property
    def information(self) -> float:
        """What a sweep of this noise tells about a usual response in the primary."""
        usual = self.model.usual_waves
        series = usual[:, None, :] * np.eye(self.mixing.shape[1])[-1][:, None]
        return float(np.square(self.whitened(series)).sum())

    @cached_property
    def information_alone(self) -> float:
        """The same without the references."""
        return float(np.square(self.alone @ self.model.usual_waves[: self.alone.shape[0]]).sum())


def _evened(powers: Floats, surprises: Floats) -> Floats:
    """For epochs of (epochs, leads), factors with which no burst can take over the model."""
    usual = np.median(powers, axis=0)
    rises = np.divide(powers, usual, out=np.ones(powers.shape), where=usual > 0)
    rises = np.maximum(rises.mean(axis=1), surprises / (np.median(surprises) + 1e-300))
    return np.maximum(rises / 2, 1) ** -0.5


def _regression(noise: Floats, quiet: Bools) -> tuple[Floats, Floats]:
    """The weights that predict the last lead from the others, and how each goes with their sum."""
    sums = np.cumsum(noise, axis=0)[::BAND_ROWS]
    is_quiet = np.diff(np.cumsum(quiet)[::BAND_ROWS]) == BAND_ROWS
    band = np.diff(sums, 2, axis=0)[is_quiet[1:] & is_quiet[:-1]]
    products = band.T @ band
    among, with_primary = products[:-1, :-1], products[:-1, -1]
    ridge = len(among) / (len(band) + 1) * 0.1 * among.diagonal() + 1e-300
    weights = np.linalg.solve(among + np.diag(ridge), with_primary)
    return weights, among @ weights / (weights @ among @ weights + 1e-300)
