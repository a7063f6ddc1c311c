"""What all the parts of one pipeline share."""

from collections.abc import Sequence
from dataclasses import dataclass

from sephil.core.groups import Grouping
from sephil.core.records import Stream
from sephil.core.settings import Settings
from sephil.extraction.derivations import Search
from sephil.extraction.published.methods import Stages
from sephil.pipeline.clock import Clock
from sephil.sync.montage import Montage
from sephil.sync.sweeps import SweepCutter


@dataclass(frozen=True)
class Context:
    settings: Settings
    rate_hz: float
    montage: Montage
    cutter: SweepCutter
    clock: Clock
    published: Stages | None
    stream: Stream
    trigger: int | str
    grouping: Grouping | None
    search: Sequence[Search]  # for each site, if its primary was chosen on these sweeps
