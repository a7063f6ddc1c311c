"""The stimulus pulse in each channel: whether current flowed, and how large a tail to fear."""

from typing import NamedTuple

import numpy as np

from sephil.core.records import Bools, Floats, Ints
from sephil.sync.artifact import extremes
from sephil.sync.kernel import inner_kernel, kernel

HELD_SWEEPS = 32
TRUSTED_SWEEPS = 15  # before a missing pulse means anything
CLEAR = 8.0  # times the range of the noise
SILENT = 0.15  # of the usual range
STANDS_OUT = 4.5  # standard errors, for a sample of the median pulse
LEAST_BEND = 0.1  # of its height, by which a pulse leaves a straight line
CLIPPED_AREA = 8.0  # a pulse that reaches the rails may be this much larger than it looks
STEADY_SHARE = 0.15  # a smaller change of the artifact is ordinary
STEADY_SCATTERS = 6.0
CHANGE_SWEEPS = 3  # in a row, before the artifact is taken to have changed
STEPS_ERROR = 0.25  # of the log of the noise's mean step, from one sweep to the next
SHRUNK, MOST_EVIDENCE = 1.5, 8.0  # log-likelihood ratios, that the noise has shrunk with the pulse
LEAST_GAIN = 0.04  # with less, the lead has more likely come off
NOISE, RANGE, AREA, OFFSET_AFTER, SIZE, STEPS = FEATURES = range(6)
HELD, UNTRUSTED_FOR, HAS_LASTING = range(3)


class Pulses(NamedTuple):
    """The stimulus artifacts of some sweeps. All but the last two arrays are (sweeps, leads)."""

    size_uv: Floats  # zero where it does not stand out of the noise
    width: Floats  # its mean distance from rest, over its size
    usual_area: Floats  # in µV·ms; zero where there is no pulse
    unlike: Bools  # where it differs from those before it
    low_gain: Bools  # where it and the noise have shrunk alike, as after cautery
    changed: Bools  # it has been unlike for some sweeps, so the usual values have started afresh
    has_gone: Bools  # from every lead in which it was clear, so no current has flowed

    @classmethod
    def blank(cls, sweeps: int, leads: int) -> "Pulses":
        sizes = np.zeros((3, sweeps, leads))
        flags = np.zeros((2, sweeps, leads), bool)
        return cls._make([*sizes, *flags, *np.zeros((2, sweeps), bool)])

    def part(self, sweeps: slice | Bools) -> "Pulses":
        return Pulses._make(array[sweeps] for array in self)

    def in_leads(self, columns: list[int]) -> "Pulses":
        if len(columns) == self.size_uv.shape[1]:
            return self
        return Pulses._make(array[:, columns] if array.ndim > 1 else array for array in self)

    def is_steady(self, traces: list[list[int]]) -> Bools:
        """Of the last sweep, for each list of leads: in the first, and in most of the others."""
        if not self.unlike[-1].any():
            return np.ones(len(traces), bool)
        unlike = (self.unlike[-1, leads] for leads in traces)
        return np.array([not own[0] and 2 * own.sum() < len(own) for own in unlike])


class GaugeState(NamedTuple):
    """`usual` and `lasting` have each feature's median and scatter: of the held sweeps, and as they
    were after many sweeps alike."""

    counts: Ints  # at HELD, UNTRUSTED_FOR and HAS_LASTING
    held: Floats  # a ring of the last sweeps, as `_described` gives them
    usual: Floats
    lasting: Floats
    shrunk: Floats  # for each lead, the evidence that its gain is low
    unlike_for: Ints  # sweeps in a row


class ArtifactGauge:
    def __init__(self, rate_hz: float) -> None:
        self._step_ms = 1e3 / rate_hz
        self._state: GaugeState | None = None

    def measure(self, around: Floats, usable: Bools, after_change: Bools) -> Pulses:
        """Take in `SweepCutter.around_pulses`. For a while `after_change` by the operator, a
        smaller artifact does not mean that no current has flowed."""
        described = _described(around)
        sweeps, values, leads = described.shape
        if self._state is None:
            held = np.zeros((HELD_SWEEPS, values, leads))
            usual = np.zeros((2, len(FEATURES), leads))
            self._state = GaugeState(
                np.zeros(3, int), held, usual, usual.copy(), np.zeros(leads), np.zeros(leads, int)
            )
            self._area = np.zeros(leads)
        pulses = Pulses.blank(sweeps, leads)
        start = 0
        while start < sweeps:
            stop = _follow(described, usable, after_change, start, self._state, pulses)
            pulses.usual_area[start:stop] = self._area
            if stop < sweeps:
                self._learn(self._state)
                pulses.usual_area[stop] = self._area
            start = stop + 1
        return pulses

    def _learn(self, state: GaugeState) -> None:
        held = state.held[: min(state.counts[HELD], HELD_SWEEPS)]
        features, extremes, from_rest = np.split(held, (len(FEATURES), len(FEATURES) + 2), axis=1)
        usual, scatter = state.usual
        usual[:] = _median(features)
        scatter[:] = 1.48 * _median(np.abs(features - usual))
        if (count := len(held)) == HELD_SWEEPS and not state.counts[UNTRUSTED_FOR]:
            state.lasting[:] = state.usual
            state.counts[HAS_LASTING] = True
        # A stretch of noise spans about twice as far as its samples stray from their start.
        noise = np.maximum(0.7 * usual[NOISE], 1.25 * scatter[OFFSET_AFTER])
        error = noise * (1 + 4 / count) / np.sqrt(count)
        pulse = _median(from_rest)
        area = self._step_ms * np.sum(np.abs(pulse) * (np.abs(pulse) > STANDS_OUT * error), axis=0)
        # A slope is a response that has begun, or a bridge that another program has laid.
        bend = np.abs(pulse - np.linspace(pulse[0], pulse[-1], len(pulse))).max(axis=0)
        area *= bend > LEAST_BEND * np.abs(pulse).max(axis=0)
        at_rails = (np.ptp(extremes, axis=0) == 0).any(axis=0)
        self._area = area * np.where(at_rails, CLIPPED_AREA, 1)


def _median(sweeps: Floats) -> Floats:
    """Along the first axis. For so few, sorting is several times quicker than `np.median`."""
    ordered = np.sort(sweeps, axis=0)
    return (ordered[len(sweeps) // 2] + ordered[(len(sweeps) - 1) // 2]) / 2


@kernel
def _described(around: Floats) -> Floats:
    """(sweeps, values, leads): the features, the two extremes, and the pulse from the rest."""
    sweeps, _, rows, leads = around.shape
    described = np.zeros((sweeps, STEPS + 3 + rows, leads))
    quarter = max(rows // 4, 1)
    for sweep, lead in np.ndindex(sweeps, leads):
        before = around[sweep, 0, :, lead]
        during = around[sweep, 1, :, lead]
        (noise_low, noise_high) = extremes(before)
        (low, high) = extremes(during)
        if not np.isfinite(noise_high - noise_low + high - low):
            continue
        values = described[sweep, :, lead]
        rest = 0.0
        for row in range(rows - quarter, rows):
            rest += before[row] / quarter
        for row in range(rows):
            values[STEPS + 3 + row] = during[row] - rest
            values[AREA] += abs(during[row] - rest) / rows
            values[STEPS] += abs(before[row] - before[max(row - 1, 0)]) / (rows - 1)
            if row >= rows - quarter:
                values[OFFSET_AFTER] += (during[row] - rest) / quarter
        values[STEPS + 1] = low
        values[STEPS + 2] = high
        values[NOISE] = noise_high - noise_low
        values[RANGE] = high - low
        values[SIZE] = values[RANGE] * (values[RANGE] > CLEAR / 2 * values[NOISE])
    return described


@kernel
def _follow(
    described: Floats,
    usable: Bools,
    after_change: Bools,
    start: int,
    state: GaugeState,
    pulses: Pulses,
) -> int:
    """Fill in the `pulses` from `start` on. Returns the sweep after which the usual values must be
    learnt again, or else the number of sweeps."""
    counts = state.counts
    usual = state.usual[0]
    scatter = state.usual[1]
    for sweep in range(start, len(described)):
        values = described[sweep]
        sound = usable[sweep].copy()
        if after_change[sweep]:
            counts[UNTRUSTED_FOR] = TRUSTED_SWEEPS
            counts[HAS_LASTING] = False
        counts[UNTRUSTED_FOR] = max(counts[UNTRUSTED_FOR] - 1, 0)
        is_trusted = counts[HELD] >= TRUSTED_SWEEPS and not counts[UNTRUSTED_FOR]
        if is_trusted and _has_gone(values, usual, sound):
            pulses.has_gone[sweep] = True
            continue
        for lead in range(len(sound)):
            size = values[SIZE, lead]
            pulses.size_uv[sweep, lead] = size
            pulses.width[sweep, lead] = values[AREA, lead] / size if size > 0 else 0.0
        if counts[HAS_LASTING]:
            _mask_unfit_leads(values, sound, state, pulses.low_gain[sweep])
        unsteady_for = 0
        if counts[HELD] > CHANGE_SWEEPS:
            unsteady_for = _count_unlike(values, usual, scatter, sound, state.unlike_for)
        for lead in range(len(sound)):
            pulses.unlike[sweep, lead] = unsteady_for > 0 and state.unlike_for[lead] > 0
        _copy(values, state.held[counts[HELD] % HELD_SWEEPS])
        counts[HELD] += 1
        if unsteady_for >= CHANGE_SWEEPS:
            pulses.changed[sweep] = True
            _keep_only_the_new(state)
            return sweep
        is_power_of_two = counts[HELD] & (counts[HELD] - 1) == 0
        if is_power_of_two or counts[HELD] % HELD_SWEEPS == 0:
            return sweep
    return len(described)


@inner_kernel
def _copy(source: Floats, target: Floats) -> None:
    """`target[:] = source` takes seconds to compile."""
    for row, column in np.ndindex(*source.shape):
        target[row, column] = source[row, column]


@inner_kernel
def _keep_only_the_new(state: GaugeState) -> None:
    held = state.held.copy()
    newest = state.counts[HELD]
    for sweep in range(CHANGE_SWEEPS):
        _copy(held[(newest - CHANGE_SWEEPS + sweep) % HELD_SWEEPS], state.held[sweep])
    state.counts[HELD] = CHANGE_SWEEPS
    state.unlike_for[:] = 0


@inner_kernel
def _mask_unfit_leads(values: Floats, sound: Bools, state: GaugeState, low_gain: Bools) -> None:
    """A lead that is unusable, or whose gain is low, keeps the values that it showed before."""
    _weigh_low_gain(values, state.lasting[0], state.lasting[1], sound, state.shrunk)
    newest = state.counts[HELD]
    oldest = state.held[newest % HELD_SWEEPS if newest >= HELD_SWEEPS else 0]
    for lead in range(len(sound)):
        if state.shrunk[lead] > SHRUNK:
            low_gain[lead] = values[RANGE, lead] > LEAST_GAIN * state.lasting[0, RANGE, lead]
            sound[lead] = False
        if not sound[lead]:
            for row in range(len(values)):
                values[row, lead] = oldest[row, lead]


@inner_kernel
def _has_gone(features: Floats, usual: Floats, usable: Bools) -> bool:
    is_any_clear = False
    for c in range(len(usable)):
        if usable[c] and usual[RANGE, c] > CLEAR * usual[NOISE, c]:
            if features[RANGE, c] >= max(SILENT * usual[RANGE, c], 3 * usual[NOISE, c]):
                return False
            is_any_clear = True
    return is_any_clear


@inner_kernel
def _weigh_low_gain(
    features: Floats, usual: Floats, scatter: Floats, usable: Bools, evidence: Floats
) -> None:
    """Add to the `evidence` that each lead's gain is low.

    A weaker stimulus leaves the noise as it was, and an injury leaves the pulse too.
    """
    for c in range(len(evidence)):
        size = usual[RANGE, c]
        is_clear = usual[RANGE, c] > CLEAR / 2 * usual[NOISE, c] > 0
        # A low gain returns by degrees, so it ends only near the usual size.
        by_chance = 0.0 if evidence[c] > SHRUNK else 4 * scatter[RANGE, c]
        if not is_clear or size - features[RANGE, c] < max(STEADY_SHARE * size, by_chance):
            evidence[c] = 0
        elif usable[c]:
            pulse = np.log(features[RANGE, c] / size + 1e-3)
            noise = np.log(features[STEPS, c] / usual[STEPS, c] + 1e-3)
            total = evidence[c] + pulse * (noise - pulse / 2) / STEPS_ERROR**2
            evidence[c] = min(max(total, -SHRUNK), MOST_EVIDENCE)


@inner_kernel
def _count_unlike(
    features: Floats, usual: Floats, scatter: Floats, usable: Bools, counts: Ints
) -> int:
    """Count on where the pulse is beyond its own scatter, and beyond what the noise could do."""
    longest = 0
    for c in range(len(counts)):
        noise = max(features[NOISE, c], usual[NOISE, c])
        unlike = False
        if usable[c] and max(features[RANGE, c], usual[RANGE, c]) > CLEAR / 2 * noise:
            for at, reach in ((AREA, 0.7), (OFFSET_AFTER, 1.5)):
                limit = max(STEADY_SHARE * abs(usual[at, c]), STEADY_SCATTERS * scatter[at, c])
                unlike |= abs(features[at, c] - usual[at, c]) > max(limit, reach * noise)
        counts[c] = (counts[c] + 1) * unlike
        longest = max(longest, counts[c])
    return longest
