"""Tell a lead that has come off from one that only hums or has fallen quiet.

A new hum and burst suppression are ordinary in an operation. Through both, a lead that is still
on the subject keeps its stimulus artifact, its likeness to its neighbours and its slow activity.
"""

from collections import deque
from statistics import median
from typing import NamedTuple

import numpy as np

from sephil.core.records import Bools, Floats
from sephil.extraction.handover import LeadActivity

USUAL_SWEEPS = 25
RECENT_SWEEPS = 3
SETTLE_SWEEPS = 8  # at most, for which a lead stays in doubt after it looks right again
HUM = 100.0  # times the usual power of mains or of the noise
QUIET = 0.05  # of the usual power
DEAD = 0.002  # no suppression is this deep
NEIGHBOURS_QUIET = 0.25  # suppression shows in the other leads too
SHARED_HUM = 0.05  # of the lead's own mains power; a new source reaches its neighbours too
SAME_PULSE, UNCHANGED_PULSE = 2.0, 1.35  # factors either way: for a lead, and for the stimulus
COHERENT = 0.4  # a correlation with a neighbour that is worth watching
WHITE = 0.75  # the roughness above which a lead shows only its amplifier's noise
SAME_ROUGHNESS = 1.25  # as a factor


class Signs(NamedTuple):
    power: float
    mains_power: float
    pulse_uv: float
    roughness: float  # 1 for white noise, and near 0 for slow waves
    coherence: float  # the largest correlation with another lead
    neighbours_power: float  # NaN if there are none
    neighbours_mains: float


class LeadCheck:
    def __init__(self, lead: int) -> None:
        self._lead = lead
        self._held: deque[LeadActivity] = deque(maxlen=USUAL_SWEEPS)
        self._powers: deque[tuple[float, float]] = deque(maxlen=RECENT_SWEEPS)
        self._usual: Signs | None = None
        self._suspect_for = 0

    def signs(self) -> Signs | None:
        """Of the latest sweeps."""
        return self._signs(list(self._held)) if self._held else None

    def expect(self, usual: Signs | None) -> None:
        self._usual = usual
        self._suspect_for = 0

    @property
    def has_usual_pulse(self) -> bool:
        """Whether the stimulus artifact stands out, and at the size that it had at the baseline."""
        now_uv = median(each.pulse_uv[self._lead] for each in list(self._held)[-SETTLE_SWEEPS:])
        usual_uv = self._usual.pulse_uv if self._usual else 0
        return bool(usual_uv / UNCHANGED_PULSE < now_uv < usual_uv * UNCHANGED_PULSE)

    def is_suspect(self, activity: LeadActivity) -> bool:
        self._held.append(activity)
        self._powers.append(
            (activity.power.item(self._lead), activity.mains_power.item(self._lead))
        )
        if not (usual := self._usual):
            return False
        upset = self._is_upset(*map(median, zip(*self._powers)))
        off = upset and not _is_on(self._signs(list(self._held)[-RECENT_SWEEPS:]), usual)
        self._suspect_for = (
            min(self._suspect_for + 2, SETTLE_SWEEPS) if off else max(self._suspect_for - 1, 0)
        )
        return self._suspect_for > 0

    def are_suspect(self, sweeps: LeadActivity) -> Bools:
        """`is_suspect` for many sweeps in a row, which are the first axis of each array."""
        power = sweeps.power[:, self._lead]
        mains_power = sweeps.mains_power[:, self._lead]
        recent = np.array(self._powers).reshape(-1, 2).T
        first = 0
        if not (self._suspect_for or self._is_upset(power, mains_power) or self._is_upset(*recent)):
            first = max(len(power) - (RECENT_SWEEPS if self._usual else USUAL_SWEEPS), 0)
        suspect = np.zeros(len(power), bool)
        for at in range(first, len(power)):
            suspect[at] = self.is_suspect(LeadActivity._make(array[at] for array in sweeps))
        return suspect

    def _is_upset(self, power: Floats | float, mains_power: Floats | float) -> bool:
        if not (usual := self._usual):
            return False
        hums = mains_power > HUM * max(usual.mains_power, usual.power)
        return bool(np.count_nonzero(hums | (power < QUIET * usual.power)))

    def _signs(self, sweeps: list[LeadActivity]) -> Signs:
        """Each is the median of these sweeps'."""
        _, noise, power, mains_power, pulse_uv, usable = map(np.array, zip(*sweeps))
        lead = self._lead
        power = power + 1e-300
        own = noise[:, :, lead] - noise[:, :, lead].mean(axis=1, keepdims=True)
        others = usable & (np.arange(power.shape[1]) != lead)
        products = np.abs(own[:, None] @ noise)[:, 0] / own.shape[1]
        signs = (
            power[:, lead],
            mains_power[:, lead],
            pulse_uv[:, lead],
            np.diff(own).var(axis=1) / (2 * power[:, lead]),
            (others * products / np.sqrt(power) / np.sqrt(power[:, lead, None])).max(axis=1),
            median_of(power, others),
            median_of(mains_power, others),
        )
        return Signs(*np.median(signs, axis=1).tolist())


def median_of(values: Floats, counted: Bools) -> Floats:
    """Of the entries of each row that are counted; NaN if there are none."""
    ordered = np.sort(np.where(counted, values, np.nan))
    count = counted.sum(axis=1)
    rows = np.arange(len(values))
    return (ordered[rows, (count - 1) // 2] + ordered[rows, count // 2]) / 2


def _is_on(now: Signs, usual: Signs) -> bool:
    fall = now.power / usual.power
    is_quiet = now.power < QUIET * usual.power
    turned_white = now.roughness > WHITE > usual.roughness * SAME_ROUGHNESS
    if fall < DEAD:
        return False
    if now.neighbours_mains > SHARED_HUM * now.mains_power and fall > NEIGHBOURS_QUIET:
        return not turned_white
    if usual.pulse_uv and (now.pulse_uv or is_quiet):
        return 1 / SAME_PULSE < now.pulse_uv / usual.pulse_uv < SAME_PULSE
    if is_quiet and now.neighbours_power > NEIGHBOURS_QUIET * usual.neighbours_power:
        return False
    if usual.coherence > COHERENT:
        return now.coherence > usual.coherence / 2
    return not turned_white
