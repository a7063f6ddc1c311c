"""A second sequential test, of the primary alone, so that more leads can never hide a change.

The whole head tells more in a sweep, but its baseline has errors of its own: its size may be
wrong, and some of its field may come from deep waves that outlast the cortical ones.
"""

import numpy as np

from sephil.core.records import Bools, Ints
from sephil.extraction.matching import Match
from sephil.extraction.per_trace import PerTrace
from sephil.monitoring.change import Belief, ChangeTest
from sephil.monitoring.states import NEAR, RECOVERY, calls_for_alarm


class PrimaryAlone(PerTrace):
    """A trace's test begins when its head is first read. Until then it is the main test."""

    state = "_test", "has_begun", "_alarms", "_is_hidden"

    def __init__(self, traces: int, limits: tuple[float, float], stimulus_hz: float) -> None:
        self._test = ChangeTest(traces, limits, stimulus_hz)
        self.has_begun, self._alarms, self._is_hidden = np.zeros((3, traces), bool)

    def begin(self, at: Ints, main: ChangeTest) -> None:
        for trace in at[~self.has_begun[at]]:
            self._test.restore(trace, main.row(trace))
            self._alarms[trace] = calls_for_alarm(main.belief(trace))
            self.has_begun[trace] = True

    def add(self, at: Ints, match: Match, main: ChangeTest, is_whole: Bools, now_s: float) -> None:
        """`main` has already taken in this sweep. A head that `is_whole` has all its leads.

        The primary's noise is cancelled with those same leads. While some have moved or failed,
        its reading may be off too, so its alarm must be surer.
        """
        self._test.add(at, match, now_s)
        for trace in at:
            belief, alarmed = self._test.belief(trace), self._alarms[trace]
            begins = calls_for_alarm(belief) and (is_whole[trace] or belief.beyond > NEAR)
            self._alarms[trace] = belief.beyond > RECOVERY if alarmed else begins
            # Once the main test has alarmed too, it decides the recovery, which it sees sooner.
            is_unseen = self._is_hidden[trace] or not alarmed
            self._is_hidden[trace] = (
                self._alarms[trace] and is_unseen and not calls_for_alarm(main.belief(trace))
            )

    def hidden_alarm(self, trace: int) -> Belief | None:
        """The primary's belief, while it calls for an alarm that the main test has not raised."""
        return self._test.belief(trace) if self._is_hidden[trace] else None
