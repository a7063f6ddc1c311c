"""Faults that the recording itself shows: in its timing, its polarity and its samples."""

import re

import numpy as np
import pytest

import sephil
from tests.helpers import TIBIAL, analyse, scene

PULSE = 300 * np.exp(-np.arange(15) / 1.2)


def with_artifact(sweeps=160, signs=1):
    primary, _, onsets = scene(sweeps=sweeps, noise_uv=0.7)
    primary[onsets[:, None] + np.arange(15)] += np.reshape(signs, (-1, 1)) * PULSE
    return np.pad(primary, (0, 500), "reflect"), onsets


def monitored(primary, triggers):
    return sephil.monitor(primary, None, triggers, 5000, nerve="tibial")


def kinds(summary):
    return [event.kind for event in summary.events if event.kind != "notice"]


@pytest.mark.parametrize("early_ms", [8, 2, -6, 25])
def test_a_steady_offset_is_measured_and_followed(early_ms):
    primary, onsets = with_artifact(80)
    summary = monitored(primary, onsets - 5 * early_ms)
    (notice,) = summary.notices
    assert f"--marker-delay-ms {early_ms:.1f}" in notice and kinds(summary) == ["baseline"]
    # Its stated error is near 0.5 ms, which a right estimate exceeds one time in three.
    estimate = summary.estimates[0]
    assert abs(estimate.latency_ms - 37.8) < 2 * estimate.latency_error_ms < 1.3
    told = sephil.monitor(
        primary, None, onsets - 5 * early_ms, 5000, marker_delay_ms=early_ms, nerve="tibial"
    )
    assert not told.notices


def test_jitter_is_measured_and_followed():
    primary, onsets = with_artifact(80)
    summary = monitored(primary, onsets - np.random.default_rng(0).integers(0, 60, 80))
    (notice,) = summary.notices
    low, high = map(float, re.search(r"jitter from (\S+) to (\S+) ms", notice).groups())
    assert 0 <= low < high - 6 < 6 and "--trigger artifact" in notice
    assert summary.estimates[0].amplitude_uv == pytest.approx(1.93, abs=0.25)


@pytest.mark.parametrize("jump_ms", [2, 4, -5, 12, 28, 60, -70, "jitter"])
def test_a_jump_in_the_triggers_is_told_and_raises_no_alarm(jump_ms):
    primary, onsets = with_artifact()
    moves = np.random.default_rng(0).integers(0, 75, 160) if jump_ms == "jitter" else 5 * jump_ms
    summary = monitored(primary, onsets - moves * (np.arange(160) >= 100))
    assert not {"alarm", "warning"} & set(kinds(summary))
    assert any("stimulus artifact of tibial comes" in each for each in summary.notices)
    is_far = jump_ms in (60, -70)
    assert summary.readings[0].state == ("no data" if is_far else "ok")


def test_an_injury_still_alarms_while_the_artifact_is_followed():
    primary, _, onsets = scene(sweeps=160, noise_uv=0.7, gains=np.arange(160) < 110)
    primary[onsets[:, None] + np.arange(15)] += PULSE
    assert "alarm" in kinds(monitored(primary, onsets - 40))


@pytest.mark.parametrize("seed", range(3))
def test_impulses_of_one_size_are_not_taken_for_the_artifact(seed):
    primary, _, onsets = scene(sweeps=200, noise_uv=0.7)
    primary[np.random.default_rng(seed).integers(0, len(primary), 400)] += 100
    summary = monitored(primary, onsets)
    assert not summary.notices and "trigger misses stimulus" not in summary.rejections


def test_following_is_the_same_under_any_chunking():
    primary, onsets = with_artifact(30)
    stream = sephil.Stream(5000, (sephil.Channel("a"),), has_markers=True)
    marks = sephil.Chunk(np.zeros((0, 1)), tuple(map(sephil.Marker, onsets - 40)))
    whole, parts = (
        analyse(
            stream,
            sephil.Settings(nerve="tibial"),
            [marks, *np.array_split(primary[:, None], count)],
        )[0]
        for count in (1, 777)
    )
    assert whole.as_json() == parts.as_json() and whole.notices


def test_check_tells_of_an_offset(cli):
    primary, onsets = with_artifact(40)
    line = np.isin(np.arange(len(primary)), onsets[:, None] - np.arange(30, 41))
    np.savetxt("a.csv", np.column_stack([primary, line]), "%.3f", header="Cz_uV TRIG")
    assert "--marker-delay-ms 8.0" in cli("check", *TIBIAL, "--source", "a.csv", "--rate", 5000).out


@pytest.mark.parametrize("phases", [[1, 1, 1], [1, 1, -1, -1]], ids=["monophasic", "biphasic"])
@pytest.mark.parametrize("stimulus_hz", [5.1, 1.7])
def test_a_current_monitor_of_alternating_sign_gives_every_stimulus(phases, stimulus_hz):
    onsets = np.round(5000 * (1 + np.arange(12) / stimulus_hz)).astype(int)
    samples = np.random.default_rng(0).normal(0, 3, (onsets[-1] + 1000, 2))
    samples[onsets[:, None] + np.arange(len(phases)), 1] += 2000 * np.outer([1, -1] * 6, phases)
    stream = sephil.Stream(5000, (sephil.Channel("a"), sephil.Channel("TRIG", None, "trigger")))
    records = analyse(stream, sephil.Settings(stimulus_hz=stimulus_hz, nerve="tibial"), [samples])[
        1
    ]
    found = [each.sample for each in records if isinstance(each, sephil.Stimulus)]
    assert found == pytest.approx(onsets, abs=2)


@pytest.mark.parametrize("how", ["zeroed", "held"])
@pytest.mark.parametrize(("before", "after"), [(5, 25), (10, 60)])
def test_samples_that_another_program_has_blanked_are_bridged(how, before, after):
    primary, _, onsets = scene(sweeps=60, noise_uv=0.7)
    primary += 5000
    rows = onsets[:, None] + np.arange(-before, after)
    primary[rows] = 0 if how == "zeroed" else primary[rows[:, :1]]
    summary = monitored(primary, onsets)
    assert f"from {-before / 5:.1f} to {after / 5:.1f} ms" in summary.notices[0]
    assert summary.accepted == 60
    assert summary.estimates[0].amplitude_uv == pytest.approx(1.93, abs=0.25)


@pytest.mark.parametrize("has_artifact", [False, True])
def test_a_response_that_is_upside_down_gets_a_word_about_polarity(has_artifact):
    primary, _, onsets = scene(sweeps=80, noise_uv=0.7)
    primary[onsets[:, None] + np.arange(15)] += has_artifact * PULSE
    upright, turned = (
        sephil.extract(sign * primary, None, onsets, 5000, nerve="tibial") for sign in (1, -1)
    )
    assert upright.peaks and not upright.reason
    assert not turned.peaks and "polarity" in turned.reason
