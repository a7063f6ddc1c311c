"""One stimulation site: place and cut each sweep, and prepare it once for each level."""

from abc import ABC, abstractmethod
from collections import defaultdict

import numpy as np

from sephil.core.records import Action, Bools, Floats, Record, Stimulus
from sephil.core.rejections import Rejection
from sephil.core.response import Response
from sephil.core.settings import Settings
from sephil.extraction.auto.model import Model, model_for
from sephil.extraction.auto.preparation import Epoch, Preparation
from sephil.pipeline.context import Context
from sephil.pipeline.timing import SiteTiming
from sephil.pipeline.trace import TraceOutput
from sephil.sync.census import StimulusCensus
from sephil.sync.gauge import ArtifactGauge

BEFORE_PULSE_S = 0.002  # a filter without delay spreads the artifact so far ahead
Prepared = tuple[Epoch, list[Rejection]]  # with the fault of each trace's primary


def model_of(settings: Settings, response: Response, rate_hz: float) -> Model:
    return model_for(
        response, rate_hz, settings.blank_ms, settings.low_hz, settings.high_hz(response)
    )


class Level:
    """The traces of one site that share a window and a working rate.

    `leads` has each one's primary and references, counted among the level's `columns`.
    """

    def __init__(self, model: Model, outputs: list[TraceOutput], is_cut: bool) -> None:
        self.model, self.span, self.outputs = model, model.grid.span, outputs
        self.columns = sorted({column for each in outputs for column in each.columns})
        self.leads = [[self.columns.index(column) for column in each.columns] for each in outputs]
        self.preparation = Preparation(model, len(self.columns), follows_mains=not is_cut)
        self.is_control = outputs[0].trace.control


class SiteRun(ABC):
    """What is done with the prepared sweeps is left to a live site, or to that of a file."""

    def __init__(self, context: Context, number: int, first_index: int) -> None:
        settings, derivations = context.settings, context.montage.derivations[number]
        self.name, self._context = settings.all_sites[number].name, context
        self.outputs: list[TraceOutput] = []
        alike: dict[Model, list[TraceOutput]] = {}
        for index, derivation in enumerate(derivations, first_index):
            model = model_of(settings, derivation.response, context.rate_hz)
            self.outputs.append(TraceOutput(context, index, self.name, derivation, model))
            alike.setdefault(model, []).append(self.outputs[-1])
        levels = (Level(*each, bool(context.stream.sweep_ms)) for each in alike.items())
        # Controls go first, since they may put the stimulus in doubt for the rest.
        self._levels = sorted(levels, key=lambda level: not level.is_control)
        self.first = min(level.span.first for level in self._levels)
        self.stop = max(level.span.stop for level in self._levels)
        # One for each group, since a group at a lower current has not lost its stimulus.
        self._gauges: dict[int, ArtifactGauge] = defaultdict(
            lambda: ArtifactGauge(context.rate_hz, len(context.montage.labels))
        )
        self.census = StimulusCensus(
            self.name, context.rate_hz, settings.stimulus_hz, settings.jitter_ms
        )
        earliest_ms = min(each.response.peak_ms[0] for each in derivations)
        self._timing = SiteTiming(context, self.name, derivations[0].column, self.stop, earliest_ms)
        self._started = False
        self._unfiltered: list[int] = []

    @abstractmethod
    def reject(self, onset: int, reason: Rejection) -> list[Record]: ...

    @abstractmethod
    def finish(self, now: int) -> list[Record]:
        """Give every trace a fit of its own sweeps."""

    @abstractmethod
    def readings(self, now: int) -> list[Record]: ...

    @abstractmethod
    def _listen(self, level: int, epoch: Epoch) -> None:
        """An epoch from before the first stimulus."""

    @abstractmethod
    def _take(self, onset: int, levels: list[Prepared], now: int) -> list[Record]: ...

    @abstractmethod
    def _forget(self) -> None:
        """The sweeps so far were cut in the wrong place."""

    def _may_forget(self) -> bool:
        return True

    def tick(self, now: int) -> list[Record]:
        return []

    def act(self, action: Action, now: int) -> list[Record]:
        is_own = action.trace in (-1, *(each.index for each in self.outputs))
        if is_own and action.kind in ("baseline", "current"):
            for gauge in self._gauges.values():
                gauge.expect_change()
        return []

    def notices(self) -> list[str]:
        return self._timing.notices + [text for each in self.outputs for text in each.notices()]

    def expect(self, onset: int) -> None:
        self._timing.blank_repeats(onset)
        if self._context.published:
            self._unfiltered.append(onset)

    def place(self, onset: int) -> int | None:
        """Where the stimulus of this trigger came, or None if its sweep cannot be placed."""
        shift, starts_afresh = self._timing.check(onset, self._may_forget())
        if starts_afresh:
            self._forget()
            for each in self.outputs:
                each.forget()
        if shift and onset in self._unfiltered:
            self._unfiltered[self._unfiltered.index(onset)] += shift
        if shift is None or (shift and not self._context.cutter.move(onset, onset + shift)):
            return None
        return onset + shift

    def take_average(self, onset: int, now: int) -> list[Record]:
        """The file's one sweep is an average already, and is measured as it stands."""
        for level in self._levels:
            for each in level.outputs:
                column, span = each.columns[0], level.span
                lead, row, _ = self._context.cutter.beside(onset, 0, onset + span.stop, column)
                if np.isnan(window := lead[row + span.first :]).any():
                    return self.reject(onset, Rejection.MISSING)
                before = lead[: max(row - round(BEFORE_PULSE_S * self._context.rate_hz), 0)]
                each.draw_average(window, before[np.isfinite(before)])
        return [Stimulus(onset, self.name), *self.readings(now)]

    def cancel(self, start: int, samples: Floats, blanked: Bools) -> None:
        """Run the published cancellers over newly conditioned samples."""
        if self._context.published is None:
            return
        stop = start + len(samples)
        onsets = sorted(onset - start for onset in self._unfiltered if start <= onset < stop)
        self._unfiltered = [onset for onset in self._unfiltered if onset >= stop]
        for each in self.outputs:
            if each.published:
                each.published.cancel(samples, blanked, onsets)

    def restart(self) -> None:
        self.census.interrupt()
        for level in self._levels:
            level.preparation.restart()

    def mains_lock_hz(self) -> float | None:
        """The mains frequency, if the stimuli keep in step with it."""
        return self._levels[-1].preparation.mains.locked_hz()

    def add(self, onset: int, now: int, group: int) -> list[Record]:
        cutter = self._context.cutter
        for number, level in enumerate(() if self._started else self._levels):
            for sweep in cutter.lead_in(onset, level.span, level.columns):
                self._listen(number, level.preparation.process(sweep, None))
        self._started = True
        sweeps = [cutter.cut(onset, level.span, level.columns) for level in self._levels]
        usable = np.zeros(len(self._context.montage.labels), bool)
        for level, sweep in zip(self._levels, sweeps):
            usable.put(level.columns, sweep.usable)
        around = cutter.around_pulse(onset, onset + self.stop, self._timing.held)
        if not (pulse := self._gauges[group].measure(around, usable)):
            return self.reject(onset, Rejection.NO_PULSE)
        for each in self.outputs:
            each.pulse_uv = pulse.size_uv.item(each.columns[0])
        if np.count_nonzero(pulse.low_gain):
            low = [pulse.low_gain[level.columns] for level in self._levels]
            sweeps = [each.rejected(own, Rejection.LOW_GAIN) for each, own in zip(sweeps, low)]
        prepared = [
            (
                level.preparation.process(sweep, pulse.of(level.columns), group),
                [sweep.faults[leads[0]] for leads in level.leads],
            )
            for level, sweep in zip(self._levels, sweeps)
        ]
        return self._take(onset, prepared, now)

    def _stimulus(self, onset: int, reasons: list[list[Rejection]]) -> Stimulus:
        """It counts as accepted if any monitored trace, of any level, could use its sweep."""
        monitored = (own for level, own in zip(self._levels, reasons) if not level.is_control)
        decisive = [why for own in monitored for why in own] or reasons[-1][-1:]
        return Stimulus(onset, self.name, decisive[0].value if all(decisive) else "")
