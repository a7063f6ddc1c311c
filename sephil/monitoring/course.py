"""When a change began, and whether it came suddenly or slowly.

Every ramp from the earlier response to the present one is tried on the single sweeps.
"""

from typing import NamedTuple

import numpy as np

from sephil.core.records import Floats, Ints
from sephil.extraction.matching import DELAY_STEP, DELAYS, UNCHANGED, VARIATION, Match
from sephil.monitoring.change import ChangePosterior
from sephil.sync.kernel import fast_kernel

SUDDEN_S, SLOW_S = (0, 4, 8), (30, 60, 120, 240)  # the lengths of the ramps
ONSETS = 60
SURE_ODDS = 3.0  # the odds from which a change is called sudden or slow


class Course(NamedTuple):
    description: str
    sweeps: int  # since it was half done


def course_of(
    matches: Match, before: ChangePosterior, now: ChangePosterior, stimulus_hz: float
) -> Course:
    """`matches` are those of the sweeps since `before` was believed, oldest first."""
    form = now.row // len(DELAYS) * len(DELAYS)
    gains, information = (match[:, form : form + len(DELAYS)].astype(float) for match in matches)
    information /= 1 + VARIATION**2 * matches.information.max(axis=1, keepdims=True)
    ago = np.unique(np.geomspace(1, len(gains), ONSETS).round()).astype(int)
    lengths = np.minimum(1 + stimulus_hz * np.array(SUDDEN_S + SLOW_S), ago[:, None])
    ends = np.nan_to_num([[before.gain, now.gain], [before.delay, now.delay]])
    fits = _ramp_fits(gains, information, ago, lengths, ends)
    fits += np.log(np.diff(ago, prepend=0))[:, None]  # any onset is as likely as another
    sudden, slow = np.hsplit(fits, [len(SUDDEN_S)])
    slow[ago < SLOW_S[0] * stimulus_hz / 2] = -np.inf
    odds = np.logaddexp.reduce(sudden, None) - np.logaddexp.reduce(slow, None)
    if abs(odds) < np.log(SURE_ODDS):
        description = "change"
    elif odds > 0:
        description = "sudden change"
        slow[:] = -np.inf
    else:
        description = "slow drift"
        sudden[:] = -np.inf
    best = np.unravel_index(fits.argmax(), fits.shape)
    return Course(description, int(ago[best[0]] - lengths[best] // 2))


@fast_kernel
def _ramp_fits(
    gains: Floats, information: Floats, ago: Ints, lengths: Floats, ends: Floats
) -> Floats:
    """The log-likelihood of each ramp, against no change. `ends` has its gains, and its delays."""
    fits = np.zeros(lengths.shape)
    for onset, ramp in np.ndindex(*lengths.shape):
        for step in range(ago[onset]):
            sweep = len(gains) - ago[onset] + step
            for sign, done in ((1, min((step + 1) / lengths[onset, ramp], 1.0)), (-1, 0.0)):
                gain = ends[0, 0] + done * (ends[0, 1] - ends[0, 0])
                delay = ends[1, 0] + done * (ends[1, 1] - ends[1, 0])
                row = min(max(int(delay / DELAY_STEP + UNCHANGED + 0.5), 0), len(DELAYS) - 1)
                fit = information[sweep, row] * gain * (gains[sweep, row] - gain / 2)
                fits[onset, ramp] += sign * fit
    return fits
