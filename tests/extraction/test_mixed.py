"""Only like is averaged with like: sweeps of several kinds get parts, and no one figure."""

import csv
from pathlib import Path

import mne
import numpy as np
import pandas
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import signal

import sephil
from sephil.core.records import Action
from tests.helpers import READS_NOTICES, TIBIAL, notices, record, scene, tibial

pytestmark = READS_NOTICES

SWEEPS, SWING = 120, 1.93
TURN, TIME_MS = np.arange(SWEEPS), np.arange(750) / 5
PULSE = 300 * np.exp(-np.arange(15) / 1.2)
SOME = np.random.default_rng(5).random(SWEEPS) < 0.5


def made(sizes=1.0, later_ms=0.0, pulses=1.0, second_ms=0, seed=0, artifact=PULSE):
    """One lead, and its onsets. Each argument is for all the sweeps, or has a value for each."""
    lead, _, onsets = scene(np.zeros_like, SWEEPS, noise_uv=0.7, seed=seed)
    each = (np.broadcast_to(value, SWEEPS) for value in (sizes, later_ms, pulses, second_ms))
    for onset, size, late_ms, pulse, after_ms in zip(onsets, *each):
        for start in {onset, onset + 5 * after_ms}:
            lead[start : start + len(artifact)] += pulse * artifact
        lead[onset : onset + len(TIME_MS)] += 2 * size * tibial(TIME_MS - late_ms)
    return lead, onsets


def raw_of(lead, onsets):
    raw = mne.io.RawArray(1e-6 * lead[None], mne.create_info(["Cz"], 5000, "eeg"), verbose=False)
    return raw.set_annotations(mne.Annotations(onsets / 5000, 0, "stim"))


def epochs_of(lead, onsets, **labels):
    events = np.column_stack([onsets, 0 * onsets, 1 + 0 * onsets])
    table = pandas.DataFrame(labels) if labels else None
    span = {"tmin": -0.03, "tmax": 0.14, "baseline": None}
    return mne.Epochs(raw_of(lead, onsets), events, metadata=table, verbose=False, **span)


def analysed(data, **options):
    return sephil.analyse(data, nerve="tibial", **options)


def sizes_of(result):
    return result.groups["amplitude_uv"] / (2 * SWING)


@pytest.mark.parametrize(
    ("changes", "by", "sentence", "sizes"),
    [
        ({"later_ms": 4 * (TURN % 2)}, "turn", "odd and even sweeps differ", [1, 1]),
        ({"sizes": np.where(TURN % 3, 1, 0.4)}, "turn", "cycle of 3", [0.4, 1, 1]),
        ({"sizes": np.where(TURN < 50, 0.5, 1)}, "time", "before 0:11 differ from", [0.5, 1]),
        ({"sizes": 0.5 * 2.0 ** (TURN // 40)}, "time", "change 2 times", [0.5, 1, 2]),
        ({"sizes": 1 + SOME, "pulses": 1 + SOME}, "artifact", "stimulus artifact", [1, 2]),
    ],
)
def test_each_way_of_mixing_is_named_and_its_parts_are_measured(changes, by, sentence, sizes):
    with pytest.warns(UserWarning, match=sentence):
        result = analysed(raw_of(*made(**changes)))
    pooled = result.estimates[0]
    assert result.mixed == by and sentence in pooled.reason
    assert not pooled.peaks and np.isnan(pooled.amplitude_uv) and np.ptp(pooled.waveform_uv) > 1
    np.testing.assert_allclose(sizes_of(result), sizes, rtol=0.15)


@settings(max_examples=6)
@given(seed=st.integers(0, 999), scale=st.sampled_from([0.1, 1, 50]), share=st.floats(0.2, 0.8))
def test_a_label_that_matters_is_found_in_any_order_and_at_any_scale(seed, scale, share):
    is_left = np.random.default_rng(seed).random(SWEEPS) < share
    lead, onsets = made(later_ms=3 * is_left, seed=seed)
    labels = {"side": np.where(is_left, "left", "right"), "room": np.where(SOME, "a", "b")}
    result = analysed(epochs_of(scale * lead, onsets, **labels))
    assert result.mixed == "side" and result.groups["group"].tolist() == ["left", "right"]
    np.testing.assert_allclose(result.groups["latency_ms"], [40.8, 37.8], atol=0.7)


@settings(max_examples=10)
@given(seed=st.integers(0, 999), variation=st.floats(0, 0.6), fade=st.floats(0, 0.2))
def test_a_response_that_varies_or_habituates_is_one_kind(seed, variation, fade):
    rng = np.random.default_rng(seed)
    sizes = rng.lognormal(0, variation, SWEEPS) * np.linspace(1, 1 - fade, SWEEPS)
    result = analysed(raw_of(*made(sizes, pulses=rng.normal(1, 0.1, SWEEPS), seed=seed)))
    assert not result.mixed and not result.groups
    assert result.estimates[0].amplitude_uv == pytest.approx(2 * SWING * sizes.mean(), rel=0.12)


def test_a_long_tail_that_alternates_in_sign_is_no_second_kind():
    band = signal.butter(2, (30, 300), "bandpass", fs=5000)
    ringing = signal.lfilter(*band, np.pad(PULSE, (0, 700)))
    result = analysed(raw_of(*made(pulses=(-1) ** TURN, artifact=ringing)))
    assert not result.mixed and result.estimates[0].has_first_peak


def test_two_responses_that_cancel_are_not_called_absent():
    result = analysed(raw_of(*made(sizes=(-1) ** TURN)))
    assert result.mixed == "turn" and result.estimates[0].verdict == "cannot tell"
    assert np.isnan(result.estimates[0].ruled_out_uv)


def test_pairs_do_not_spoil_the_single_pulses_among_them():
    result = analysed(raw_of(*made(second_ms=30 * SOME)))
    assert result.mixed == "second pulse"
    single, paired = (result.group_estimates[name][0] for name in ("none", "at 30 ms"))
    assert (single.sweeps, paired.sweeps) == ((~SOME).sum(), SOME.sum())
    assert single.amplitude_uv == pytest.approx(2 * SWING, rel=0.1) and not paired.peaks


def test_arrays_and_published_methods_are_checked_and_pool_gives_the_figure():
    lead, onsets = made(sizes=0.5 + TURN % 2)
    for method in ("auto", "average"):
        assert not sephil.extract(lead, None, onsets, 5000, "tibial", method).peaks
    pooled = sephil.extract(lead, None, onsets, 5000, "tibial", pool=True)
    assert pooled.mixed == "turn" and pooled.amplitude_uv == pytest.approx(2 * SWING, rel=0.1)


def test_each_of_the_users_groups_is_checked():
    sizes = np.where(TURN < 60, 1, 0.4 + 1.2 * (TURN % 2))
    result = analysed(raw_of(*made(sizes)), by=2)
    assert result.groups["mixed"].tolist() == ["", "turn"] and result.mixed == "turn"
    assert sizes_of(result)[0] == pytest.approx(1, abs=0.1) and np.isnan(sizes_of(result)[1])
    assert np.isnan(result.groups["gain"][1]) and not result.estimates[0].peaks


def test_the_text_the_json_the_table_and_the_report_say_the_same(cli):
    raw_of(*made(later_ms=4 * (TURN % 2))).save("a_raw.fif", verbose=False)
    said, sentence = cli("extract", "a_raw.fif", *TIBIAL, "--out", "a.h5").out, "odd and even"
    found = cli("extract", "a_raw.fif", *TIBIAL, "--json").json
    assert found["mixed"] == "turn" == cli("info", "a.h5", "--json").json["mixed"]
    assert found["traces"][0]["latency_ms"] is None and sentence in found["traces"][0]["reason"]
    cli("report", "a.h5")
    cli("extract", "a_raw.fif", *TIBIAL, "--table", "a.csv")
    rows = [r for r in csv.DictReader(Path("a.csv").read_text().splitlines()) if r["peak"] == "P37"]
    assert [row["group"] for row in rows] == ["", "odd", "even"] and not rows[0]["latency_ms"]
    for group, row in zip(found["groups"], rows[1:]):
        assert float(row["latency_ms"]) == group["latency_ms"]
        for text in (said, Path("a.html").read_text()):
            assert f"P37 {group['latency_ms']:.1f}" in text and sentence in text
    assert cli("extract", "a_raw.fif", *TIBIAL, "--pool", "--json").json["traces"][0]["latency_ms"]


def test_a_search_for_the_current_is_no_part_of_its_plateau(cli):
    currents = np.minimum(4 + 4 * (TURN // 12), 24)
    lead, onsets = made(sizes=(currents / 24) ** 2, pulses=currents / 24)
    stream = sephil.Stream(5000, (sephil.Channel("Cz"),), has_markers=True)
    starts, chunks = [0, *(onsets[12:61:12] - 900), len(lead)], []
    for start, stop, current in zip(starts, starts[1:], np.unique(currents).tolist()):
        markers = tuple(sephil.Marker(int(at)) for at in onsets if start <= at < stop)
        told = (Action("current", current_ma=current),)
        chunks.append(sephil.Chunk(lead[start:stop, None], markers, actions=told))
    record("a.h5", stream, sephil.Settings(nerve="tibial"), chunks)
    found = cli("extract", "a.h5", "--json").json
    assert found["mixed"] == "current"
    assert [group["group"] for group in found["groups"]] == [4, 8, 12, 16, 20, 24]
    plateau = cli("extract", "a.h5", "--code", "current=24", "--json").json
    assert plateau["traces"][0]["amplitude_uv"] == pytest.approx(2 * SWING, rel=0.1)
    assert not notices(plateau)


@pytest.mark.parametrize("seed", range(3))
def test_a_fall_that_passes_is_set_apart(seed):
    sizes = np.where((TURN >= 50) & (TURN < 70), 0.3, 1)
    result = sephil.analyse(raw_of(*made(sizes, seed=seed)), nerve="tibial")
    assert result.mixed == "time"
    assert result.groups["sweeps"] == pytest.approx([50, 20, 50], abs=3)
