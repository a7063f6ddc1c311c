"""Rank all pairs of leads by how clearly they show the first peaks, and allow for that search.

A pair's clarity is the size of its mean wave on the first peaks' span, in standard errors of its
own coloured noise. docs/studies.md gives the method.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc

from sephil.core.records import Bools, Floats, Ints
from sephil.core.response import Response
from sephil.extraction.peaks import FAR_FIELD, with_peaks
from sephil.results.estimate import Estimate

FALSE_CHANCE = 1e-5  # that noise alone passes for a response in any pair
SPAN = 0.82, 1.42  # of the first peak's latency: from before it until after the second
LATEST = 0.85  # of the first peak's range; a later one still has most of itself in the span
SURE_CHANCE = 0.01  # that noise alone makes any pair as clear as one that replaces the usual
FINEST = 3.0  # times the response's frequency; faster waves are left to the noise
TAILS = (0.15, 0.4, 1.0, 3.0)  # decays of the stimulus artifact, against the usual latency
EARLY_ROWS = 2
TAIL_ERRORS = 3.0
TAIL_SIZE = 2.0
MOST_RISE = 2.0  # of a lead's usual noise, to which a burst in one sweep is cut down
SAME_PEAK = 0.08  # the share by which the first peak's latency may differ among pairs
HIGH_ERRORS = 2.0  # a lower turn may be only the foot of a wave that is the wrong way round
CANDIDATES = 300
DRAWS = 64
BLOCK = 4096
NOT_ABSENT = "it is not the usual pair, so how large a response should be in it is not known"
NO_PAIR = "no pair of leads shows the first peaks beyond chance; name the primary yourself"
OTHER_PEAK = "this pair's peak is not where the others have it, at {:.1f} ms; name another pair"
ZERO = -1  # as a pair's second lead: the first one as it was recorded


class PairChoice(NamedTuple):
    """How a site's primary came to be chosen."""

    site: str
    channel: str
    inflation: float  # the share of its wave that the choice owes to noise
    is_usual: bool
    first_ms: float  # where the pairs show the first peak
    shows_peak: bool

    def allowed_for(self, estimate: Estimate) -> Estimate:
        if estimate.verdict == "absent" and not self.is_usual:
            estimate = replace(estimate, verdict="cannot tell", reason=NOT_ABSENT)
        if not (self.is_usual or self.shows_peak):  # so nobody knows which way round it should be
            estimate = replace(estimate.without_peaks(NO_PAIR), is_upside_down=False)
            return replace(estimate, verdict="cannot tell", ruled_out_uv=math.nan)
        apart_ms = abs(estimate.latency_ms - self.first_ms) - estimate.latency_error_ms
        if apart_ms > SAME_PEAK * self.first_ms and not self.is_usual:
            estimate = estimate.without_peaks(OTHER_PEAK.format(self.first_ms))
        if not self.inflation:
            return estimate
        kept = 1 - self.inflation
        peaks = tuple(replace(p, amplitude_uv=kept * p.amplitude_uv) for p in estimate.peaks)
        wave = kept * estimate.waveform_uv
        size = kept * estimate.amplitude_uv
        return replace(estimate, waveform_uv=wave, amplitude_uv=size, peaks=peaks)


class Ranking(NamedTuple):
    pairs: Ints  # (pairs, 2): the chosen one, and then the others by their clarity
    clarity: Floats
    shows_peak: list[bool]  # only these are sure to be the right way round
    usual: int | None  # its row
    inflation: float
    first_ms: float  # NaN if no pair shows that peak


class Pairs:
    """The mean wave and the noise of every pair, from those of the leads."""

    def __init__(self, mean: Floats, noise: Floats, time_ms: Floats, response: Response) -> None:
        """`noise` is each sweep's part in the error of the `mean`."""
        self._mean = mean
        self._noise = noise
        self._time_ms = time_ms
        self._response = response
        self._early, errors = (
            self._mean[:EARLY_ROWS].mean(axis=0),
            self._noise[:, :EARLY_ROWS].mean(1),
        )
        self._early_covariance = errors.T @ errors

    def aim(self, first_ms: float, last_ms: float) -> None:
        """At the waves between two latencies of the first peak. Steps leave out any offset."""
        response = self._response
        start, stop = np.searchsorted(self._time_ms, (SPAN[0] * first_ms, SPAN[1] * last_ms))
        self._rows = slice(start, stop)
        span_ms = self._time_ms[start:stop]
        cycles = FINEST * response.cycles * np.ptp(span_ms) / (response.middle * first_ms)
        self.freedom = min(math.ceil(2 * cycles), len(span_ms) - 1)
        angles = np.pi * (np.arange(len(span_ms)) + 0.5) / len(span_ms)
        self._waves = np.diff(np.cos(np.outer(angles, 1 + np.arange(self.freedom))), axis=0)
        tails = np.exp((self._time_ms[0] - span_ms[:, None]) / np.array(TAILS) / response.usual_ms)
        self._tails = np.diff(tails, axis=0) @ np.diff(tails, axis=0).T
        steps = np.diff(self._noise, axis=1).transpose(1, 0, 2).copy()
        flat = steps.reshape(-1, steps.shape[2])
        count = steps.shape[1]
        lagged = [
            flat[lag * count :].T @ flat[: len(flat) - lag * count]
            for lag in range(len(span_ms) - 1)
        ]
        self._lagged = np.array(lagged) / len(steps)

    def scorers(self, pairs: Ints) -> Floats:
        """(pairs, freedom, steps): from a pair's mean to values with standard normal noise."""
        own = self._lagged
        (a, b) = pairs.T
        lagged = (own[:, a, a] + own[:, b, b] - own[:, a, b] - own[:, b, a]).T
        lagged[:, 0] += 1e-6 * lagged[:, 0] + 1e-12 * lagged[:, 0].max() + 1e-200
        lags = np.arange(len(own))
        noise = lagged[:, np.abs(lags - lags[:, None])]
        # A tail is noise that does not average out, as large as the earliest rows show it to be.
        early = self._early
        errors = self._early_covariance
        by_chance = TAIL_ERRORS**2 * (errors[a, a] + errors[b, b] - 2 * errors[a, b])
        tail = TAIL_SIZE**2 * np.maximum((early[a] - early[b]) ** 2 - by_chance, 0)
        whiten = np.linalg.inv(np.linalg.cholesky(noise + tail[:, None, None] * self._tails))
        axes = np.linalg.qr(whiten @ self._waves)[0]
        return axes.transpose(0, 2, 1) @ whiten

    def scores(self, pairs: Ints, waves: Floats | None = None) -> Floats:
        """(pairs, freedom, cases) for waves of (rows, leads, cases); by default for the mean."""
        steps = np.diff((self._mean[:, :, None] if waves is None else waves)[self._rows], axis=0)
        blocks = np.array_split(pairs, len(pairs) // BLOCK + 1)
        return np.concatenate(
            [
                self.scorers(p) @ (steps[:, p[:, 0]] - steps[:, p[:, 1]]).swapaxes(0, 1)
                for p in blocks
            ]
        )

    def squares(self, pairs: Ints) -> Floats:
        return np.square(self.scores(pairs)).sum(axis=(1, 2))

    def clarity(self, pairs: Ints) -> Floats:
        return np.sqrt(np.maximum(self.squares(pairs) - self.freedom, 0))

    def _wave(self, pair: Ints) -> Floats:
        wave = _smoothed(self._mean[:, pair[0]] - self._mean[:, pair[1]])
        return wave - np.median(wave)

    def is_upright(self, pair: Ints, times_ms: Floats) -> Bools:
        """Whether the pair's mean has the first peak's sign at these times."""
        return self._response.polarity * np.interp(times_ms, self._time_ms, self._wave(pair)) > 0

    def first_peak_ms(self, pair: Ints, errors: float = 0) -> float:
        """As it would be named in the pair's mean; or NaN, unless it is so many errors high."""
        noise = _smoothed(self._noise[..., pair[0]] - self._noise[..., pair[1]])
        noise -= noise.mean(axis=1, keepdims=True)
        spread = np.transpose(np.linalg.qr(noise, "r"))
        estimate = Estimate(
            time_ms=self._time_ms,
            waveform_uv=self._wave(pair),
            error_uv=np.linalg.norm(spread, axis=1),
            sweeps=len(noise),
            verdict="present",
        )
        named = with_peaks(estimate, self._response, spread)
        if not named.has_first_peak:
            return math.nan
        peak = named.peaks[0]
        is_high = abs(peak.amplitude_uv) >= errors * peak.amplitude_error_uv
        return peak.latency_ms if is_high else math.nan

    def optimism(self, pairs: Ints) -> float:
        """By how much noise raises the clarity of whichever is chosen: a wild bootstrap."""
        signs = np.random.default_rng(0).choice((-1.0, 1.0), (len(self._noise), DRAWS))
        draws = np.tensordot(self._noise, np.hstack([signs, -signs]), (0, 0))
        true = self.scores(pairs)
        noise = self.scores(pairs, draws)
        chosen = np.square(true + noise).sum(axis=1).argmax(axis=0)
        along = (true * noise).sum(axis=1) / np.linalg.norm(true, axis=1)
        return max(float(along[chosen, np.arange(2 * DRAWS)].mean()), 0)


def rank(sweeps: Floats, time_ms: Floats, response: Response, usual: Ints) -> Ranking:
    """`sweeps` are (sweeps, rows, leads). Of the `usual` pairs the clearest stays unless beaten."""
    known = {frozenset(each) for each in usual.tolist()}
    every = np.transpose(np.triu_indices(sweeps.shape[2], 1)).tolist()
    pairs = np.array([*usual.tolist(), *(each for each in every if frozenset(each) not in known)])
    sweeps = np.pad(sweeps - sweeps.mean(axis=1, keepdims=True), ((0, 0), (0, 0), (0, 1)))
    mean, noise = _robust_mean(sweeps)
    found = Pairs(mean, noise, time_ms, response)
    widest = response.usual_ms, max(LATEST * response.peak_ms[1], response.usual_ms)
    found.aim(*widest)
    squares = found.squares(pairs)
    is_found = bool(chdtrc(found.freedom, squares.max()) * len(pairs) < FALSE_CHANCE)
    own = int(squares[: len(usual)].argmax()) if len(usual) else None
    first_ms = _first_peak_ms(found, pairs, squares, own, response) if is_found else math.nan
    # The estimate can weigh bursts down, but only in part. So a pair must be clear both ways.
    plain = Pairs(mean, (sweeps - mean) / len(sweeps), time_ms, response)
    for each in found, plain:
        each.aim(*(widest if math.isnan(first_ms) else (first_ms, first_ms)))
    robust = found.clarity(pairs)
    unweighted = plain.clarity(pairs)
    clarity = np.sqrt(robust * unweighted)
    showing = list[int]()
    order = np.argsort(-clarity)
    own = int(robust[: len(usual)].argmax()) if len(usual) else None
    for at in () if math.isnan(first_ms) else dict.fromkeys([*order[:CANDIDATES], own or 0]):
        for pair in pairs[at].copy(), pairs[at, ::-1].copy():
            if pair[0] != ZERO and abs(found.first_peak_ms(pair) / first_ms - 1) < SAME_PEAK:
                pairs[at] = pair
                showing.append(at)
                break
    luck = found.optimism(pairs[showing]) if showing else 0.0
    is_better = chdtrc(found.freedom, clarity**2 + found.freedom) * len(pairs) < SURE_CHANCE
    if own is not None:
        is_better &= (robust - luck > robust[own]) & (unweighted > unweighted[own])
    better = [at for at in showing if is_better[at]]
    chosen = better[0] if better else order[0] if own is None else own
    inflation = float(luck / max(robust[chosen], 2 * luck, 1)) if better else 0.0
    order = np.append(chosen, order[order != chosen])
    row = None if own is None else order.tolist().index(own)
    shows_peak = np.isin(order, showing).tolist()
    return Ranking(pairs[order], clarity[order], shows_peak, row, inflation, first_ms)


def _first_peak_ms(
    found: Pairs, pairs: Ints, squares: Floats, usual: int | None, response: Response
) -> float:
    """The usual pair's. Else the earliest on which clear pairs agree, since in a pair that is the
    wrong way round the second peak passes for the first."""
    if usual is not None and not math.isnan(own_ms := found.first_peak_ms(pairs[usual])):
        return own_ms
    order = np.argsort(-squares)[: CANDIDATES // 3]
    clearest = pairs[order[chdtrc(found.freedom, squares[order]) * len(pairs) < SURE_CHANCE]]
    both_ways = *clearest, *clearest[:, ::-1]
    named = np.array([found.first_peak_ms(both_way, HIGH_ERRORS) for both_way in both_ways])
    named = named[named > FAR_FIELD * response.usual_ms]
    if usual is not None:
        # Its polarity is known, so where it points the other way is the second peak.
        named = named[found.is_upright(pairs[usual], named)]
    else:
        # Nothing tells the polarity, so a later turn may be the second peak upside down.
        named = named[named < (response.usual_ms + response.second.usual_ms) / 2]
    if not len(named):
        return math.nan
    agree = np.abs(named / named[:, None] - 1) < SAME_PEAK
    votes = agree.sum(axis=1)
    earliest = np.where(2 * votes > votes.max(), named, np.inf).argmin()
    return float(np.median(named[agree[earliest]]))


def _robust_mean(sweeps: Floats) -> tuple[Floats, Floats]:
    """Also each sweep's part in the error of that mean. A burst in one lead cannot make a wave."""
    noise = sweeps - (centre := np.median(sweeps, axis=0))
    powers = np.square(np.diff(noise, axis=1)).mean(axis=1) + 1e-200
    rises = powers / np.median(powers, axis=0)
    shared = np.maximum(np.median(rises, axis=1, keepdims=True), 1)
    noise *= np.minimum(MOST_RISE * np.sqrt(shared / rises), 1)[:, None]
    weights = (1 / shared / (1 / shared).sum())[:, None]
    mean = (weights * noise).sum(axis=0)
    return centre + mean, weights * (noise - mean) / math.sqrt(1 - 1 / len(sweeps))


def _smoothed(waves: Floats) -> Floats:
    padded = np.concatenate([waves[..., :1], waves, waves[..., -1:]], axis=-1)
    return (padded[..., :-2] + 2 * waves + padded[..., 2:]) / 4
