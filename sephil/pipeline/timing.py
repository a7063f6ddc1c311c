"""What a site's first lead shows around each trigger, before a sweep is cut there."""

from sephil.core.records import Bools, Floats
from sephil.pipeline.context import Context
from sephil.sync.held import held_span
from sephil.sync.repeats import RepeatFinder
from sephil.sync.trigger_check import Placement, TriggerCheck

LONGEST_LOOK_S, LEAST_BEFORE_S = 0.4, 0.04
HELD = (
    "another program has zeroed or held the samples of {} from {:.1f} to {:.1f} ms at each "
    "stimulus; they are bridged, and no wave can be seen there"
)


class SiteTiming:
    """`held` is the span that another program has blanked at the last trigger, if it has."""

    def __init__(
        self, context: Context, site: str, column: int, stop: int, earliest_ms: float
    ) -> None:
        self._context, self._site, self._column, self._stop = context, site, column, stop
        settings, rate_hz = context.settings, context.rate_hz
        interval_s = min(1 / settings.stimulus_hz, LONGEST_LOOK_S)
        self._before = max(round(interval_s * rate_hz) - stop, round(LEAST_BEFORE_S * rate_hz))
        self._trigger_check = TriggerCheck(site, rate_hz, settings.marker_delay_ms)
        self._repeats = RepeatFinder(site, rate_hz, settings.blank_ms, earliest_ms, stop)
        self._has_told_held = False
        self.held: tuple[int, int] | None = None
        self.notices = self._trigger_check.notices

    def check(self, onset: int, may_restart: bool) -> Placement:
        cutter, rate_hz = self._context.cutter, self._context.rate_hz
        start, stop = onset - self._before, onset + self._stop
        lead, row, others = cutter.beside(onset, start, stop, self._column)
        self.held = held_span(lead, row, rate_hz)
        if self.held:
            cutter.widen(*self.held)
            if not self._has_told_held:
                before_ms, after_ms = (1e3 * each / rate_hz for each in self.held)
                self.notices.append(HELD.format(self._site, -before_ms, after_ms))
            self._has_told_held = True
        placement = Placement() if self.held else self._placed(lead, row, others, may_restart)
        if placement.shift == 0 and not self.held and self._repeats.add(lead, row, others):
            placement = placement._replace(starts_afresh=may_restart)
        cutter.widen(0, self._repeats.length)
        if self._repeats.notice and self._repeats.notice not in self.notices:
            self.notices.append(self._repeats.notice)
        return placement

    def blank_repeats(self, onset: int) -> None:
        for offset in self._repeats.offsets:
            self._context.cutter.blank(onset + offset, is_marked=False)

    def _placed(self, lead: Floats, row: int, others: Bools, may_restart: bool) -> Placement:
        if self._context.trigger == "artifact":
            return Placement()
        if self._context.stream.sweep_ms:  # no more of a cut sweep can be had
            self._trigger_check.place(lead, row, others, may_restart=False)
            return Placement()
        return self._trigger_check.place(lead, row, others, may_restart)
