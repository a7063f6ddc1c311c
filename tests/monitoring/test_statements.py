"""What the monitor says must be true, whatever the operator does."""

import csv
import re
from pathlib import Path

import numpy as np
import pytest

import sephil
from sephil import Chunk
from sephil.core.records import Action
from sephil.results.changes import Change
from sephil.simulation.scenarios import SCENARIOS, Limb, Scenario
from sephil.ui import words
from tests.helpers import analyse, analyse_arrays, analyse_rig, bumps, n9, scene, simulate, tibial


def falling_to(gain, *others):
    return Scenario(snr_db=5, limbs=(Limb(gain=((14, 1), (14.1, gain))), *others))


def with_actions(scenario, seconds, **actions):
    """Each keyword is an action's second, as in s26."""
    rig, samples = simulate(seconds, scenario)
    parts = np.split(samples, [5000 * int(key[1:]) for key in actions])
    chunks = [Chunk(part, actions=(each,)) for part, each in zip(parts[1:], actions.values())]
    return analyse_rig(rig, [parts[0], *chunks])


def told(summary):
    return [event for event in summary.events if event.kind not in ("warning", "normal")]


@pytest.mark.parametrize("current_ma", [19.5, 12])
def test_a_lowered_current_suppresses_no_alarm_and_is_named(current_ma):
    summary = with_actions(
        falling_to(0.25),
        20,
        s1=Action("stimulator", "firing", current_ma=20),
        s13=Action("current", current_ma=current_ma),
    )[0]
    assert [event.kind for event in told(summary)] == ["baseline", "current", "alarm"]
    lower = f"{20 - current_ma:g} mA lower than the baseline's 20 mA"
    assert lower in told(summary)[-1].text and lower in summary.readings[0].detail


def test_a_control_that_goes_with_a_lowered_current_does_not_hide_the_cortex():
    rig, samples = simulate(15, Scenario(snr_db=0, controls=True))
    rig.current_ma = 8
    chunks = [
        Chunk(samples, actions=(Action("stimulator", "firing", current_ma=20),)),
        Chunk(rig.read(40_000), actions=(Action("current", current_ma=8),)),
    ]
    cortex = analyse_rig(rig, chunks)[0].readings[0]
    assert cortex.state == "alarm" and "12 mA lower" in cortex.detail


def test_asking_for_a_baseline_on_a_lost_response_ends_no_alarm():
    summary = with_actions(falling_to(0), 32, s20=Action("baseline"))[0]
    reading = summary.readings[0]
    assert reading.state == "alarm" and "seeking a new baseline" in reading.detail
    assert reading.amplitude_change < -0.8 and len(summary.baselines_of(0)) == 1


def test_a_fall_stays_in_view_under_a_new_baseline_until_it_recovers():
    limb = Limb(gain=((14, 1), (14.1, 0.3), (44, 0.3), (45, 1)))
    summary, records = with_actions(Scenario(snr_db=5, limbs=(limb,)), 55, s32=Action("baseline"))
    readings = [r for r in records if isinstance(r, sephil.Reading) and 33 < r.time_s < 44]
    assert {(r.state, r.below_first) for r in readings} == {("ok", True)}
    percent = re.search(r"against the first baseline: amplitude (-\d+)±", readings[-1].detail)
    assert int(percent[1]) == pytest.approx(-70, abs=8)
    assert not summary.readings[0].below_first


def test_a_baseline_for_one_trace_is_kept_beside_the_first_and_can_be_undone():
    scenario, renew = falling_to(0.3, Limb("right")), Action("baseline", trace=0)
    renewed = with_actions(scenario, 36, s32=renew)[0]
    assert [len(renewed.baselines_of(at)) for at in (0, 1)] == [2, 1]
    assert renewed.readings[0].state == "ok" and renewed.baseline_in_force(0)[0] == 2
    # The figure now carries the baselines' errors, which are near 7% each, and is held to those.
    for change in (Change(*renewed.baselines_of(0)[1].from_first), renewed.against_first(0)):
        assert abs(change.amplitude + 0.7) < 2 * change.amplitude_error < 0.3
    undone = with_actions(scenario, 36, s32=renew, s34=Action("undo baseline", trace=0))[0]
    first, _ = undone.baselines_of(0)
    assert undone.readings[0].state == "alarm" and undone.baselines[0] is first.estimate
    assert undone.baseline_in_force(0) == (1, first) and first.time_s < 14


def test_a_pause_is_no_data():
    summary = with_actions(Scenario(snr_db=5), 18, s15=Action("pause"))[0]
    assert [event.kind for event in told(summary)] == ["baseline", "pause"]  # logged once for all
    assert (summary.readings[0].state, summary.readings[0].detail) == ("no data", "paused")


@pytest.mark.parametrize("stretch", [0.75, 0.8, 0.85])
def test_an_earlier_response_is_called_earlier_and_does_not_alarm(stretch):
    usual, reference, onsets = scene(sweeps=200, noise_uv=0.7)
    earlier = scene(lambda time_ms: tibial(time_ms / stretch), sweeps=200, noise_uv=0.7)[0]
    primary = np.where(np.arange(len(usual)) < onsets[120], usual, earlier)
    summary = sephil.monitor(
        primary, reference, onsets, baseline_sweeps=80, nerve="tibial", rate_hz=5000
    )
    assert [event.kind for event in summary.events] == ["baseline", "warning"]
    assert summary.readings[0].latency_change == pytest.approx(stretch - 1, abs=0.02)


@pytest.mark.parametrize("gain", [0.45, 0.5, 0.55])
def test_a_peripheral_response_that_halves_is_never_put_down_to_missing_stimuli(gain):
    gains = np.where(np.arange(260) < 100, 1, gain)
    summary = sephil.monitor(
        *scene(n9, 260, 1, gains=gains), nerve="median", level="peripheral", rate_hz=5000
    )
    assert not summary.rejected and summary.readings[0].state != "ok"
    assert not any("no stimuli" in event.text for event in summary.events)


def test_an_event_and_the_reading_beside_it_give_the_same_figure():
    gains = np.where(np.arange(200) < 120, 1, 0.3)
    summary, records = analyse_arrays(*scene(sweeps=200, noise_uv=1, gains=gains))
    readings = {r.sample: r for r in records if isinstance(r, sephil.Reading)}
    (alarm,) = (event for event in summary.events if event.kind == "alarm")
    reading = readings[alarm.sample + 1]
    figure = Change.of(reading).amplitude_text
    assert "±" in figure and figure in alarm.text
    assert figure in words.finding(summary.traces[0], reading)
    *_, before_last, last = readings.values()
    assert Change.of(before_last) == Change.of(last)
    assert abs(last.amplitude_change + 0.7) < 3 * last.amplitude_change_error < 0.3


def test_a_clear_wave_without_a_named_peak_gets_no_baseline_but_its_remedy():
    recording = scene(lambda time_ms: bumps(time_ms, (2, 75, 4), (-2, 88, 5)), 100, 1)
    summary = sephil.monitor(*recording, nerve="tibial", rate_hz=5000)
    (event,) = summary.events
    assert event.kind == "no baseline" and "peak_ms" in event.text and "inverted" in event.text
    assert summary.readings[0].state == "acquiring"
    assert (
        sephil.monitor(*recording, peak_ms=(65, 85), nerve="tibial", rate_hz=5000).readings[0].state
        == "ok"
    )


@pytest.mark.parametrize("method", ["average", "rlm"])
def test_a_baseline_has_a_named_peak_whatever_method_draws_the_waveform(method):
    summary = sephil.monitor(
        *scene(sweeps=90, noise_uv=2.5), method=method, sweeps=8, nerve="tibial", rate_hz=5000
    )
    (event,) = (event for event in summary.events if event.kind == "baseline")
    baseline = summary.baselines[0]
    assert "nan" not in event.text and abs(baseline.latency_ms - 38) < 3 * baseline.latency_error_ms


def test_single_sweeps_have_their_own_gain_and_delay_with_honest_errors():
    rng = np.random.default_rng(0)
    primary, reference, onsets = scene(sweeps=300, noise_uv=0.4, gains=0)
    is_later = np.arange(300) >= 80
    gains, delays_ms = rng.normal([[1], [0]], [[0.2], [0.6]] * is_later, (2, 300))
    for onset, gain, delay_ms in zip(onsets, gains, delays_ms):
        primary[onset : onset + 750] += gain * tibial(np.arange(750) / 5 - delay_ms)
    sweeps = sephil.monitor(
        primary, reference, onsets, baseline_sweeps=79, nerve="tibial", rate_hz=5000
    ).sweeps
    assert list(sweeps) == [
        "sample",
        "trace",
        "gain",
        "gain_error",
        "delay_ms",
        "delay_error_ms",
        "amplitude_uv",
    ]
    assert sweeps["sample"].tolist() == onsets.tolist() and not sweeps["trace"].any()
    assert np.isnan(sweeps["gain"][:79]).all()
    for name, error, truth in (
        ("gain", "gain_error", gains),
        ("delay_ms", "delay_error_ms", delays_ms),
    ):
        measured, errors, truth = (each[is_later] for each in (sweeps[name], sweeps[error], truth))
        assert np.corrcoef(measured, truth)[0, 1] > 0.7
        assert 0.6 < np.sqrt(np.mean(((measured - truth) / errors) ** 2)) < 1.5


def test_the_csv_export_has_every_accepted_sweep(cli):
    options = ("--duration", 25, "--speed", "max", "--scenario", "injury", "--json")
    accepted = cli("demo", *options, "--out", "a.h5").json["accepted"]
    cli("export", "a.h5", "--out", "a.csv")
    rows = list(csv.DictReader(Path("a-sweeps.csv").read_text().splitlines()))
    gains = [float(row["gain"]) for row in rows if row["gain"]]
    assert len(rows) == accepted and 10 < len(gains) < accepted
    assert np.mean(gains) == pytest.approx(1, abs=0.4)


def test_sweeps_are_not_kept_by_a_run_that_may_last_for_hours():
    primary, _, onsets = scene(sweeps=20)
    stream = sephil.Stream(5000, (sephil.Channel("a"),), has_markers=True)
    chunk = Chunk(primary[:, None], tuple(map(sephil.Marker, onsets)))
    summary, records = analyse(stream, sephil.Settings(nerve="tibial"), [chunk])
    assert sum(isinstance(record, sephil.SingleSweep) for record in records) == 20
    assert not len(summary.sweeps["gain"])


@pytest.mark.parametrize("stimuli_come_back", [True, False])
def test_a_pause_is_one_event_and_what_does_not_come_back_is_a_fault(stimuli_come_back):
    rig, samples = simulate(15, SCENARIOS["two-limbs"])
    if not stimuli_come_back:
        samples[30_000:, -1] = 0
    parts = zip(np.split(samples, [30_000, 50_000]), ("note", "pause", "resume"))
    chunks = [sephil.Chunk(part, actions=(Action(kind),)) for part, kind in parts]
    summary, records = analyse_rig(rig, chunks)
    kinds = [each.kind for each in summary.events if each.kind != "baseline"]
    assert kinds == ["note", "pause", "resume"] + ["technical"] * 4 * (not stimuli_come_back)
    readings = [each for each in records if isinstance(each, sephil.Reading)]
    paused = {(each.state, each.detail) for each in readings if 30_000 < each.sample < 50_000}
    assert paused == {("no data", "paused")}
    assert all((each.state != "no data") == stimuli_come_back for each in summary.readings)
