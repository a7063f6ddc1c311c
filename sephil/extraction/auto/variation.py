"""A response that varies from sweep to sweep: where it does so, and by how much.

Its variation must not pass for a sweep's noise, or small responses would get most of the weight.
It is an error of the mean all the same, and so belongs in the band.
"""

import numpy as np
from scipy.ndimage import maximum_filter1d
from scipy.optimize import nnls

from sephil.core.records import Bools, Floats
from sephil.extraction.smoothing import RunningMean

SMOOTH_ROWS = 5
SMOOTH = RunningMean(SMOOTH_ROWS)
RAISED = 1.5  # times the noise's power, and this much more over the root of the sweeps:
BY_CHANCE = np.array([[6.0], [10.0]])  # in single rows, and in their sums
STEP_ROWS = 4  # the steps over so many rows show a response, and little of the slow EEG
DOUBT = 2.0  # standard errors, below which a variance is not believed


def varying_rows(whitened: Floats, quiet: Bools) -> Floats:
    """Of noise as (sweeps, rows): its size where that rises at the same latency in many sweeps,
    and zero elsewhere. Only the stimulus can cause that."""
    is_recorded = 2 * quiet.sum(axis=0) > len(quiet)
    if len(whitened) < SMOOTH_ROWS or not is_recorded.any():
        return np.zeros(len(is_recorded))
    # A response is slower than white noise, so it stands out sooner in the sums of a few rows.
    powers = SMOOTH(np.square([whitened, SMOOTH(whitened) * SMOOTH_ROWS**0.5]))
    usual = np.sort(powers, axis=1)[:, 2 * len(whitened) // 3]
    least = np.sort(usual[:, is_recorded])[:, is_recorded.sum() // 4, None]
    is_raised = usual > (RAISED + BY_CHANCE / len(whitened) ** 0.5) * least
    sizes = np.where(is_raised[0], np.sqrt(np.abs(usual[0])), is_raised[1])  # else near the noise's
    return maximum_filter1d(sizes, SMOOTH_ROWS)


def steps(rows: Floats) -> Floats:
    """Along the last axis."""
    return rows[..., STEP_ROWS:] - rows[..., :-STEP_ROWS]


def errors(scatter: Floats, shapes: Floats, sweeps: float, modelled: Floats) -> Floats:
    """Of the mean size of each of the (shapes, rows), as far as that size varies.

    Noise gives the `steps` the same `scatter` in all rows, and each shape adds its square times its
    variance. The noise model took that for noise, so the `modelled` variances hold some of it.
    """
    design = np.column_stack([np.square(steps(shapes)).T, np.ones(len(scatter))])
    norms = np.linalg.norm(design, axis=0) + 1e-300
    *found, noise = nnls(design / norms, scatter, maxiter=100)[0] / norms
    contrast = np.linalg.norm(design - design.mean(axis=0), axis=0)[:-1] + 1e-150
    doubt = DOUBT * noise * np.sqrt(2 * STEP_ROWS / sweeps) / contrast
    variances = np.sqrt(np.square(found) - np.minimum(doubt, found) ** 2) / max(sweeps - 1, 1)
    counted = modelled * (1 - noise / (scatter.mean() + 1e-300))
    return np.sqrt(np.maximum(variances - np.maximum(counted, 0), 0))
