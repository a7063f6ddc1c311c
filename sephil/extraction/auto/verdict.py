"""Present, absent or cannot tell; and for the last, why, and what to do about it."""

import math

import numpy as np

from sephil.core.evidence import artifact_reason
from sephil.core.records import Floats, Verdict
from sephil.extraction.auto import presence
from sephil.extraction.auto.model import Model

SURE_MARGIN = 1.65  # standard errors beyond the threshold: 19 of 20 such responses would be seen
PEAK_TO_PEAK = 1.7  # of a probe of unit height
LIKELY = 0.6  # the chance of a broad wave from which "absent" would claim too much
NOTABLE = 0.5  # of an ordinary response; a smaller wave would not contradict "absent"
SLOW_WAVE = (
    "there are no quick peaks, but a slow wave that may be EEG or the stimulus artifact: "
    "wait for more sweeps, or compare with a stimulus below threshold"
)
TOO_FEW = "too few sweeps for this much noise: wait for more, or add a reference channel"


def covered_until_ms(test: presence.PresenceTest, size_uv: float) -> float:
    """The latest latency at which the artifact would hide a response of this size; else NaN."""
    least = (_needed(presence.BEST_LEVEL) * PEAK_TO_PEAK / size_uv) ** 2
    hidden = [time_ms for time_ms, information in test.covered if information < least]
    return max(hidden, default=math.nan)


def without_response(
    model: Model, test: presence.PresenceTest, was_tested: bool, level: float, until_ms: float
) -> tuple[Verdict, str]:
    """The verdict and its reason where the test has found nothing."""
    if was_tested and is_sensitive(model, test, level):
        return "absent", ""
    usual = slice(model.probes.usual)
    share = test.information[usual].sum() / test.without_artifact[usual].sum()
    if share < presence.COVERED_SHARE or until_ms >= model.response.usual_ms:
        return "cannot tell", artifact_reason(np.fmax(until_ms, model.response.usual_ms))
    return "cannot tell", TOO_FEW


def is_sensitive(model: Model, test: presence.PresenceTest, level: float) -> bool:
    """Whether a response of ordinary size would have been found."""
    information = test.information[: model.probes.usual]
    return bool(_clarity(information, model.response.ordinary_uv).min() > _needed(level))


def may_be_slow_wave(model: Model, wave: Floats, broad_chance: float) -> bool:
    return broad_chance > LIKELY and wave.max() - wave.min() > NOTABLE * model.response.ordinary_uv


def _clarity(information: Floats, size_uv: float) -> Floats:
    return np.sqrt(information) * size_uv / PEAK_TO_PEAK


def _needed(level: float) -> float:
    return math.sqrt(-2 * math.log(level)) + SURE_MARGIN
