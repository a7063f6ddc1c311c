"""A rig under a script, against a bench whose truth is known."""

import csv
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure

import sephil
from sephil import Pulse
from sephil.simulation.subject import recovery
from tests.runner.bench import SETTINGS, Bench, rising


@pytest.mark.parametrize("late_s", [0, 0.45])
def test_each_pulse_keeps_its_own_current_width_and_label_however_late_its_samples_are(cli, late_s):
    bench, currents = Bench(late_s=late_s), np.random.default_rng(0).permutation([1, 10, 30] * 15)
    pulses = [Pulse(ma, width_ms=0.1 + ma / 100, label=f"={ma}") for ma in currents.tolist()]
    with bench.connect(record="a.h5") as rig:
        rig.note("the first block")
        result = rig.give(pulses)
    assert result.accepted == len(pulses) and bench.closed == 2
    truth = np.array([rising(12)(ma) for ma in (1, 10, 30)])
    erb = result.groups["channel"] == "Erb"
    np.testing.assert_allclose(result.groups["gain"][erb], truth / truth.mean(), atol=0.15)
    assert result.mixed and not result.estimates[0].peaks
    with sephil.open("a.h5") as recording:
        stimuli = recording.table("stimuli")
        assert recording.ended and "the first block" in [each.text for each in recording.events]
    assert stimuli["sample"].tolist() == [onset for onset, _ in bench.fired]
    assert stimuli["current_ma"].tolist() == currents.tolist() and not any(stimuli["reason"])
    np.testing.assert_allclose(stimuli["width_ms"], 0.1 + currents / 100)
    again = cli("extract", "a.h5", "--by", "label", "--json").json["groups"]
    assert [each["gain"] for each in again] == pytest.approx(result.groups["gain"].tolist())
    replay = cli("run", "--source", "a.h5", "--speed", "max", "--json").json
    assert replay["accepted"] == len(pulses)
    assert {each["kind"] for each in replay["events"]} <= {"note", "notice"}
    cli("export", "a.h5", "--out", "a.csv")
    rows = list(csv.DictReader(Path("a-stimuli.csv").read_text().splitlines()))
    assert [row["label"] for row in rows] == [f"'={ma}" for ma in currents]


def test_a_change_of_rate_or_a_rest_between_blocks_is_no_fault():
    with (bench := Bench()).connect(record="a.h5") as rig:
        for rate_hz in (10, 0.7, 5.1):
            assert rig.give([Pulse(20)] * 8, stimulus_hz=rate_hz).accepted == 8
    intervals = np.diff([onset for onset, _ in bench.fired]) / 5000
    assert np.median(intervals[1:7]) == pytest.approx(0.1, abs=0.015)
    assert np.median(intervals[8:15]) == pytest.approx(1 / 0.7, abs=0.015)
    with sephil.open("a.h5") as recording:
        assert not [each for each in recording.events if "mains" not in each.text]


@pytest.mark.parametrize(("enough_ma", "seed"), [(5, 0), (12, 1), (24, 2)])
def test_a_search_finds_the_plateau_by_small_steps(enough_ma, seed):
    with (bench := Bench(rising(enough_ma), seed)).connect() as rig:
        found = rig.recruit()
    assert 1 <= found.plateau_ma / enough_ma <= 1.6 and not found.reason
    assert found.threshold_ma == pytest.approx(enough_ma / 81 ** (1 / 9), rel=0.15)
    before = np.r_[1, bench.currents[:-1]]
    assert (bench.currents <= np.maximum(1.25 * before, before + 1) + 1e-9).all()
    assert bench.currents.max() < 1.8 * enough_ma and len(bench.fired) < 80
    assert found.table["gain"][-1] == pytest.approx(1, abs=0.2) and found.plot(Figure()).axes


@pytest.mark.parametrize(
    ("options", "ceiling_ma"), [({}, 40), ({"most_ma": 17}, 17), ({"width_ms": 0.8}, 15)]
)
def test_a_search_without_a_response_ends_at_its_ceiling_and_invents_none(options, ceiling_ma):
    with (bench := Bench(lambda ma: 0)).connect(**options) as rig:
        found = rig.recruit()
    assert np.isnan(found.plateau_ma) and "no response" in found.reason
    assert bench.currents.max() == ceiling_ma


@pytest.mark.parametrize(
    ("fault", "told"),
    [
        ("artifact", "no stimulus artifact"),
        ("triggers", "not in the recording"),
        ("lead", "its lead"),
    ],
)
def test_a_search_does_not_climb_blind(fault, told):
    bench = Bench(lambda ma: 0, artifact=fault == "triggers", triggers=fault != "triggers")
    bench.samples[:, 0] *= fault != "lead"
    with bench.connect() as rig:
        found = rig.recruit()
    assert np.isnan(found.plateau_ma) and told in found.reason and bench.currents.max() <= 5


@pytest.mark.parametrize(
    ("size", "sweeps", "stopped"),
    [(1, 1000, "precise"), (0, 1000, "absent"), (0.3, 45, "the limit of sweeps")],
)
def test_an_average_stops_by_itself_and_says_why(size, sweeps, stopped):
    with (bench := Bench(lambda ma: size, artifact=0, noise_uv=4)).connect() as rig:
        result = rig.average(current_ma=20, sweeps=sweeps, precision=0.08)
    assert result.stopped == stopped and result.stimuli == len(bench.fired) <= min(sweeps, 600)
    for each in result.estimates if stopped == "precise" else ():
        assert each.amplitude_error_uv <= 0.08 * each.amplitude_uv and each.latency_error_ms <= 0.5


def test_with_an_external_stimulator_it_only_listens():
    with sephil.connect("sim", record=False, scenario="injury") as rig:
        result = rig.average(sweeps=60, precision=0.01)
        with pytest.raises(sephil.InputError, match="external"):
            rig.give([Pulse(10)])
    assert result.stimuli == 60 and result.estimates[0].latency_ms == pytest.approx(37, abs=1.5)


def test_pairs_give_their_ratio_in_a_script_in_its_recording_and_in_a_file(cli):
    intervals = np.random.default_rng(1).permutation([0, 10, 60] * 25).tolist()
    with (bench := Bench()).connect(record="a.h5") as rig:
        pairs = rig.give([Pulse(25, second_ms=ms or None) for ms in intervals], stimulus_hz=4).pairs
    assert pairs["interval_ms"].tolist() == [10, 10, 60, 60]
    assert (np.abs(pairs["ratio"] - 0.5) < 3 * pairs["ratio_error"]).all()
    assert (pairs["ratio_error"] < 0.1).all()
    for command in ("extract", "info"):
        stored = cli(command, "a.h5", "--json").json["pairs"]
        assert [each["ratio"] for each in stored] == pytest.approx(pairs["ratio"].tolist())
    for (onset, _), ms in zip(bench.fired, intervals):
        bench.samples[onset : onset + 5, 2] = {0: 1, 10: 2, 60: 4}[ms]
    np.savetxt("a.txt", bench.samples[: bench.now, 1:], "%.3f", header="scalp TRIG")
    options = "extract", "a.txt", "--rate", 5000, "--uv-per-count", 1, "--nerve", "median"
    found = cli(*options, "--pair", "2=10", "--pair", "4=60", "--json").json["pairs"]
    assert [each["ratio"] for each in found] == pytest.approx([0.5, 0.5], abs=0.15)
    assert cli(*options, "--pair", "3=10").refuses("code 3")


def test_the_simulator_obeys_the_site_the_width_and_the_second_pulse():
    options = {"arm": True, "most_ma": 30, "record": False, "profile": "arm"}
    with sephil.connect("sim", **options) as rig:
        with pytest.raises(sephil.InputError, match="left median, right median"):
            rig.give([Pulse(20)])
        widths = rig.give([Pulse(12, site="right median", width_ms=ms) for ms in (0.1, 1) * 10])
        pairs = rig.give([Pulse(25, site="left median", second_ms=ms) for ms in (None, 3.5) * 30])
    assert [each.sweeps for each in widths.estimates] == [0] * 4 + [20] * 4
    assert widths.groups["gain"][widths.groups["trace"] == 4] == pytest.approx([0.1, 1.9], abs=0.2)
    ratio, error = pairs.pairs["ratio"][0], pairs.pairs["ratio_error"][0]
    assert abs(ratio - recovery("peripheral", 3.5)) < 3 * error < 0.5


def test_each_stimulus_gets_the_latest_marker_live_and_in_the_recording(cli):
    bench = Bench()
    bench.stream = sephil.Stream(5000, bench.stream.channels, has_markers=True)
    with bench.connect(record="a.h5") as rig:
        for name in ("rest", "task", "rest"):
            bench.markers.append(sephil.Marker(bench.now, name))
            result = rig.give([Pulse(20)] * 6)
            assert {each.labels for each in result.stimulus_records} == {(("marker", name),)}
    groups = cli("extract", "a.h5", "--by", "marker", "--json").json["groups"]
    assert {each["group"]: each["sweeps"] for each in groups} == {"rest": 12, "task": 6}
    assert cli("extract", "a.h5", "--code", "marker=task", "--json").json["accepted"] == 6
    cli("export", "a.h5", "--out", "a.csv")
    rows = csv.DictReader(Path("a-stimuli.csv").read_text().splitlines())
    assert [row["marker"] for row in rows] == ["rest"] * 6 + ["task"] * 6 + ["rest"] * 6


@pytest.mark.parametrize(("delay_ms", "jitter_ms"), [(0, 0), (0.8, 0), (0.5, 0.15), (4.1, 0.3)])
def test_check_times_the_artifact_to_a_fraction_of_a_sample(cli, delay_ms, jitter_ms):
    rng, time_ms = np.random.default_rng(0), np.arange(40_000) / 5
    lead, line = rng.normal(0, 2, len(time_ms)), np.zeros(len(time_ms))
    for at_ms in np.arange(300, 7800, 196.07):
        line[(time_ms >= at_ms) & (time_ms < at_ms + 2)] = 1
        since_ms = time_ms - at_ms - rng.normal(delay_ms, jitter_ms)
        lead += 300 * np.interp(since_ms, (-0.2, 0.2, 0.5, 1), (0, 1, 1, 0))
    np.savetxt("a.txt", np.column_stack([lead, line]), "%.2f", header="Cz TRIG")
    options = "--source", "a.txt", "--rate", 5000, "--uv-per-count", 1, "--nerve", SETTINGS["nerve"]
    found = cli("check", *options, "--json").json
    assert found["triggers"][0]["delay_ms"] == pytest.approx(delay_ms, abs=0.03 + jitter_ms / 2)
    assert found["triggers"][0]["jitter_ms"] == pytest.approx(jitter_ms, abs=0.04 + jitter_ms / 4)
    assert any("--marker-delay-ms" in each for each in found["notices"]) == bool(delay_ms)
    assert "after the trigger" in cli("check", *options).out
