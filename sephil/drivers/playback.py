"""A file or the simulated rig as a source, at a chosen speed."""

import time
from collections.abc import Callable, Iterator

from sephil.core.records import Chunk, Stream

PACED_CHUNK_S = 0.02
FLAT_OUT_CHUNK_S = 1.0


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
        self.stream, self._rate_hz = stream, speed * stream.rate_hz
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
