import numpy as np
import pytest

import sephil
from sephil import Chunk, Gap, Marker
from sephil.simulation.scenarios import Scenario
from sephil.sync.onsets import ClockFinder
from tests.helpers import analyse_rig, simulate, stimuli, true_onsets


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
    # The filter's impulse response peaks 1.6 samples on, and the pulse itself lasts 1.5.
    assert np.abs(np.array([each.sample for each in found]) - truth).max() <= 2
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
    # After 112 ms at 250 µV, the 1 Hz high-pass swings for 0.7 s, which spans sweeps 13 to 15:
    # by 100 µV in the first of them, and by up to 15 µV in the others, which may go either way.
    assert {rejected.pop(at, "artifact") for at in (14, 15)} == {"artifact"}
    # A gap breaks the phase of mains, so the first sweep after it still holds its hum.
    assert rejected.pop(21, "artifact") == "artifact"
    assert rejected == {
        8: "missing samples",
        12: "flat",
        13: "artifact",
        20: "gap",
        len(truth) - 1: "recording ended",
    }
    assert (summary.stimuli, summary.gaps) == (len(truth), 1)


@pytest.mark.parametrize("method", ["average", "rlm"])
@pytest.mark.filterwarnings("ignore:.*check the unit")
def test_the_artifact_rings_through_no_filter(method):
    onsets, noise = (
        10_000 + 980 * np.arange(20),
        np.random.default_rng(0).normal(0, 0.01, (2, 31_000)),
    )
    noise[:, onsets[:, None] + np.arange(4)] += 5000
    estimate = sephil.extract(
        *noise,
        onsets,
        method=method,
        band_hz=(30, 300),
        window_ms=(-5, 50),
        nerve="tibial",
        rate_hz=5000,
    )
    assert np.abs(estimate.waveform_uv).max() < 0.02
