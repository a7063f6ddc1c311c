"""Sizes that no electrode gives, and that therefore suggest a wrong unit or scale."""

import numpy as np

from sephil.results.estimate import Estimate

LEAST_SWEEP_UV = 0.03  # RMS; an amplifier's own noise is ten times this
MOST_RESPONSE_UV = 1500.0  # from peak to peak, even on the cortex
REMEDY = "check the unit, and give the right scale with --uv-per-count; arrays must be in µV"
TOO_SMALL = f"the signal is too small to be in µV, and may be in volts or millivolts: {REMEDY}"


def is_too_small(sweep_rms_uv: float) -> bool:
    return sweep_rms_uv < LEAST_SWEEP_UV


def doubt_about_units(estimate: Estimate, sweep_rms_uv: float) -> str:
    """Empty if the sizes are plausible."""
    if is_too_small(sweep_rms_uv):
        return TOO_SMALL
    if estimate.present and (size_uv := np.ptp(estimate.waveform_uv)) > MOST_RESPONSE_UV:
        return f"a response of {size_uv / 1e3:.3g} mV is too large for an SEP: {REMEDY}"
    return ""


def clock(seconds: float) -> str:
    """As M:SS, or H:MM:SS."""
    minutes, rest = divmod(int(seconds), 60)
    if minutes < 60:
        return f"{minutes}:{rest:02}"
    return f"{minutes // 60}:{minutes % 60:02}:{rest:02}"
