"""What extraction hands to monitoring: what one sweep shows, and a response to compare it with.

All of it is plain arrays and numbers, so that reading it can set off no work.
"""

from copy import copy
from typing import Any, NamedTuple

from sephil.core.records import Bools, Floats
from sephil.extraction.autoregression import whitened_waves
from sephil.results.estimate import Estimate

Row = dict[str, Any]


class SetAside(NamedTuple):
    """What a fit has taken for the artifact's tail in the primary. Some of it may be response."""

    wave: Floats  # (times,)
    artifact: int  # the same number means the same artifact


class Whitening(NamedTuple):
    """How waves look in one trace once its noise is white. It holds until the next is given."""

    time_ms: Floats
    mixing: Floats  # (leads, series)
    taps: Floats
    artifact: Floats  # (values, shapes): each is one standard deviation of the artifact's tail
    set_aside: SetAside | None = None

    def waves(self, waves: Floats, pattern: Floats) -> Floats:
        """(times, waves) to (values, waves); `pattern` is their size in each lead."""
        return whitened_waves(self.taps, waves[:, None, :] * (pattern @ self.mixing)[:, None])


class WhitenedSweep(NamedTuple):
    """One sweep as each trace's `Whitening` shows it, without the artifact's expected tail."""

    values: Floats  # (traces, rows * series)
    precision: Floats  # (traces,), of each of those values
    rows: int  # that come before the next stimulus
    too_noisy: Bools  # (traces,)
    steady: Bools  # (traces,): the stimulus artifact is the one that the whitening allows for


class Template(NamedTuple):
    """A response to compare single sweeps with: a sum of parts, each with its size in each lead."""

    estimate: Estimate
    time_ms: Floats
    waves: Floats  # (times, parts)
    patterns: Floats  # (parts, leads)
    gain_error: float  # its own uncertainty, as a share of its size
    has_large_tail: bool = False  # then some of it may be what is left of the artifact's tail
    other_wave: Floats | None = None  # what the references hold, which may stay or go
    other_pattern: Floats | None = None
    set_aside: SetAside | None = None


class RecentSize(NamedTuple):
    """A template's size in the mean of the latest sweeps, beside the artifact's tail."""

    gain: float
    error: float
    sweeps: int


class SizesSoFar(NamedTuple):
    """A template's size in the first so many of its sweeps, for a growing number of them."""

    sweeps: Floats
    weights: Floats
    gains: Floats


class LeadActivity(NamedTuple):
    """What the leads picked up during one sweep. The arrays have an entry for each lead."""

    sweep: Floats  # (rows, leads), without mains
    noise: Floats  # the same without all that the stimulus evokes
    power: Floats
    mains_power: Floats
    pulse_uv: Floats  # the stimulus artifact's size; zero where it does not stand out
    usable: Bools


def artifact_reason(until_ms: float) -> str:
    return (
        f"the stimulus artifact covers the first {until_ms:.0f} ms: "
        "turn the notch off, widen the band, move the ground"
    )


class PerTrace:
    """Each attribute named in `state` is an array or a list over the traces, or is `PerTrace`."""

    state: tuple[str, ...]

    def row(self, trace: int) -> Row:
        """A copy of all that one trace has here."""
        parts = {name: getattr(self, name) for name in self.state}
        return {
            name: part.row(trace) if isinstance(part, PerTrace) else copy(part[trace])
            for name, part in parts.items()
        }

    def restore(self, trace: int, row: Row) -> None:
        for name, value in row.items():
            if isinstance(part := getattr(self, name), PerTrace):
                part.restore(trace, value)
            else:
                part[trace] = value
