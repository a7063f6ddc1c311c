"""Present, absent or cannot tell; and for the last, why, and what to do about it."""

import math

import numpy as np

from sephil.core.evidence import artifact_reason
from sephil.core.records import Floats, Verdict
from sephil.extraction.auto import presence
from sephil.extraction.auto.model import Model

SURE_MARGIN = 1.65  # standard errors beyond the threshold: 19 of 20 such responses would be seen
PEAK_TO_PEAK = 1.7  # of a probe of unit height
COVERED_SHARE = 0.25  # the artifact covers a latency where it leaves less of the information
TOO_FEW = "too few sweeps for this much noise: wait for more, or add a reference channel"


def covered_until_ms(model: Model, test: presence.PresenceTest, size_uv: float) -> float:
    """The latest latency at which the artifact would hide a response of this size; else NaN."""
    probes, usual_pace = model.probes, model.wavelets.usual_pace
    information = test.information[probes.usual :][usual_pace]
    share = information / test.without_artifact[probes.usual :][usual_pace]
    covered = (share < COVERED_SHARE) & (_clarity(information, size_uv) < _needed(0.001))
    times_ms = probes.times_ms[probes.usual :][usual_pace]
    return float(times_ms[covered].max()) if covered.any() else math.nan


def without_response(
    model: Model, test: presence.PresenceTest, sweeps: int, level: float, until_ms: float
) -> tuple[Verdict, str]:
    """The verdict and its reason where the test has found nothing."""
    usual = slice(model.probes.usual)
    clarity = _clarity(test.information[usual], model.response.ordinary_uv).min()
    if sweeps >= presence.LEAST_SWEEPS and clarity > _needed(level):
        return "absent", ""
    share = test.information[usual].sum() / test.without_artifact[usual].sum()
    if share < COVERED_SHARE or until_ms >= model.response.usual_ms:
        return "cannot tell", artifact_reason(np.fmax(until_ms, model.response.usual_ms))
    return "cannot tell", TOO_FEW


def _clarity(information: Floats, size_uv: float) -> Floats:
    return np.sqrt(information) * size_uv / PEAK_TO_PEAK


def _needed(level: float) -> float:
    return math.sqrt(-2 * math.log(level)) + SURE_MARGIN
