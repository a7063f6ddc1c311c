"""One's own peaks, a strip of electrodes, and a laboratory's normal limits."""

from pathlib import Path

import mne
import numpy as np
import pypdf
import pytest

import sephil
from tests.helpers import bumps, scene

PEAKS = {"P1": (7, 14), "N1": (14, 24), "P2": (24, 45)}
LIMITS = """
[[settings.normal_limits]]
name = "N20"
most = 3.5
per_cm = 0.09

[[settings.normal_limits]]
name = "N13-N20"
least = 4
most = 8
"""


def rat(time_ms):
    return bumps(time_ms, (5, 10.5, 1.3), (-7, 18, 2.2), (3, 33, 4))


@pytest.mark.parametrize("seed", range(3))
def test_any_number_of_peaks_of_any_nerve_lie_where_they_were_made(seed):
    made = scene(rat, sweeps=60, seed=seed)
    estimate = sephil.extract(*made, 5000, "sciatic", peaks=PEAKS)
    assert [peak.name for peak in estimate.peaks] == list(PEAKS)
    for peak, at_ms in zip(estimate.peaks, (10.5, 18, 33)):
        assert abs(peak.latency_ms - at_ms) < max(3 * peak.latency_error_ms, 0.3)
    assert estimate.amplitude_uv == pytest.approx(12, rel=0.1)


def test_a_later_peak_that_is_not_there_is_not_found():
    def two(time_ms):
        return bumps(time_ms, (5, 10.5, 1.3), (-7, 18, 2.2))

    found = [sephil.extract(*scene(two, seed=seed), 5000, peaks=PEAKS).peaks for seed in range(5)]
    assert all([peak.found for peak in peaks] == [True, True, False] for peaks in found)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (["--peak", "P1=14:7"], "its start and then its end"),
        (["--peak", "X1=7:14"], "Begin with P or N"),
        (["--peak", "P1=7-14"], "P1=7:14"),
        (["--peak", "P1=20:30", "--peak", "N1=5:10"], "order"),
        (["--peak", "P1=7:14", "--window-ms", 20, 60], "outside the window"),
        (["--nerve", "radial"], "give its peaks"),
    ],
)
def test_a_wrong_range_names_its_cause(cli, options, cause):
    assert cli("demo", "--no-record", "--speed", "max", *options).refuses(cause)


def test_the_rat_profile_finds_the_simulated_rat_and_a_recording_keeps_three_peaks(cli):
    run = "--speed", "max", "--duration", 30, "--out", "rat.h5"
    trace = cli("demo", "--device", "rat", *run, "--json").json["traces"][0]
    assert [(p["name"], round(p["latency_ms"])) for p in trace["peaks"]] == [
        ("P13", 13),
        ("N18", 18),
    ]
    peaks = "--peak", "P1=9:17", "--peak", "N1=14:27", "--peak", "P2=24:45"
    found = cli("extract", "rat.h5", *peaks, "--out", "b.h5", "--json").json["traces"][0]["peaks"]
    assert len(found) == 3 and cli("info", "b.h5", "--json").json["traces"][0]["peaks"] == found


@pytest.mark.parametrize(
    ("sizes", "between"),
    [((1, 3, -2, -1), ("G2", "G3")), ((2, 0, -2, -1), ("G1", "G3")), ((1, 2, 3, 1), ())],
)
def test_a_strip_says_where_the_phase_reverses(sizes, between):
    def median(time_ms):
        return bumps(time_ms, (-2, 20, 1.5), (2, 26, 2.2))

    leads = [scene(median, seed=at, gains=size) for at, size in enumerate(sizes)]
    names = ["G1", "G2", "G3", "G4"]
    volts = 1e-6 * np.array([lead[0] for lead in leads[::-1]])
    raw = mne.io.RawArray(volts, mne.create_info(names[::-1], 5000, "ecog"), verbose="error")
    result = sephil.analyse(raw, events=leads[0][2], strip=names, nerve="median")
    assert [trace.channel for trace in result.traces] == names
    assert result.phase_reversals[0].between == between
    assert not any("polarity" in each.reason for each in result.estimates)


def test_a_study_is_reported_on_two_pages_with_the_values_beyond_its_limits_marked(cli):
    Path("lab.toml").write_text(LIMITS)
    cli("demo", "--scenario", "arm", "--speed", "max", "--duration", 25, "--out", "arm.h5")
    study = "extract", "arm.h5", "--by", 2, "--device", "lab.toml"
    subject = "--height-cm", 160, "--age-years", 41, "--limb-temperature-c", 33.5
    marks = cli(*study, *subject, "--out", "arm.pdf", "--json").json["marks"]
    assert [each["finding"] for each in marks] == ["above", "above", "within", "within"]
    assert marks[0]["most"] == pytest.approx(3.5 + 0.09 * 160)
    pages = [page.extract_text() for page in pypdf.PdfReader("arm.pdf").pages]
    wanted = "160 cm", "41 years", "33.5 °C", "N18", "N13-N20", "Left less right", "ABOVE THE LIMIT"
    assert len(pages) <= 2 and all(each in " ".join(pages) for each in wanted)
    assert "give the height" in sephil.analyse("arm.h5", profile="lab.toml").marks[0].finding
