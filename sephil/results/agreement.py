"""Whether two replications agree."""

import math

from sephil.results.estimate import Estimate

SAME_SIZE, SAME_LATENCY = 1 / 3, 0.05  # of the larger amplitude, and of the latency
MOST_MS = 1.0
ERRORS = 3.0  # an exam makes a dozen such comparisons


def agreement(one: Estimate, other: Estimate) -> str:
    """They disagree only by more than replications may, and than their errors allow."""
    if not (one.has_first_peak and other.has_first_peak):
        return "both absent" if one.verdict == other.verdict == "absent" else "cannot tell"
    apart_ms, apart_uv = (
        abs(one.latency_ms - other.latency_ms),
        abs(one.amplitude_uv - other.amplitude_uv),
    )
    most_ms = min(SAME_LATENCY * one.latency_ms, MOST_MS)
    most_uv = SAME_SIZE * max(one.amplitude_uv, other.amplitude_uv)
    if apart_ms <= most_ms and apart_uv <= most_uv:
        return "they agree"
    error_ms = math.hypot(one.latency_error_ms, other.latency_error_ms)
    error_uv = math.hypot(one.amplitude_error_uv, other.amplitude_error_uv)
    differs = apart_ms > max(most_ms, ERRORS * error_ms) or apart_uv > max(
        most_uv, ERRORS * error_uv
    )
    return "THEY DIFFER" if differs else "cannot tell"
