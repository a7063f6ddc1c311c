"""Estimates as MNE's Evoked."""

from collections.abc import Sequence
from typing import Any

import mne
import numpy as np

from sephil.core.errors import InputError
from sephil.core.response import BEFORE_MS


def evoked_of(estimates: Sequence[Any]) -> Any:
    """A channel for each `Estimate`, which cannot be named here since its module imports this."""
    first = estimates[0]
    for each in estimates:
        if not each.sweeps:
            raise InputError(f"The estimate of {each.channel} has no sweeps: {each.reason}.")
    names = [estimate.channel or "primary" for estimate in estimates]
    if len(set(names)) < len(names) or any(
        not np.array_equal(estimate.time_ms, first.time_ms) for estimate in estimates
    ):
        raise InputError(
            "One Evoked holds the traces of one site and level. Choose those with traces=[...]."
        )
    rate_hz = round(1e3 * (len(first.time_ms) - 1) / np.ptp(first.time_ms), 6)
    earlier = max(round(BEFORE_MS * rate_hz / 1e3) + round(first.time_ms[0] * rate_hz / 1e3), 0)
    waves = [
        np.append(
            estimate.earlier_uv if len(estimate.earlier_uv) else np.zeros(earlier),
            estimate.waveform_uv,
        )
        for estimate in estimates
    ]
    info = mne.create_info(names, rate_hz, "eeg")
    if places := {name: each.position for name, each in zip(names, estimates) if each.position}:
        montage = mne.channels.make_dig_montage(places, coord_frame="head")
        info.set_montage(montage, on_missing="ignore", verbose="error")
    start_s = first.time_ms[0] / 1e3 - earlier / rate_hz
    comment = ", ".join(dict.fromkeys(estimate.verdict for estimate in estimates))
    sweeps = min(estimate.sweeps for estimate in estimates)
    return mne.EvokedArray(1e-6 * np.array(waves), info, start_s, comment, sweeps, verbose="error")


def grand_evoked(average: Any) -> Any:
    """Of a `GrandAverage`. Its `nave` counts the subjects."""
    rate_hz = round(1e3 * (len(average.time_ms) - 1) / np.ptp(average.time_ms), 6)
    info = mne.create_info([average.channel], rate_hz, "eeg")
    volts = 1e-6 * average.waveform_uv
    comment = f"{average.site} {average.group}".strip()
    start_s = average.time_ms[0] / 1e3
    return mne.EvokedArray(volts[None], info, start_s, comment, average.subjects, verbose="error")
