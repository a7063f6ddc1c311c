"""The plain average, as it is drawn beside an estimate."""

import numpy as np

from sephil.core.records import Estimate, Floats


def average_beside(estimate: Estimate) -> Floats:
    """Moved to the estimate's level, since an amplifier's offset would put it off the plot."""
    return estimate.average_uv - np.median(estimate.average_uv - estimate.waveform_uv)
