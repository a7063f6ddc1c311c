"""Rule 9: "ok" is proved by recent sweeps. And no alarm names a cause that the data contradict."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from scipy import signal

import sephil
from sephil.monitoring.recent import RECENT_S
from sephil.monitoring.states import LEAST_HELD_S
from sephil.pipeline import scheduler
from sephil.results.records import as_of
from sephil.simulation.scenarios import SCENARIOS, Limb, Scenario, with_injury
from sephil.ui import words
from tests.helpers import (
    analyse,
    analyse_arrays,
    analyse_rig,
    run_scenario,
    scene,
    simulate,
    tibial,
)
from tests.monitoring.test_records_alone import EARLY, add, comparison_with, states

TIME_MS = np.arange(900) / 5
PULSE = 200 * signal.lfilter(*signal.butter(1, (3, 1000), "bandpass", fs=5000), TIME_MS == 0)


def course(sweeps):
    """The states and posteriors after each (gain, noise)."""
    comparison, state, since, seen = comparison_with(EARLY), "ok", 0, []
    for number, (gain, noise, values) in enumerate(sweeps):
        posterior = add(comparison, gain * EARLY + noise * values, noise=noise)
        after = states.next_state(state, posterior, True, (number - since) / 5.1)
        state, since = after, since if after == state else number
        seen.append((state, posterior))
    return seen


@pytest.mark.parametrize("seed", range(8))
def test_a_loss_never_reads_ok_for_long_however_little_the_sweeps_tell(seed):
    rng = np.random.default_rng(seed)
    noise, gain = np.exp(rng.uniform(0, 5)), rng.uniform(0, 0.3)
    sweeps = [(1, 1)] * 60 + [(gain, noise)] * 400
    seen = [s for s, _ in course((*each, rng.standard_normal(len(EARLY))) for each in sweeps)]
    assert set(seen[:60]) == {"ok"} and seen[60:].count("ok") <= 5.1 * RECENT_S + 1
    spells = [(state, len(list(run))) for state, run in itertools.groupby(seen)][:-1]
    assert all(length >= 5.1 * LEAST_HELD_S for state, length in spells if state == "alarm")
    assert len(spells) <= 4


@pytest.mark.parametrize("noise", [1, 2, 4])
def test_the_time_to_an_alarm_is_foretold(noise):
    foretold_s, taken_s = [], []
    for seed in range(5):
        values = np.random.default_rng(seed).standard_normal((400, len(EARLY)))
        seen = course((1 if at < 150 else 0.3, noise, row) for at, row in enumerate(values))
        foretold_s.append(seen[149][1].time_to_alarm_s)
        taken_s.append(([state for state, _ in seen[150:]].index("alarm") + 1) / 5.1)
    assert 0.5 < np.mean(taken_s) / np.mean(foretold_s) < 1.5


def with_pulse(sweeps, **options):
    primary, reference, onsets = scene(sweeps=sweeps, noise_uv=1, **options)
    primary[onsets[:, None] + np.arange(900)] += PULSE
    return primary, reference, onsets


def kinds(summary):
    return [
        each.kind for each in summary.events if each.kind not in ("warning", "normal", "notice")
    ]


def test_loud_noise_is_uncertain_with_its_reason_and_says_how_slow_an_alarm_would_be():
    primary, reference, onsets = scene(sweeps=260, noise_uv=1)
    primary += scene(sweeps=260, noise_uv=0.6, gains=0, seed=2)[0]
    primary[onsets[90] :] += scene(sweeps=260, noise_uv=3.6, gains=0, seed=1)[0][onsets[90] :]
    summary, records = analyse_arrays(primary, reference, onsets)
    readings = [each for each in records if isinstance(each, sephil.Reading)]
    calm = next(each for each in readings if each.sample > onsets[88])
    assert np.isnan(readings[0].time_to_alarm_s) and calm.state == "ok"
    assert readings[-1].time_to_alarm_s > 5 * calm.time_to_alarm_s
    assert words.outlook(calm).endswith("s to alarm")
    assert summary.as_json()["traces"][0]["time_to_alarm_s"] == readings[-1].time_to_alarm_s
    unsure = [each for each in readings if each.uncertain]
    assert unsure and {(r.state, r.detail[:10]) for r in unsure} == {("warning", "uncertain:")}


@pytest.mark.parametrize("kept", [1, 0])
@pytest.mark.parametrize("seed", range(2))
def test_hum_that_is_locked_to_the_stimuli_neither_alarms_nor_hides_a_loss(seed, kept):
    rng, onsets = np.random.default_rng(seed), 10_000 + 1000 * np.arange(200)
    primary, late = rng.normal(0, 1, 211_000), np.arange(110_000, 211_000)
    gains = np.where(onsets < late[0], 1, kept)[:, None]
    primary[onsets[:, None] + np.arange(900)] += PULSE + gains * tibial(TIME_MS)
    for harmonic, size_uv in ((1, 10), (2, 1), (3, 3)):
        primary[late] += size_uv * np.sin(
            2 * np.pi * 50.004 * harmonic * late / 5000 + rng.uniform(0, 6)
        )
    summary = sephil.monitor(primary, None, onsets, stimulus_hz=5, nerve="tibial", rate_hz=5000)
    assert kinds(summary) == ["baseline"] + ["alarm"] * (not kept)
    assert summary.readings[0].state == ("ok" if kept else "alarm")


@pytest.mark.parametrize(("edge_ms", "height_uv"), [(33, 6), (38, -4), (42, 12)])
def test_an_edge_among_the_first_peaks_is_no_peak_and_hides_no_loss(edge_ms, height_uv):
    band = signal.butter(2, (10, 700), "bandpass", fs=5000, output="sos")
    edge = signal.sosfilt(band, height_uv * (edge_ms > TIME_MS))
    empty, lost = (
        with_pulse(n, gains=2.0 * (np.arange(n) < kept)) for n, kept in ((80, 0), (150, 100))
    )
    for primary, _, onsets in (empty, lost):
        primary[onsets[:, None] + np.arange(900)] += edge
    assert not sephil.extract(*empty, nerve="tibial", rate_hz=5000).peaks
    assert (
        sephil.monitor(*lost, baseline_sweeps=80, nerve="tibial", rate_hz=5000).readings[0].state
        == "alarm"
    )


@pytest.mark.parametrize("left", [0, 0.3])
def test_a_fall_within_the_baselines_sweeps_is_left_out_of_it_and_alarms(left):
    gains = np.where(np.arange(190) < 90, 1, left)
    summary = sephil.monitor(
        *with_pulse(190, gains=gains), baseline_sweeps=150, nerve="tibial", rate_hz=5000
    )
    assert kinds(summary) == ["baseline", "alarm"] and "fell by" in summary.notices[0]
    baseline = summary.baselines[0]
    assert baseline.sweeps == pytest.approx(90, abs=6)
    assert baseline.amplitude_uv == pytest.approx(np.ptp(tibial(TIME_MS)), rel=0.15)


def test_a_response_that_is_still_growing_gets_its_baseline_later():
    gains = np.where(np.arange(170) < 40, 0.3, 1)
    summary = sephil.monitor(
        *with_pulse(170, gains=gains), baseline_sweeps=80, nerve="tibial", rate_hz=5000
    )
    assert summary.baselines[0].amplitude_uv == pytest.approx(np.ptp(tibial(TIME_MS)), rel=0.15)


@pytest.mark.parametrize("noise_too", [True, False])
def test_a_low_gain_is_told_from_a_fall_by_the_noise(noise_too):
    primary, reference, onsets = with_pulse(170)
    noise, late = scene(sweeps=170, noise_uv=1, gains=0)[0], slice(onsets[110] - 300, None)
    primary[late] = 0.3 * primary[late] + 0.7 * noise[late] * (not noise_too)
    reading = sephil.monitor(primary, reference, onsets, nerve="tibial", rate_hz=5000).readings[0]
    expected = ("no data", "gain is low") if noise_too else ("alarm", "")
    assert reading.state == expected[0] and expected[1] in reading.detail


def test_a_reversed_primary_gives_one_alarm_that_names_the_polarity():
    primary, reference, onsets = with_pulse(200)
    primary[onsets[110] - 300 :] *= -1
    summary = sephil.monitor(primary, reference, onsets, nerve="tibial", rate_hz=5000)
    assert kinds(summary) == ["baseline", "alarm"] and "polarity" in summary.readings[0].detail


def test_a_lost_control_alarms_with_both_causes_only_if_the_artifact_is_unchanged():
    limb = replace(
        with_injury(Scenario(), "below-peripheral").limbs[0], gain=((16, 1), (16.2, 0.1))
    )
    scenario = Scenario(22, (limb,), controls=True, snr_db=-3)
    (alarm,) = (each for each in run_scenario(scenario)[1].events if each.kind == "alarm")
    assert "blood supply" in alarm.text and "stimulating electrodes" in alarm.text
    summary = run_scenario(replace(scenario, artifact=((16, 1), (16.1, 0.5))))[1]
    assert "alarm" not in kinds(summary) and "check the stimulus" in summary.readings[1].detail


def test_a_fall_after_the_current_was_lowered_is_not_called_systemic():
    rig, samples = simulate(14, Scenario(snr_db=3, limbs=(Limb(), Limb("right"))))
    rig.current_ma = 9
    chunks = [
        sephil.Chunk(samples, actions=(sephil.Action("stimulator", "firing", current_ma=20),)),
        sephil.Chunk(rig.read(25_000), actions=(sephil.Action("current", current_ma=9),)),
    ]
    told = kinds(analyse_rig(rig, chunks)[0])
    assert told.count("alarm") == 2 and "systemic" not in told


def test_nothing_is_called_delayed_that_is_on_time():
    rig, samples = simulate(52, SCENARIOS["two-limbs"])
    alarms = [r for r in analyse_rig(rig, [samples])[1] if getattr(r, "state", "") == "alarm"]
    assert alarms and all(r.latency_change > 0.05 for r in alarms if "P37 delayed" in r.detail)


@pytest.mark.parametrize("state", ["acquiring", "ok", "warning", "alarm"])
def test_old_news_says_its_age_and_only_an_alarm_outlasts_it(state):
    flat = np.zeros(5)
    reading = sephil.Reading(
        sample=0,
        trace=0,
        estimate=sephil.Estimate(time_ms=flat, waveform_uv=flat, error_uv=flat),
        state=state,
        age_s=0,
    )
    old = as_of(reading, 42)
    assert as_of(reading, 1) is reading and "42 s behind" in old.detail
    assert old.state == ("alarm" if state == "alarm" else "no data")


def test_an_overload_sheds_fits_and_drawings_but_no_judging(monkeypatch):
    primary, _, onsets = with_pulse(150, gains=np.arange(150) < 130)
    stream = sephil.Stream(5000, (sephil.Channel("a"),), has_markers=True)
    fit, work = scheduler.fit, {}
    for kind in ("note", "overload"):
        fits = []
        monkeypatch.setattr(scheduler, "fit", lambda summed, own=fits: own.append(1) or fit(summed))
        chunk = sephil.Chunk(
            primary[:, None],
            tuple(map(sephil.Marker, onsets)),
            None,
            actions=(sephil.Action(kind),),
        )
        summary, records = analyse(stream, sephil.Settings(nerve="tibial"), [chunk])
        assert summary.readings[0].state == "alarm" and summary.accepted == 150
        work[kind] = len(fits), len({r.estimate for r in records if isinstance(r, sephil.Reading)})
    assert work["overload"][0] < work["note"][0] and work["overload"][1] < 0.6 * work["note"][1]
