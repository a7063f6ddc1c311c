"""What every amplifier driver gives; and a file or the simulated rig as such a source."""

import time
from collections.abc import Callable, Iterator
from typing import Protocol

from sephil.core.records import Chunk, Stream

PACED_CHUNK_S = 0.02
FLAT_OUT_CHUNK_S = 1.0


class Source(Protocol):
    """What `connect` needs of an amplifier of your own.

    Attributes
    ----------
    stream : Stream
    live : bool
        It cannot be made to wait, and its silence is a fault. Otherwise its time is its count of
        samples, and a script reads nothing ahead.

    Examples
    --------
    >>> class Noise:
    ...     stream, live = sephil.Stream(5000, (sephil.Channel("Cz"),)), False
    ...     def read(self):
    ...         return [sephil.Chunk(np.random.normal(size=(50, 1)))]
    ...     def close(self):
    ...         pass
    >>> len(Noise().read()[0].samples)
    50
    """

    stream: Stream
    live: bool

    def read(self) -> list[Chunk] | None:
        """What has come, within a fraction of a second; None at the end.

        A gap goes on the first chunk that has samples after it.
        """

    def close(self) -> None: ...


class Playback:
    """`speed` is a multiple of real time; infinity is flat out. `samples` is a file's length."""

    live = False

    def __init__(
        self,
        stream: Stream,
        chunks: Callable[[int], Iterator[Chunk]],
        speed: float,
        samples: int | None = None,
        longest_s: float = FLAT_OUT_CHUNK_S,
    ) -> None:
        self.stream = stream
        self._rate_hz = speed * stream.rate_hz
        self.samples = samples
        seconds = min(PACED_CHUNK_S * speed, longest_s)
        self._chunks = chunks(max(1, round(seconds * stream.rate_hz)))
        self._due_s: float | None = None

    def read(self) -> list[Chunk] | None:
        chunk = next(self._chunks, None)
        if chunk is None:
            return None
        now_s = time.monotonic()
        self._due_s = max(self._due_s or now_s, now_s - 1) + len(chunk.samples) / self._rate_hz
        time.sleep(max(self._due_s - now_s, 0))
        return [chunk]

    def close(self) -> None:
        pass
