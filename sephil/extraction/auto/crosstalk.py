"""How much of the response each reference carries, so that cancelling does not remove it."""

import numpy as np

from sephil.core.records import Floats
from sephil.extraction.auto.damping import damping_of
from sephil.extraction.auto.weighing import Weighed
from sephil.extraction.auto.whitening import DiscountedWhitening

SPREAD = 0.23  # of a reference's share of the response, where there is crosstalk
USUAL = 0.25  # that share's mean: a lead near the primary sees the response with the same sign
ALIKE = 0.8  # the correlation between the shares of two references
ODDS = 2.0  # of crosstalk against none, before any data
SHARES = (-0.5, 0.8)  # a lead with more of the response than this is no reference
LEAST_SIZE = 0.3  # of the response in the primary; after a loss there is nothing to learn from
MEMORY_SWEEPS = 3000


class Crosstalk:
    """Regresses whitened sweeps on the response as it would look in each lead alone."""

    def __init__(self, channels: int, primary: int) -> None:
        self.pattern = np.eye(channels)[primary]
        self.gain_error = 0.0  # the share of the amplitude that the pattern leaves unknown
        self._products, self._sums = np.zeros((channels, channels)), np.zeros(channels)
        self._values = self._weights = np.zeros(1)  # summed over the sweeps added
        self.sweeps = 0

    def clear(self) -> None:
        self._products[:], self._sums[:] = 0, 0

    def add(self, sweep: Weighed) -> None:
        self._values = self._values + sweep.weights * sweep.values
        self._weights = self._weights + sweep.weights
        self.sweeps += 1

    def drop_sweeps(self) -> None:
        """Sweeps add up only while they are whitened alike."""
        self._values = self._weights = np.zeros(1)
        self.sweeps = 0

    def learn(self, whitening: DiscountedWhitening, wave: Floats) -> None:
        """From the sweeps added under this whitening. `wave` is the response at the knots."""
        columns, alone = whitening.whitening.columns, np.eye(len(self.pattern))
        rows = whitening.whitening.from_knots @ wave[:, None]
        leads = np.hstack([whitening.waves(rows, alone[column]) for column in columns])
        values, weights = self._values, self._weights
        if whitening.artifact.size:
            without_artifact = damping_of(np.sqrt(weights.mean()) * whitening.artifact)
            leads, values = without_artifact(leads), without_artifact(values)
        self._regress(columns, leads, values, weights, self.sweeps)

    def _regress(
        self, columns: list[int], leads: Floats, values: Floats, weights: Floats, sweeps: int
    ) -> None:
        keep, block = np.exp(-sweeps / MEMORY_SWEEPS), np.ix_(columns, columns)
        self._products *= keep
        self._sums *= keep
        self._products[block] += (leads.T * weights) @ leads
        self._sums[columns] += leads.T @ values
        products, sums = self._products[block], self._sums[columns]
        if len(columns) == 1 or not products[0, 0] > 0:
            return
        spread = SPREAD**2 * (ALIKE + (1 - ALIKE) * np.eye(len(columns) - 1))
        precision = products.copy()
        precision[1:, 1:] += np.linalg.inv(spread)
        pull = np.append(0, np.linalg.solve(spread, np.full(len(spread), USUAL)))
        covariance = np.linalg.inv(precision)
        sizes = covariance @ (sums + pull)
        alone = sums[0] / products[0, 0]
        log_volume = np.linalg.slogdet(precision)[1] + np.linalg.slogdet(spread)[1]
        log_odds = (
            sizes @ (sums + pull)
            - USUAL * pull.sum()
            - alone * sums[0]
            - log_volume
            + np.log(products[0, 0])
        ) / 2
        chance = 1 / (1 + np.exp(-np.clip(log_odds, -50, 50)) / ODDS)
        size = chance * sizes[0] + (1 - chance) * alone
        if size > LEAST_SIZE:
            self.pattern[columns[1:]] = np.clip(chance * sizes[1:] / size, *SHARES)
            variance = chance * (covariance[0, 0] - 1 / products[0, 0])
            variance += chance * (1 - chance) * (sizes[0] - alone) ** 2
            self.gain_error = float(np.sqrt(max(variance, 0)) / size)
