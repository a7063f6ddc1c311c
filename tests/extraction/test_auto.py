import mne
import numpy as np
import pytest

import sephil
from sephil.measures import correlation, snr_db
from tests.helpers import analyse_arrays, bumps, n9, scene, tibial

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
    estimate = sephil.extract(
        *scene(SHAPES[shape], sweeps=100, noise_uv=1), band_hz=None, nerve="tibial", rate_hz=5000
    )
    snr, kept = quality(estimate, SHAPES[shape])
    assert estimate.present and snr > 13 and kept == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize("rate_hz", [1000, 2048, 20_000])
def test_any_rate(rate_hz):
    estimate = sephil.extract(*scene(rate_hz=rate_hz, noise_uv=1), rate_hz=rate_hz, nerve="tibial")
    assert estimate.latency_ms == pytest.approx(37.8, abs=1) and quality(estimate)[0] > 10


@pytest.mark.filterwarnings("ignore:.*check the unit")
@pytest.mark.parametrize("factor", [1e-6, 1e5])
def test_any_units(factor):
    primary, reference, onsets = scene()
    usual = sephil.extract(primary, reference, onsets, nerve="tibial", rate_hz=5000)
    scaled = sephil.extract(
        factor * primary, reference / factor, onsets, nerve="tibial", rate_hz=5000
    )
    assert correlation(scaled.waveform_uv, usual.waveform_uv) > 0.99
    both = sephil.extract(
        factor * primary, factor * reference, onsets, nerve="tibial", rate_hz=5000
    )
    np.testing.assert_allclose(both.waveform_uv / factor, usual.waveform_uv, atol=1e-4)


@pytest.mark.parametrize("window_ms", [(-20, 60), (30, 50), (0, 190), (0, 500)])
def test_any_window(window_ms):
    estimate = sephil.extract(*scene(noise_uv=1), window_ms=window_ms, nerve="tibial", rate_hz=5000)
    assert (estimate.time_ms[0], estimate.time_ms[-1]) == window_ms
    assert estimate.latency_ms == pytest.approx(37.8, abs=1)


def test_it_beats_averaging_under_impulses_and_locked_mains():
    primary, reference, onsets = scene()
    rng, seconds = np.random.default_rng(1), np.arange(len(primary)) / 5000
    hum = sum(size * np.sin(2 * np.pi * 49.98 * k * seconds + k) for k, size in ((1, 20), (5, 4)))
    primary += hum + (rng.random(len(primary)) < 2e-3) * rng.normal(0, 50, len(primary))
    auto, average = (
        quality(sephil.extract(primary, reference, onsets, method=m, nerve="tibial", rate_hz=5000))[
            0
        ]
        for m in ("auto", "average")
    )
    assert auto > 8 and auto > average + 15


def test_crosstalk_does_not_shrink_the_response():
    primary, reference, onsets = scene(sweeps=100, noise_uv=1)
    evoked = primary - scene(sweeps=100, noise_uv=1, gains=0)[0]
    assert quality(
        sephil.extract(primary, reference + 0.4 * evoked, onsets, nerve="tibial", rate_hz=5000)
    )[1] == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize("dead", [0.0, np.nan])
def test_a_dead_reference_is_dropped_and_taken_back(dead):
    primary, reference, onsets = scene(sweeps=200)
    broken = reference.copy()
    broken[onsets[20] : onsets[80]] = dead
    errors = [
        np.median(
            sephil.extract(primary, given, onsets, sweeps=50, nerve="tibial", rate_hz=5000).error_uv
        )
        for given in (reference, broken, None)
    ]
    assert errors[1] < 1.2 * errors[0] < 0.7 * errors[2]
    assert sephil.extract(primary, broken, onsets[:80], nerve="tibial", rate_hz=5000).sweeps == 80


def test_it_follows_a_coupling_that_flips_and_noise_that_grows():
    primary, reference, onsets = scene(sweeps=500, noise_uv=1)
    noise = scene(sweeps=500, noise_uv=1, gains=0)[0]
    primary[onsets[100] :] += 2 * noise[onsets[100] :]
    reference[onsets[100] :] *= -3
    settled = sephil.extract(
        *scene(sweeps=500, noise_uv=3), sweeps=100, nerve="tibial", rate_hz=5000
    )
    changed = sephil.extract(primary, reference, onsets, sweeps=100, nerve="tibial", rate_hz=5000)
    assert (
        np.median(changed.error_uv) < 1.3 * np.median(settled.error_uv) and quality(changed)[0] > 8
    )


def test_the_band_and_the_errors_cover_the_truth():
    estimates = []
    for seed in range(40):
        # The errors allow for crosstalk, so the runs must have some, of unknown size.
        # A reference on a real head may hold all of the response, and the errors allow for that.
        primary, reference, onsets = scene(sweeps=30, seed=seed)
        response = primary - scene(sweeps=30, seed=seed, gains=0)[0]
        crosstalk = np.random.default_rng(seed).uniform(0, 1) * (seed % 3 > 0)
        estimates.append(
            sephil.extract(
                primary,
                reference + crosstalk * response,
                onsets,
                band_hz=None,
                nerve="tibial",
                rate_hz=5000,
            )
        )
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
            if e.verdict != "cannot tell"  # as where the reference holds nearly all of it
        ]
        assert len(misses) > 30
        # Honest errors give 1, which 40 runs measure to 1 / sqrt(80); this is three times that.
        assert 0.66 < np.sqrt(np.mean(np.square(misses))) < 1.34


def test_p_values_of_noise_are_not_small():
    p_values = np.array(
        [
            sephil.extract(*scene(sweeps=20, seed=s, gains=0), nerve="tibial", rate_hz=5000).p_value
            for s in range(100)
        ]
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
        assert not sephil.extract(
            given, reference, onsets, band_hz=None, nerve="tibial", rate_hz=5000
        ).present


def test_the_real_late_response(shared):
    raw = mne.io.read_raw(shared / "median-sep.vhdr", verbose="error")
    onsets = np.round(raw.annotations.onset * 5000).astype(int)
    estimate = sephil.extract(
        raw.get_data()[0] * 1e6,
        None,
        onsets,
        nerve="median",
        band_hz=None,
        window_ms=(0, 300),
        stimulus_hz=1,
        rate_hz=5000,
    )
    time_ms, wave = estimate.time_ms, estimate.waveform_uv
    mean = raw.get_data()[0][onsets[:, None] + np.arange(len(wave))].mean(axis=0)
    assert estimate.sweeps == 100 and estimate.present and np.corrcoef(wave, mean)[0, 1] > 0.9
    # A wave at 30 ms is left out: in the plain mean it is lower by only 0.9 ± 1.1 µV.
    middle = (time_ms > 40) & (time_ms < 90)
    assert time_ms[middle][wave[middle].argmax()] == pytest.approx(63, abs=5)
    assert 150 < time_ms[wave.argmin()] < 175


def test_with_many_sweeps_any_shape_nears_the_plain_mean():
    def step(time_ms):
        return 1 + np.tanh((time_ms - 45) / 6) - 2 * (time_ms > 140)

    primary, _, onsets = scene(step, sweeps=1000, noise_uv=1)
    auto, plain = (
        sephil.extract(primary, None, onsets, method=m, band_hz=None, nerve="tibial", rate_hz=5000)
        for m in ("auto", "average")
    )
    assert np.abs(auto.waveform_uv - plain.waveform_uv).mean() < 0.1


def test_mains_locked_to_a_round_rate_costs_no_amplitude_and_is_told():
    onsets, rng = 10_000 + 1000 * np.arange(100), np.random.default_rng(0)
    primary = rng.normal(0, 0.5, 111_000) + 3 * np.sin(2 * np.pi * np.arange(111_000) / 100)
    primary[onsets[:, None] + np.arange(600)] += 3 * tibial(np.arange(600) / 5)
    summary = sephil.monitor(primary, None, onsets, stimulus_hz=5, nerve="tibial", rate_hz=5000)
    assert summary.readings[0].estimate.amplitude_uv == pytest.approx(5.8, rel=0.1)
    assert any("locked to 50 Hz mains" in event.text for event in summary.events)


@pytest.mark.parametrize("seed", range(3))
def test_noise_that_is_watched_never_shows_a_response(seed):
    # "Absent" must rule out 0.3 µV, which the 150 sweeps of an estimate do only in low noise.
    primary, reference, onsets = scene(sweeps=400, noise_uv=0.7, gains=0, seed=seed)
    readings = analyse_arrays(primary, reference, onsets)[1]
    estimates = [
        each.estimate for each in readings if isinstance(each, sephil.Reading) and each.accepted
    ]
    assert not any(each.present for each in estimates)
    assert (estimates[0].verdict, estimates[-1].verdict) == ("cannot tell", "absent")
    assert "too few sweeps" in estimates[0].reason and estimates[-1].reason == ""


@pytest.mark.parametrize(
    ("nerve", "peaks"),
    [
        ("tibial", [(-2, 22, 1.5), (0.7, 27, 2.5)]),  # a spinal response
        ("median", [(-2, 13.2, 0.9), (0.7, 16.5, 1.8)]),  # a cervical one
        ("tibial", [(-1, 38, 2.8), (1, 47, 3.5)]),  # swapped leads
        ("tibial", [(1, 75, 4), (-1, 88, 5)]),
    ],
)
def test_a_peak_is_named_only_in_its_place_and_with_its_sign(nerve, peaks):
    estimate = sephil.extract(*scene(lambda t: bumps(t, *peaks), 100, 1), nerve=nerve, rate_hz=5000)
    assert estimate.present and np.isnan(estimate.latency_ms) and estimate.peaks == ()


def test_a_peak_too_sharp_for_the_working_rate_stays_in_its_band_and_rings_nowhere():
    def sharp(time_ms):
        return bumps(time_ms, (2, 10, 0.32), (-5, 11, 0.36), (2.5, 12.2, 0.5))

    found = sephil.extract(*scene(sharp, sweeps=100), nerve="median", band_hz=None, rate_hz=5000)
    miss = np.abs(found.waveform_uv - sharp(found.time_ms))
    assert np.mean(miss < 1.96 * found.error_uv) > 0.92 and miss[found.time_ms < 6.5].max() < 0.5


@pytest.mark.parametrize("seed", range(12, 24))
def test_a_ripple_before_a_late_response_is_not_named_but_a_small_first_peak_is(seed):
    def estimate(first_uv):
        peaks = (first_uv, 38, 2.8), (-first_uv, 47, 3.5), (1, 75, 4), (-1, 88, 5)
        return sephil.extract(
            *scene(lambda t: bumps(t, *peaks), 100, 1, seed=seed), nerve="tibial", rate_hz=5000
        )

    assert estimate(0).peaks == ()
    assert estimate(0.2).latency_ms == pytest.approx(38, abs=2)


def test_the_tip_of_a_sharp_peak_is_not_cut_off_as_an_impulse():
    # At this noise the tip lies near the threshold for impulses, and passes it in some sweeps.
    scenes = (scene(n9, sweeps=300, noise_uv=1, seed=seed) for seed in range(4))
    peaks = [
        sephil.extract(*each, nerve="median", level="peripheral", rate_hz=5000).peaks[0]
        for each in scenes
    ]
    height_uv, error_uv = np.mean([(p.amplitude_uv, p.amplitude_error_uv) for p in peaks], axis=0)
    assert height_uv == pytest.approx(n9(10.0), abs=3 * error_uv / len(peaks) ** 0.5)
