"""The stimulus pulse in each channel: whether current flowed, and how large a tail to fear."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sephil.core.kernel import kernel
from sephil.core.records import Bools, Floats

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


class Pulse(NamedTuple):
    """One stimulus's artifact. The arrays have an entry for each channel."""

    size_uv: Floats  # zero where it does not stand out of the noise
    usual_area: Floats  # in µV·ms; zero where there is no pulse
    unlike: Bools  # where it differs from those before it
    changed: bool  # it has done so for some sweeps, so the usual values have started afresh
    low_gain: Bools  # where it and the noise have shrunk alike, as after cautery

    def of(self, columns: list[int]) -> "Pulse":
        if len(columns) == len(self.size_uv):
            return self
        return Pulse._make(each[columns] if np.ndim(each) else each for each in self)  # type: ignore[index]

    def is_steady(self, traces: list[list[int]]) -> Bools:
        """For each list of leads: in the first of them, and in most of the others."""
        if not self.unlike.any():
            return np.ones(len(traces), bool)
        unlike = (self.unlike[leads] for leads in traces)
        return np.array([not each[0] and 2 * each.sum() < len(each) for each in unlike])


class ArtifactGauge:
    def __init__(self, rate_hz: float, channels: int) -> None:
        self._step_ms, self._channels = 1e3 / rate_hz, channels
        self._held: list[tuple[Floats, Floats, Floats]] = []
        self._usual, self._scatter = np.zeros((2, len(FEATURES), self._channels))
        self._lasting: tuple[Floats, Floats] | None = None  # those two, after many sweeps alike
        self._shrunk = np.zeros(self._channels)  # the evidence that a lead's gain is low
        self._area = np.zeros(self._channels)
        self._unlike = np.zeros(self._channels, int)  # sweeps in a row
        self._nowhere = np.zeros(self._channels, bool)
        self._count = self._trusted_in = 0

    def expect_change(self) -> None:
        """The operator has changed something, so a smaller artifact does not mean no current."""
        self._trusted_in, self._lasting = TRUSTED_SWEEPS, None

    def measure(self, around: Floats, usable: Bools) -> Pulse | None:
        """Take in `SweepCutter.around_pulse`. None if every clear artifact has gone."""
        from_rest, features, extremes = _features(around)
        self._trusted_in = max(self._trusted_in - 1, 0)
        trusted = self._count >= TRUSTED_SWEEPS and not self._trusted_in
        if trusted and _has_gone(features, self._usual, usable):
            return None
        size_uv, unsteady_for, low_gain = features[SIZE].copy(), 0, self._nowhere
        if self._lasting and _is_any_unfit(features, *self._lasting, usable, self._shrunk):
            has_shrunk = self._shrunk > SHRUNK
            low_gain = has_shrunk & (features[RANGE] > LEAST_GAIN * self._lasting[0][RANGE])
            usable = usable & ~has_shrunk
            for new, old in zip((from_rest, features, extremes), self._held[0]):
                new[:, ~usable] = old[:, ~usable]  # these keep what they have shown before
        if self._count > CHANGE_SWEEPS:
            unsteady_for = _count_unlike(features, self._usual, self._scatter, usable, self._unlike)
        self._held = [*self._held[1 - HELD_SWEEPS :], (from_rest, features, extremes)]
        self._count += 1
        unlike = self._unlike > 0 if unsteady_for else self._nowhere
        if changed := unsteady_for >= CHANGE_SWEEPS:
            self._held, self._count = self._held[-CHANGE_SWEEPS:], CHANGE_SWEEPS
            self._unlike[:] = 0
        if changed or self._count in (1, 2, 4, 8, 16) or self._count % HELD_SWEEPS == 0:
            self._learn()
        return Pulse(size_uv, self._area, unlike, changed, low_gain)

    def _learn(self) -> None:
        from_rest, features, extremes = map(np.array, zip(*self._held))
        self._usual = _median(features)
        self._scatter = 1.48 * _median(np.abs(features - self._usual))
        if (count := len(features)) == HELD_SWEEPS and not self._trusted_in:
            self._lasting = self._usual, self._scatter
        # A stretch of noise spans about twice as far as its samples stray from their start.
        noise = np.maximum(0.7 * self._usual[NOISE], 1.25 * self._scatter[OFFSET_AFTER])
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
def _features(around: Floats) -> tuple[Floats, Floats, Floats]:
    """The pulse from the rest before it; the numbers that describe it; and its extremes."""
    _, rows, channels = around.shape
    from_rest, features = np.zeros((rows, channels)), np.zeros((STEPS + 1, channels))
    extremes, quarter = np.zeros((2, channels)), max(rows // 4, 1)
    for c in range(channels):
        before, during = around[0, :, c], around[1, :, c]
        if np.isfinite(before.sum() + during.sum()):
            rest = before[-quarter:].mean()
            for row in range(rows):  # arithmetic on slices would be slower, to compile and to run
                from_rest[row, c] = during[row] - rest
                features[AREA, c] += abs(during[row] - rest) / rows
                features[STEPS, c] += abs(before[row] - before[max(row - 1, 0)]) / (rows - 1)
            extremes[0, c], extremes[1, c] = during.min(), during.max()
            features[NOISE, c] = before.max() - before.min()
            features[RANGE, c] = extremes[1, c] - extremes[0, c]
            features[OFFSET_AFTER, c] = from_rest[-quarter:, c].mean()
            stands_out = features[RANGE, c] > CLEAR / 2 * features[NOISE, c]
            features[SIZE, c] = features[RANGE, c] * stands_out
    return from_rest, features, extremes


@kernel
def _has_gone(features: Floats, usual: Floats, usable: Bools) -> bool:
    is_any_clear = False
    for c in range(len(usable)):
        if usable[c] and usual[RANGE, c] > CLEAR * usual[NOISE, c]:
            if features[RANGE, c] >= max(SILENT * usual[RANGE, c], 3 * usual[NOISE, c]):
                return False
            is_any_clear = True
    return is_any_clear


@kernel
def _is_any_unfit(
    features: Floats, usual: Floats, scatter: Floats, usable: Bools, evidence: Floats
) -> bool:
    """Whether any lead is unusable, or has a low gain by the `evidence`, which is added to.

    A weaker stimulus leaves the noise as it was, and an injury leaves the pulse too.
    """
    for c in range(len(evidence)):
        size, is_clear = usual[RANGE, c], usual[RANGE, c] > CLEAR / 2 * usual[NOISE, c] > 0
        # A low gain returns by degrees, so it ends only near the usual size.
        by_chance = 0.0 if evidence[c] > SHRUNK else 4 * scatter[RANGE, c]
        if not is_clear or size - features[RANGE, c] < max(STEADY_SHARE * size, by_chance):
            evidence[c] = 0
        elif usable[c]:
            pulse = np.log(features[RANGE, c] / size + 1e-3)
            noise = np.log(features[STEPS, c] / usual[STEPS, c] + 1e-3)
            total = evidence[c] + pulse * (noise - pulse / 2) / STEPS_ERROR**2
            evidence[c] = min(max(total, -SHRUNK), MOST_EVIDENCE)
    return bool(evidence.max() > SHRUNK or not usable.all())


@kernel
def _count_unlike(
    features: Floats, usual: Floats, scatter: Floats, usable: Bools, counts: NDArray[np.int_]
) -> int:
    """Count on where the pulse is beyond its own scatter, and beyond what the noise could do."""
    for c in range(len(counts)):
        noise, unlike = max(features[NOISE, c], usual[NOISE, c]), False
        if usable[c] and max(features[RANGE, c], usual[RANGE, c]) > CLEAR / 2 * noise:
            for at, reach in ((AREA, 0.7), (OFFSET_AFTER, 1.5)):
                limit = max(STEADY_SHARE * abs(usual[at, c]), STEADY_SCATTERS * scatter[at, c])
                unlike |= abs(features[at, c] - usual[at, c]) > max(limit, reach * noise)
        counts[c] = (counts[c] + 1) * unlike
    return counts.max()
