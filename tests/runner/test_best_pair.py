"""The best derivation, on a made head whose clearest pair is known from theory."""

import itertools

import mne
import numpy as np
import pytest

import sephil
from tests.helpers import TIBIAL, bumps

NAMES = ["Fz", "CP3", "CP4", "P3", "F3", "Cz", "Pz", "Oz", "T7", "T8"]
FIELD = np.array([0, 0.8, 0.1, 1, -0.9, 0.2, 0.5, 0.3, 0.2, 0])
NOISE_UV = np.array([3, 3, 3, 1.5, 1.5, 3, 2, 2, 4, 4])


def median(time_ms):
    return bumps(time_ms, (-1, 20, 1.5), (1.2, 25, 2.2), (-0.5, 35, 4))


def head(seed, size=1.0, names=NAMES, tail=0.0, wave=median):
    rng, time_ms = np.random.default_rng(seed), np.arange(600) / 5
    onsets = np.round((1 + np.arange(100) / 5.1) * 5000).astype(int)
    samples = rng.normal(size=(onsets[-1] + 1000, len(FIELD))) * NOISE_UV
    evoked = np.outer(size * wave(time_ms), FIELD)
    evoked[:, 7] += tail * (np.exp(-time_ms / 9) + 20 * (time_ms < 0.5))
    samples[onsets[:, None] + np.arange(600)] += evoked
    raw = mne.io.RawArray(1e-6 * samples.T, mne.create_info(names, 5000, "eeg"), verbose="error")
    return raw.set_annotations(mne.Annotations(onsets / 5000, 0, "1"))


def best(raw, **settings):
    return sephil.analyse(raw, primary="best", nerve="median", **settings)


@pytest.mark.parametrize("names", [NAMES, [f"E{at}" for at in range(10)]])
def test_it_is_the_clearest_pair_the_right_way_round_whatever_an_artifact_does(names):
    def clarity(pair):
        return (FIELD[pair[0]] - FIELD[pair[1]]) / np.hypot(*NOISE_UV[list(pair)])

    first, second = max(itertools.permutations(range(10), 2), key=clarity)
    result = best(head(0, names=names, tail=100))
    estimate, ranking = result.estimates[0], result.derivations
    assert estimate.channel == ranking["pair"][0] == f"{names[first]}-{names[second]}"
    assert [(peak.name, round(peak.latency_ms)) for peak in estimate.peaks] == [
        ("N20", 20),
        ("P25", 25),
    ]
    assert len(ranking["pair"]) == 45 and np.all(np.diff(ranking["clarity"][1:]) <= 0)


def test_the_search_neither_invents_nor_inflates_a_response():
    assert not any(best(head(seed, 0)).estimates[0].present for seed in range(4))
    misses = []
    for seed in range(8):
        estimate = best(head(seed, 0.5)).estimates[0]
        first, second = (FIELD[NAMES.index(name)] for name in estimate.channel.split("-"))
        truth_uv = 0.5 * (first - second) * np.ptp(median(np.arange(15, 30, 0.1)))
        misses.append((estimate.amplitude_uv - truth_uv) / estimate.amplitude_error_uv)
    assert abs(np.mean(misses)) < 1 and np.abs(misses).max() < 3


@pytest.mark.parametrize("seed", range(4))
def test_no_pair_is_turned_round_to_make_a_large_p25_the_n20(seed):
    def wave(time_ms):
        return bumps(time_ms, (-0.05, 19, 1.2), (1.5, 26, 3), (-0.6, 40, 6))

    estimate = best(head(seed, wave=wave)).estimates[0]
    first, second = (FIELD[NAMES.index(name)] for name in estimate.channel.split("-"))
    assert first > second and not estimate.latency_ms > 23


@pytest.mark.parametrize("seed", range(4))
def test_among_unnamed_leads_a_peak_that_may_be_the_p25_is_not_named(seed):
    def wave(time_ms):
        return bumps(time_ms, (-0.05, 19, 1.2), (1.5, 26, 3), (-0.6, 40, 6))

    estimate = best(head(seed, names=[f"E{at}" for at in range(10)], wave=wave)).estimates[0]
    assert not estimate.has_first_peak and estimate.verdict == "cannot tell"


def test_check_ranks_the_pairs_and_a_run_must_name_its_own(cli):
    head(1).save("a_raw.fif", verbose="error")
    options = "--source", "a_raw.fif", "--nerve", "median"
    assert (
        cli("check", *TIBIAL, *options, "--derivations", "--json").json["derivations"][0]["pair"]
        == "P3-F3"
    )
    assert "the usual one" in cli("check", *TIBIAL, *options, "--derivations").out
    assert cli("run", *options, "--primary", "best").refuses("check --derivations")
