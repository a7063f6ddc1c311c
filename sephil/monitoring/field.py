"""Read the first peaks from all the leads at once, by the field that they had at the baseline.

Sixty leads are too many for one autoregression. So they are mixed into components that are
uncorrelated at lags 0 and 1, and each of those gets an autoregression of its own.

The leads are made white in space and then in time. What then stands out of the baseline's mean in
the span of the first peaks is their field. Nothing is learnt after the baseline, so that a lead
which has fallen silent can never come to look like a clean one that has lost its response.
"""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import toeplitz
from scipy.ndimage import convolve1d

from sephil.core.records import Bools, Floats
from sephil.extraction.autoregression import in_response_band, taps_of
from sephil.extraction.handover import LeadActivity, Template, Whitening
from sephil.extraction.matching import PeakSpan
from sephil.sync.kernel import fast_kernel

HEAD_LAGS = 8  # rows in a run: each is predicted from those before it

FOLDS = 6  # of the baseline's sweeps, each of which is left out in turn
LEAST_USABLE = 0.9  # of the baseline's sweeps, for a lead to be used at all
EARLIER = 1.3  # times what noise alone gives; a field this strong before the first peak is removed
MOST_EARLIER = 0.25  # of the components; if the artifact fills more, the head is not used
MOST_SERIES = 4
USUAL_RISE = 0.98  # the quantile of a lead's unshared noise that counts as usual for it
SMOOTH = np.array([1, 2, 1]) / 4


class Components:
    """`filters` is (lags, leads, components); `taps` is (lags, components), its part in time."""

    def __init__(self, products: Floats) -> None:
        axes = _spatially_white(products[0])
        axes = axes @ np.linalg.eigh(axes.T @ (products[1] + products[1].T) @ axes)[1]
        correlations = np.sum(products @ axes * axes, axis=1).T
        own = (
            taps_of(toeplitz(correlation), 1e9, np.zeros(1))[-1, 0, ::-1]
            for correlation in correlations
        )
        self.taps = np.column_stack(list(own))
        self.filters = np.ascontiguousarray(self.taps[:, None, :] * axes)


def lead_products(noise: Floats) -> Floats:
    """Of (sweeps, rows, leads), to (lags, leads, leads): summed over sweeps, and mean over rows."""
    rows = np.pad(noise, ((0, 0), (HEAD_LAGS, 0), (0, 0))).reshape(-1, noise.shape[2])
    products = [
        rows[HEAD_LAGS:].T @ rows[HEAD_LAGS - lag : len(rows) - lag] for lag in range(HEAD_LAGS)
    ]
    return np.array(products) / noise.shape[1]


def sweep_powers(noise: Floats) -> Floats:
    """Of (sweeps, rows, leads): each sweep's noise where a response lies, in all the components."""
    band = in_response_band(noise)
    rows = band.reshape(-1, noise.shape[2])
    powers = np.square(band @ _spatially_white(rows.T @ rows)).mean(axis=(1, 2))
    return powers / (np.median(powers) + 1e-300) + 0.01


@fast_kernel
def filtered(leads: Floats, filters: Floats) -> Floats:
    """(leads, rows) to (series, rows). The first rows have too few before them, and are zero."""
    out = np.zeros((filters.shape[2], leads.shape[1]))
    for lag, lead, series in np.ndindex(*filters.shape):
        tap = filters[lag, lead, series]
        if tap != 0:
            target = out[series, HEAD_LAGS:]
            source = leads[lead, HEAD_LAGS - lag :]
            for row in range(len(target)):
                target[row] += tap * source[row]
    return out


def _spatially_white(covariance: Floats) -> Floats:
    """(leads, components). They are fewer than the leads if one of those is a sum of others."""
    scales = 1 / np.sqrt(covariance.diagonal() + 1e-300)
    variances, axes = np.linalg.eigh(covariance * scales * scales[:, None])
    kept = variances > 1e-10 * variances[-1]
    return scales[:, None] * axes[:, kept] / np.sqrt(variances[kept])


class HeadBaseline:
    """The baseline in many leads: the means of its folds, and the lagged products of its noise.

    Traces that have the same leads share it, and so share its whitening.
    """

    def __init__(self, sweeps: Sequence[LeadActivity], leads: list[int], time_ms: Floats) -> None:
        usable = np.array([sweep.usable for sweep in sweeps])
        self.leads = np.array([lead for lead in leads if usable[:, lead].mean() >= LEAST_USABLE])
        self.time_ms = time_ms
        self.sweeps = len(sweeps)
        held = [sweep for sweep in sweeps if len(self.leads) > 1 and sweep.usable[self.leads].all()]
        if len(held) < 2 * FOLDS:
            self.leads = self.leads[:0]
            return
        noise = np.array([each.noise.take(self.leads, axis=1) for each in held])
        self.least_steps = np.quantile(np.diff(noise, axis=1).var(axis=1), 0.1, axis=0) + 1e-300
        weights = 1 / sweep_powers(noise)
        weights /= weights.sum()
        self.products = lead_products(noise * np.sqrt(weights)[:, None, None])
        self._folds = np.zeros((FOLDS, len(self.leads), noise.shape[1]))
        for number, (each, weight) in enumerate(zip(held, weights)):
            self._folds[number % FOLDS] += FOLDS * weight * each.sweep.T[self.leads]
        self._used = np.zeros(0, bool)
        own_steps = np.diff(noise, axis=1) @ self.own_parts(np.ones(len(self.leads), bool))
        rises = np.square(own_steps).mean(axis=1)
        rises /= np.median(rises, axis=1, keepdims=True) + 1e-300
        self.usual_rise = np.quantile(rises, USUAL_RISE, axis=0)

    def own_parts(self, used: Bools) -> Floats:
        """(leads, leads): each column gives a lead's steps less what the others in use predict,
        with a variance of 1."""
        covariance = 2 * self.products[0] - self.products[1] - self.products[1].T
        covariance += np.diag(1e-6 * covariance.diagonal() + 1e-300)
        precision = np.linalg.inv(covariance[np.ix_(used, used)])
        parts = np.eye(len(used))
        parts[np.ix_(used, used)] = precision
        parts[np.ix_(used, ~used)] = -precision @ covariance[np.ix_(used, ~used)]
        return parts / np.sqrt(np.sum(covariance @ parts * parts, axis=0))

    def whitened(self, used: Bools) -> tuple[Components, Floats]:
        """The components of these leads, and the folds in them: (folds, rows, components)."""
        if not np.array_equal(used, self._used):
            components = Components(self.products[:, used][:, :, used])
            folds = [filtered(fold[used], components.filters).T for fold in self._folds]
            self._used = used
            self._whitened = (components, np.array(folds))
        return self._whitened


class Field:
    """The few series in which the `used` leads show the first peaks best.

    `filters` make them, as (lags, used leads, series). `template` is those series at the baseline,
    or None if the leads show no field; `peaks` is its span, as (series, rows) of unit size.
    """

    def __init__(self, head: HeadBaseline, used: Bools, baseline: Template) -> None:
        time_ms = baseline.time_ms
        span = PeakSpan.of(baseline.estimate)
        first = int(np.searchsorted(head.time_ms, time_ms[0] - 1e-6))
        self._inside = (time_ms >= span.start_ms) & (time_ms <= span.stop_ms)
        components, folds = head.whitened(used)
        # The artifact's tail and the deep generators show before the first peak, and will stay.
        earlier = _fields_in(folds[:, head.time_ms < span.start_ms])
        self._others = np.eye(folds.shape[2]) - earlier.T @ earlier
        folds = folds[:, first : first + len(time_ms)] @ self._others
        # The primary's own wave, as each component would show it.
        wave = np.pad(baseline.waves.T, ((0, 0), (HEAD_LAGS, 0)))
        self._guide = filtered(wave, components.taps[:, None, :].copy()).T[HEAD_LAGS:]
        self._guide /= np.linalg.norm(self._guide[self._inside], axis=0)

        waves, directions = self._fit(folds)
        self.filters = components.filters @ self._others @ directions.T
        self.template: Template | None = None
        size = self._left_out_size(folds)
        if size > 0 and len(directions) and len(earlier) <= MOST_EARLIER * folds.shape[2]:
            # A template overfits the sweeps that made it, so its size is cross-validated.
            waves *= size / np.square(waves[self._inside]).sum()
            self.peaks = waves[self._inside].T / np.linalg.norm(waves[self._inside])
            same = np.eye(len(directions))
            self.template = Template(baseline.estimate, time_ms, waves, same, baseline.gain_error)
            self.whitening = Whitening(time_ms, same, same[None], np.zeros((waves.size, 0)))

    def _fit(self, folds: Floats) -> tuple[Floats, Floats]:
        """The response as (rows, series) times (series, components).

        It is the primary's wave in each component, and any other wave that stands out of the noise.
        """
        (mean, noise) = _mean_and_noise(folds)
        inside = self._inside
        guide = self._guide
        sizes, errors = (np.sum((each * guide)[inside], axis=0) for each in (mean, noise))
        variance = np.mean(errors**2) + 1e-300
        expected = (sizes**2 + max(np.mean(sizes**2) - variance, 0)) / 2
        alike = guide * (sizes * expected / (expected + variance)) @ self._others
        rest = mean - guide * sizes @ self._others
        _, strengths, directions = np.linalg.svd(rest[inside], full_matrices=False)
        shares = 1 - np.linalg.norm(noise[inside], 2) ** 2 / (strengths**2 + 1e-300)
        response = alike + rest @ directions.T * shares.clip(0) @ directions
        directions = np.linalg.svd(response[inside], full_matrices=False)[2][:MOST_SERIES]
        return response @ directions.T, directions

    def _left_out_size(self, folds: Floats) -> float:
        """The mean product of each fold with the field of the others."""
        fits = (self._fit(np.delete(folds, number, axis=0)) for number in range(len(folds)))
        products = [waves @ directions * fold for (waves, directions), fold in zip(fits, folds)]
        return float(np.mean(products, axis=0)[self._inside].sum())


def _mean_and_noise(folds: Floats) -> tuple[Floats, Floats]:
    """The second is a mean with alternating signs, which has the same noise and nothing else."""
    signs = np.resize([1.0, -1.0], len(folds))
    signs = (signs - signs.mean()) / signs.std()
    mean = folds.mean(axis=0)
    noise = np.tensordot(signs, folds, 1) / len(folds)
    return convolve1d(mean, SMOOTH, axis=0), convolve1d(noise, SMOOTH, axis=0)


def _fields_in(folds: Floats) -> Floats:
    """(fields, components): those that stand out of the noise in these rows."""
    mean, noise = _mean_and_noise(folds)
    _, strengths, directions = np.linalg.svd(mean, full_matrices=False)
    return directions[strengths > EARLIER * np.linalg.norm(noise, 2)]
