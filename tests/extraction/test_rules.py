"""The rules that every estimate obeys, on responses, leads and scales drawn at random."""

import numpy as np
import pytest
from scipy import signal

import sephil
from sephil.measures import correlation
from tests.helpers import READS_NOTICES, bumps, scene, tibial

TIME_MS = np.arange(900) / 5
seeds = pytest.mark.parametrize("seed", range(4))
pytestmark = pytest.mark.filterwarnings("ignore:.*check the unit")


def any_wave(rng, size_uv):
    peaks = [
        (size_uv * rng.choice((-1, 1)) * rng.uniform(0.5, 1), at, at * rng.uniform(0.03, 0.25))
        for at in rng.uniform(18, 90, rng.integers(1, 5))
    ]
    return lambda time_ms: bumps(time_ms, *peaks)


def any_artifact(rng):
    band = signal.butter(2, (rng.uniform(3, 30), 900), "bandpass", fs=5000, output="sos")
    return rng.uniform(100, 2000) * signal.sosfilt(band, 1.0 * (TIME_MS < 0.3))


def added(lead, onsets, wave):
    lead = lead.copy()
    lead[onsets[:, None] + np.arange(len(TIME_MS))] += wave
    return lead


def sweeps_of(lead, onsets, estimate):
    return lead[onsets[:, None] + np.round(5 * estimate.time_ms).astype(int)]


def extract(*data, **options):
    return sephil.extract(*data, 5000, band_hz=None, **{"nerve": "tibial"} | options)


def centred(wave):
    return wave - wave.mean(axis=-1, keepdims=True)


def kept(estimate, wave):
    truth = centred(wave(estimate.time_ms))
    return estimate.waveform_uv @ truth / (truth @ truth)


@seeds
@pytest.mark.parametrize("size_uv", [1, 30, 500])
@pytest.mark.parametrize("has_pulse", [False, True])
def test_what_is_left_of_the_plain_average_is_noise(seed, size_uv, has_pulse):
    rng = np.random.default_rng([seed, size_uv])
    primary, reference, onsets = scene(any_wave(rng, size_uv), 60, seed=seed)
    primary = added(primary, onsets, has_pulse * any_artifact(rng))
    estimate = extract(primary, reference, onsets)
    sweeps = sweeps_of(primary, onsets, estimate)
    np.testing.assert_allclose(estimate.average_uv, sweeps.mean(axis=0), atol=1e-9)
    assert estimate.artifact_uv.any() == has_pulse
    left = centred(estimate.average_uv - estimate.waveform_uv - estimate.artifact_uv)
    error = np.hypot(centred(sweeps).std(axis=0) / len(sweeps) ** 0.5, estimate.error_uv)
    assert np.mean(np.abs(left) < 1.96 * error) > 0.85 and np.abs(left / error).max() < 5


@seeds
def test_with_more_sweeps_the_accounts_near_the_average(seed):
    primary, reference, onsets = scene(any_wave(np.random.default_rng(seed), 1), 480, seed=seed)
    few = extract(primary[: onsets[30]], reference[: onsets[30]], onsets[:30])
    many = extract(primary, reference, onsets)
    left = [np.std(e.average_uv - e.waveform_uv - e.artifact_uv) for e in (few, many)]
    assert left[1] < left[0] / 2  # noise alone would fall to a quarter


def with_references_that_respond(wave, seed):
    """The first holds all of the primary's response. Each has waves of its own too."""
    rng, size_uv = np.random.default_rng(seed), wave(TIME_MS).max()
    primary, reference, onsets = scene(wave, 200, seed=seed)
    references = [
        added(
            reference + rng.normal(0, 1, len(reference)),
            onsets,
            share * wave(TIME_MS) + any_wave(rng, 0.3 * size_uv)(TIME_MS),
        )
        for share in (1, *rng.uniform(-1, 1, seed))
    ]
    return [extract(primary, each, onsets) for each in (None, np.transpose(references))]


@pytest.mark.parametrize("size_uv", [1, 100])
def test_references_that_hold_the_response_in_any_shape_do_little_harm(size_uv):
    def wave(time_ms):
        return size_uv * tibial(time_ms)

    alone, helped = zip(*(with_references_that_respond(wave, seed) for seed in range(6)))
    truth = wave(alone[0].time_ms)
    misses = [np.array([each.waveform_uv - truth for each in runs]) for runs in (alone, helped)]
    assert np.mean([kept(each, wave) for each in helped]) == pytest.approx(1, abs=0.1)
    assert misses[1].std() < 1.2 * misses[0].std()  # 1.5 dB
    assert np.mean(np.abs(misses[1]) < [1.96 * each.error_uv for each in helped]) > 0.8


def test_many_references_that_cancel_the_response_do_not_hide_it():
    """Each holds the primary's response and its bursts, so only the primary alone can show it."""
    logs = []
    for seed in range(6):
        rng = np.random.default_rng(seed)
        onsets = 2000 + 981 * np.arange(60)
        primary = rng.normal(0, 5, onsets[-1] + 1000)
        for onset in onsets:
            primary[onset - 400 : onset + 581] *= rng.choice([1, 1, 4])
            primary[onset : onset + 500] += tibial(np.arange(500) / 5)
        references = primary[:, None] + rng.normal(0, 0.5, (len(primary), 12))
        logs.append([np.log(extract(primary, each, onsets).p_value) for each in (None, references)])
    alone, helped = np.mean(logs, axis=0)
    # Weights that serve the cancelled series too keep 0.82 of the information in such bursts.
    assert helped < 0.7 * alone


@seeds
@pytest.mark.parametrize("factor", [1e-6, 50])
def test_a_multiple_of_the_input_gives_that_multiple_of_everything(seed, factor):
    rng = np.random.default_rng(seed)
    primary, reference, onsets = scene(any_wave(rng, 2), seed=seed)
    primary = added(primary, onsets, seed % 2 * any_artifact(rng))
    usual, scaled = (extract(f * primary, f * reference, onsets) for f in (1, factor))
    for curve in ("waveform_uv", "error_uv", "average_uv", "artifact_uv"):
        np.testing.assert_allclose(
            getattr(scaled, curve) / factor, getattr(usual, curve), atol=2e-3
        )
    assert scaled.present == usual.present


@seeds
@READS_NOTICES
def test_the_order_of_the_sweeps_hardly_matters(seed):
    rng = np.random.default_rng(seed)
    wave, first_half = any_wave(rng, 5), 1.0 * (np.arange(200) < 100)
    for gains in (first_half, first_half[::-1], rng.permutation(first_half)):
        estimate = extract(*scene(wave, 200, seed=seed, gains=gains))
        assert kept(estimate, wave) == pytest.approx(0.5, abs=0.05)


@seeds
def test_a_hum_that_waxes_and_wanes_takes_nothing_off_the_response(seed):
    rng = np.random.default_rng(seed)
    primary, _, onsets = scene(lambda t: 3 * tibial(t), 200, 0.5, seed=seed)
    seconds = np.arange(len(primary)) / 5000
    size_uv = 20 * (1 + 0.8 * np.sin(rng.uniform(0.5, 3) * seconds))
    hum = size_uv * np.sin(2 * np.pi * (rng.choice((50, 60)) + rng.normal(0, 0.03)) * seconds)
    estimate = extract(primary + hum, None, onsets)
    miss = abs(estimate.amplitude_uv - 3 * np.ptp(tibial(TIME_MS)))
    assert miss < 3 * estimate.amplitude_error_uv < 0.6


@seeds
@pytest.mark.parametrize("size_uv", [2, 200])
def test_a_slow_wave_beside_a_pulse_is_drawn_or_owned_up_to(seed, size_uv):
    rng = np.random.default_rng([seed, size_uv])
    peak = (size_uv * rng.choice((-1, 1)), rng.uniform(25, 50), rng.uniform(8, 14))
    primary, reference, onsets = scene(lambda t: bumps(t, peak), 100, seed=seed)
    estimate = extract(added(primary, onsets, any_artifact(rng)), reference, onsets)
    truth = bumps(estimate.time_ms, peak)
    assert np.mean(np.abs(estimate.waveform_uv - truth) < 1.96 * estimate.error_uv) > 0.8
    if estimate.verdict == "cannot tell":
        assert estimate.reason and not estimate.peaks
    else:
        assert estimate.present and correlation(estimate.waveform_uv, truth) > 0.8


@seeds
@pytest.mark.parametrize("later_uv", [1, 2])
def test_the_first_peaks_of_a_w_are_named_on_the_drawn_curve(seed, later_uv):
    peaks = (-1, 20, 1.3), (1, 24.5, 1.5), (-later_uv, 29, 1.6), (1.5 * later_uv, 36, 3)
    found = extract(*scene(lambda t: bumps(t, *peaks), 150, seed=seed), nerve="median")
    assert [peak.latency_ms for peak in found.peaks] == pytest.approx([20, 24.5], abs=0.8)
    for peak, turn in zip(found.peaks, (np.min, np.max)):
        assert peak.amplitude_uv == turn(
            found.waveform_uv[abs(found.time_ms - peak.latency_ms) < 1]
        )
