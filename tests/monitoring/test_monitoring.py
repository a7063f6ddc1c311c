import numpy as np
import pytest

import sephil
from sephil.runner.feeding import feed
from sephil.simulation.scenarios import MONTAGES, SCENARIOS, Scenario
from tests.helpers import analyse_rig, run_scenario, scene, simulate, tibial

# Each event's kind, the seconds between which it is due, and words in its site, channel or text.
# A sudden change must be told within 8 s. A slow one crosses its limit at a known time, which the
# baseline's error of up to 12% moves by 10 s either way, and the test follows up to 30 s behind.
SUDDEN, FADED, COOLED = (30, 38), (132 - 10, 132 + 40), (115 - 10, 115 + 30)
EXPECTED = {
    "injury": [("alarm", *SUDDEN, "sudden"), ("recovery", 47, 57, "")],
    "anaesthetic-fade": [("systemic", 85, FADED[1], ""), *[("alarm", *FADED, "slow drift")] * 2],
    "cooling": [("alarm", *COOLED, "slow drift")],
    "cautery": [
        ("technical", 30, 32, "clipped"),
        ("restored", 36, 37, ""),
        ("technical", 45, 47, ""),
        ("restored", 49, 50, ""),
    ],
    "lead-off": [("technical", 30, 33, "lead"), ("restored", 45, 48, "")],
    "stimulator-failure": [
        # The current still flows, so this looks the same as a limb without its blood supply.
        ("alarm", 30, 33, "stimulating electrodes"),
        ("technical", 30, 33, "stimulus"),
        ("restored", 45, 48, ""),
        ("recovery", 45, 48, "knee"),
    ],
    "two-limbs": [("alarm", *SUDDEN, "left tibial Cz"), ("recovery", 47, 57, "left tibial Cz")],
    "loss-in-cautery": [("technical", 30, 32, ""), ("restored", 35, 36, ""), ("alarm", 35, 43, "")],
    **{
        name: [("alarm", *SUDDEN, "sudden")]
        for name in (
            "large-artifact",
            "first-peaks-fall",
            "peaks-disperse",
            "loss-in-suppression",
            "loss-in-hum",
        )
    },
    **{
        name: []
        for name in (
            "steady",
            "changing-artifact",
            "late-waves-go",
            "response-grows",
            "suppression",
            "hum",
            "muscle",
            "moved-reference",
        )
    },
}


def alarms(**options):
    monitor = options.pop("monitor", {})
    events = sephil.monitor(
        *scene(**{"sweeps": 200, "noise_uv": 1} | options),
        5000,
        "tibial",
        baseline_sweeps=80,
        **monitor,
    ).events
    return [event for event in events if event.kind == "alarm"]


@pytest.mark.parametrize("name", EXPECTED)
def test_each_scenario_gives_its_events_and_replays_with_them(cli, name):
    live = cli("demo", "--scenario", name, "--speed", "max", "--out", "a.h5", "--json").json
    with sephil.open("a.h5") as recording:
        pipeline = sephil.Pipeline(recording.stream, recording.settings, draws=False)
        summary = feed(pipeline, recording.chunks(7777))
    assert [vars(event) for event in summary.events] == live["events"]
    baselines = [event for event in summary.events if event.kind == "baseline"]
    # The events begin at 30 s. "steady" has none and is 5 dB fainter: six seeds took 25 to 38 s.
    latest_s = 45 if name == "steady" else 30
    assert len(baselines) == len(summary.traces) and baselines[-1].time_s < latest_s
    told = [
        event for event in summary.events if event.kind not in ("baseline", "warning", "normal")
    ]
    told.sort(key=lambda event: event.kind != "systemic")  # it needs both limbs, and an alarm one
    assert [event.kind for event in told] == [kind for kind, *_ in EXPECTED[name]]
    for event, (_, start_s, stop_s, words) in zip(told, EXPECTED[name]):
        assert (
            start_s <= event.time_s <= stop_s
            and words in f"{event.site} {event.channel} {event.text}"
        )
    assert EXPECTED[name] or summary.readings[0].state == "ok"


def test_a_control_is_called_kept_once_its_sweeps_since_the_change_prove_it():
    # At the moment of the alarm they are too few, and it may still be called uncertain.
    reading = run_scenario(SCENARIOS["two-limbs"], seconds=44)[1].readings[0]
    assert reading.state == "alarm" and "N8 kept, P37" in reading.detail


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_a_controls_early_peak_is_not_given_up_to_the_tail_later_in_the_run(seed):
    events = run_scenario(SCENARIOS["two-limbs"], seed, seconds=45)[1].events
    assert [event.kind for event in events if "knee" in event.channel] == ["baseline"] * 2


@pytest.mark.parametrize("name", MONTAGES)
def test_each_montage_runs_clean(name):
    summary = run_scenario(SCENARIOS[name])[1]
    injured = [(t.site, t.level) == ("left tibial", "cortical") for t in summary.traces]
    injured = [name == "four-limbs" and each for each in injured]
    assert [r.state for r in summary.readings] == ["alarm" if each else "ok" for each in injured]
    told = [e for e in summary.events if e.kind not in ("baseline", "warning", "normal")]
    assert [(e.kind, e.site) for e in told] == [("alarm", "left tibial")] * any(injured)
    # The cortex goes at 60 s, and these stimuli come 2.17 times a second.
    assert all(60 < e.time_s < 85 and "N8 kept" in e.text for e in told)
    for (trace, estimate), is_injured in zip(summary.results, injured):
        assert is_injured or estimate.peaks[0].found, trace.name
        assert is_injured or not estimate.artifact_until_ms > 0.8 * estimate.latency_ms


def test_an_artifact_alone_gets_no_baseline():
    summary = run_scenario(SCENARIOS["artifact-only"], baseline_sweeps=100)[1]
    assert [event.kind for event in summary.events] == ["no baseline"]
    assert not summary.readings[0].estimate.present


def test_every_scenario_is_tested():
    studies = {"recruitment", "rat"}  # which are in tests/runner
    assert SCENARIOS.keys() - EXPECTED.keys() == {"artifact-only", *MONTAGES, *studies}


@pytest.mark.parametrize("hum_uv", [0, 150])
def test_a_lead_that_comes_off_without_an_artifact_to_tell_is_no_injury(hum_uv):
    primary, reference, onsets = scene(sweeps=170, noise_uv=1)
    off = np.arange(onsets[110], len(primary))
    primary[off] = np.random.default_rng(1).normal(0, 0.15, len(off)) + hum_uv * np.sin(
        off * np.pi / 50
    )
    summary = sephil.monitor(
        primary, reference, onsets, baseline_sweeps=80, nerve="tibial", rate_hz=5000
    )
    assert [event.kind for event in summary.events] == ["baseline", "technical"]
    assert (summary.readings[0].state, summary.readings[0].detail) == ("no data", "check the lead")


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
        primary,
        reference,
        onsets,
        baseline_sweeps=80,
        latency_limit_percent=limit,
        nerve="tibial",
        rate_hz=5000,
    ).events
    assert sum(event.kind == "alarm" for event in events) == count


def test_without_a_response_it_says_there_is_no_baseline():
    summary = sephil.monitor(
        *scene(sweeps=120, gains=0), baseline_sweeps=80, nerve="tibial", rate_hz=5000
    )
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
