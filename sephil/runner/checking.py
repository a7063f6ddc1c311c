"""Judge a few seconds of each channel before a run."""

from typing import NamedTuple

import numpy as np

from sephil.core.records import Floats
from sephil.monitoring.faults import QualityMeter
from sephil.sync.conditioning import Conditioner
from sephil.sync.faults import MOST_FLAT, fault_shares

MOST_NOISE_UV = 20.0  # beyond it, a response of 1 µV needs thousands of sweeps
MOST_MAINS_UV = 20.0
LEAST_NOISE_UV = 0.1  # below any amplifier's own noise
MOST_OFFSET_UV = 100_000.0
MOST_CLIPPED = 0.005
BLANK_S = 0.004


class ChannelCheck(NamedTuple):
    label: str
    noise_uv: float
    mains_uv: float
    offset_uv: float
    clipped: float
    verdict: str


def check_channels(
    labels: list[str], samples: Floats, rate_hz: float, onsets: list[int]
) -> list[ChannelCheck]:
    """`samples` are in µV. The stimuli are blanked, and each figure is a median over seconds."""
    blanked = np.zeros(len(samples), bool)
    second = min(round(rate_hz), len(samples))
    for onset in onsets:
        blanked[max(onset - 2, 0) : max(onset + round(BLANK_S * rate_hz), 0)] = True
    samples = np.ascontiguousarray(samples)
    clean = Conditioner(rate_hz, 1.0, len(labels)).process(samples, blanked)
    meter = QualityMeter(rate_hz, second)
    starts = range(0, len(samples) - second + 1, second)
    seconds = [
        meter.measure(at, samples[at : at + second], clean[at : at + second]) for at in starts
    ]
    noise, mains = np.median([(second.noise_uv, second.mains_uv) for second in seconds], axis=0)
    missing, flat, clipped, _ = fault_shares(samples, blanked).T
    offset = np.median(np.nan_to_num(samples), axis=0)
    checks = []
    for at, label in enumerate(labels):
        troubles = {
            "samples are missing: check the connection": missing[at] > 0,
            "flat: check the lead and the scale": flat[at] > MOST_FLAT
            or noise[at] < LEAST_NOISE_UV,
            "clipping: lower the gain, or check the lead": clipped[at] > MOST_CLIPPED,
            "much mains: check the electrodes and the ground": mains[at] > MOST_MAINS_UV,
            "noisy: check the electrodes and the scale, and relax the muscles": noise[at]
            > MOST_NOISE_UV,
            "large offset: check the electrodes": abs(offset[at]) > MOST_OFFSET_UV,
        }
        verdict = next((text for text, holds in troubles.items() if holds), "good")
        figures = (float(each[at]) for each in (noise, mains, offset, clipped))
        checks.append(ChannelCheck(label, *figures, verdict))  # type: ignore[call-arg, arg-type]
    return checks
