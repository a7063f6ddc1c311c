"""Hold each trigger against the stimulus artifact, which shows when the stimulus really came.

Noise has sharp steps too. So an artifact is known only by coming again and again at one size:
with the triggers, or else in a narrow span of time beside them.
"""

import math
from collections import deque
from statistics import median
from typing import NamedTuple

import numpy as np

from sephil.core.records import Floats, Ints
from sephil.sync.artifact import extremes, steep_steps
from sephil.sync.kernel import inner_kernel

STEEPNESS = 10.0  # times the mean step
SHARPNESS = 0.4  # of its height, which an artifact climbs in one step and a response does not
PULSE_MS = 2.0  # steep steps that lie closer than this belong to one pulse
ON_TIME_MS = 1.0
ON_TIME_SAMPLES = 2
REACH_MS = 30.0  # an artifact further from the trigger may be another limb's, and is not followed
HOLDS = 0.7  # of its height, which the edge of a square pulse still has at the end of `PULSE_MS`
SAME_SIZE = 1.5  # as a factor either way
LEARN_SWEEPS = 10
SURE_SWEEPS = 3  # of those, for which a known artifact must be elsewhere before it is followed

BEFORE_MS = 5.0
AFTER_MS = 30.0
RISE_MS = 1.0
STANDS_OUT = 6.0  # times the usual step: of the mean sweep to be seen, or of each to be timed
LEAST_TIMED = 5


class Step(NamedTuple):
    offset: int  # samples from the trigger
    size: float


class Sighting(NamedTuple):
    """What a site's first lead shows around one trigger, away from the other stimuli."""

    pulses: list[Step]
    step_at_trigger: float  # the largest that is on time, whether or not it stands out
    least_step: float  # that stands out


class Placement(NamedTuple):
    """`shift` takes the trigger to its stimulus. It is None if the sweep cannot be placed."""

    shift: int | None = 0
    starts_afresh: bool = False  # the sweeps so far were cut in the wrong place


class TriggerCheck:
    """One for each site. `notices` gathers what it has measured."""

    def __init__(self, site: str, rate_hz: float, delay_ms: float) -> None:
        self._site = site
        self._per_ms = rate_hz / 1e3
        self._delay_ms = delay_ms
        self.tolerance = max(round(ON_TIME_MS * self._per_ms), ON_TIME_SAMPLES)
        self.pulse_width = max(round(PULSE_MS * self._per_ms), 2)
        self._on_time = 0
        self._size = 0.0  # of the artifact, once it is known
        self._seen: deque[Step | None] = deque(maxlen=LEARN_SWEEPS)
        self._told: tuple[float, bool] = (0.0, False)  # the offset, and whether it jitters
        self.notices: list[str] = []
        self.unfollowed_ms: float | None = None  # where an artifact lies that was not followed

    @property
    def knows_artifact(self) -> bool:
        return self._size > 0

    def place(self, sighting: Sighting, may_restart: bool) -> Placement:
        pulses = sighting.pulses
        if own := [pulse for pulse in pulses if self._is_on_time(pulse)]:
            self._seen.append(own[0])
            self._on_time += 1
            is_due = not self._size or self._on_time % LEARN_SWEEPS == 0
            return self._learn(may_restart=False) if is_due else Placement()
        if not self._size:
            # A pulse that rings may not count as sharp, but its second edge is still smaller.
            larger = [pulse for pulse in pulses if pulse.size > sighting.step_at_trigger]
            self._seen.append(max(larger, key=lambda each: each.size, default=None))
            return self._learn(may_restart)
        alike = [pulse for pulse in pulses if _is_alike(pulse.size, self._size)]
        found = min(alike, key=lambda each: abs(each.offset), default=None)
        # In a burst of noise the artifact does not stand out, though it is there.
        may_be_there = sighting.step_at_trigger > self._size / 2
        is_hidden = may_be_there and not (found and abs(found.offset) < 3 * self.pulse_width)
        self._seen.append(None if is_hidden else found)
        astray = [each for each in self._seen if each and not self._is_on_time(each)]
        if is_hidden or not found:
            return Placement(self._usual_shift(astray))
        if len(astray) < SURE_SWEEPS:
            return Placement(0 if may_be_there else None)  # an impulse may have run into it
        if len(astray) >= LEARN_SWEEPS - SURE_SWEEPS or self._jitters(astray):
            self._tell(astray, self._is_in_reach(found))
        return Placement(found.offset if self._is_in_reach(found) else None)

    def conclude(self) -> Placement:
        """At the end of a file whose stimuli were too few to learn from in the usual way."""
        is_few = SURE_SWEEPS <= len(self._seen) < LEARN_SWEEPS and not self._size
        return self._learn(may_restart=True, needed=len(self._seen)) if is_few else Placement()

    def _learn(self, may_restart: bool, needed: int = LEARN_SWEEPS) -> Placement:
        seen = [each for each in self._seen if each]
        size = median(each.size for each in seen) if seen else 0
        if sum(_is_alike(each.size, size) for each in seen) < needed:
            return Placement()
        offsets = [each.offset for each in seen]
        astray = [each for each in seen if not self._is_on_time(each)]
        if len(astray) < SURE_SWEEPS:
            self._size = size
            self.unfollowed_ms = None
        elif not self._size and max(offsets) - min(offsets) <= REACH_MS * self._per_ms:
            is_chosen = bool(self._delay_ms) and not self._jitters(seen)  # the user's word stands
            follows = may_restart and not is_chosen and all(map(self._is_in_reach, seen))
            self._tell(seen, follows)
            self.unfollowed_ms = None if follows or is_chosen else median(offsets) / self._per_ms
            if follows:
                self._size = size
                return Placement(offsets[-1], starts_afresh=True)
        return Placement()

    def _usual_shift(self, astray: list[Step]) -> int:
        """For a sweep whose own artifact cannot be seen."""
        if len(astray) < LEARN_SWEEPS - SURE_SWEEPS or not all(map(self._is_in_reach, astray)):
            return 0
        return round(median(step.offset for step in astray))

    def _is_on_time(self, step: Step) -> bool:
        return abs(step.offset) <= self.tolerance

    def _is_in_reach(self, step: Step) -> bool:
        return abs(step.offset) <= REACH_MS * self._per_ms

    def _jitters(self, steps: list[Step]) -> bool:
        return np.ptp([step.offset for step in steps]) > 2 * self.tolerance

    def _tell(self, steps: list[Step], follows: bool) -> None:
        offsets_ms = np.array([step.offset for step in steps]) / self._per_ms
        usual_ms = float(np.median(offsets_ms))
        jitters = self._jitters(steps)
        told_ms, told_jitter = self._told
        if (jitters and told_jitter) or (not jitters and abs(usual_ms - told_ms) <= ON_TIME_MS):
            return
        self._told = usual_ms, jitters
        where = f"{abs(usual_ms):.1f} ms {'after' if usual_ms > 0 else 'before'} its triggers"
        remedy = f"Give --marker-delay-ms {self._delay_ms + usual_ms:.1f}"
        if jitters:
            where += f", which jitter from {offsets_ms.min():.1f} to {offsets_ms.max():.1f} ms"
            remedy = "Record a trigger channel, or give --trigger artifact"
        elif self._size:
            where += " from now on"
            remedy = "A clock or the time stamps have jumped; a trigger channel cannot do that"
        outcome = "the sweeps are cut at the artifact" if follows else "latencies would be wrong"
        self.notices.append(
            f"the stimulus artifact of {self._site} comes {where}, so {outcome}. {remedy}"
        )


@inner_kernel
def sharp_pulses(lead: Floats, steps: Floats, least: float, width: int) -> Floats:
    """Each pulse's first row, and its largest step."""
    steep = steep_steps(lead, steps, np.full(len(steps), least), width)
    pulses = np.empty((len(steep), 2))
    count = 0
    last = -1.0 * width
    for row, size, height in steep:
        if row - last > width and size > SHARPNESS * height:
            pulses[count, 0] = row
            pulses[count, 1] = size
            count = count + 1
        last = row
    return pulses[:count]


@inner_kernel
def is_square_edge(lead: Floats, row: int, width: int) -> bool:
    """Whether the step to this row holds its level, and another edge of its size takes it back.

    That is a calibration pulse. A stimulus artifact is brief, or else dies away by degrees.
    """
    rise = _rise(lead, row, width)
    low, high = extremes(lead[row - 1 : row + width])
    if not abs(rise) > HOLDS * (high - low):
        return False
    for other in range(1, len(lead) - width):
        is_sharp = abs(lead[other] - lead[other - 1]) > SHARPNESS * abs(rise)
        if is_sharp and 1 / SAME_SIZE < -_rise(lead, other, width) / rise < SAME_SIZE:
            return True
    return False


@inner_kernel
def _rise(lead: Floats, row: int, width: int) -> float:
    return lead[min(row + width, len(lead)) - 1] - lead[row - 1]


def _is_alike(size: float, usual: float) -> bool:
    return usual / SAME_SIZE < size < usual * SAME_SIZE


class Delay(NamedTuple):
    """Until the artifact is half as high as it gets. It includes the amplifier's own delay."""

    delay_ms: float = math.nan
    delay_error_ms: float = math.nan
    jitter_ms: float = math.nan  # a standard deviation, beyond what the sampling itself makes


def shows_artifact(lead: Floats, onsets: Ints, rate_hz: float) -> bool:
    """Whether these stimuli together have a steep step at their onsets, of either sign."""
    sweeps, before = _around(lead, onsets, rate_hz)
    if not len(sweeps):
        return False
    steps = np.diff(sweeps)
    reach = math.ceil(RISE_MS * rate_hz / 1e3) + 1
    sizes = np.abs(steps[:, before - reach : before + reach]).max(axis=1)
    noise = 1.48 * np.median(np.abs(steps))
    in_mean = np.abs(steps.mean(axis=0)[before - reach : before + reach]).max() * len(steps) ** 0.5
    return bool(noise > 0 and max(in_mean, np.median(sizes)) > STANDS_OUT * noise)


def delay_of(lead: Floats, triggers: Ints, rate_hz: float) -> Delay:
    sweeps, before = _around(lead, triggers, rate_hz)
    found = [_half_height(sweep, math.ceil(RISE_MS * rate_hz / 1e3) + 1) for sweep in sweeps]
    rows = np.array([row for row in found if row is not None])
    if len(rows) < max(LEAST_TIMED, len(sweeps) / 2):
        return Delay()
    apart = np.abs(rows - np.median(rows))
    rows = rows[apart <= max(6 * np.median(apart), 1)]  # the others are impulses
    step_ms = 1e3 / rate_hz
    # A trigger is seen at the first sample after it, which is half a sample late on average.
    return Delay(
        float(rows.mean() - before + 0.5) * step_ms,
        float(rows.std(ddof=1) / np.sqrt(len(rows))) * step_ms,
        math.sqrt(max(rows.var(ddof=1) - 1 / 12, 0)) * step_ms,
    )


def _around(lead: Floats, onsets: Ints, rate_hz: float) -> tuple[Floats, int]:
    """The whole sweeps, and the onset's row in them."""
    before, after = (math.ceil(ms * rate_hz / 1e3) + 2 for ms in (BEFORE_MS, AFTER_MS))
    onsets = onsets[(onsets >= before) & (onsets + after <= len(lead))]
    sweeps = lead[onsets[:, None] + np.arange(-before, after)]
    return sweeps[np.isfinite(sweeps).all(axis=1)], before


def _half_height(sweep: Floats, rise: int) -> float | None:
    steps = np.abs(np.diff(sweep))
    if not steps.max() > 1.48 * STANDS_OUT * np.median(steps):
        return None
    start = max(int(np.argmax(steps > steps.max() / 3)) - 1, 0)
    pulse = np.abs(sweep[start : start + rise + 2] - sweep[start])
    row = int(np.argmax(pulse >= pulse.max() / 2))
    return start + row - (pulse[row] - pulse.max() / 2) / (pulse[row] - pulse[row - 1])
