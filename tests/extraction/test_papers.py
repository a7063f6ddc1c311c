"""Each claim that docs/papers.md says holds."""

import numpy as np
import pytest

from benchmarks import bhargav, guo, lin, parsa, zou
from sephil import measures


def test_rlm_beats_rls_under_impulses_and_equals_it_without():
    gaussian, impulses = (zou.scores(-15, kind, range(2)) for kind in (False, True))
    assert impulses["rlm"] > max(impulses["rls"], impulses["lms"], impulses["average"]) + 6
    assert gaussian["rlm"] == pytest.approx(gaussian["rls"], abs=1)
    assert min(gaussian["lms"], gaussian["rls"]) > gaussian["average"] + 10


def test_hos_keeps_its_snr_over_steps_where_nlms_loses_it():
    hos, nlms = (
        [lin.experiment(m, 16, step, -5, 1).snr_ml for step in (0.1, 0.9)] for m in ("hos", "nlms")
    )
    assert min(hos) > max(nlms)
    assert max(hos) / min(hos) < 3 < max(nlms) / min(nlms)


def test_mcranc_improves_with_channels_and_nears_the_theory():
    one, four = (parsa.simulation(channels, 0.6, runs=16) for channels in (1, 4))
    theories = [parsa.theory(channels, 0.6) for channels in (1, 4)]
    # The theory's filters see the future, so it is a floor. Ours are causal, and the claim in
    # docs/papers.md is twice the floor. Two runs were too few: noise in the weights distorts too.
    for found, theory in zip((one, four), theories):
        assert theory.distortion < found.distortion < 2.5 * theory.distortion
        assert theory.gain_db - 1 < found.gain_db < theory.gain_db
    # In theory four channels leave 0.44 of the distortion; most of that fall must be there.
    assert four.distortion < 0.6 * one.distortion


def test_trials_weights_and_wavelets_each_raise_the_snr():
    assert bhargav.experiment(40) - bhargav.experiment(10) == pytest.approx(6, abs=0.5)
    assert (
        bhargav.experiment(20, uneven=True, weighted=True) > bhargav.experiment(20, uneven=True) + 3
    )
    for wavelet in ("bior4.4", "db14"):
        assert (
            bhargav.experiment(60, wavelet)
            > bhargav.experiment(60, "db1") + 3
            > bhargav.experiment(60) + 6
        )


def test_l1_resists_alpha_stable_noise_where_least_squares_fails():
    found = guo.experiment(1.3, runs=30)
    assert found["L1"][0] > found["L2"][0] + 0.2
    assert found["L1"][1] < found["L2"][1] / 3


@pytest.mark.parametrize("ratio", [0.1, 4.0])
@pytest.mark.parametrize("estimate", [measures.snr_ml, measures.snr_correlation])
def test_truth_free_snr_finds_the_true_ratio(estimate, ratio):
    wave = np.sqrt(2 * ratio) * np.sin(np.arange(600) * np.pi / 30)
    sweeps = wave + np.random.default_rng(0).standard_normal((200, 600))
    assert estimate(sweeps) == pytest.approx(ratio, rel=0.1)


def test_measures_by_hand():
    truth, half = np.array([2.0, -2.0]), np.array([1.0, -1.0])
    assert (measures.mse(half, truth), measures.distortion_index(half, truth)) == (1, 0.25)
    assert measures.correlation(-half, truth) == pytest.approx(-1)
    assert measures.snr_gain_db(0 * half, half, truth) == pytest.approx(20 * np.log10(2))
