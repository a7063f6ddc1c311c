"""What all the parts of one pipeline share."""

from typing import NamedTuple

from sephil.core.records import Stream
from sephil.core.settings import Settings
from sephil.extraction.output import TraceOutput
from sephil.sync.cutter import SweepCutter
from sephil.sync.elapsed import Clock


class Context(NamedTuple):
    stream: Stream
    settings: Settings
    trigger: int | str
    cutter: SweepCutter
    clock: Clock
    outputs: list[TraceOutput]
