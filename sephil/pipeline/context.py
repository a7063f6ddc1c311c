"""What all the parts of one pipeline share."""

from dataclasses import dataclass
from typing import Literal

from sephil.core.records import Stream
from sephil.core.settings import Settings
from sephil.extraction.published.methods import Stages
from sephil.pipeline.clock import Clock
from sephil.sync.montage import Montage
from sephil.sync.sweeps import SweepCutter

# "everything": a reading after each sweep. "events": readings only at the end.
# "estimate": the final estimates alone. Whatever is given is the same in all three.
# "sizes": as "events", but single sweeps come at the end, and are against the final estimate.
Wanted = Literal["everything", "events", "estimate", "sizes"]


@dataclass(frozen=True)
class Context:
    settings: Settings
    rate_hz: float
    montage: Montage
    cutter: SweepCutter
    clock: Clock
    published: Stages | None
    wanted: Wanted
    stream: Stream
    trigger: int | str
