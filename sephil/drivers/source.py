"""What every amplifier driver gives."""

from typing import Protocol

from sephil.core.records import Chunk, Stream


class Source(Protocol):
    stream: Stream
    live: bool  # it cannot be made to wait, and its silence is a fault

    def read(self) -> list[Chunk] | None:
        """What has come, within a fraction of a second; None at the end.

        A gap goes on the first chunk that has samples after it.
        """

    def close(self) -> None: ...
