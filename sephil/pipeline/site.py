"""One stimulation site: each sweep is prepared once for each level, and shared among its traces."""

import math
from collections import deque
from dataclasses import replace
from itertools import islice

import numpy as np

from sephil.core.nerves import Response
from sephil.core.records import Action, Bools, Event, Floats, Record, Stimulus
from sephil.core.rejections import Rejection
from sephil.core.settings import Settings
from sephil.extraction.auto.model import Model, model_for
from sephil.extraction.auto.preparation import Preparation
from sephil.monitoring.location import locate
from sephil.pipeline.context import Context
from sephil.pipeline.timing import SiteTiming
from sephil.pipeline.trace import TraceRun
from sephil.sync.census import StimulusCensus
from sephil.sync.gauge import ArtifactGauge
from sephil.sync.montage import Derivation

CATCH_UP_S = 0.025  # after a sweep; by then its estimates have left in an earlier chunk
BEFORE_PULSE_S = 0.002  # a filter without delay spreads the artifact so far ahead
MOST_CATCHING_UP = 2  # traces after one sweep, so that they are done before the next


def model_of(settings: Settings, response: Response, rate_hz: float) -> Model:
    return model_for(
        response, rate_hz, settings.blank_ms, settings.low_hz, settings.high_hz(response)
    )


class LevelRun:
    """The traces of one site that share a window and a working rate."""

    def __init__(self, model: Model, derivations: list[Derivation], is_cut: bool) -> None:
        self.span = model.grid.span
        self.columns = sorted(
            {at for each in derivations for at in (each.column, *each.references)}
        )
        self.preparation = Preparation(model, len(self.columns), follows_mains=not is_cut)
        self.traces: list[TraceRun] = []


class SiteRun:
    def __init__(self, context: Context, number: int, first_index: int) -> None:
        self.name, self._context = context.settings.all_sites[number].name, context
        derivations, levels = context.montage.derivations[number], dict[Response, LevelRun]()
        self.traces: list[TraceRun] = []
        for index, derivation in enumerate(derivations, first_index):
            response = derivation.response
            model = model_of(context.settings, response, context.rate_hz)
            if response not in levels:
                alike = [each for each in derivations if each.response == response]
                levels[response] = LevelRun(model, alike, bool(context.stream.sweep_ms))
            run = TraceRun(context, index, self.name, derivation, model, levels[response].columns)
            levels[response].traces.append(run)
            self.traces.append(run)
        # Controls go first, since they may put the stimulus in doubt for the rest.
        self._levels = sorted(levels.values(), key=lambda level: not level.traces[0].trace.control)
        self.first = min(level.span.first for level in self._levels)
        self.stop = max(level.span.stop for level in self._levels)
        self.gauge = ArtifactGauge(context.rate_hz, len(context.montage.labels))
        settings = context.settings
        self.census = StimulusCensus(
            self.name, context.rate_hz, settings.stimulus_hz, settings.jitter_ms
        )
        self.timing = SiteTiming(context, self.name, derivations[0].column, self.stop)
        self._started = False
        self.catch_up_at = math.inf  # the sample at which the traces do the work that can wait
        self._turns = deque(self.traces)
        self._unfiltered: list[int] = []
        self._since_alarm = 0

    def expect(self, onset: int) -> None:
        self._unfiltered.append(onset)

    def place(self, onset: int) -> int | None:
        """Where the stimulus of this trigger came, or None if its sweep cannot be placed."""
        has_baseline = any(run.monitor.period.baseline for run in self.traces)
        shift, starts_afresh = self.timing.check(onset, may_restart=not has_baseline)
        for run in self.traces if starts_afresh else ():
            run.forget()
        if shift and onset in self._unfiltered:
            self._unfiltered[self._unfiltered.index(onset)] += shift
        if shift is None or (shift and not self._context.cutter.move(onset, onset + shift)):
            return None
        return onset + shift

    def take_average(self, onset: int, now: int) -> list[Record]:
        """The file's one sweep is an average already, and is measured as it stands."""
        for level in self._levels:
            for run in level.traces:
                column, span = level.columns[run.lead], level.span
                lead, row, _ = self._context.cutter.beside(onset, 0, onset + span.stop, column)
                if np.isnan(window := lead[row + span.first :]).any():
                    return self.reject(onset, Rejection.MISSING)
                before = lead[: max(row - round(BEFORE_PULSE_S * self._context.rate_hz), 0)]
                run.take_average(window, before[np.isfinite(before)])
        return [Stimulus(onset, self.name), *self.readings(self.traces, now)]

    def cancel(self, start: int, samples: Floats, blanked: Bools) -> None:
        """Run the published cancellers over newly conditioned samples."""
        stop = start + len(samples)
        onsets = sorted(onset - start for onset in self._unfiltered if start <= onset < stop)
        self._unfiltered = [onset for onset in self._unfiltered if onset >= stop]
        for run in self.traces:
            if run.published:
                run.published.cancel(samples, blanked, onsets)

    def restart(self) -> None:
        self.census.interrupt()
        for level in self._levels:
            level.preparation.restart()

    def mains_lock_hz(self) -> float | None:
        """The mains frequency, if the stimuli keep in step with it."""
        return self._levels[-1].preparation.mains.locked_hz()

    def act(self, action: Action, now: int) -> list[Record]:
        runs = [run for run in self.traces if action.trace in (-1, run.index)]
        if runs and action.kind in ("baseline", "current"):
            self.gauge.expect_change()
        records = [record for run in runs for record in run.act(action, now)]
        if action.kind in ("baseline", "undo baseline", "pause", "silence"):
            records += self.readings(runs, now)
        return records

    def reject(self, onset: int, reason: Rejection) -> list[Record]:
        for run in self.traces:
            run.reject(reason)
        return [Stimulus(onset, self.name, reason.value)]

    def add(self, onset: int, now: int) -> list[Record]:
        """A stimulus counts as accepted if any monitored channel could use its sweep."""
        cutter = self._context.cutter
        if not self._started:
            self._listen(onset)
        sweeps = [cutter.cut(onset, level.span, level.columns) for level in self._levels]
        usable = np.zeros(len(self._context.montage.labels), bool)
        for level, sweep in zip(self._levels, sweeps):
            usable[level.columns] = sweep.usable
        around = cutter.around_pulse(onset, onset + self.stop, self.timing.held)
        if not (pulse := self.gauge.measure(around, usable)):
            return self.reject(onset, Rejection.NO_PULSE)
        records: list[Record] = []
        reasons, suspected_fault = {}, Rejection.NONE
        for level, sweep in zip(self._levels, sweeps):
            epoch = level.preparation.process(sweep, pulse.of(level.columns))
            for run in level.traces:
                if reason := sweep.faults[run.lead]:
                    run.reject(reason)
                else:
                    reason, found = run.add(onset, epoch, suspected_fault, now)
                    records += found
                reasons[run] = reason
            if self._controls_fade(level, reasons):
                suspected_fault = Rejection.STIMULUS_SUSPECT
        decisive = [why for run, why in reasons.items() if not run.trace.control] or [reason]
        self.catch_up_at = min(self.catch_up_at, now + round(CATCH_UP_S * self._context.rate_hz))
        stimulus = Stimulus(onset, self.name, decisive[0].value if all(decisive) else "")
        return [stimulus, *self._located(records), *self.readings(self.traces, now)]

    def catch_up(self, now: int) -> list[Record]:
        """Refit, and try for baselines. With many traces, they take turns."""
        self.catch_up_at = math.inf
        records: list[Record] = []
        for run in list(islice(filter(TraceRun.is_behind, self._turns), MOST_CATCHING_UP)):
            if found := run.catch_up(now):
                records += found + self.readings([run], now)
            self._turns.remove(run)
            self._turns.append(run)
        return records

    def readings(self, runs: list[TraceRun], now: int, final: bool = False) -> list[Record]:
        if not final and self._context.wanted != "everything":
            return []
        location = self._location() if any(run.monitor.state == "alarm" for run in runs) else ""
        return [run.reading(now, location) for run in runs]

    def _controls_fade(self, level: LevelRun, reasons: dict[TraceRun, Rejection]) -> bool:
        controls = [run for run in level.traces if run.trace.control and not reasons[run]]
        return bool(controls) and all(run.monitor.doubts_the_stimulus() for run in controls)

    def _located(self, records: list[Record]) -> list[Record]:
        """Add to each alarm where the change lies."""
        self._since_alarm += 1
        for at, event in enumerate(records):
            if isinstance(event, Event) and event.kind == "alarm":
                run = next(run for run in self.traces if run.trace.channel == event.channel)
                self._since_alarm = run.changed_sweeps
                if location := self._location():
                    records[at] = replace(event, text=f"{event.text}; {location}")
        return records

    def _location(self) -> str:
        return locate([(run.trace, run.monitor) for run in self.traces], self._since_alarm)

    def _listen(self, onset: int) -> None:
        self._started = True
        for level in self._levels:
            for sweep in self._context.cutter.lead_in(onset, level.span, level.columns):
                epoch = level.preparation.process(sweep, None)
                for run in level.traces:
                    run.tracker.listen(epoch)
