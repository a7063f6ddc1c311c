"""What every amplifier driver gives."""

from typing import Protocol

from sephil.core.records import Chunk, Stream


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
