"""Monitoring needs nothing of extraction but its plain records, so these are made up."""

import itertools

import numpy as np
import pytest

from sephil import Estimate, Settings
from sephil.core.nerves import NERVES
from sephil.extraction.handover import LeadActivity, RecentSize, Template, WhitenedSweep, Whitening
from sephil.extraction.matching import DELAYS, FORMS, UNCHANGED, Match
from sephil.monitoring import states
from sephil.monitoring.change import ChangePosterior, ChangeTest
from sephil.monitoring.comparison import Comparison, PrimaryAlone
from sephil.monitoring.life import BaselineRule
from tests.helpers import bumps

TIME_MS = np.arange(5, 110, 0.8)
EARLY, LATE = bumps(TIME_MS, (1, 37, 2.6), (-1, 45, 3)), bumps(TIME_MS, (1, 62, 5), (-1, 78, 7))


WHITE = Whitening(TIME_MS, np.array([[0.0, 1]]), np.eye(2)[None], np.zeros((2 * len(TIME_MS), 0)))


def comparison_with(*waves, gain_error=0.04):
    comparison = Comparison(
        Settings(nerve="tibial"), np.zeros(len(waves), int), 1, slice(0, len(TIME_MS))
    )
    for trace, wave in enumerate(waves):
        estimate = Estimate(
            time_ms=TIME_MS,
            waveform_uv=wave,
            error_uv=0 * wave,
            sweeps=200,
            latency_ms=37,
            second_peak_ms=45,
        )
        comparison.use(trace, WHITE)
        template = Template(estimate, TIME_MS, wave[:, None], np.ones((1, 1)), gain_error)
        comparison.start(trace, template, None)
        comparison.test.begin(trace, RecentSize(1, 0.07, 50), 0)
    comparison.clock = itertools.count(0, 1 / 5.1)
    return comparison


def add(comparison, *sweeps, noise=1.0):
    """One sweep in each trace. Returns the first trace's posterior."""
    values = np.stack([0 * np.array(sweeps), sweeps], axis=2).reshape(len(sweeps), -1)
    every = np.ones(len(sweeps), bool)
    sweep = WhitenedSweep(values, every * noise**-2.0, len(TIME_MS), ~every, every)
    activity = LeadActivity(*np.zeros((2, len(TIME_MS), 1)), *np.ones((3, 1)), every[:1])
    comparison.add(np.flatnonzero(every), comparison.match(sweep), activity, next(comparison.clock))
    for trace in np.flatnonzero(comparison.is_outdated):
        comparison.renew(trace)
    return comparison.posterior(0)


def test_traces_that_are_judged_together_get_what_each_would_alone():
    waves, rng = [EARLY + LATE, 2 * EARLY, np.roll(EARLY, 1)], np.random.default_rng(0)
    together, alone = comparison_with(*waves), [comparison_with(wave) for wave in waves]
    for number in range(60):
        now = [waves[0] * (number < 30), np.roll(waves[1], 6 * (number > 20)), waves[2]]
        sweeps = now + rng.standard_normal((3, len(TIME_MS)))
        add(together, *sweeps)
        apart = [add(*each) for each in zip(alone, sweeps)]
        np.testing.assert_allclose(together.test.posteriors, apart, rtol=1e-4, atol=1e-7)
    assert [each.beyond > 0.9 for each in apart] == [True, True, False]


def states_after(before, after):
    comparison, rng, seen = comparison_with(before), np.random.default_rng(0), ["ok"]
    for response in [before] * 30 + [after] * 60:
        posterior = add(comparison, response + rng.standard_normal(len(after)))
        seen.append(states.next_state(seen[-1], posterior, may_alarm=True))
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
            states.next_state(
                before, ChangePosterior(beyond=beyond, near=warning, warning=warning), True
            ),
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
    comparison, rng = comparison_with(EARLY), np.random.default_rng(seed)
    for gain in np.r_[np.ones(200), np.linspace(1, 0.3, round(5.1 * seconds)), np.full(100, 0.3)]:
        values = gain * EARLY + noise * rng.standard_normal(len(EARLY))
        add(comparison, values, noise=noise)
    course = comparison.course(0)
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
    estimate = Estimate(
        time_ms=TIME_MS,
        waveform_uv=EARLY,
        error_uv=0 * EARLY,
        sweeps=600,
        verdict="present",
        p_value=1e-12,
        latency_ms=latency_ms,
    )
    accepted = [
        BaselineRule(None, NERVES["tibial"]["cortical"].response()).accepts(
            Template(estimate, TIME_MS, EARLY, np.ones(1), gain_error, large), overdue=True
        )
        for large in (False, True)
    ]
    assert accepted == expected


def followed(gains, seed, noise=6.0):
    """Faint sweeps of these sizes, against a baseline whose size is unsure by a fifth."""
    comparison, rng = comparison_with(EARLY, gain_error=0.15), np.random.default_rng(seed)
    posteriors = [
        add(comparison, gain * EARLY + noise * rng.standard_normal(len(EARLY)), noise=noise)
        for gain in gains
    ]
    return comparison.test.scale, posteriors


def test_later_sweeps_show_that_a_faint_baseline_was_larger_and_a_fall_from_it_alarms():
    sizes = []
    for seed in range(6):
        scale, posteriors = followed(np.r_[np.full(900, 1.35), np.full(500, 0.35 * 1.35)], seed)
        assert scale.error[0] < 0.08
        assert any(states.calls_for_alarm(posterior) for posterior in posteriors[900:])
        sizes.append(scale.size[0])
    # The baseline's own sweeps said 1, and keep a sixth of the weight. A size errs by 0.09.
    assert np.mean(sizes) == pytest.approx(1.35 - 0.35 / 6, abs=3 * 0.09 / 6**0.5)


@pytest.mark.parametrize("seed", range(3))
def test_a_slow_fall_does_not_become_the_baseline(seed):
    scale, posteriors = followed(np.r_[np.linspace(1, 0.3, 1500), np.full(400, 0.3)], seed)
    assert scale.size[0] > 0.8
    assert any(states.calls_for_alarm(posterior) for posterior in posteriors[800:])


def match_of(gain, information, rng):
    """What the matched filters give for a response that keeps its form and its latency."""
    likeness = np.tile(np.exp(-(((DELAYS - DELAYS[UNCHANGED]) / 0.08) ** 2)), FORMS)
    gains = (gain + rng.normal() * information**-0.5) * likeness
    return Match(gains[None], np.full((1, len(gains)), information))


@pytest.mark.parametrize("seed", range(8))
def test_whatever_the_head_reads_an_alarm_of_the_primary_alone_is_shown(seed):
    rng, at, limits = np.random.default_rng(seed), np.array([0]), (0.5, 0.1)
    main, one_lead = ChangeTest(1, limits, 5.1), ChangeTest(1, limits, 5.1)
    for test in (main, one_lead):
        test.scale.sweeps[0] = 250
    alone, fallen_in_head, alarms = PrimaryAlone(1, limits, 5.1), rng.uniform(0.2, 1.2), []
    alone.begin(at, main)
    for number in range(300):
        has_fallen, now_s = number >= 100, number / 5.1
        primary = match_of(0.2 if has_fallen else 1, 1.0, rng)
        main.add(at, match_of(fallen_in_head if has_fallen else 1, 10.0, rng), now_s)
        one_lead.add(at, primary, now_s)
        alone.add(at, primary, main, np.array([True]), now_s)
        shown = alone.hidden_alarm(0) or main.posterior(0)
        alarms.append([states.calls_for_alarm(each) for each in (shown, one_lead.posterior(0))])
    first_shown, first_alone = np.argmax(alarms, axis=0)
    assert 100 <= first_shown <= first_alone
