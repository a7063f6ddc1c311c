import itertools

import numpy as np
import padasip
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.lib.stride_tricks import sliding_window_view
from scipy.optimize import linprog
from scipy.signal import lfilter

import sephil
from sephil.extraction.published.l1 import least_absolute
from sephil.extraction.published.methods import CANCELLERS


def signals(count=1500, references=1, seed=0):
    rng = np.random.default_rng(seed)
    given = rng.laplace(size=(count, references))
    primary = lfilter([0.7, -0.3, 0.2], 1, given.sum(axis=1)) + 0.05 * rng.standard_normal(count)
    return primary, given


def lagged(references, taps):
    padded = np.vstack([np.zeros((taps - 1, references.shape[1])), references])
    return sliding_window_view(padded, taps, axis=0).transpose(0, 2, 1).reshape(len(references), -1)


@pytest.mark.parametrize("references", [1, 2, 4])  # 40 weights take two vectors
@pytest.mark.parametrize("method", ["lms", "nlms", "rls"])
def test_matches_padasip(method, references):
    primary, given = signals(references=references)
    size = 10 * references
    peer = {
        "lms": padasip.filters.FilterLMS(size, mu=2 * 2e-4, w="zeros"),
        "nlms": padasip.filters.FilterNLMS(size, mu=0.1, eps=1e-3, w="zeros"),
        "rls": padasip.filters.FilterRLS(size, mu=0.99, eps=0.01, w="zeros"),
    }[method]
    expected = peer.run(primary, lagged(given, 10))[1]
    found = sephil.canceller(method, rate_hz=5000, references=references).process(primary, given)
    np.testing.assert_allclose(found, expected, atol=1e-6)


def test_rlm_matches_the_papers_table():
    primary, given = signals()
    primary[200::97] += 30
    weights, inverse, variance, squares, expected = np.zeros(10), 100 * np.eye(10), 0, [0] * 7, []
    for count, (wanted, row) in enumerate(zip(primary, lagged(given, 10)), 1):
        error = wanted - weights @ row
        squares = [*squares[1:], error**2]
        variance = 0.9 * variance + 0.1 * 1.483 * (1 + 5 / 6) * np.median(squares)
        trusted = abs(error) < 2.24 * np.sqrt(variance) or count < 7
        gain = trusted * inverse @ row / (0.99 + row @ inverse @ row)
        inverse = (inverse - np.outer(gain, row @ inverse)) / 0.99
        inverse = (inverse + inverse.T) / 2
        weights = weights + gain * error
        expected.append(error if trusted else expected[-1])
    np.testing.assert_allclose(sephil.canceller("rlm").process(primary, given), expected, atol=1e-6)


def test_hos_matches_a_plain_cumulant_gradient():
    primary, given = signals(300)
    rows, weights, expected = lagged(given, 3), np.zeros(3), []
    for count in range(1, len(primary) + 1):
        expected.append(primary[count - 1] - weights @ rows[count - 1])
        z, both = rows[:count], np.column_stack([rows, primary])[:count]
        cumulants = ((z**3).T @ both - 3 * np.mean(z**2, axis=0)[:, None] * (z.T @ both)) / count
        matrix, vector = cumulants[:, :3], cumulants[:, 3]
        if count > 12:
            weights = weights - 0.5 * 2 * matrix.T @ (matrix @ weights - vector) / np.sum(matrix**2)
    np.testing.assert_allclose(
        sephil.canceller("hos", rate_hz=5000, taps=3).process(primary, given), expected, atol=1e-8
    )


@pytest.mark.parametrize("seed", range(3))
def test_l1_network_reaches_the_linear_programs_optimum(seed):
    rng = np.random.default_rng(seed)
    matrix = rng.standard_normal((300, 8)) * 10.0 ** rng.uniform(-2, 3, 8)
    target = matrix @ rng.standard_normal(8) + rng.standard_cauchy(300)
    best = -linprog(-target, A_eq=matrix.T, b_eq=np.zeros(8), bounds=(-1, 1)).fun
    assert np.abs(matrix @ least_absolute(matrix, target) - target).sum() < 1.002 * best


@pytest.mark.parametrize("method", CANCELLERS)
@given(cuts=st.lists(st.integers(0, 4000), max_size=6))
def test_any_chunking_gives_the_same_samples(method, cuts):
    primary, references = signals(4000)
    references[1500:1503] = np.nan
    onsets, options = (
        np.arange(2600, 4000, 250),
        {"taps": 10} | ({"channels": 2} if method == "mcranc" else {}),
    )
    whole = sephil.canceller(method, rate_hz=5000, **options).process(
        primary, references, onsets=onsets
    )
    canceller, edges, parts = (
        sephil.canceller(method, rate_hz=5000, **options),
        [0, *sorted(cuts), 4000],
        [],
    )
    for start, stop in itertools.pairwise(edges):
        inside = onsets[(onsets >= start) & (onsets < stop)] - start
        parts.append(canceller.process(primary[start:stop], references[start:stop], onsets=inside))
    np.testing.assert_array_equal(np.concatenate(parts), whole)


@pytest.mark.parametrize("trouble", [0.0, 250.0, np.nan, np.inf])
@pytest.mark.parametrize("method", CANCELLERS)
def test_stays_finite_and_recovers(method, trouble):
    primary, references = signals(220_000)
    references[10_000:120_000] = trouble
    primary[50_000:120_000] = trouble
    cleaned = sephil.canceller(method, rate_hz=5000, taps=10).process(primary, references)
    assert np.isfinite(cleaned).all()
    assert cleaned[-5000:].std() < 0.3 * primary[-5000:].std()


def test_rls_stays_stable_for_minutes_on_narrowband_input():
    rng = np.random.default_rng(0)
    reference = 100 * np.sin(np.arange(1_500_000) * 0.0628) + 1e-3 * rng.standard_normal(1_500_000)
    primary = np.roll(reference, 3) + rng.standard_normal(len(reference))
    assert np.abs(sephil.canceller("rls").process(primary, reference)[1000:]).max() < 10


def test_bad_parameters_are_named():
    with pytest.raises(sephil.InputError, match="Did you mean 'taps'"):
        sephil.canceller("rls", tap=3)
    with pytest.raises(sephil.InputError, match="forgetting is 2"):
        sephil.canceller("rls", forgetting=2)
