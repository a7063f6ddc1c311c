"""Sizes, errors and bounds that a repeat would honour, and waves that keep their right names."""

import numpy as np
import pytest

import sephil
from sephil.ui import words
from tests.helpers import READS_NOTICES, analyse_arrays, bumps, scene, tibial

TIME_MS = np.arange(750) / 5
TRUE_UV = np.ptp(tibial(TIME_MS))
PULSE = 300 * np.exp(-TIME_MS / 0.25)


def median(time_ms):
    return bumps(time_ms, (-0.55, 20, 1.4), (0.5, 24.5, 1.7), (-0.3, 33, 3))


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("size", [3, 300])
@pytest.mark.parametrize("order", ["at random", "rising"])
@READS_NOTICES
def test_a_sweeps_weight_does_not_depend_on_its_response(seed, size, order):
    gains = size * np.random.default_rng(seed).lognormal(0, 0.6, 160)
    gains *= np.linspace(0.2, 1, 160) if order == "rising" else 1
    estimate = sephil.extract(
        *scene(sweeps=160, noise_uv=1, seed=seed, gains=gains), 5000, "tibial", pool=True
    )
    assert estimate.amplitude_uv == pytest.approx(gains.mean() * TRUE_UV, rel=0.07)


@pytest.mark.parametrize("seed", range(2))
def test_the_steep_flanks_of_a_varying_response_are_no_stimulators_edges(seed):
    def flat_topped(time_ms):
        up, down, back = (np.tanh((time_ms - at_ms) / 0.35) for at_ms in (34, 41, 48))
        return 15 * (up - 2 * down + back)

    gains = np.random.default_rng(seed).lognormal(0, 0.5, 40)
    primary, reference, onsets = scene(flat_topped, noise_uv=1, seed=seed, gains=gains)
    primary[onsets[:, None] + np.arange(750)] += PULSE
    drawn = sephil.extract(primary, reference, onsets, nerve="tibial", rate_hz=5000).waveform_uv
    assert np.ptp(drawn) > 0.9 * 60 * gains.mean()


def test_live_sweeps_are_weighed_so_too():
    gains = 30 * np.random.default_rng(0).lognormal(0, 0.6, 100)
    summary = analyse_arrays(*scene(sweeps=100, noise_uv=1, gains=gains))[0]
    assert summary.estimates[0].amplitude_uv == pytest.approx(gains.mean() * TRUE_UV, rel=0.07)


def test_the_errors_of_a_varying_response_are_what_a_repeat_shows():
    misses = []
    for seed in range(24):
        rng, size = np.random.default_rng(seed), (5, 100)[seed % 2]
        primary, _, onsets = scene(sweeps=40, noise_uv=1, seed=seed, gains=0)
        for onset in onsets:
            wave = tibial(TIME_MS - rng.normal(0, 0.8))
            primary[onset : onset + 750] += size * rng.normal(1, 0.4) * wave
        found = sephil.extract(primary, None, onsets, nerve="tibial", rate_hz=5000)
        truth = size * np.mean([tibial(TIME_MS - each) for each in rng.normal(0, 0.8, 500)], axis=0)
        misses.append((found.amplitude_uv - np.ptp(truth)) / found.amplitude_error_uv)
    # Honest errors give 1, which 24 runs measure to 1 / sqrt(48); this is three times that.
    assert 0.57 < np.sqrt(np.mean(np.square(misses))) < 1.43


@pytest.mark.parametrize("count", [3, 6])
def test_a_few_quiet_sweeps_do_not_outweigh_the_rest(count):
    primary, _, onsets = scene(sweeps=142, noise_uv=1, gains=3)
    primary[onsets[70] - 100 : onsets[70 + count] - 100] *= 0.2
    assert sephil.extract(
        primary, None, onsets, nerve="tibial", rate_hz=5000
    ).amplitude_uv == pytest.approx(3 * TRUE_UV, rel=0.08)


def test_a_burst_in_a_varying_response_still_gets_no_weight():
    rng = np.random.default_rng(0)
    gains = 10 * rng.lognormal(0, 0.4, 60)
    primary, _, onsets = scene(sweeps=60, noise_uv=1, gains=gains)
    primary[onsets[30] + 150 : onsets[30] + 260] += 3000 * np.hanning(110)
    found = sephil.extract(primary, None, onsets, nerve="tibial", rate_hz=5000)
    assert found.amplitude_uv == pytest.approx(gains.mean() * TRUE_UV, rel=0.07)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("size_uv", [0.55, 0.7])
def test_a_small_response_is_never_absent_nor_larger_than_its_bound(seed, size_uv):
    wave = size_uv / np.ptp(median(TIME_MS))
    found = sephil.extract(
        *scene(median, 60, 1.5, seed=seed, gains=wave), nerve="median", rate_hz=5000
    )
    assert found.verdict != "absent" and found.present == np.isnan(found.ruled_out_uv)
    assert not found.ruled_out_uv < size_uv


def test_the_bound_falls_with_the_sweeps_and_is_shown_with_the_verdict():
    few, many = (
        sephil.extract(*scene(sweeps=n, noise_uv=1, gains=0), nerve="tibial", rate_hz=5000)
        for n in (15, 375)
    )
    assert (few.verdict, many.verdict) == ("cannot tell", "absent")
    assert many.ruled_out_uv < 1.3 / 4 < few.ruled_out_uv
    summary = analyse_arrays(*scene(sweeps=15, noise_uv=1, gains=0))[0]
    ((trace, shown),) = summary.results
    assert summary.as_json()["traces"][0]["ruled_out_uv"] == summary.peaks[0]["ruled_out_uv"] > 0
    assert shown.bound in words.measures(trace, shown) and shown.bound in repr(shown)
    assert 1 <= float(shown.bound.split()[2]) / shown.ruled_out_uv < 1.1


@pytest.mark.parametrize(("later_ms", "size"), [(45, 1), (33.1, -1), (38, 0.3), (70, 1), (6, 1)])
def test_an_unmarked_pulse_is_told_and_is_no_peak(later_ms, size):
    primary, _, onsets = scene(sweeps=60, noise_uv=1, gains=3)
    second = np.interp(TIME_MS - later_ms, TIME_MS, PULSE, left=0)
    primary[onsets[:, None] + np.arange(750)] += PULSE + size * second
    with pytest.warns(UserWarning, match=rf"second pulse comes {later_ms:.0f}\.\d ms"):
        found = sephil.extract(primary, None, onsets, nerve="tibial", rate_hz=5000)
    if later_ms in (6, 70):
        assert found.amplitude_uv == pytest.approx(3 * TRUE_UV, rel=0.1)
    else:
        assert not found.peaks and found.verdict != "absent"


def test_a_fast_burst_that_is_plain_in_the_average_is_drawn():
    burst = 0.1 * np.sin(2 * np.pi * 0.6 * TIME_MS) * bumps(TIME_MS, (1, 20, 2))
    primary, _, onsets = scene(median, 500, 1)
    without = sephil.extract(primary, None, onsets, nerve="median", rate_hz=5000)
    primary[onsets[:, None] + np.arange(750)] += burst
    found = sephil.extract(primary, None, onsets, nerve="median", rate_hz=5000)
    truth = np.interp(found.time_ms, TIME_MS, burst)
    assert (found.waveform_uv - without.waveform_uv) @ truth > 0.75 * truth @ truth


@pytest.mark.parametrize(
    ("setting", "cause"),
    [
        ({"band_hz": (450, 750)}, "band leaves out N20"),
        ({"band_hz": (1, 25)}, "band leaves out N20"),
        ({"window_ms": (30, 90)}, "window leaves out N20"),
        ({"window_ms": (5, 23)}, "window ends"),
    ],
)
@pytest.mark.filterwarnings("ignore:the window ends or starts outside")
def test_no_peak_is_named_or_denied_that_the_band_or_the_window_leaves_out(setting, cause):
    found = sephil.extract(*scene(median, 100, 0.5, gains=4), 5000, "median", **setting)
    assert not found.peaks and found.verdict != "absent" and cause in found.reason
