"""Monitoring needs nothing of extraction but its plain records, so these are made up."""

import itertools
from dataclasses import dataclass

import numpy as np
import pytest

from sephil import Estimate, Settings
from sephil.core.handover import Template, WhitenedSweep
from sephil.core.nerves import NERVES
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


def comparison_with(wave):
    estimate = Estimate(TIME_MS, wave, 0 * wave, 200, latency_ms=37, second_peak_ms=45)
    return Comparison(Template(estimate, TIME_MS, wave[:, None], np.ones((1, 1)), 0.04), Settings())


def states_after(before, after):
    comparison, rng, white, seen = (
        comparison_with(before),
        np.random.default_rng(0),
        White(),
        ["ok"],
    )
    for response in [before] * 30 + [after] * 60:
        sweep = WhitenedSweep(response + rng.standard_normal(len(after)), after**0, white)
        seen.append(states.next_state(seen[-1], comparison.add(sweep), may_alarm=True))
    assert set(seen[:31]) == {"ok"}
    return seen[31:]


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
    seen = states_after(EARLY + LATE, after)
    assert ("alarm" in seen) == alarms and seen[-1] == ("alarm" if alarms else "ok")


def test_every_change_of_state_has_an_event():
    chances = np.linspace(0, 1, 21)
    changes = {
        (
            before,
            states.next_state(before, Belief(beyond=beyond, near=warning, warning=warning), True),
        )
        for before, beyond, warning in itertools.product(
            ("ok", "warning", "alarm"), chances, chances
        )
    }
    assert {pair for pair in changes if pair[0] != pair[1]} == states.EVENTS.keys()


@pytest.mark.parametrize("wave_ms", [12, 20, 27])
def test_nothing_before_the_first_peak_keeps_a_trace_ok(wave_ms):
    edge = bumps(TIME_MS, (8, wave_ms, 1))
    assert states_after(edge + EARLY + LATE, edge + LATE)[-1] == "alarm"


@pytest.mark.parametrize(("seconds", "words"), [(0, "sudden change"), (100, "slow drift")])
@pytest.mark.parametrize("noise", [1, 3])
@pytest.mark.parametrize("seed", range(3))
def test_the_course_of_a_fall_is_told_however_long_it_took_to_be_sure(seconds, words, noise, seed):
    comparison, rng, white = comparison_with(EARLY), np.random.default_rng(seed), White()
    for gain in np.r_[np.ones(200), np.linspace(1, 0.3, round(5.1 * seconds)), np.full(100, 0.3)]:
        values = gain * EARLY + noise * rng.standard_normal(len(EARLY))
        comparison.add(WhitenedSweep(values, np.full(len(EARLY), noise**-2.0), white))
    course = comparison.course()
    assert course.description == words or (noise > 1 and course.description == "change")
    assert course.description != "sudden change" or course.sweeps == pytest.approx(
        100, abs=12 * noise
    )


@pytest.mark.parametrize(
    ("latency_ms", "gain_error", "expected"),
    [(np.nan, 0.01, [False, False]), (37, 0.18, [True, False]), (37, 0.05, [True, True])],
)
def test_a_baseline_needs_a_named_peak_and_more_under_a_large_tail(
    latency_ms, gain_error, expected
):
    estimate = Estimate(TIME_MS, EARLY, 0 * EARLY, 600, True, 1e-12, latency_ms)
    accepted = [
        BaselineRule(None, NERVES["tibial"]["cortical"]).accepts(
            Template(estimate, TIME_MS, EARLY, np.ones(1), gain_error, large), overdue=True
        )
        for large in (False, True)
    ]
    assert accepted == expected
