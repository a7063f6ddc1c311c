"""The residual check: what the model leaves of the plain average must look like noise.

Whatever stands out from the sweeps' own scatter is given back, whichever stage took it.
"""

import numpy as np
from scipy.ndimage import uniform_filter1d

from sephil.core.records import Floats

STANDS_OUT = 3.5  # standard errors of the plain average, over about a working row
FEW_SWEEPS = 10.0  # with so many, the scatter is so unsure that its variance is doubled


def unexplained(left: Floats, variance: Floats, sweeps: int, reach: int) -> tuple[Floats, Floats]:
    """Of what is `left` of the average: the part that is no noise, and that part's variance.

    `variance` is the average's own. An offset is no wave, so it is not judged.
    """
    left = left - np.sort(left)[len(left) // 2]
    power, noise = uniform_filter1d(np.array([left**2, variance]), 2 * reach + 1, axis=1)
    limit = STANDS_OUT**2 * (1 + (FEW_SWEEPS / sweeps) ** 2) * np.abs(noise)
    share = np.maximum(1 - (limit / np.maximum(power, 1e-300)).clip(0, 1) ** 2, 0)
    return share * left, share * variance
