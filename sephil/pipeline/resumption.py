"""What a pipeline needs to go on with a case that an earlier run began."""

from typing import NamedTuple

from sephil.core.records import Baseline
from sephil.monitoring.monitor import Pattern


class ResumedTrace(NamedTuple):
    baselines: list[Baseline]  # oldest first, and then once more the one that is in force
    pattern: Pattern
    alarm_stands: bool
    current_ma: float  # at that baseline


class Resumption(NamedTuple):
    time_s: float  # of the first new sample, from the start of the case
    text: str  # of the event that tells of it
    traces: dict[int, ResumedTrace]  # those that have a baseline
