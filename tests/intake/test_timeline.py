import numpy as np
import pytest

from sephil import Channel, Stream
from sephil.intake.timeline import Timeline

RATE = 5000


def run(stamps, markers=(), counter=None, size=50):
    """Where the gaps and the markers land."""
    samples = np.column_stack(
        [np.arange(len(stamps)), np.zeros(len(stamps)) if counter is None else counter]
    )
    timeline = Timeline(
        Stream(RATE, (Channel("a"), Channel("b" if counter is None else "SampleCounter")))
    )
    for time_s in markers:
        timeline.add_marker(time_s, "1")
    chunks = [
        chunk
        for at in range(0, len(stamps), size)
        for chunk in timeline.add(
            samples[at : at + size], stamps[at : at + size], at + size >= len(stamps)
        )
    ]
    np.testing.assert_array_equal(np.concatenate([chunk.samples for chunk in chunks]), samples)
    gaps = {int(chunk.samples[0, 0]): chunk.gap for chunk in chunks if chunk.gap}
    return gaps, [marker.sample for chunk in chunks for marker in chunk.markers]


def jittered(count, rate_hz=RATE, jitter_s=0.002):
    """Each chunk of 50 is stamped as a whole, a little early or late."""
    return (
        100
        + np.arange(count) / rate_hz
        + np.repeat(np.random.default_rng(0).normal(0, jitter_s, count // 50), 50)
    )


@pytest.mark.parametrize("size", [7, 50, 20_000])
def test_a_lasting_shift_is_a_gap_at_the_right_sample(size):
    stamps = jittered(40_000)
    stamps[15_000:] += 0.1
    stamps[30_000:] -= 50
    gaps, _ = run(stamps, size=size)
    assert list(gaps) == [15_000, 30_000]
    assert gaps[15_000].missing == pytest.approx(500, abs=10) and gaps[30_000].missing == -1


def test_jitter_bursts_and_a_sender_that_catches_up_are_no_gaps():
    assert run(jittered(50_000, jitter_s=0.004))[0] == {}
    assert run(np.ceil(np.arange(1, 50_001) / 250) / 20)[0] == {}
    held_up = np.arange(50_000) / RATE
    held_up[20_000:30_000] = 6
    assert run(held_up)[0] == {}
    hurried = np.arange(50_000) / RATE - np.arange(50_000) // 500 * 0.09
    assert run(hurried)[0] == {}


@pytest.mark.parametrize("true_hz", [5000.06, 5050])
def test_markers_do_not_drift_when_the_rate_is_not_as_stated(true_hz):
    wanted = np.arange(20_000, 1_000_000, 49_000)
    gaps, placed = run(jittered(1_000_000, true_hz, 0.0005), 100 + wanted / true_hz, size=1000)
    assert gaps == {} and np.abs(placed - wanted).max() <= 1


def test_markers_around_and_inside_a_gap():
    stamps = np.delete(np.arange(30_000), np.s_[10_000:15_000]) / RATE
    assert run(stamps, [1.9, 2.5, 3.1])[1] == [9500, 9999, 10_500]


def test_a_counter_shows_a_single_lost_sample_and_may_wrap():
    kept = np.delete(np.arange(70_000), 1234)
    gaps, _ = run(kept / RATE, counter=kept % 65_536)
    assert [(at, gap.missing, gap.exact) for at, gap in gaps.items()] == [(1234, 1, True)]


@pytest.mark.parametrize("jump_s", [0, 0.012, -0.012, -1.0])
def test_a_jump_that_is_no_gap_is_told(jump_s):
    stamps = jittered(60_000, jitter_s=0.001) + jump_s * (np.arange(60_000) > 31_000)
    timeline, samples = Timeline(Stream(RATE, (Channel("a"),))), np.zeros((50, 1))
    chunks = [chunk for each in stamps.reshape(-1, 50) for chunk in timeline.add(samples, each)]
    told = [action.text for chunk in chunks for action in chunk.actions]
    assert len(told) == bool(jump_s) and not any(chunk.gap for chunk in chunks)
    assert all(float(text.split()[5]) == pytest.approx(1e3 * jump_s, abs=1) for text in told)
