"""Cut sweeps whose stimuli came at other times than their file says."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from sephil.core.records import Chunk, Marker, Stream
from sephil.formats.read.file import File


class Retimed:
    """`shifts` take each marker's sample to its stimulus. One without a stimulus is rejected."""

    def __init__(self, file: File, stream: Stream, shifts: Mapping[int, int | None]) -> None:
        assert stream.sweep_ms is not None
        self._file, self._shifts, self.samples = file, shifts, file.samples
        (start_ms, stop_ms), step_ms = stream.sweep_ms, 1e3 / stream.rate_hz
        # The span is what most still have. An odd sweep that lacks some of it is rejected.
        least, most = np.quantile(
            [s for s in shifts.values() if s is not None], (0.1, 0.9), method="nearest"
        ).tolist()
        self.stream = replace(
            stream, sweep_ms=(start_ms - least * step_ms, stop_ms - most * step_ms)
        )

    def chunks(self, size: int) -> Iterator[Chunk]:
        for chunk in self._file.chunks(size):
            yield replace(chunk, markers=tuple(map(self._moved, chunk.markers)))

    def _moved(self, marker: Marker) -> Marker:
        if (shift := self._shifts.get(marker.sample, 0)) is None:
            return replace(marker, rejected=True)
        return replace(marker, sample=marker.sample + shift)
