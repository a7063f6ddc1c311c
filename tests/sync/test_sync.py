import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import sephil
from sephil import Chunk, Gap, Marker
from sephil.simulation.scenarios import Scenario
from sephil.sync.clock import ClockFinder
from sephil.sync.trigger import TriggerFinder
from tests.helpers import analyse_rig, simulate, stimuli, true_onsets

ONSETS = np.array([1500, 2480, 3461, 4441])


def trigger_channel(kind):
    values, rows = np.zeros(5000), lambda width: (ONSETS[:, None] + np.arange(width)).ravel()
    if kind == "brainamp":
        values[:] = -1
        values[ONSETS], values[ONSETS + 5] = 3, 0
    elif kind == "analogue":
        values += 900 + np.random.default_rng(0).normal(0, 2, 5000).round()
        values[rows(6)] += 1500
    elif kind == "active low":
        values[:] = 255
        values[rows(6)] = 254
    elif kind == "biosemi":
        values[:] = 0x130000
        values[3000:] += 0x400000
        values[rows(40)] += 3
    else:
        values[rows({"pulse": 1, "level": 550}[kind])] = 3
    return values[:, None]


@pytest.mark.parametrize(
    "kind", ["pulse", "level", "brainamp", "analogue", "active low", "biosemi"]
)
@given(cuts=st.sets(st.integers(1, 4999) | st.sampled_from([1500, 1501, 2480, 2481]), max_size=8))
def test_a_trigger_split_between_chunks_is_found_once(kind, cuts):
    finder, edges, values = (
        TriggerFinder(0, 5000, None, 5.1, set()),
        [0, *sorted(cuts), 5000],
        trigger_channel(kind),
    )
    found = [
        each for a, b in itertools.pairwise(edges) for each in finder.find(a, values[a:b], None)
    ]
    assert [onset.sample for onset in found + finder.flush()] == ONSETS.tolist()


def test_the_clock_has_not_drifted_after_ten_hours():
    finder, hour = ClockFinder(5000, 5.1, 2), np.broadcast_to(0, (18_000_000, 1))
    onsets = [each.sample for at in range(10) for each in finder.find(at * len(hour), hour, None)]
    exact = 10_000 + np.arange(len(onsets)) * 50_000 / 51
    assert len(onsets) == 183_590 and np.abs(onsets - exact).max() <= 0.5


@pytest.mark.parametrize("seed", range(3))
def test_artifact_sync_rides_out_missed_and_false_pulses(seed):
    rig, samples = simulate(14, Scenario(), seed=seed)
    truth = true_onsets(rig)
    for missed in truth[20:22]:
        samples[missed - 5 : missed + 30] = samples[missed - 40 : missed - 5]
    samples[[truth[30] + 400, truth[41] - 200], 0] = 2000
    found = stimuli(analyse_rig(rig, [samples], trigger="artifact")[1])
    assert len(found) == len(truth)
    assert np.abs(np.array([each.sample for each in found]) - truth).max() <= 3
    assert [at for at, each in enumerate(found[:-1]) if each.reason] == [20, 21]


def test_artifact_sync_finds_nothing_without_a_stimulator():
    rig, _ = simulate(0.1, Scenario())
    rig.stimulating = False
    assert analyse_rig(rig, [rig.read(150_000)], trigger="artifact")[0].accepted == 0


@pytest.mark.parametrize("lateness", [-3000, 0, 2000])
def test_markers_may_come_before_or_after_their_samples(lateness):
    rig, samples = simulate(6)
    truth = true_onsets(rig)[:15]
    chunks = [
        Chunk(
            samples[at : at + 100], tuple(Marker(o) for o in truth if at <= o + lateness < at + 100)
        )
        for at in range(0, len(samples), 100)
    ]
    found = stimuli(analyse_rig(rig, chunks, trigger="markers")[1])
    assert [(each.sample, each.reason) for each in found] == [(onset, "") for onset in truth]


def test_stray_and_empty_markers_start_no_sweep():
    rig, samples = simulate(4)
    markers = (
        Marker(9000, ""),
        Marker(9100, "0"),
        Marker(9200, "\x7fjunk"),
        *map(Marker, true_onsets(rig)),
    )
    found = stimuli(analyse_rig(rig, [Chunk(samples, markers)], trigger="markers")[1])
    assert [each.sample for each in found] == true_onsets(rig)


def test_every_stimulus_is_accounted_for_and_no_sweep_spans_a_gap():
    rig, samples = simulate(8)
    truth = true_onsets(rig)
    samples = samples.astype(float)
    samples[truth[8] + 100 : truth[8] + 300, 0] = np.nan
    samples[truth[12] + 40 : truth[12] + 600, 0] = 2047
    cut = truth[20] + 200
    chunks = [samples[:cut], Chunk(samples[cut + 100 : truth[-1] + 50], gap=Gap("test", 100, True))]
    summary, records = analyse_rig(rig, chunks)
    rejected = {at: each.reason for at, each in enumerate(stimuli(records)) if each.reason}
    for unsettled in (13, 21):  # the filters take a moment after the rails and after a gap
        assert rejected.pop(unsettled, "artifact") == "artifact"
    assert rejected == {
        8: "missing samples",
        12: "flat",
        20: "gap",
        len(truth) - 1: "recording ended",
    }
    assert (summary.stimuli, summary.gaps) == (len(truth), 1)


@pytest.mark.parametrize("method", ["average", "rlm"])
def test_the_artifact_rings_through_no_filter(method):
    onsets, noise = (
        10_000 + 980 * np.arange(20),
        np.random.default_rng(0).normal(0, 0.01, (2, 31_000)),
    )
    noise[:, onsets[:, None] + np.arange(4)] += 5000
    estimate = sephil.extract(*noise, onsets, method=method, band_hz=(30, 300), window_ms=(-5, 50))
    assert np.abs(estimate.waveform_uv).max() < 0.02
