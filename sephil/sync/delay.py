"""When the stimulus artifact comes after its trigger, to a fraction of a sample."""

import math
from typing import NamedTuple

import numpy as np

from sephil.core.records import Floats, Ints

BEFORE_MS, AFTER_MS, RISE_MS = 5.0, 30.0, 1.0
STANDS_OUT = 6.0  # times the usual step: of the mean sweep to be seen, or of each to be timed
LEAST_TIMED = 5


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
    steps, reach = np.diff(sweeps), math.ceil(RISE_MS * rate_hz / 1e3) + 1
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
