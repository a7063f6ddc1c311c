"""Trigger lines as labs have them."""

import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import signal

from sephil.sync.census import StimulusCensus
from sephil.sync.trigger import TriggerFinder
from tests.helpers import analyse_rig, simulate, stimuli, true_onsets

LENGTH = 40_000
ONSETS = np.round(9000 + np.arange(30) * 5000 / 5.1).astype(int)
RAMP = np.arange(LENGTH) / LENGTH


def pulses(width=50, onsets=ONSETS):
    line = np.zeros(LENGTH)
    line[onsets[:, None] + np.arange(width)] = 1
    return line


def noise(size):
    return np.random.default_rng(0).normal(0, size, LENGTH)


def starting_at(value, until, line):
    return np.where(np.arange(LENGTH) < until, value, line)


def changes_only(port):
    return np.where(np.diff(port, prepend=port[0]) != 0, port, -1)


def high_passed(order, hz, line):
    return signal.sosfilt(signal.butter(order, hz, "highpass", fs=5000, output="sos"), line)


LINES = {
    "one sample": 3 * pulses(1),
    "high most of the time": 3 * pulses(600),
    "active low": 255 - pulses(),
    "biosemi": 0x130000 + 0x400000 * (RAMP > 0.5) + 3 * pulses(),
    "brainamp at 0": changes_only(3 * pulses()),
    "brainamp at 254, never told": changes_only(254 + pulses()),
    "reports without a return": np.where(pulses(1), 3, -1),
    "starts high": starting_at(255, 2000, pulses()),
    "starts at 0 for a moment": starting_at(0, 100, 254 + pulses()),
    "starts at 0 until just before": starting_at(0, 8500, 254 + pulses()),
    "starts at 0, then active low": starting_at(0, 6000, 1 - pulses()),
    "volts": 4.97 * pulses(),
    "negative": -5 * pulses(),
    "noisy": (900 + noise(2) + 1500 * pulses(6)).round(),
    "noisy and inverted": 3.3 - 3.3 * pulses() + noise(0.01),
    "noisy, and starts elsewhere": starting_at(-700, 5000, 900) + noise(2) + 1500 * pulses(),
    "flickering rest": noise(0.25).round() + 2000 * pulses(),
    "wavering top": pulses() * (3000 + noise(2).round()),
    "wavering small top": pulses() * (200 + noise(1).round()),
    "wavering single samples": pulses(1) * (3000 + noise(3).round()),
    "drifting": (3000 * pulses() + 2500 * RAMP + noise(2)).round(),
    "drifting without noise": (3000 * pulses() + 300 * RAMP).round(),
    "undershoot": high_passed(1, 30, 1000 * pulses()) + noise(1),
    "undershoot and swing": high_passed(2, 10, 1000 * pulses(150)),
    "slow edge": signal.lfilter([0.25], [1, -0.75], 1000 * pulses()) + noise(1),
    "hum": 1000 * pulses() + 40 * np.sin(np.arange(LENGTH) * np.pi / 50),
}


def found(line, cuts=(), threshold=None, stimulus_hz=5.1):
    finder = TriggerFinder(0, 5000, threshold, stimulus_hz, set())
    parts = itertools.pairwise([0, *sorted(cuts), len(line)])
    return [
        each for a, b in parts for each in finder.find(a, line[a:b, None], None)
    ] + finder.flush()


@pytest.mark.parametrize("name", LINES)
@settings(max_examples=8)
@given(
    cuts=st.sets(
        st.integers(1, LENGTH - 1) | st.sampled_from([9000, 9001, 18804, 18805]), max_size=8
    )
)
def test_each_pulse_is_one_stimulus_at_its_leading_edge_however_it_is_split(name, cuts):
    onsets = found(LINES[name], cuts)
    assert [onset.sample for onset in onsets] == ONSETS.tolist()
    assert len({onset.code for onset in onsets}) == 1 and onsets == found(LINES[name])
    assert onsets[-1].known - onsets[-1].sample <= 5


@pytest.mark.parametrize(
    "line", [0 * RAMP, 254 + 0 * RAMP, noise(3), noise(0.3).round(), 100 * RAMP]
)
def test_an_idle_line_gives_nothing(line):
    assert found(line) == []


@pytest.mark.parametrize("rest", [0, 252])
def test_the_bits_of_a_code_may_rise_apart(rest):
    line = rest + pulses(20) + 3 * pulses(20, ONSETS + 490)
    line[ONSETS[::2] + 490] -= 2
    line[ONSETS[1::4] + 490] -= 1
    expected = sorted([*((at, "1") for at in ONSETS), *((at + 490, "3") for at in ONSETS)])
    assert [(onset.sample, onset.code) for onset in found(line)] == expected


def test_codes_that_stay_until_the_next_and_long_pulses_at_a_slow_rate():
    held = np.append(0, 1 + np.arange(30) % 2)[np.searchsorted(ONSETS, np.arange(LENGTH), "right")]
    assert [(onset.sample, int(onset.code)) for onset in found(held)] == list(
        zip(ONSETS, held[ONSETS])
    )
    slow = np.array([3000, 13_000, 23_000, 33_000])
    assert [each.sample for each in found(pulses(5000, slow), stimulus_hz=0.5)] == slow.tolist()


@pytest.mark.parametrize("trigger", [None, "clock"])
def test_a_delay_applies_to_any_source(trigger):
    rig, samples = simulate(4)
    late = stimuli(analyse_rig(rig, [samples], trigger=trigger, marker_delay_ms=4)[1])
    assert np.array([each.sample for each in late]) - true_onsets(rig) == pytest.approx(20, abs=1)


@pytest.mark.parametrize(
    ("kept", "seconds", "words"),
    [
        (np.arange(200), 40, None),
        (np.arange(0, 200, 2), 40, "come at 2.55 Hz"),
        (np.flatnonzero(np.arange(200) % 4), 40, "25% of the triggers"),
        (np.arange(3), 600, "only 3 triggers in 600 s"),
    ],
)
def test_the_rate_and_count_are_held_against_the_expected(kept, seconds, words):
    census = StimulusCensus("left", 5000, 5.1, 0)
    said = [text for at in kept for text in census.add(round(at * 5000 / 5.1))] + census.finish(
        seconds
    )
    assert said == [] if words is None else len(said) == 1 and words in said[0]
