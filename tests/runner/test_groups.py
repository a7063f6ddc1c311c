"""Groups of sweeps against simulated truth."""

import csv
from pathlib import Path

import mne
import numpy as np
import pytest
from matplotlib.figure import Figure

import sephil
from sephil.simulation.subject import recruitment
from tests.helpers import READS_NOTICES, TIBIAL, scene, tibial

pytestmark = READS_NOTICES

SIZES = np.array([0, 0.25, 0.5, 1, 1])
SWING_UV = np.ptp(tibial(np.arange(30, 52, 0.1)))


def grouped(labels, sizes=SIZES, seed=0, **made):
    primary, reference, onsets = scene(sweeps=len(labels), gains=sizes[labels], seed=seed, **made)
    info = mne.create_info(["Cz", "A1"], 5000, "eeg")
    return mne.io.RawArray(1e-6 * np.array([primary, reference]), info, verbose="error"), onsets


def shuffled(count, seed):
    return np.random.default_rng(seed).permutation(np.arange(len(SIZES)).repeat(count))


def test_gains_are_unbiased_within_their_errors_also_where_there_is_no_peak():
    misses = []
    for seed in range(6):
        raw, onsets = grouped(labels := shuffled(24, seed), seed=seed)
        groups = sephil.analyse(raw, events=onsets, by=labels, nerve="tibial").groups
        assert groups["group"].tolist() == [0, 1, 2, 3, 4] and groups["sweeps"].sum() == 120
        assert groups["verdict"][0] != "present" and np.isnan(groups["amplitude_uv"][0])
        misses.append((groups["gain"] - SIZES / SIZES.mean()) / groups["gain_error"])
    assert 0.6 < np.sqrt(np.mean(np.square(misses))) < 1.4
    assert np.abs(np.mean(misses, axis=0)).max() < 3 / np.sqrt(6)


def test_no_group_is_pulled_towards_the_size_of_a_far_larger_one():
    sizes = np.array([0, 2, 2, 300, 300])
    raw, onsets = grouped(labels := shuffled(30, 1), sizes)
    groups = sephil.analyse(raw, events=onsets, by=labels, nerve="tibial").groups
    assert groups["verdict"][0] != "present"
    misses, errors = (
        (groups["amplitude_uv"] - SWING_UV * sizes)[1:3],
        groups["amplitude_error_uv"][1:3],
    )
    assert np.all(np.abs(misses) < 2.5 * errors) and errors.max() < 0.2 * SWING_UV * 2
    assert groups["amplitude_uv"][3:] == pytest.approx(300 * SWING_UV, rel=0.01)


def test_a_group_of_one_sweep_has_a_gain_by_the_noise_of_the_rest():
    labels = np.append(np.full(60, 3), [0, 2])
    raw, onsets = grouped(labels, 8 * SIZES)
    groups = sephil.analyse(raw, events=onsets, by=labels, nerve="tibial").groups
    assert groups["sweeps"].tolist() == [1, 1, 60] and groups["gain_error"].max() < 0.15
    assert np.all(np.abs(groups["gain"] - [0, 0.5, 1])[:2] < 3 * groups["gain_error"][:2])


def test_the_band_of_a_difference_holds_the_truth_as_often_as_it_says():
    held = {1: [], 3: []}
    for seed in range(8):
        for size, shares in held.items():
            raw, onsets = grouped(np.arange(60) // 30, np.array([size, 1]), seed)
            difference = sephil.analyse(raw, events=onsets, by=2, nerve="tibial").difference()
            truth, (low, high) = (size - 1) * tibial(difference.time_ms), difference.band_uv
            shares.append(np.mean((low < truth) & (truth < high)))
    assert all(0.91 < np.mean(shares) < 0.985 for shares in held.values())


def test_codes_are_groups_in_any_spelling_and_a_stretch_can_be_chosen():
    raw, onsets = grouped(labels := np.arange(80) % 2, np.array([2, 4]))
    events = np.column_stack([onsets, 0 * onsets, labels + 1])
    result = sephil.analyse(raw, events=events, by="code", nerve="tibial")
    assert result.group_estimates[2][0] is result.group_estimates["2"][0]
    assert result.groups["gain"] == pytest.approx([2 / 3, 4 / 3], abs=0.1)
    assert len(result.plot_groups(figure=Figure()).axes) == 2
    part = sephil.analyse(raw, events=events, code=2, start_s=6, duration_s=8, nerve="tibial")
    assert part.stimuli == np.sum((onsets[1::2] >= 30_000) & (onsets[1::2] < 70_000))
    assert part.estimates[0].latency_ms == pytest.approx(37.8, abs=0.7)


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ({"by": "colour"}, "no label 'colour'"),
        ({"by": "current"}, "does not say at which current"),
        ({"by": 41}, "leave a group empty"),
        ({"by": 0}, "give 1 to"),
        ({"by": [1, 2]}, "2 labels, but there are 40"),
        ({"by": 2, "method": "average"}, "method auto"),
        ({"start_s": 60}, "the file ends at"),
    ],
)
def test_a_wrong_grouping_names_its_cause(given, cause):
    raw, onsets = grouped(np.zeros(40, int))
    with pytest.raises(sephil.InputError, match=cause):
        sephil.analyse(raw, events=onsets, nerve="tibial", **given)


def test_our_own_recording_has_the_current_of_each_stimulus_and_keeps_its_groups(cli):
    assert not cli("demo", "--scenario", "recruitment", "--speed", "max", "--out", "a.h5").status
    with sephil.open("a.h5") as recording:
        stimuli = recording.table("stimuli")
    assert set(stimuli["current_ma"][stimuli["sample"] < 100_000]) == {6}
    groups = cli("extract", *TIBIAL, "a.h5", "--by", "current", "--out", "b.h5", "--json").json[
        "groups"
    ]
    currents, gains, errors = (
        [each[key] for each in groups] for key in ("group", "gain", "gain_error")
    )
    truth = np.array([recruitment(each, 0.3) for each in currents])
    assert currents == [6, 9, 12, 15, 18, 24]
    assert np.all(np.abs(gains - truth / truth.mean()) < 3 * np.array(errors))
    assert [each["gain"] for each in cli("info", "b.h5", "--json").json["groups"]] == gains
    assert not cli("export", "b.h5", "--out", "b.csv").status
    rows = list(csv.DictReader(Path("b-groups.csv").read_text().splitlines()))
    assert [float(row["gain"]) for row in rows] == gains
    assert [
        row["gain"] for row in sephil.study(["a.h5"], by="current", nerve="tibial")[::2]
    ] == pytest.approx(gains)
    assert sephil.analyse("a.h5", nerve="tibial").mixed == "current"


def test_an_evoked_keeps_the_positions_and_the_time_before_the_stimulus():
    raw, onsets = grouped(np.full(60, 3), 3 * SIZES)
    places = {"Cz": (0, 0, 0.14), "A1": (-0.08, 0, 0)}
    raw.set_montage(mne.channels.make_dig_montage(places, coord_frame="head"), verbose="error")
    result = sephil.analyse(raw, events=onsets, primary=["Cz", "A1"], by=2, nerve="tibial")
    evoked, estimate = result.to_evoked(group=2), result.group_estimates[2][0]
    assert evoked.ch_names == ["Cz", "A1"] and evoked.times[0] == pytest.approx(-0.03)
    np.testing.assert_allclose(evoked.info["chs"][1]["loc"][:3], raw.info["chs"][1]["loc"][:3])
    np.testing.assert_allclose(1e3 * evoked.times[-501:], estimate.time_ms, atol=1e-6)
    np.testing.assert_allclose(1e6 * evoked.data[0, -501:], estimate.waveform_uv)
    assert 0.1 < 1e6 * evoked.data[0, :100].std() < 1  # the noise of 30 sweeps
    assert estimate.to_evoked().info["chs"][0]["loc"][2] > 0.1
