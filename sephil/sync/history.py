"""The most recent samples of a stream, addressed by their index in the whole run."""

import numpy as np

from sephil.core.records import Floats, Ints


class History:
    def __init__(self, keep: int, channels: int) -> None:
        self._keep = keep
        self._buffer = np.full((2 * keep, channels), np.nan)
        self._filled = keep  # the time before the run reads as NaN
        self.end = 0

    def append(self, samples: Floats) -> None:
        self.end += len(samples)
        samples = samples[-self._keep :]
        if self._filled + len(samples) > len(self._buffer):
            self._buffer[: self._keep] = self._buffer[self._filled - self._keep : self._filled]
            self._filled = self._keep
        self._buffer[self._filled : self._filled + len(samples)] = samples
        self._filled += len(samples)

    def take(self, indices: Ints) -> Floats:
        """A copy, with a row for each of these samples."""
        first = int(indices.min())
        return self.view(first, int(indices.max()) + 1).take(indices - first, axis=0)

    def view(self, start: int, stop: int) -> Floats:
        """Valid until the next `append`."""
        if start < self.end - self._keep or stop > self.end:
            raise IndexError(f"samples {start} to {stop} are not held")
        return self._buffer[self._filled - (self.end - start) : self._filled - (self.end - stop)]
