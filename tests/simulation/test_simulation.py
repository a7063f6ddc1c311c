import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import signal, stats

from sephil.simulation.noise import alpha_stable
from sephil.simulation.rig import RigSettings, SimulatedRig
from sephil.simulation.scenarios import SCENARIOS, Scenario
from tests.helpers import simulate, true_onsets


@settings(max_examples=8)
@given(sizes=st.lists(st.integers(1, 7000), min_size=3, max_size=8))
def test_a_seed_fixes_the_samples_however_they_are_read(sizes):
    first, second = (SimulatedRig(RigSettings(SCENARIOS["two-limbs"], 3)) for _ in range(2))
    pieces = [first.read(size) for size in (9990, *sizes)]
    np.testing.assert_array_equal(np.concatenate(pieces), second.read(9990 + sum(sizes)))


def test_two_quiet_seconds_then_stimuli_at_a_slightly_wrong_rate():
    _, samples = simulate(60, Scenario(cautery=((30, 31),)))
    onsets = np.flatnonzero(np.diff(samples[:, -1]) > 0) + 1
    assert 10_000 <= onsets[0] <= 10_001
    assert 1e-5 < np.diff(onsets).mean() / (5000 / 5.1) - 1 < 1e-4
    assert (samples[:, 0].min(), samples[:, 0].max()) == (-2048, 2047)


def test_the_default_is_about_minus_15_db():
    rig = SimulatedRig(RigSettings(Scenario(impulse_hz=0, mains_uv=0, stable_scale=0)))
    rig.stimulating = False
    hz, power = signal.welch(rig.stream.scaled(rig.read(300_000))[:, 0], 5000, nperseg=5000)
    response = np.mean(rig.truth(np.arange(15, 100, 0.2)) ** 2)
    assert 10 * np.log10(response / power[(hz >= 20) & (hz <= 1000)].sum()) == pytest.approx(
        -15, abs=1.5
    )


def test_the_response_grows_with_the_current_and_saturates():
    sizes = []
    for current_ma in (5, 12, 20, 30):
        rig, samples = simulate(12, Scenario(snr_db=20, mains_uv=0), current_ma=current_ma)
        mean = samples[np.array(true_onsets(rig))[:-1, None] + (185, 228), 0].mean(axis=0)
        sizes.append((mean[0] - mean[1]) * rig.stream.channels[0].uv_per_count)
    assert np.array(sizes) / sizes[-1] == pytest.approx([0, 0.5, 1, 1], abs=0.15)


def test_alpha_stable_matches_scipy():
    ours = alpha_stable(np.random.default_rng(0), 1.4, (5000,))
    assert (
        stats.ks_2samp(ours, stats.levy_stable.rvs(1.4, 0, size=5000, random_state=1)).pvalue > 0.01
    )
