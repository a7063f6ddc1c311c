"""The stimulus artifact's tail is neither a response, nor a loss, nor a cover for one."""

import warnings
from dataclasses import replace

import numpy as np
import pytest
from scipy import signal

import sephil
from benchmarks.noise import BAND, NOISE_UV
from benchmarks.scenes import LOSS, make_scene, with_artifact
from sephil.measures import correlation
from sephil.results.records import Reading
from sephil.simulation.scenarios import SCENARIOS, Limb, Scenario
from tests.helpers import bumps, n9, scene, simulate, tibial, true_onsets

TIME_MS = np.arange(900) / 5
PULSE = 1.0 * (TIME_MS < 0.3)


def filtered(design, *arguments):
    return signal.sosfilt(design(*arguments, fs=5000, output="sos"), PULSE)


TAILS = {
    "high-pass": filtered(signal.butter, 2, 10, "highpass"),
    "clinical band": filtered(signal.butter, 2, (30, 300), "bandpass"),
    "steep band": filtered(signal.butter, 4, (12, 700), "bandpass"),
    "notch": signal.lfilter(*signal.iirnotch(60, 8, fs=5000), PULSE),
    "anti-alias": filtered(signal.ellip, 8, 0.5, 60, 450),
    "discharge": PULSE - 0.03 * np.exp(-TIME_MS / 15),
    "power law, in no family": PULSE - 0.05 * (1 + TIME_MS) ** -0.9,
}


def with_tail(tail, sizes_uv=600, **options):
    primary, reference, onsets = scene(**{"sweeps": 80, "noise_uv": 1} | options)
    added = np.reshape(sizes_uv, (-1, 1)) * tail
    primary[onsets[:, None] + np.arange(900)] += added
    reference[onsets[:, None] + np.arange(900)] -= 0.6 * added
    return primary, reference, onsets


def kinds(summary):
    return [event.kind for event in summary.events if event.kind not in ("warning", "normal")]


@pytest.mark.parametrize("name", TAILS)
def test_a_tail_is_no_response_and_leaves_a_real_one(name):
    assert not sephil.extract(
        *with_tail(TAILS[name], gains=0), nerve="tibial", rate_hz=5000
    ).present
    found = sephil.extract(*with_tail(TAILS[name]), nerve="tibial", rate_hz=5000)
    assert found.present and correlation(found.waveform_uv, tibial(found.time_ms)) > 0.85


@pytest.mark.parametrize("method", ["average", "rlm"])
def test_a_published_method_shows_the_tail_but_names_no_peak_in_it(method):
    estimate = sephil.extract(
        *with_tail(TAILS["notch"], gains=0), method=method, nerve="tibial", rate_hz=5000
    )
    assert np.ptp(estimate.waveform_uv) > 1 and estimate.artifact_until_ms > 37
    assert not estimate.present and np.isnan(estimate.latency_ms)


@pytest.mark.parametrize("name", ["high-pass", "clinical band", "notch"])
def test_a_loss_under_a_tail_alarms(name):
    data = with_tail(TAILS[name], sweeps=200, gains=np.arange(200) < 130)
    summary = sephil.monitor(*data, baseline_sweeps=100, nerve="tibial", rate_hz=5000)
    assert kinds(summary) == ["baseline", "alarm"] and summary.readings[0].state == "alarm"


def test_a_reference_that_comes_and_goes_hides_no_loss_under_a_tail():
    primary, reference, onsets = with_tail(
        TAILS["high-pass"], sweeps=200, gains=np.arange(200) < 130
    )
    # Each loss and return of the lead forces a refit before one would be due between sweeps.
    for onset in onsets[84::14]:
        reference[onset : onset + 900] = np.nan
    summary = sephil.monitor(
        primary, reference, onsets, baseline_sweeps=80, nerve="tibial", rate_hz=5000
    )
    assert kinds(summary) == ["baseline", "alarm"]
    assert summary.readings[0].amplitude_change < -0.7


@pytest.mark.parametrize("sizes", [(600, 2400), (600, 200)])
def test_an_artifact_that_changes_is_neither_an_injury_nor_a_response(sizes):
    sizes_uv = np.where(np.arange(220) < 120, *sizes)
    steady = sephil.monitor(
        *with_tail(TAILS["high-pass"], sizes_uv, sweeps=220),
        baseline_sweeps=80,
        nerve="tibial",
        rate_hz=5000,
    )
    assert kinds(steady) == ["baseline"] and steady.readings[0].state == "ok"
    assert not sephil.extract(
        *with_tail(TAILS["high-pass"], sizes_uv, sweeps=220, gains=0), nerve="tibial", rate_hz=5000
    ).present


def test_where_the_tail_covers_the_peak_it_cannot_tell_and_takes_no_baseline():
    data = with_tail(TAILS["clinical band"], 20_000, sweeps=100, gains=0)
    summary = sephil.monitor(*data, nerve="median", baseline_sweeps=60, rate_hz=5000)
    estimate = summary.readings[0].estimate
    assert estimate.verdict == "cannot tell" and estimate.artifact_until_ms > 20
    assert "artifact covers the first" in estimate.reason and "notch" in estimate.reason
    assert kinds(summary) == ["no baseline"] and summary.readings[0].state == "acquiring"


def test_an_early_peak_survives_a_short_artifact():
    tail = PULSE - 0.1 * np.exp(-TIME_MS / 1.2)
    found = sephil.extract(
        *with_tail(tail, 1000, wave=n9), nerve="median", level="peripheral", rate_hz=5000
    )
    assert found.latency_ms == pytest.approx(10, abs=0.15)
    # Its height from zero is only as sure as the tail under it, which its error must say.
    first = found.peaks[0]
    assert abs(first.amplitude_uv + 2.7) < 3 * first.amplitude_error_uv < 0.9


def broad_peak(time_ms):
    return bumps(time_ms, (1.5, 55, 10))


def amid_alpha_and_a_swing(seed, size):
    """The simulator's EEG and ringing artifact, with a broad peak of this size as the response."""
    rig, counts = simulate(22, Scenario(limbs=(Limb(gain=((0, 0),)),)), seed=seed)
    samples, onsets = rig.stream.scaled(counts), np.array(true_onsets(rig)[:-1])
    samples[onsets[:, None] + np.arange(900), 0] += size * broad_peak(TIME_MS)
    return sephil.extract(
        samples[:, 0], samples[:, 1], onsets, band_hz=None, nerve="tibial", rate_hz=5000
    )


def test_a_broad_peak_that_the_tail_may_hold_stays_in_the_band():
    estimates = [amid_alpha_and_a_swing(seed, 1) for seed in range(10)]
    truth = broad_peak(estimates[0].time_ms)
    waves, errors = np.array([(e.waveform_uv, e.error_uv) for e in estimates]).swapaxes(0, 1)
    # Beside the tail, the peak is about four standard errors high: a mean of ten runs has 0.08.
    assert np.mean(waves @ truth) / (truth @ truth) == pytest.approx(1, abs=3 * 0.08)
    for e in estimates:
        assert e.verdict == "cannot tell" or e.waveform_uv @ truth > 0.5 * truth @ truth
    others = [amid_alpha_and_a_swing(seed, 0) for seed in range(3)]
    gained = [
        e.waveform_uv + e.artifact_uv - other.waveform_uv - other.artifact_uv
        for e, other in zip(estimates, others)
    ]
    assert np.mean(gained @ truth) / (truth @ truth) == pytest.approx(1, abs=0.24)
    assert np.mean(np.abs(waves - truth) < 1.96 * errors) > 0.9
    assert any("slow wave" in e.reason for e in estimates)


def test_room_for_a_broad_peak_invents_none():
    estimates = [amid_alpha_and_a_swing(seed, 0) for seed in range(6)]
    assert not any(e.present for e in estimates)
    assert np.mean([np.abs(e.waveform_uv) < 1.96 * e.error_uv for e in estimates]) > 0.9


@pytest.mark.parametrize("copies", [1, 12])
def test_a_large_tail_is_not_shown_as_a_response_after_any_of_the_first_sweeps(copies):
    # Many traces take turns at their refits, so each must wait longer for its own.
    rig, samples = simulate(9, SCENARIOS["artifact-only"])
    primary, trigger = rig.stream.channels[0], rig.stream.channels[-1]
    channels = [replace(primary, label=f"lead {number}") for number in range(copies)]
    settings = sephil.Settings(
        primary=tuple(each.label for each in channels), reference=(), nerve="median"
    )
    pipeline = sephil.Pipeline(replace(rig.stream, channels=(*channels, trigger)), settings)
    records = pipeline.process(samples[:, [0] * copies + [-1]])
    verdicts = [each.estimate.verdict for each in records if isinstance(each, Reading)]
    assert len(verdicts) > 30 * copies and set(verdicts) == {"cannot tell"}


def with_second_edge(recording, edge_ms):
    """The charge flows back until the stimulator opens its circuit, and the amplifier rings."""
    time_ms = np.arange(900) / 5
    back = 0.06 * np.exp((edge_ms - time_ms) / 20) * (time_ms < edge_ms)
    band = signal.butter(2, (10, 600), "bandpass", fs=5000, output="sos")
    shape = signal.sosfilt(band, 200 * np.where(time_ms < 0.5, 1, -back))
    primary, reference, onsets = recording
    for lead, size in ((primary, 1), (reference, -0.4)):
        lead[onsets[:, None] + np.arange(900)] += size * shape
    return recording


@pytest.mark.parametrize("edge_ms", [7, 10.3, 13, 15.8])
def test_a_stimulators_second_edge_is_no_peak_and_hides_no_loss(edge_ms):
    def median(time_ms):
        return bumps(time_ms, (-1.5, 20.5, 1.5), (1.8, 25.5, 2.2), (-0.8, 34, 3.5))

    empty = with_second_edge(scene(sweeps=100, noise_uv=1, gains=0), edge_ms)
    assert not sephil.extract(*empty, nerve="median", rate_hz=5000).present
    lost = with_second_edge(scene(median, 160, 1, gains=np.arange(160) < 120), edge_ms)
    summary = sephil.monitor(*lost, nerve="median", baseline_sweeps=100, rate_hz=5000)
    assert summary.baselines[0].latency_ms == pytest.approx(20.5, abs=0.7)
    assert summary.readings[0].state == "alarm"


@pytest.mark.parametrize("seed", [66, 214, 282, 352, 432, 446])
def test_a_brief_current_just_before_n20_is_not_named(seed):
    """These seeds switch after 14 to 16 ms."""
    noise = np.random.default_rng(seed).normal(0, NOISE_UV, (50_000, 3))
    noise = signal.sosfilt(BAND, signal.lfilter([0.3], [1, -0.95], noise, axis=0), axis=0)
    empty = with_artifact(make_scene(noise, seed, 100, change=LOSS), "edge", seed)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # a large edge is told as a second pulse
        assert not empty.given_to(sephil.extract).has_first_peak


@pytest.mark.parametrize("seed", range(8))
def test_no_ringing_edge_is_named_or_keeps_a_lost_response_ok(seed):
    rng, time_ms = np.random.default_rng(seed), np.arange(900) / 5
    since_ms = time_ms - rng.uniform(8, 16)
    second = np.exp(-since_ms.clip(0)) * (since_ms >= 0) if seed % 2 else since_ms < 0
    shape = np.where(time_ms < 0.5, 1, rng.choice((-1, 1)) * rng.uniform(0.02, 0.25) * second)
    band = signal.butter(2, (rng.uniform(3, 30), rng.uniform(400, 900)), "bandpass", fs=5000)
    shape = signal.lfilter(*band, 400 * shape)
    ring = signal.iirpeak(rng.uniform(300, 600), rng.uniform(2, 8), fs=5000)
    shape += 0.7 * signal.lfilter(*ring, shape)

    def with_edge(recording):
        primary, reference, onsets = recording
        for lead, size in ((primary, 1), (reference, -0.4)):
            lead[onsets[:, None] + np.arange(900)] += size * shape
        return recording

    def median(time_ms):
        return bumps(time_ms, (-1.5, 20.5, 1.5), (1.8, 25.5, 2.2), (-0.8, 34, 3.5))

    empty = with_edge(scene(sweeps=100, noise_uv=1, gains=0))
    lost = with_edge(scene(median, 200, 1, gains=np.arange(200) < 120))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # a large edge is told as a second pulse
        assert np.isnan(sephil.extract(*empty, nerve="median", rate_hz=5000).latency_ms)
        summary = sephil.monitor(*lost, nerve="median", baseline_sweeps=100, rate_hz=5000)
    assert summary.readings[0].state != "ok"
