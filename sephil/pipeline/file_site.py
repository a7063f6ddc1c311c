"""A site of which only one estimate is wanted: its sweeps are summed in batches, and not judged."""

from sephil.core.records import Record, Stimulus
from sephil.core.rejections import Rejection
from sephil.extraction.auto.preparation import HELD_EPOCHS, Epoch
from sephil.pipeline.context import Context
from sephil.pipeline.file_trace import FileTrace
from sephil.pipeline.scheduler import complete_urgent
from sephil.pipeline.site import Prepared, SiteRun


class FileSite(SiteRun):
    """A stimulus gets its record when its batch is summed. With `sizes`, so does each sweep."""

    def __init__(self, context: Context, number: int, first_index: int, sizes: bool) -> None:
        super().__init__(context, number, first_index)
        self._traces = [
            [FileTrace(context, level, trace, sizes) for trace in range(len(level.outputs))]
            for level in self._levels
        ]
        self._every = [each for level in self._traces for each in level]
        self._onsets: list[int] = []  # of the batch
        self._stimuli: list[Stimulus] = []  # that wait for it, so as to stay in order
        self._detail = f"{'cut sweeps are' if context.stream.sweep_ms else 'it was'} not monitored"

    @property
    def is_full(self) -> bool:
        return max(len(self._onsets), len(self._stimuli)) >= HELD_EPOCHS

    def reject(self, onset: int, reason: Rejection) -> list[Record]:
        for each in self.outputs:
            each.count(reason)
        self._stimuli.append(Stimulus(onset, self.name, reason.value))
        return []

    def finish(self, now: int) -> list[Record]:
        records: list[Record] = []
        for each in self._every:
            each.close()
            records += complete_urgent(each, now) + each.finish(now)
        return records

    def readings(self, now: int) -> list[Record]:
        return [each.reading(now, self._detail) for each in self.outputs]

    def _listen(self, level: int, epoch: Epoch) -> None:
        for each in self._traces[level]:
            each.listen(epoch)

    def _forget(self) -> None:
        self._stimuli = self.sum_batch(0)
        for each in self._every:
            each.forget()

    def _take(self, onset: int, levels: list[Prepared], now: int) -> list[Record]:
        for traces, (epoch, faults) in zip(self._traces, levels):
            for each, fault in zip(traces, faults):
                each.add(onset, epoch, fault)
        self._onsets.append(onset)
        return []

    def sum_batch(self, now: int) -> list[Stimulus]:
        stimuli, self._stimuli = self._stimuli, []
        if self._onsets:
            levels = [zip(*(each.sum_batch(now) for each in traces)) for traces in self._traces]
            for onset, *reasons in zip(self._onsets, *levels):
                stimuli.append(self._stimulus(onset, reasons))
        self._onsets = []
        return stimuli
