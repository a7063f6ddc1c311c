"""What extraction hands to monitoring: what one sweep shows, and a response to compare it with."""

from dataclasses import dataclass
from typing import Protocol

from sephil.core.records import Bools, Estimate, Floats


class Whitening(Protocol):
    """How waves look once the noise is white and has unit variance. It changes at each refit."""

    @property
    def time_ms(self) -> Floats:
        """The times at which candidate waves are to be given."""

    @property
    def artifact(self) -> Floats:
        """(values, shapes): each column is one standard deviation of the artifact's tail."""

    def waves(self, waves: Floats, pattern: Floats) -> Floats:
        """(times, waves) to (values, waves); `pattern` is their size in each lead."""


@dataclass(frozen=True)
class WhitenedSweep:
    """One sweep, with the precision of each of its values."""

    values: Floats
    weights: Floats
    whitening: Whitening


@dataclass(frozen=True)
class Template:
    """A response to compare single sweeps with: a sum of parts, each with its size in each lead."""

    estimate: Estimate
    time_ms: Floats
    waves: Floats  # (times, parts)
    patterns: Floats  # (parts, leads)
    gain_error: float  # its own uncertainty, as a share of its size
    has_large_tail: bool = False  # then some of it may be what is left of the artifact's tail
    other_wave: Floats | None = None  # what the references hold, which may stay or go
    other_pattern: Floats | None = None


@dataclass(frozen=True)
class RecentSize:
    """A template's size in the mean of the latest sweeps, with the artifact's tail fitted anew."""

    gain: float
    error: float
    sweeps: int


@dataclass(frozen=True)
class LeadActivity:
    """What the leads picked up during one sweep. The arrays have an entry for each lead."""

    sweep: Floats  # (rows, leads), without mains
    samples: Floats  # the same without all that the stimulus evokes
    power: Floats
    mains_power: Floats
    pulse_uv: Floats  # the stimulus artifact's size; zero where it does not stand out
    usable: Bools


def artifact_reason(until_ms: float) -> str:
    return (
        f"the stimulus artifact covers the first {until_ms:.0f} ms: "
        "turn the notch off, widen the band, move the ground"
    )
