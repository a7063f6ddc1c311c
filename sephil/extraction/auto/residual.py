"""The residual check: what the model leaves of the plain average must look like noise.

Whatever stands out from the sweeps' own scatter is given back, whichever stage took it.
"""

import numpy as np
from scipy.ndimage import maximum_filter1d, uniform_filter1d

from sephil.core.records import Floats
from sephil.extraction.auto.model import Model
from sephil.extraction.auto.sums import Sums

STANDS_OUT = 3.5  # standard errors of the plain average, over about a working row
BURST_STANDS_OUT, BURST_ROWS = 2.1, 3  # the same in the fast band, over so many to either side
BY_BURSTS = 2.5  # times the noise: bursts of muscle may pass for so much variation
FEW_SWEEPS = 10.0  # with so many, the scatter is so unsure that its variance is doubled


def unexplained(left: Floats, model: Model, sums: Sums) -> tuple[Floats, Floats]:
    """Of what is `left` of the average: the part that is no noise, and that part's variance.

    An offset is no wave, so it is not judged. Fast waves are judged again by themselves, since
    their band has far less noise. Where the response varies, most of the scatter is no noise,
    and most of what is left is the sweeps' own responses.
    """
    left, reach = left - np.sort(left)[len(left) // 2], model.grid.factor
    variation = np.interp(model.grid.window_ms, model.grid.rows_ms, sums.variation / sums.sweeps)
    noise_share = 1 / np.maximum(variation**2, 1)
    variance = noise_share * sums.variance_of_average
    unsure = 1 + (FEW_SWEEPS / sums.sweeps) ** 2
    share = _share(left, unsure * STANDS_OUT**2 * variance, reach)
    share = np.maximum(share, 1 - BY_BURSTS**2 * uniform_filter1d(noise_share, 2 * reach + 1))
    fast, fast_variance = model.fast_band(left), sums.variance_in_fast_band(model)
    limit = unsure * BURST_STANDS_OUT**2 * fast_variance
    fast_share = _share(fast, limit, BURST_ROWS * reach)
    fast_share = (1 - share) * maximum_filter1d(fast_share, 2 * BURST_ROWS * reach + 1)  # its ends
    return share * left + fast_share * fast, share * variance + fast_share * fast_variance


def _share(wave: Floats, limit: Floats, reach: int) -> Floats:
    """From 0 where its power is at the limit, to 1 where it is far above."""
    power, limit = uniform_filter1d(np.array([wave**2, limit]), 2 * reach + 1, axis=1)
    return 1 - (np.abs(limit) / np.maximum(power, 1e-300)).clip(0, 1) ** 2
