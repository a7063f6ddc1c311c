"""What every kind of stimulus sync gives."""

from typing import Any, NamedTuple, Protocol

from numpy.typing import NDArray

from sephil.core.records import Floats, Gap, Labels
from sephil.core.rejections import Rejection

BOUNCE_S = 0.005  # a trigger line that rises again this soon is only chattering


class Onset(NamedTuple):
    known: int  # the sample with which it could be known; the same under any chunking
    sample: int
    code: str = "1"
    reason: Rejection = Rejection.NONE  # why no sweep can be cut here, if none can
    labels: Labels = ()


class Scan(NamedTuple):
    """What a stretch of a trigger line held, up to where it did something new, if it did."""

    onsets: list[Onset]
    relearn_from: int | None = None


class Finder(Protocol):
    def find(self, start: int, raw: NDArray[Any], primary_uv: Floats) -> list[Onset]:
        """The onsets that these samples, beginning at index `start`, make known."""

    def flush(self) -> list[Onset]:
        """The onsets in samples that are being held back, since no more will follow them."""

    def skip(self, start: int, gap: Gap) -> None:
        """Samples were lost just before index `start`."""
