"""The exact replay of a case that was resumed."""

from dataclasses import replace

from numpy.typing import ArrayLike

from sephil.core.records import Chunk, Stream
from sephil.core.settings import Settings
from sephil.pipeline.resumption import Resumption
from sephil.pipeline.stream import Pipeline
from sephil.results.records import Record


class ResumedReplay(Pipeline):
    """It hands each part to a new pipeline, as the live runs did. A gap marks a part's start."""

    def __init__(
        self, stream: Stream, settings: Settings, resumptions: dict[int, Resumption]
    ) -> None:
        super().__init__(stream, settings)
        self._resumptions = resumptions
        self._part = Pipeline(stream, settings)
        self._first = 0

    @property
    def samples(self) -> int:
        return self._first + self._part.samples

    @property
    def next_due(self) -> float:
        return self._first + self._part.next_due

    def process(self, chunk: Chunk | ArrayLike) -> list[Record]:
        assert isinstance(chunk, Chunk)
        records = []
        if chunk.gap and (resumption := self._resumptions.pop(self.samples, None)):
            records = self.finish()
            chunk = replace(chunk, gap=None)
            part = Pipeline(self.stream, self.settings, resumption=resumption)
            self._first = self.samples
            self._part = part
            self.clock = part.clock
        markers = tuple(
            replace(marker, sample=marker.sample - self._first) for marker in chunk.markers
        )
        return records + self._in_the_case(self._part.process(replace(chunk, markers=markers)))

    def finish(self) -> list[Record]:
        return self._in_the_case(self._part.finish())

    def _in_the_case(self, records: list[Record]) -> list[Record]:
        return [replace(record, sample=max(record.sample, 0) + self._first) for record in records]
