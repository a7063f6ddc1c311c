"""What a site's first lead shows around each trigger, before a sweep is cut there."""

from typing import NamedTuple

import numpy as np

from sephil.core.records import Bools, Floats, Ints
from sephil.core.settings import Settings
from sephil.sync.artifact import extremes
from sephil.sync.conditioning import Blanks, held_span
from sephil.sync.cutter import Held, RawSamples
from sephil.sync.kernel import kernel
from sephil.sync.montage import LevelLeads
from sephil.sync.repeats import RepeatFinder
from sephil.sync.trigger_check import (
    STEEPNESS,
    Placement,
    Sighting,
    Step,
    TriggerCheck,
    is_square_edge,
    sharp_pulses,
)

LONGEST_LOOK_S = 0.4
LEAST_BEFORE_S = 0.04
HELD = (
    "another program has zeroed or held the samples of {} from {:.1f} to {:.1f} ms at each "
    "stimulus; they are bridged, and no wave can be seen there"
)


class Look(NamedTuple):
    sighting: Sighting
    steps: Floats | None  # from just before the trigger; None if the sweep begins too late
    held: Held | None


class SiteTiming:
    """`samples` are the raw ones, with the column of the site's first lead."""

    def __init__(
        self,
        settings: Settings,
        levels: list[LevelLeads],
        trigger: int | str,
        rate_hz: float,
        samples: tuple[RawSamples, int],
        blanks: Blanks,
    ) -> None:
        self._site = settings.all_sites[levels[0].site].name
        self._raw, self._column = samples
        self._blanks = blanks
        self._rate_hz = rate_hz
        self._trigger = trigger
        self.stop = max(level.span.stop for level in levels)
        interval_s = min(1 / settings.stimulus_hz, LONGEST_LOOK_S)
        self._before = max(round(interval_s * rate_hz) - self.stop, round(LEAST_BEFORE_S * rate_hz))
        earliest_ms = min(level.response.peak_ms[0] for level in levels)
        self.trigger_check = TriggerCheck(self._site, rate_hz, settings.marker_delay_ms)
        self.repeats = RepeatFinder(
            self._site, rate_hz, settings.blanked_ms, earliest_ms, self.stop
        )
        self.seeks_pairs = not (settings.scripted or settings.pairs)  # else they are known
        self._held_notice = ""

    @property
    def notices(self) -> list[str]:
        """So far. Some may be empty."""
        return [self._held_notice, *self.trigger_check.notices]

    def look(self, triggers: Ints) -> list[Look]:
        starts = np.maximum(triggers - self._before, self._raw.first_samples(triggers))
        starts = np.minimum(starts, triggers)
        start = int(starts.min())
        stop = int(triggers.max()) + self.stop
        lead = self._raw.view(start, stop)[:, self._column].copy()
        others = self._blanks.around(start, stop)
        check = self.trigger_check
        pulses, at_trigger, least, steps = _look(
            lead,
            starts - start,
            triggers - start,
            others - start,
            self._blanks.are_untriggered(others),
            (self.repeats.before, self.stop, self._blanks.tail, check.pulse_width, check.tolerance),
            int((triggers - starts).max()) + self.stop,
        )
        found: list[list[Step]] = [[] for _ in triggers]
        for sweep, offset, size in pulses.tolist():
            found[int(sweep)].append(Step(int(offset), size))
        looks = []
        for at, (first, row) in enumerate(
            zip((starts - start).tolist(), (triggers - start).tolist())
        ):
            held = held_span(lead[first : row + self.stop], row - first, self._rate_hz)
            own_steps = steps[at] if row - first >= self.repeats.before else None
            looks.append(
                Look(Sighting(found[at], at_trigger.item(at), least.item(at)), own_steps, held)
            )
        return looks

    def check(self, look: Look, may_restart: bool) -> Placement:
        """Of the site's triggers, in their order."""
        if look.held:
            self._blanks.widen(*look.held)
            before_ms, after_ms = (1e3 * count / self._rate_hz for count in look.held)
            self._held_notice = self._held_notice or HELD.format(self._site, -before_ms, after_ms)
            return Placement()
        placement = self._placed(look.sighting, may_restart)
        steps = look.steps if self.seeks_pairs and placement.shift == 0 else None
        if steps is not None and self.repeats.add(steps):
            placement = placement._replace(starts_afresh=may_restart)
        return placement

    def _placed(self, sighting: Sighting, may_restart: bool) -> Placement:
        if self._trigger == "artifact":
            return Placement()
        placement = self.trigger_check.place(sighting, may_restart)
        # No more of a cut sweep can be had, so a whole file of them is moved before it is used.
        return Placement() if self._raw.is_cut and not may_restart else placement


@kernel
def _look(
    lead: Floats,
    starts: Ints,
    triggers: Ints,
    others: Ints,
    untriggered: Bools,
    lengths: tuple[int, int, int, int, int],
    longest: int,
) -> tuple[Floats, Floats, Floats, Floats]:
    """The sharp pulses as rows of (sweep, offset, size); and each sweep's `step_at_trigger`,
    `least_step` and `steps`. A step is zero where a sample is missing, or is another stimulus's."""
    before, stop, tail, width, tolerance = lengths
    pulses = np.empty((len(starts) * (longest // width + 1), 3))
    count = 0
    at_trigger = np.zeros(len(starts))
    signed = np.zeros((len(starts), before + stop - 1))
    least = np.zeros(len(starts))
    for sweep, trigger in enumerate(triggers):
        start = starts[sweep]
        own = lead[start : trigger + stop]
        onset = trigger - start
        masked = np.zeros(len(own), np.bool_)
        for number, other in enumerate(others):
            if other != trigger and not (untriggered[number] and other > trigger):
                masked[max(other - start - tail, 0) : max(other - start + tail, 0)] = True
        sizes = np.zeros(len(own) - 1)
        total = 0.0
        for row in range(len(sizes)):
            step = own[row + 1] - own[row]
            if np.isfinite(step) and not masked[row + 1]:
                sizes[row] = abs(step)
                total += abs(step)
                if row >= onset - before and not masked[row]:
                    signed[sweep, row - onset + before] = step
        at_trigger[sweep] = extremes(sizes[max(onset - tolerance - 1, 0) : onset + tolerance])[1]
        least[sweep] = STEEPNESS * total / len(sizes)
        for row, size in sharp_pulses(own, sizes, least[sweep], width):
            if abs(row - onset) > tolerance and is_square_edge(own, int(row), width):
                continue
            pulses[count, 0] = sweep
            pulses[count, 1] = row - onset
            pulses[count, 2] = size
            count += 1
    return pulses[:count], at_trigger, least, signed
