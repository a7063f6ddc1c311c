"""Averaging as a clinic does it, and as a careful user would improve on it by hand."""

from dataclasses import replace

import numpy as np
from scipy import signal

from benchmarks.scenes import Scene
from benchmarks.signals import RATE_HZ
from sephil.core.records import Bools, Floats

LOW_PASS = signal.butter(2, 300, fs=RATE_HZ, output="sos")
REJECT_UV = 50
THINNING = 4  # after the low-pass, the samples in between add nothing to a regression
AVERAGED, STEP = 128, 5  # sweeps in the moving average, and between two looks at it
EARLIER, LATER, PAST_TROUGH = 20, 40, 50  # samples around the true peaks, which are searched


def average(scene: Scene) -> Floats:
    return _mean(*_sweeps(scene))


def regressed(scene: Scene) -> Scene:
    """The primary, less what the references predict of it by least squares."""
    smooth = signal.sosfiltfilt(LOW_PASS, scene.leads, axis=0)
    weights = np.linalg.lstsq(smooth[::THINNING, 1:], smooth[::THINNING, 0])[0]
    return replace(scene, leads=scene.leads[:, :1] - scene.leads[:, 1:] @ weights[:, None])


def alarms(scene: Scene, baseline_sweeps: int, confirmed: bool) -> tuple[list[float], bool]:
    """The 50% / 10% rule on a moving average: the alarms' times, and whether it ends in none.

    It is told where the true peaks lie. If `confirmed`, an alarm waits until a second average,
    made only of later sweeps, is beyond a limit too.
    """
    sweeps, kept = _sweeps(scene)
    polarity = -1 if scene.nerve == "median" else 1
    truth = polarity * scene.truth[scene.window]
    peak = int(truth.argmax())
    trough, first = peak + int(truth[peak:].argmin()), max(peak - EARLIER, 0)

    def measure(start: int, stop: int) -> tuple[int, float]:
        wave = polarity * _mean(sweeps[start:stop], kept[start:stop])
        top = first + int(wave[first : peak + LATER].argmax())
        return scene.window.start + top, wave[top] - wave[top : trough + PAST_TROUGH].min()

    latency, amplitude = measure(0, baseline_sweeps)
    stops = np.arange(baseline_sweeps, len(sweeps), STEP)
    now = np.array([measure(stop - AVERAGED, stop) for stop in stops])
    beyond = (now[:, 0] > 1.1 * latency) | (now[:, 1] < 0.5 * amplitude)
    alarmed, apart = beyond.copy(), -(-AVERAGED // STEP)
    if confirmed:
        alarmed &= np.append(np.zeros(apart, bool), beyond[:-apart])
    begins = np.diff(alarmed.astype(int), prepend=0) > 0
    return (scene.onsets[stops[begins]] / RATE_HZ).tolist(), not beyond[-1]


def _sweeps(scene: Scene) -> tuple[Floats, Bools]:
    smooth = signal.sosfiltfilt(LOW_PASS, scene.leads[:, 0])
    sweeps = smooth[scene.onsets[:, None] + np.arange(scene.window.start, scene.window.stop)]
    return sweeps, np.abs(sweeps).max(axis=1) < REJECT_UV


def _mean(sweeps: Floats, kept: Bools) -> Floats:
    return (sweeps[kept] if kept.any() else sweeps).mean(axis=0)
