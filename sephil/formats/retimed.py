"""Cut sweeps whose stimuli came at other times than their file says."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

from sephil.core.records import Chunk, Stream
from sephil.formats.read.file import File


class Retimed:
    """`shifts` take each marker's sample to its stimulus. The span is what all still have."""

    def __init__(self, file: File, stream: Stream, shifts: Mapping[int, int]) -> None:
        assert stream.sweep_ms is not None
        self._file, self._shifts, self.samples = file, shifts, file.samples
        (start_ms, stop_ms), step_ms = stream.sweep_ms, 1e3 / stream.rate_hz
        start_ms -= min(shifts.values()) * step_ms
        stop_ms -= max(shifts.values()) * step_ms
        self.stream = replace(stream, sweep_ms=(start_ms, stop_ms))

    def chunks(self, size: int) -> Iterator[Chunk]:
        for chunk in self._file.chunks(size):
            moved = (
                replace(m, sample=m.sample + self._shifts.get(m.sample, 0)) for m in chunk.markers
            )
            yield replace(chunk, markers=tuple(moved))
