"""Every number is of the peaks that it names, and of the time of the stimulus."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import sephil
from tests.extraction.test_mixed import PULSE, SWING, TURN, analysed, epochs_of, made, raw_of
from tests.helpers import READS_NOTICES, TIBIAL, bumps, scene, tibial

pytestmark = READS_NOTICES


@settings(max_examples=5)
@given(others=st.floats(2, 30), seed=st.integers(0, 99))
def test_a_gain_follows_the_named_peaks_whatever_the_other_waves_do(others, seed):
    sizes, is_second = np.array([1.6, 0.4]), TURN % 2
    lead, onsets = made(sizes[is_second], seed=seed)
    rows = np.arange(750)
    other = bumps(rows / 5, (1, 16, 1.5), (-1, 20, 2), (1, 90, 6))
    lead[onsets[:, None] + rows] += others * np.outer(is_second, other)
    result = analysed(raw_of(lead, onsets), by=is_second)
    np.testing.assert_allclose(result.groups["gain"], sizes, atol=0.15)


def test_a_shallow_dip_is_not_the_n20_that_follows_it():
    def wave(time_ms):
        return bumps(time_ms, (-0.5, 14.6, 1), (-1, 19.6, 1.3), (2.6, 27, 3))

    for seed in range(8):
        found = sephil.extract(*scene(wave, 100, seed=seed), 5000, "median")
        assert found.latency_ms == pytest.approx(19.5, abs=1)


def test_the_amplitude_has_no_bias_in_few_sweeps_or_in_many():
    for sweeps in (25, 200):
        found = [
            sephil.extract(*scene(sweeps=sweeps, noise_uv=1, seed=seed), 5000, "tibial")
            for seed in range(12)
        ]
        sizes = np.array([each.amplitude_uv for each in found]) / SWING
        assert abs(sizes.mean() - 1) < 3 * sizes.std(ddof=1) / np.sqrt(len(sizes))


def test_a_clear_peak_is_given_without_the_one_before_it_and_one_peak_is_from_zero(cli):
    arrays = scene(lambda time_ms: bumps(time_ms, (-3, 70, 6), (1.5, 95, 8)), 60, noise_uv=1)
    both = sephil.extract(*arrays, 5000, peaks={"P30": (22, 40), "N70": (55, 85)})
    assert np.isnan(both.amplitude_uv) and "P30" in both.reason and "--peak" in both.reason
    assert [peak.found for peak in both.peaks] == [False, True]
    assert both.peaks[1].latency_ms == pytest.approx(70, abs=2)
    raw_of(arrays[0], arrays[2]).save("a_raw.fif", verbose=False)
    alone = cli("extract", "a_raw.fif", "--peak", "N70=55:85", "--json").json["traces"][0]
    assert alone["amplitude_uv"] == -alone["peaks"][0]["amplitude_uv"]
    assert alone["amplitude_uv"] == pytest.approx(3, abs=0.5)
    assert "from zero" in cli("extract", "a_raw.fif", "--peak", "N70=55:85").out


def test_only_swapped_leads_are_called_upside_down():
    def median(time_ms):
        return bumps(time_ms, (-0.3, 20, 1.3), (2.6, 27, 3), (-1.2, 42, 5))

    for seed in range(15):
        faint = sephil.extract(*scene(median, 30, seed=seed), 5000, "median")
        assert not faint.is_upside_down and "upside" not in faint.reason
    swapped = sephil.extract(*scene(lambda ms: -tibial(ms), 150, noise_uv=1), 5000, "tibial")
    assert "upside down" in swapped.reason and not swapped.peaks


@pytest.mark.parametrize("late_ms", [-8, 6])
def test_cut_sweeps_and_the_shortest_files_are_timed_by_their_artifact(late_ms):
    lead, onsets = made(sizes=3)
    triggers = onsets - 5 * late_ms + np.random.default_rng(0).integers(-10, 10, len(onsets))
    cut = analysed(epochs_of(lead, triggers), by=2)
    np.testing.assert_allclose(cut.groups["latency_ms"], 37.8, atol=0.4)
    assert cut.accepted == len(onsets) == cut.groups["sweeps"].sum()
    few = analysed(raw_of(lead[: onsets[7] - 100], triggers[:7])).estimates[0]
    assert few.sweeps == 7 and few.latency_ms == pytest.approx(37.8, abs=0.6)


def test_no_peak_is_named_when_the_only_artifact_is_far_from_the_triggers():
    lead, onsets = made(sizes=3)
    found = analysed(raw_of(lead, onsets + 160)).estimates[0]
    assert not found.peaks and "-32.0 ms" in found.reason
    told = analysed(raw_of(lead, onsets + 160), marker_delay_ms=-32).estimates[0]
    assert told.latency_ms == pytest.approx(37.8, abs=0.4)


@pytest.mark.parametrize(("start_ms", "stop_ms", "size_uv"), [(8, 18, 50), (20, 120, -200)])
def test_a_calibration_pulse_is_no_stimulus_artifact(start_ms, stop_ms, size_uv):
    lead, onsets = made(sizes=0, pulses=0)
    lead[onsets[:, None] + np.arange(5 * start_ms, 5 * stop_ms)] += size_uv
    found = analysed(raw_of(lead, onsets), window_ms=(4, 110), band_hz=None).estimates[0]
    before, after = np.interp((start_ms - 2, start_ms + 2), found.time_ms, found.average_uv)
    assert after - before == pytest.approx(size_uv, abs=1)


@pytest.mark.parametrize("seed", range(3))
def test_the_best_pair_of_unnamed_leads_is_the_right_way_round_or_none(seed):
    import mne

    lead, onsets = made(sizes=0.5, pulses=0, seed=seed)
    leads = np.random.default_rng(seed).normal(0, 3, (8, len(lead)))
    for holds in (True, False):
        samples = leads + holds * np.outer(np.arange(8) == 5, lead)
        info = mne.create_info([f"E{number}" for number in range(8)], 5000, "eeg")
        raw = mne.io.RawArray(1e-6 * samples, info, verbose=False)
        raw.set_annotations(mne.Annotations(onsets / 5000, 0, "stim"))
        found = analysed(raw, primary="best").estimates[0]
        assert found.has_first_peak == holds and "upside" not in found.reason
        assert found.channel.startswith("E5-") if holds else "no pair" in found.reason


def test_compare_counts_a_tail_as_error_and_takes_the_truth(cli):
    tail = np.pad(PULSE, (0, 585)) + 40 * np.exp(-np.arange(600) / 120)
    epochs_of(*made(artifact=tail)).save("a-epo.fif", verbose=False)
    time_ms = np.arange(-10, 120, 0.5)
    rows = np.column_stack([time_ms, 2 * tibial(time_ms)])
    np.savetxt("true.csv", rows, delimiter=",", header="time (ms),Cz (uV)", comments="")
    for truth in ((), ("--truth", "true.csv")):
        found = cli("compare", "a-epo.fif", *TIBIAL, *truth, "--json").json["methods"]
        auto, plain = (found[name]["traces"][0] for name in ("auto", "average"))
        assert auto["snr_db"] > plain["snr_db"] + 6
    true = 2 * tibial(np.array(auto["time_ms"]))
    expected_db = 10 * np.log10(true.var() / np.var(auto["waveform_uv"] - true))
    assert auto["snr_db"] == pytest.approx(expected_db, abs=0.3)
