"""The bell curve, from which waves and priors are made."""

import numpy as np

from sephil.core.records import Floats


def bell(x: Floats) -> Floats:
    return np.exp(-0.5 * x**2)
