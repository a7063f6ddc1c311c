"""What the protocols share."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar

from numpy.typing import NDArray

from sephil.core.errors import InputError
from sephil.core.records import Channel, Chunk, Gap, Stream
from sephil.intake.options import Amplifier

CORRUPT = Gap("corrupt bytes")


class Decoder(ABC):
    """Bytes in, chunks out. However the bytes are split, samples and gaps are the same."""

    start = stop = b""  # what the host sends to begin and to end
    usual_baud: ClassVar[int]
    needs: ClassVar[tuple[str, ...]] = ()  # options that the bytes cannot replace

    def __init__(self, options: Amplifier) -> None:
        missing = [key for key in self.needs if getattr(options, key) is None]
        if missing:
            flags = " and ".join(f"--{key.removesuffix('_hz')}" for key in missing)
            raise InputError(
                f"The {options.protocol} protocol does not state its format. Give {flags}."
            )
        self._options, self._buffer = options, b""
        self._gap: Gap | None = None
        self._started = False

    @abstractmethod
    def feed(self, data: bytes) -> list[Chunk]: ...

    @abstractmethod
    def stream(self) -> Stream | None:
        """The format, as far as the options and the bytes so far give it."""

    @staticmethod
    @abstractmethod
    def bytes_per_sample(channels: int) -> float:
        """The least that one sample of all channels takes."""

    @property
    def described(self) -> bool:
        """False while the board may still say more about its format."""
        return self._started

    def _chunk(self, samples: NDArray[Any]) -> Chunk:
        """Whatever was wrong before the first sample is no gap."""
        gap, self._gap = self._gap if self._started else None, None
        self._started = True
        return Chunk(samples, gap=gap)


def numbered(count: int, zero_count: float = 0.0) -> tuple[Channel, ...]:
    return tuple(Channel(f"CH{at}", None, zero_count=zero_count) for at in range(1, count + 1))
