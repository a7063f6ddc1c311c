import mne
import numpy as np
import pytest

import sephil
from sephil.measures import correlation, snr_db
from tests.helpers import bumps, scene, tibial

SHAPES = {
    "inverted": lambda t: -tibial(t),
    "late": lambda t: tibial(t - 30),
    "broad": lambda t: bumps(t, (1.5, 60, 14)),
    "spike": lambda t: bumps(t, (2, 22, 0.9)),
    "square": lambda t: np.tanh(t - 30) - np.tanh(t - 50),
    "chirp": lambda t: np.sin(t**2 / 120) * bumps(t, (1, 55, 15)),
}


def quality(estimate, wave=tibial):
    truth = wave(estimate.time_ms)
    return snr_db(estimate.waveform_uv, truth), estimate.waveform_uv @ truth / (truth @ truth)


@pytest.mark.parametrize("shape", SHAPES)
def test_an_abnormal_response_comes_out_as_it_is(shape):
    estimate = sephil.extract(*scene(SHAPES[shape], sweeps=100, noise_uv=1), band_hz=None)
    snr, kept = quality(estimate, SHAPES[shape])
    assert estimate.present and snr > 13 and kept == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize("rate_hz", [1000, 2048, 20_000])
def test_any_rate(rate_hz):
    estimate = sephil.extract(*scene(rate_hz=rate_hz, noise_uv=1), rate_hz=rate_hz)
    assert estimate.latency_ms == pytest.approx(37.8, abs=1) and quality(estimate)[0] > 10


@pytest.mark.parametrize("factor", [1e-6, 1e5])
def test_any_units(factor):
    primary, reference, onsets = scene()
    usual = sephil.extract(primary, reference, onsets)
    scaled = sephil.extract(factor * primary, reference / factor, onsets)
    assert correlation(scaled.waveform_uv, usual.waveform_uv) > 0.99
    both = sephil.extract(factor * primary, factor * reference, onsets)
    np.testing.assert_allclose(both.waveform_uv / factor, usual.waveform_uv, atol=1e-4)


@pytest.mark.parametrize("window_ms", [(-20, 60), (30, 50), (0, 190), (0, 500)])
def test_any_window(window_ms):
    estimate = sephil.extract(*scene(noise_uv=1), window_ms=window_ms)
    assert (estimate.time_ms[0], estimate.time_ms[-1]) == window_ms
    assert estimate.latency_ms == pytest.approx(37.8, abs=1)


def test_it_beats_averaging_under_impulses_and_locked_mains():
    primary, reference, onsets = scene()
    rng, seconds = np.random.default_rng(1), np.arange(len(primary)) / 5000
    hum = sum(size * np.sin(2 * np.pi * 49.98 * k * seconds + k) for k, size in ((1, 20), (5, 4)))
    primary += hum + (rng.random(len(primary)) < 2e-3) * rng.normal(0, 50, len(primary))
    auto, average = (
        quality(sephil.extract(primary, reference, onsets, method=m))[0]
        for m in ("auto", "average")
    )
    assert auto > 8 and auto > average + 15


def test_crosstalk_does_not_shrink_the_response():
    primary, reference, onsets = scene(sweeps=100, noise_uv=1)
    evoked = primary - scene(sweeps=100, noise_uv=1, gains=0)[0]
    assert quality(sephil.extract(primary, reference + 0.4 * evoked, onsets))[1] == pytest.approx(
        1, abs=0.1
    )


@pytest.mark.parametrize("dead", [0.0, np.nan])
def test_a_dead_reference_is_dropped_and_taken_back(dead):
    primary, reference, onsets = scene(sweeps=200)
    broken = reference.copy()
    broken[onsets[20] : onsets[80]] = dead
    errors = [
        np.median(sephil.extract(primary, given, onsets, sweeps=50).error_uv)
        for given in (reference, broken, None)
    ]
    assert errors[1] < 1.2 * errors[0] < 0.7 * errors[2]
    assert sephil.extract(primary, broken, onsets[:80]).sweeps == 80


def test_it_follows_a_coupling_that_flips_and_noise_that_grows():
    primary, reference, onsets = scene(sweeps=500, noise_uv=1)
    noise = scene(sweeps=500, noise_uv=1, gains=0)[0]
    primary[onsets[100] :] += 2 * noise[onsets[100] :]
    reference[onsets[100] :] *= -3
    settled = sephil.extract(*scene(sweeps=500, noise_uv=3), sweeps=100)
    changed = sephil.extract(primary, reference, onsets, sweeps=100)
    assert (
        np.median(changed.error_uv) < 1.3 * np.median(settled.error_uv) and quality(changed)[0] > 8
    )


def test_the_band_and_the_errors_cover_the_truth():
    estimates = [sephil.extract(*scene(sweeps=30, seed=seed), band_hz=None) for seed in range(40)]
    time_ms = estimates[0].time_ms
    truth = tibial(time_ms)
    assert (
        0.91 < np.mean([(e.band_uv[0] < truth) & (truth < e.band_uv[1]) for e in estimates]) < 0.99
    )
    for name, unit, true in (
        ("latency", "ms", time_ms[truth.argmax()]),
        ("amplitude", "uv", np.ptp(truth)),
    ):
        misses = [
            (getattr(e, f"{name}_{unit}") - true) / getattr(e, f"{name}_error_{unit}")
            for e in estimates
        ]
        assert 0.5 < np.sqrt(np.mean(np.square(misses))) < 1.5


def test_p_values_of_noise_are_not_small():
    p_values = np.array(
        [sephil.extract(*scene(sweeps=20, seed=s, gains=0)).p_value for s in range(100)]
    )
    assert np.mean(p_values < 0.05) < 0.12 and np.mean(p_values < 0.001) <= 0.01


def test_an_offset_or_an_artifacts_tail_is_no_response():
    primary, reference, onsets = scene(sweeps=200, gains=0)
    rows = np.arange(400)
    tailed = primary.copy()
    tailed[onsets[:, None] + rows] += (
        200 * (rows < 2) - 30 * np.exp(-rows / 8) - 3 * np.exp(-rows / 40)
    )
    for given in (tailed, primary + 30_000, primary + 3, primary + np.arange(len(primary)) / 5000):
        assert not sephil.extract(given, reference, onsets, band_hz=None).present


def test_the_real_late_response(shared):
    raw = mne.io.read_raw(shared / "median-sep.vhdr", verbose="error")
    onsets = np.round(raw.annotations.onset * 5000).astype(int)
    estimate = sephil.extract(
        raw.get_data()[0] * 1e6, None, onsets, nerve="median", band_hz=None, window_ms=(0, 300)
    )
    time_ms, wave = estimate.time_ms, estimate.waveform_uv
    assert estimate.sweeps == 100
    assert time_ms[wave[time_ms < 90].argmax()] == pytest.approx(63, abs=5)
    assert 150 < time_ms[wave.argmin()] < 175
