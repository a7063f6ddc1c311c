"""When a change began, and whether it came suddenly or slowly.

Every ramp from the earlier response to the present one is tried on the single sweeps.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from sephil.monitoring.change import Belief
from sephil.monitoring.matching import DELAY_STEP, DELAYS, UNCHANGED, Match
from sephil.monitoring.scale import VARIATION

SUDDEN_S, SLOW_S = (0, 4, 8), (30, 60, 120, 240)  # the lengths of the ramps
ONSETS = 60
SURE = 3.0  # the odds from which a change is called sudden or slow


class Course(NamedTuple):
    description: str
    sweeps: int  # since it was half done


def course_of(matches: Sequence[Match], before: Belief, now: Belief, stimulus_hz: float) -> Course:
    """`matches` are those of the sweeps since `before` was believed, oldest first."""
    gains, information = (np.array(each) for each in zip(*matches))
    count = len(gains)
    information /= 1 + VARIATION**2 * information.max(axis=1, keepdims=True)
    ago = np.unique(np.geomspace(1, count, ONSETS).round())[:, None, None]
    lengths = np.minimum(1 + stimulus_hz * np.array(SUDDEN_S + SLOW_S)[:, None], ago)
    done = np.clip((np.arange(1, count + 1) - count + ago) / lengths, 0, 1)
    gain = before.gain + (now.gain - before.gain) * done
    delay = np.nan_to_num(before.delay) * (1 - done) + np.nan_to_num(now.delay) * done
    rows = np.clip(np.rint(delay / DELAY_STEP).astype(int) + UNCHANGED, 0, len(DELAYS) - 1)
    at = np.arange(count), rows + now.row // len(DELAYS) * len(DELAYS)
    fits = np.sum(information[at] * gain * (gains[at] - gain / 2), axis=2)
    fits += np.log(np.diff(ago.ravel(), prepend=0))[:, None]  # any onset is as likely as another
    sudden, slow = np.hsplit(fits, [len(SUDDEN_S)])
    slow[ago.ravel() < SLOW_S[0] * stimulus_hz / 2] = -np.inf
    odds = logsumexp(sudden) - logsumexp(slow)
    if abs(odds) < np.log(SURE):
        description = "change"
    elif odds > 0:
        description, slow[:] = "sudden change", -np.inf
    else:
        description, sudden[:] = "slow drift", -np.inf
    best = np.unravel_index(fits.argmax(), fits.shape)
    return Course(description, int(np.count_nonzero(done[best] > 0.5)))
