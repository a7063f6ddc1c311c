"""Monitoring needs nothing of extraction but its plain records, so these are made up."""

import itertools
from dataclasses import dataclass

import numpy as np
import pytest

from sephil import Estimate, Settings
from sephil.core.evidence import RecentSize, Template, WhitenedSweep
from sephil.monitoring import states
from sephil.monitoring.baseline import BaselineRule
from sephil.monitoring.change import Belief
from sephil.monitoring.comparison import Comparison
from tests.helpers import bumps

TIME_MS = np.arange(5, 110, 0.8)
EARLY, LATE = bumps(TIME_MS, (1, 37, 2.6), (-1, 45, 3)), bumps(TIME_MS, (1, 62, 5), (-1, 78, 7))


@dataclass(eq=False)
class White:
    time_ms = TIME_MS
    artifact = np.zeros((len(TIME_MS), 0))

    def waves(self, waves, pattern):
        return waves


@pytest.mark.parametrize(
    ("after", "alarms"),
    [
        (EARLY + LATE, False),
        (EARLY, False),
        (EARLY - LATE, False),
        (0.3 * EARLY + LATE, True),
        (0 * LATE, True),
    ],
)
def test_only_the_first_peaks_decide(after, alarms):
    wave, rng, white = EARLY + LATE, np.random.default_rng(0), White()
    estimate = Estimate(TIME_MS, wave, 0 * wave, latency_ms=37, second_peak_ms=45)
    comparison = Comparison(Template(estimate, TIME_MS, wave, np.ones(1), 0.04), 37, Settings())
    seen = ["ok"]
    for response in [wave] * 30 + [after] * 60:
        sweep = WhitenedSweep(response + rng.standard_normal(len(wave)), np.ones(len(wave)), white)
        seen.append(states.next_state(seen[-1], comparison.add(sweep), may_alarm=True))
    assert set(seen[:31]) == {"ok"} and ("alarm" in seen) == alarms
    assert seen[-1] == ("alarm" if alarms else "ok")


def test_every_change_of_state_has_an_event():
    chances = np.linspace(0, 1, 21)
    changes = {
        (before, states.next_state(before, Belief(1, 0, beyond, beyond, warning, 1, 1), True))
        for before, beyond, warning in itertools.product(
            ("ok", "warning", "alarm"), chances, chances
        )
    }
    assert {pair for pair in changes if pair[0] != pair[1]} == states.EVENTS.keys()


def test_sweeps_that_match_do_not_read_ok_once_the_mean_shows_only_the_tail():
    wave, white = EARLY + LATE, White()
    estimate = Estimate(TIME_MS, wave, 0 * wave, latency_ms=37, second_peak_ms=45)
    comparison = Comparison(Template(estimate, TIME_MS, wave, np.ones(1), 0.04), 37, Settings())
    state, seen = "ok", []
    for gain in (0.1, 0.1, 0.5, 0.9):  # the first mean is still of sweeps from before the baseline
        comparison.cross_check(RecentSize(gain, 0.1, sweeps=20))
        for _ in range(20):
            belief = comparison.add(WhitenedSweep(wave, np.ones(len(wave)), white))
            state = states.next_state(state, belief, may_alarm=True)
        seen.append(state)
    assert seen == ["ok", "warning", "warning", "ok"]


@pytest.mark.parametrize(("latency_ms", "gain_error"), [(np.nan, 0.05), (37, 0.15)])
def test_a_large_tail_asks_more_of_a_baseline(latency_ms, gain_error):
    estimate = Estimate(TIME_MS, EARLY, 0 * EARLY, 600, True, 1e-12, latency_ms)
    accepted = [
        BaselineRule(None, 37).accepts(
            Template(estimate, TIME_MS, EARLY, np.ones(1), gain_error, large), overdue=True
        )
        for large in (False, True)
    ]
    assert accepted == [True, False]
