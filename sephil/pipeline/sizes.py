"""Each sweep's gain and delay against the estimate from all of them, once that is known."""

import numpy as np

from sephil.core.handover import Template, WhitenedSweep
from sephil.core.records import SingleSweep
from sephil.extraction.auto.noise import HELD_EPOCHS
from sephil.extraction.auto.preparation import Epoch
from sephil.extraction.auto.tracker import Tracker
from sephil.extraction.auto.weighing import Weighed
from sephil.monitoring.change import AS_AT_BASELINE
from sephil.monitoring.matching import UNCHANGED, Match, Matcher, Span
from sephil.monitoring.scale import weight_of
from sephil.monitoring.single import Calibration, Single, single_of


class SweepSizes:
    """Sweeps are held whitened, which takes little room. The first wait for a settled model."""

    def __init__(self, trace: int) -> None:
        self._trace = trace
        self._onsets: list[int] = []  # of all that were accepted
        self._first: dict[int, Epoch] = {}
        self._whitened: dict[int, WhitenedSweep] = {}

    def add(self, onset: int, weighed: Weighed | None, tracker: Tracker) -> None:
        """A published method may accept a sweep that `auto` has not weighed."""
        self._onsets.append(onset)
        if weighed and not self._whitened:
            self._first[onset] = weighed.sweep.epoch
            if len(self._first) == HELD_EPOCHS:
                self._whiten_first(tracker)
        elif weighed:
            self._whitened[onset] = tracker.offering().offer(weighed)

    def forget(self) -> None:
        self._first.clear()
        self._whitened.clear()

    def records(self, tracker: Tracker) -> list[SingleSweep]:
        template, singles = tracker.template(tracker.memory.recent), {}
        if template and template.estimate.peaks:
            self._whiten_first(tracker)
            singles = dict(zip(self._whitened, self._singles(template)))
        return [SingleSweep(at, self._trace, *singles.get(at, Single())) for at in self._onsets]

    def _whiten_first(self, tracker: Tracker) -> None:
        for onset, weighed in zip(self._first, tracker.weigh_together(list(self._first.values()))):
            self._whitened[onset] = tracker.offering().offer(weighed)
        self._first.clear()

    def _singles(self, template: Template) -> list[Single]:
        span, calibration = Span.of(template.estimate), Calibration()
        matcher = Matcher(template, span)
        matches = [
            calibration.applied(matcher.match(sweep, 0), UNCHANGED)
            for sweep in self._whitened.values()
        ]
        # The template is shrunk for its noise, while the estimate is the sweeps' own mean.
        weights = [weight_of(each.information.item(UNCHANGED)) for each in matches]
        size = np.average([each.gains[UNCHANGED] for each in matches], weights=weights)
        scaled = (Match(each.gains / size, each.information * size**2) for each in matches)
        return [single_of(each, AS_AT_BASELINE, span.peak_ms) for each in scaled]
