from dataclasses import replace

import numpy as np
import pytest

import sephil
from sephil import Chunk
from sephil.core.records import Action
from sephil.simulation.scenarios import MONTAGES, SCENARIOS, Limb, Scenario
from tests.helpers import analyse_rig, run_scenario, scene, simulate, tibial

# Each event's kind, the seconds between which it is due, and words in its site, channel or text.
# A sudden change must be told within 8 s. A slow one crosses its limit at a known time, which the
# baseline's error of up to 12% moves by 10 s either way, and the test follows up to 30 s behind.
SUDDEN, COOLED = (30, 38), (115 - 10, 115 + 30)
# The fade passes 50% at 132 s. The sweeps of ten seconds give the size to 0.08 and the baseline
# to 0.07, which together are 16 s of this fade; the first alarm may be two such errors early.
# An alarm that chance has hastened looks sudden, so only the later one must be called slow.
FADED = (132 - 32, 132 + 40)
EXPECTED = {
    "injury": [("alarm", *SUDDEN, "sudden"), ("recovery", 47, 57, "")],
    "anaesthetic-fade": [
        ("systemic", 85, FADED[1], ""),
        ("alarm", *FADED, ""),
        ("alarm", *FADED, "slow drift"),
    ],
    "cooling": [("alarm", *COOLED, "slow drift")],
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
        *scene(**{"sweeps": 200, "noise_uv": 1} | options), baseline_sweeps=80, **monitor
    ).events
    return [event for event in events if event.kind == "alarm"]


@pytest.mark.parametrize("name", EXPECTED)
def test_each_scenario_gives_its_events(name):
    summary = run_scenario(SCENARIOS[name])[1]
    baselines = [event for event in summary.events if event.kind == "baseline"]
    assert len(baselines) == len(summary.traces) and baselines[-1].time_s < 30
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


def test_every_scenario_is_tested_somewhere():
    assert SCENARIOS.keys() - EXPECTED.keys() == {"artifact-only", *MONTAGES}


def test_the_percentages_are_those_of_the_peaks_on_show():
    summary = sephil.monitor(*scene(sweeps=300, noise_uv=1, gains=np.linspace(1, 0.75, 300)))
    now, baseline = summary.readings[0], summary.baselines[0]
    assert now.amplitude_change == now.estimate.amplitude_uv / baseline.amplitude_uv - 1 < -0.1
    assert now.latency_change == now.estimate.latency_ms / baseline.latency_ms - 1


@pytest.mark.parametrize("hum_uv", [0, 150])
def test_a_lead_that_comes_off_without_an_artifact_to_tell_is_no_injury(hum_uv):
    primary, reference, onsets = scene(sweeps=170, noise_uv=1)
    off = np.arange(onsets[110], len(primary))
    primary[off] = np.random.default_rng(1).normal(0, 0.15, len(off)) + hum_uv * np.sin(
        off * np.pi / 50
    )
    summary = sephil.monitor(primary, reference, onsets, baseline_sweeps=80)
    assert [event.kind for event in summary.events] == ["baseline", "technical"]
    assert (summary.readings[0].state, summary.readings[0].detail) == ("no data", "check the lead")


def test_a_baseline_for_one_trace_is_kept_beside_the_first_and_can_be_undone():
    limbs = (Limb(gain=((14, 1), (14.1, 0.3))), Limb("right"))
    rig, samples = simulate(32, Scenario(snr_db=5, limbs=limbs))
    first, second, third = np.split(samples, [130_000, 145_000])
    chunks = [first, Chunk(second, actions=(Action("baseline", trace=0),))]
    renewed = analyse_rig(rig, chunks)[0]
    assert [len(renewed.baselines_of(at)) for at in (0, 1)] == [2, 1]
    assert renewed.readings[0].state == "ok"
    assert renewed.change_from_first(0)[0] == pytest.approx(-0.7, abs=0.08)
    renewed.baselines[0] = replace(renewed.baselines[0], amplitude_uv=np.nan)  # too small to name
    assert renewed.change_from_first(0)[0] == pytest.approx(-0.7, abs=0.08)
    undone = analyse_rig(rig, [*chunks, Chunk(third, actions=(Action("undo baseline", trace=0),))])[
        0
    ]
    assert (
        undone.readings[0].state == "alarm"
        and undone.baselines[0] is undone.all_baselines[0].estimate
    )


def test_a_lowered_current_is_never_an_injury():
    rig, samples = simulate(15, Scenario(snr_db=0))
    chunks = [Chunk(samples, actions=(Action("stimulator", "firing", current_ma=20),))]
    for current_ma in (10, 20):
        rig.current_ma = current_ma
        chunks.append(Chunk(rig.read(40_000), actions=(Action("current", current_ma=current_ma),)))
    summary = analyse_rig(rig, chunks)[0]
    told = [event for event in summary.events if event.kind != "current"]
    assert [event.kind for event in told] == ["baseline", "technical", "restored"]
    assert "current is below" in told[1].text and summary.readings[0].state == "ok"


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


def test_a_response_that_has_already_gone_does_not_become_the_baseline():
    gains = np.repeat([1, 0], [200, 200])
    summary = sephil.monitor(*scene(sweeps=400, noise_uv=1, gains=gains), baseline_sweeps=400)
    assert summary.readings[0].state == "acquiring" and not summary.baselines[0].sweeps
