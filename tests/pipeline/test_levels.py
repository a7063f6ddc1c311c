"""A whole montage: each level's peaks, the intervals, and where an injury lies."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import sephil
from sephil.results.intervals import intervals, side_differences
from sephil.runner.plan import make_plan
from sephil.simulation.rig import RigSettings, SimulatedRig
from sephil.simulation.scenarios import MONTAGES, SCENARIOS, Limb, with_injury
from tests.helpers import run_scenario


def true_latency(rig, level, peak):
    time_ms = peak.latency_ms + np.arange(-2, 2, 0.005)
    return time_ms[np.argmax(rig.truth(time_ms, level) * (1 if peak.name[0] == "P" else -1))]


@pytest.mark.parametrize(
    ("scenario", "nerve", "names"),
    [("arm", "ulnar", "N9 N13 P14 N18 N20 P25"), ("leg", "tibial", "N8 N22 P31 N34 P37 N45")],
)
def test_every_peak_lies_within_a_quarter_millisecond_or_two_errors(scenario, nerve, names):
    one_limb = replace(SCENARIOS[scenario], limbs=(Limb(),), nerve=nerve, snr_db=-5)
    rig, summary = run_scenario(
        one_limb, seconds=2 + 300 / one_limb.stimulus_hz, sweeps=None, band_hz=None
    )
    peaks = [
        (trace.level, peak) for trace, found in summary.results for peak in trace.peaks_of(found)
    ]
    assert [peak.name for _, peak in peaks] == names.split()
    for level, peak in peaks:
        miss = abs(peak.latency_ms - true_latency(rig, level, peak))
        # At this noise a leg's broad cortical peaks are known only to about 0.25 ms themselves.
        assert miss < 3 * peak.latency_error_ms and peak.latency_error_ms < 0.35
        # The tail's doubt leaves the other slow peaks errors of up to 0.2 ms, whatever the noise.
        assert miss < max(0.25, 2 * peak.latency_error_ms)
        assert (peak.amplitude_uv > 0) == (peak.name[0] == "P")
    latency = {peak.name: peak.latency_ms for _, peak in peaks}
    between = intervals(summary.results)
    assert len(between) == 6
    for each in between:
        earlier, later = each.name.split("-")
        assert each.ms == latency[later] - latency[earlier] and 0 < each.error_ms < 0.3


def test_in_little_noise_a_legs_broad_peaks_lie_within_a_quarter_millisecond():
    """In the noise above, that bound is only one standard error of P37 and N45."""
    leg = replace(SCENARIOS["leg"], limbs=(Limb(),), levels=("cortical",), snr_db=15)
    rig, summary = run_scenario(leg, seconds=2 + 300 / leg.stimulus_hz, sweeps=None, band_hz=None)
    peaks = summary.estimates[0].peaks
    assert [peak.name for peak in peaks] == ["P37", "N45"]
    for peak in peaks:
        miss = abs(peak.latency_ms - true_latency(rig, "cortical", peak))
        assert miss < min(0.25, 3 * peak.latency_error_ms)


def test_an_alarm_says_where_the_change_lies_and_the_sides_are_compared():
    slower = Limb("right", delay=((0, 1.05),))
    scenario = replace(
        SCENARIOS["arm"], limbs=(Limb(), slower), levels=("spinal", "cortical"), snr_db=-3
    )
    summary = run_scenario(with_injury(scenario, "above-spinal"), seconds=36)[1]
    (alarm,) = (event for event in summary.events if event.kind == "alarm")
    assert (alarm.site, alarm.channel) == ("left median", "C4'-Fz")
    # The alarm comes after five sweeps, which need not yet prove that the lower level is kept.
    assert alarm.text.endswith(("N13 kept, N20 lost", "N13 uncertain, N20 lost"))
    assert summary.readings[1].detail.endswith("N13 kept, N20 lost")
    assert [reading.state for reading in summary.readings] == ["ok", "alarm", "ok", "ok"]
    differences = {each.name: each for each in side_differences(summary.results)}
    assert differences["N13"].ms == pytest.approx(-0.05 * 13.4, abs=0.15)
    assert np.isnan(differences["N20"].ms)


@pytest.mark.parametrize("name", MONTAGES)
def test_each_ready_profile_fits_its_scenario(name):
    scenario = SCENARIOS[name]
    rig = SimulatedRig(RigSettings(scenario, 0, scenario.nerve, scenario.rate_hz))
    settings = make_plan([Path(name)], {}).settings()
    given, own = (sephil.Pipeline(rig.stream, each).traces for each in (settings, rig.analysis()))
    assert [(t.name, t.level, t.peak_names) for t in given] == [
        (t.name, t.level, t.peak_names) for t in own
    ]
    assert settings.stimulus_hz == scenario.stimulus_hz and len(given) in (8, 12)


def test_sites_have_their_own_nerves_and_channels_on_the_command_line(cli):
    sites = ("--site", "1=left tibial", "--site", "3=left median", "--site", "4=hand")
    channels = (
        "--primary",
        "1:Cz'-Fz",
        "--level",
        "left median:left Erb=Peripheral",
        "--level",
        "C5S-AC=spinal",
    )
    options = (
        "--scenario",
        "four-limbs",
        "--duration",
        3,
        "--speed",
        "max",
        "--no-record",
        "--json",
    )
    result = cli("demo", *sites, *channels, "--site-nerve", "4=ulnar", *options).json
    assert [
        (t["site"], t["channel"], t["level"], t["peaks"][0]["name"]) for t in result["traces"]
    ] == [
        ("left tibial", "Cz'-Fz", "cortical", "P37"),
        ("left median", "left Erb", "peripheral", "N9"),
        ("hand", "C5S-AC", "spinal", "N13"),
    ]
    assert result["traces"][0]["peaks"][1] == {
        "name": "N45",
        **dict.fromkeys(("latency_ms", "latency_error_ms", "amplitude_uv", "amplitude_error_uv")),
    }


@pytest.mark.parametrize(("rate_hz", "told"), [(2000, True), (5000, False)])
def test_a_rate_too_low_for_an_early_level_is_reported(rate_hz, told):
    noise = np.random.default_rng(0).normal(size=rate_hz)
    events = sephil.monitor(
        noise, None, [rate_hz // 2], rate_hz, level="peripheral", nerve="tibial"
    ).events
    assert any("too low a rate for a peripheral peak" in event.text for event in events) == told
