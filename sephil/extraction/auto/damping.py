"""Directions of a whitened sweep that deserve less trust than the whitening gives them."""

from typing import NamedTuple

import numpy as np

from sephil.core.kernel import fast_kernel
from sephil.core.records import Floats

NEGLIGIBLE = 0.05  # standard deviations of the noise


class Damping(NamedTuple):
    directions: Floats  # orthonormal rows
    removed: Floats  # the share of each

    def __call__(self, values: Floats) -> Floats:
        return values - self.directions.T @ (self.removed * (self.directions @ values).T).T


@fast_kernel
def damp(values: Floats, directions: Floats, removed: Floats, backward: bool) -> None:
    """The same, in place and for one sweep. Taken backward, it is the transpose."""
    for step in range(len(removed)):
        at = len(removed) - 1 - step if backward else step
        direction, along = directions[at], 0.0
        for n in range(len(values)):
            along += direction[n] * values[n]
        for n in range(len(values)):
            values[n] -= removed[at] * along * direction[n]


def damping_of(shapes: Floats) -> Damping:
    """For further noise of these whitened shapes, each one standard deviation in size."""
    variances, axes = np.linalg.eigh(shapes.T @ shapes)
    kept = variances > max(NEGLIGIBLE**2, 1e-13 * variances.max(initial=0))
    directions = (axes[:, kept] / np.sqrt(variances[kept])).T @ shapes.T
    return Damping(directions, 1 - 1 / np.sqrt(1 + variances[kept]))
