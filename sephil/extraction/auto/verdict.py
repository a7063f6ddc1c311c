"""Present, absent or cannot tell; and for the last, why, and what to do about it."""

import math
from enum import StrEnum
from typing import NamedTuple

import numpy as np

from sephil.core.records import Bools, Floats
from sephil.core.response import Response
from sephil.core.settings import VERDICT_SWEEPS
from sephil.extraction.auto.model import Model
from sephil.extraction.auto.prior import Probes
from sephil.extraction.handover import artifact_reason
from sephil.extraction.peaks import FAR_FIELD
from sephil.results.estimate import Verdict

FALSE_CHANCE = 0.02  # over the number of looks so far, it is the p-value that counts as a response
FREEDOM, MOST_FREEDOM = 4, 60  # the noise's degrees of freedom: for each sweep, and at most
HOLDS_RESPONSE = 0.1  # the prior chance that one reference holds the response, in any shape
SURE = 2.5  # standard errors, within which a wave's size is taken to lie
ABSENT_SHARE = 0.25  # of the ordinary size, which must be ruled out; a neuropathy leaves as little
PEAK_TO_PEAK = 1.7  # of an oscillating probe of unit height
COVERED_SHARE = 0.25  # the artifact covers a latency where it leaves less of the information


class Reason(StrEnum):
    """Why the verdict is "cannot tell"."""

    SLOW_WAVE = (
        "there are no quick peaks, but there may be a slow wave, hidden in EEG or the stimulus "
        "artifact: wait for more sweeps, or compare with a stimulus below threshold"
    )
    BROAD_WAVE = (
        "there are no quick peaks, but a slow wave that is larger than the stimulus artifact "
        "should leave: compare with a stimulus below threshold"
    )
    TOO_FEW = "too few sweeps for this much noise: wait for more, or add a reference channel"
    TAIL_OR_RESPONSE = (
        "a wave without named peaks may be a response, or the stimulus artifact's tail: "
        "compare with a stimulus below threshold, or with one of the opposite polarity"
    )
    LASTING_TAIL = (
        "the stimulus artifact's tail lasts into the peak: "
        "subtract a stimulus below threshold, or alternate the stimulus's polarity"
    )
    ELSEWHERE = "the response seems to lie in a reference, not in this channel: check the channels"


class PresenceTest(NamedTuple):
    """Each probe is sought as if the reference held no response, and as if there were no reference.

    The arrays have a row for each of these two patterns, or just one without a reference.
    """

    probes: Probes
    response: Response
    scores: Floats  # from the stacked mean to each probe's cosine and sine, of unit variance
    log_weights: Floats
    information: Floats  # the squared signal-to-noise ratio of a wave of unit height
    is_covered: Bools  # (probes,), by the artifact

    def squares(self, stacked: Floats) -> Floats:
        """For each pattern and probe, a chi-square of two degrees of freedom if it is not there."""
        return np.square(self.scores @ stacked).reshape(2, -1).sum(axis=0)

    def p_value(self, squares: Floats, sweeps: int) -> float:
        """The weighted harmonic mean of the probes' p-values."""
        freedom = min(FREEDOM * (sweeps - 2), MOST_FREEDOM)
        logs = self.log_weights + freedom / 2 * np.log1p(squares / freedom)
        top = logs.max()
        return min(math.exp(-top) / float(np.exp(logs - top).sum()), 1.0)

    def covered_until_ms(self, size_uv: float) -> float:
        """The latest latency at which the artifact would hide a response of this size, or NaN."""
        probes = self.probes
        is_faint = np.sqrt(self.information[0]) * size_uv / PEAK_TO_PEAK < 2 * SURE
        order = np.flatnonzero(probes.is_quick)[np.argsort(probes.times_ms[probes.is_quick])]
        # The stretch from the start in which the hidden probes most outnumber the others.
        lead = np.cumsum((self.is_covered & is_faint)[order] - 0.5)
        return float(probes.times_ms[order[lead.argmax()]]) if lead.max() > 0 else math.nan

    def ruled_out_uv(self, squares: Floats, sweeps: int) -> float:
        """From peak to peak: the largest usual response, on time or late, that may be hidden."""
        probes = self.probes
        response = self.response
        if sweeps < VERDICT_SWEEPS or response.unmeasurable:
            return math.nan
        times_ms = probes.times_ms / response.middle
        is_usual = (times_ms > FAR_FIELD * response.usual_ms) & (times_ms < response.peak_ms[1])
        is_usual = (is_usual & probes.is_quick) | (np.arange(len(times_ms)) < probes.usual)
        return float(PEAK_TO_PEAK * self._highest_uv(squares)[is_usual].max())

    def _highest_uv(self, squares: Floats) -> Floats:
        errors = np.sqrt(squares).reshape(self.information.shape) + SURE
        return (errors / self.information**0.5).max(axis=0)

    def without_response(
        self, squares: Floats, sweeps: int, until_ms: float
    ) -> tuple[Verdict, str]:
        """It is absent only if even a small response is ruled out, and any ordinary slow wave."""
        probes = self.probes
        response = self.response
        if response.unmeasurable:
            return "cannot tell", response.unmeasurable
        is_open = self._highest_uv(squares) > response.ordinary_uv
        usual = slice(probes.usual)
        if not self.ruled_out_uv(squares, sweeps) <= ABSENT_SHARE * response.ordinary_uv:
            if self.is_covered[usual].mean() > 0.5 or until_ms >= response.usual_ms:
                return "cannot tell", artifact_reason(np.fmax(until_ms, response.usual_ms))
            return "cannot tell", Reason.TOO_FEW.value
        in_range = (probes.times_ms > response.peak_ms[0]) & (
            probes.times_ms < 2 * response.usual_ms
        )
        if (is_open & probes.is_one_sided & in_range).any():
            return "cannot tell", Reason.SLOW_WAVE.value
        return "absent", ""


def presence_test(
    model: Model, plain: Floats, whiten: Floats, alone: Floats | None, references: int
) -> PresenceTest:
    """`plain` whitens the mean's noise, `whiten` its tails too, and `alone` only the primary.

    The more references there are, the likelier it is that they cancel the response with the noise,
    so the more weight goes to the primary alone, up to half.
    """
    probes = model.probes
    knots = len(model.basis)
    patterns = whiten[None, -knots:]
    shares = [1.0]
    if alone is not None:
        patterns = np.array([patterns[0], np.hstack([np.zeros(alone.shape), alone])])
        alone_share = np.clip(HOLDS_RESPONSE * references, HOLDS_RESPONSE, 0.5)
        shares = [1 - alone_share, alone_share]
    waves = patterns[:, :, -knots:] @ probes.waves
    norms = np.square(waves).sum(axis=1, keepdims=True)
    norms += (least := 1e-12 * norms.max())
    cosines = waves[..., ::2] / np.sqrt(norms[..., ::2])
    sines = waves[..., 1::2] - cosines * (cosines * waves[..., 1::2]).sum(1, keepdims=True)
    sines /= np.sqrt(np.square(sines).sum(axis=1, keepdims=True) + least)
    scores = np.vstack(
        [*cosines.transpose(0, 2, 1) @ patterns, *sines.transpose(0, 2, 1) @ patterns]
    )
    information = norms.reshape(len(patterns), -1, 2).mean(axis=2)
    unhindered = np.square(plain[-knots:, -knots:] @ probes.waves).sum(axis=0)
    is_covered = information[0] < COVERED_SHARE * unhindered.reshape(-1, 2).mean(axis=1)
    log_weights = np.log(np.outer(shares, probes.weights)).ravel()
    return PresenceTest(probes, model.response, scores, log_weights, information, is_covered)
