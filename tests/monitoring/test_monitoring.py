from dataclasses import replace

import numpy as np
import pytest

import sephil
from sephil import Chunk
from sephil.core.records import Action
from sephil.simulation.scenarios import SCENARIOS, Scenario
from tests.helpers import analyse_rig, scene, simulate, tibial

# kind, from and to in seconds, and words in its site, channel or text
EXPECTED = {
    "steady": [],
    "injury": [("alarm", 30, 38, "sudden"), ("recovery", 46, 58, "")],
    "anaesthetic-fade": [
        ("systemic", 70, 165, ""),
        ("alarm", 105, 175, "slow drift"),
        ("alarm", 105, 175, "slow drift"),
    ],
    "cooling": [("alarm", 100, 145, "slow drift")],
    "cautery": [
        ("technical", 30, 32, "clipped"),
        ("restored", 36, 37, ""),
        ("technical", 45, 47, ""),
        ("restored", 49, 50, ""),
    ],
    "lead-off": [("technical", 30, 33, "lead"), ("restored", 45, 48, "")],
    "stimulator-failure": [
        *[("technical", 30, 33, "stimulus")] * 2,
        *[("restored", 45, 48, "")] * 2,
    ],
    "two-limbs": [("alarm", 30, 38, "left tibial Cz"), ("recovery", 46, 58, "left tibial Cz")],
}


def alarms(**options):
    monitor = options.pop("monitor", {})
    events = sephil.monitor(
        *scene(**{"sweeps": 200, "noise_uv": 1} | options), baseline_sweeps=80, **monitor
    ).events
    return [event for event in events if event.kind == "alarm"]


@pytest.mark.parametrize("name", SCENARIOS)
def test_each_scenario_replays_with_its_events(cli, name):
    live = cli("demo", "--scenario", name, "--speed", "max", "--out", "a.h5", "--json").json
    assert (
        cli("run", "--source", "a.h5", "--speed", "max", "--json").json["events"] == live["events"]
    )
    assert sum(
        event["kind"] == "baseline" and event["time_s"] < 30 for event in live["events"]
    ) == len(live["traces"])
    told = [
        event for event in live["events"] if event["kind"] not in ("baseline", "warning", "normal")
    ]
    told.sort(key=lambda event: event["kind"] != "systemic")  # it may follow the first alarm
    assert [event["kind"] for event in told] == [kind for kind, *_ in EXPECTED[name]]
    for event, (_, start_s, stop_s, words) in zip(told, EXPECTED[name]):
        assert start_s <= event["time_s"] <= stop_s and words in "{site} {channel} {text}".format(
            **event
        )


@pytest.mark.parametrize("seed", range(3))
def test_a_loss_alarms_within_seconds_and_a_small_change_never(seed):
    after = np.arange(200) >= 120
    (alarm,) = alarms(seed=seed, gains=np.where(after, 0, 1))
    assert 0 < alarm.time_s - (2 + 120 / 5.1) < 3 and alarm.sample == round(alarm.time_s * 5000)
    assert alarms(seed=seed, gains=np.where(after, 0.8, 1)) == []


def test_the_limits_can_be_set():
    gains = np.where(np.arange(200) >= 100, 0.65, 1)
    assert alarms(gains=gains, noise_uv=0.5) == []
    assert len(alarms(gains=gains, noise_uv=0.5, monitor={"amplitude_limit_percent": 25})) == 1


@pytest.mark.parametrize(
    ("stretch", "limit", "count"), [(1.15, 10, 1), (1.05, 10, 0), (1.15, 20, 0)]
)
def test_latency_alarms_at_its_limit(stretch, limit, count):
    usual, reference, onsets = scene(sweeps=200, noise_uv=0.7)
    later = scene(lambda time_ms: tibial(time_ms / stretch), sweeps=200, noise_uv=0.7)[0]
    primary = np.where(np.arange(len(usual)) < onsets[120], usual, later)
    events = sephil.monitor(
        primary, reference, onsets, baseline_sweeps=80, latency_limit_percent=limit
    ).events
    assert sum(event.kind == "alarm" for event in events) == count


def test_without_a_response_it_says_there_is_no_baseline():
    summary = sephil.monitor(*scene(sweeps=120, gains=0), baseline_sweeps=80)
    assert [event.kind for event in summary.events] == ["no baseline"]
    assert summary.readings[0].state == "acquiring"


@pytest.mark.parametrize("trouble", ["no triggers", "no current", "flat", "missing", "noise"])
def test_missing_data_is_neither_ok_nor_a_lost_response(trouble):
    rig, samples = simulate(24, Scenario(snr_db=-5))
    quiet = simulate(0.1, Scenario(snr_db=-5))[0]
    quiet.stimulating = False
    samples, idle = samples.astype(float), quiet.read(40_000)
    late = samples[80_000:]
    if trouble in ("no triggers", "no current"):
        late[:, : 2 + (trouble == "no triggers")] = idle[:, : 2 + (trouble == "no triggers")]
    else:
        late[:, 0] = {
            "flat": 3,
            "missing": np.nan,
            "noise": np.random.default_rng(0).normal(0, 400, 40_000),
        }[trouble]
    summary, records = analyse_rig(rig, [samples])
    assert [event.kind for event in summary.events] == ["baseline", "technical"]
    readings = [r for r in records if isinstance(r, sephil.Reading) and r.sample > 92_000]
    assert {reading.state for reading in readings} == {"no data"}
    assert readings[-1].age_s > 6 and np.isnan(readings[-1].amplitude_change)


def test_a_new_baseline_ends_an_alarm_and_a_pause_is_no_data():
    limb = replace(Scenario().limbs[0], gain=((14, 1), (14.1, 0.3)))
    rig, samples = simulate(40, Scenario(snr_db=5, limbs=(limb,)))
    parts = np.split(samples, [140_000, 170_000])
    chunks = [
        parts[0],
        Chunk(parts[1], actions=(Action("baseline"),)),
        Chunk(parts[2], actions=(Action("pause"),)),
    ]
    summary, records = analyse_rig(rig, chunks)
    kinds = [event.kind for event in summary.events if event.kind != "warning"]
    assert kinds == ["baseline", "alarm", "baseline", "pause", "technical"]
    assert {
        r.state for r in records if isinstance(r, sephil.Reading) and 145_000 < r.sample < 170_000
    } == {"ok"}
    assert summary.readings[0].detail == "paused"
