import numpy as np
import pytest

from sephil.intake.counter import RateMeter


def told(true_hz, seconds, seed, load=lambda time_s: 0, loses_every_s=np.inf, tells_losses=True):
    """When a rate is reported and which, for chunks of 50 samples that come late at random."""
    rng, meter = np.random.default_rng(seed), RateMeter(5000)
    made_s = np.arange(1, seconds * true_hz / 50) * 50 / true_hz
    came_s = np.maximum.accumulate(made_s + rng.exponential(0.01, len(made_s)) + load(made_s))
    after_gap = False
    for made, came in zip(made_s, came_s):
        if made % loses_every_s > loses_every_s - 0.1:
            after_gap = tells_losses
            continue
        if rate_hz := meter.add(came, 50, after_gap):
            return came, rate_hz
        after_gap = False
    return None


def stalls(seed):
    """Up to two seconds long, and then the backlog comes at once."""
    rng = np.random.default_rng([seed, 1])
    starts, lengths = rng.uniform(0, 120, (30, 1)), rng.exponential(0.5, (30, 1)).clip(0, 2)
    return lambda time_s: ((starts + lengths - time_s) * (time_s > starts)).clip(0).max(axis=0)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("true_hz", "within_s"), [(5025, 15), (4975, 35), (6000, 9), (250, 10)])
def test_a_wrong_rate_is_measured(true_hz, within_s, seed):
    time_s, rate_hz = told(true_hz, 60, seed)
    assert time_s < within_s and rate_hz - 5000 == pytest.approx(true_hz - 5000, rel=0.25)


@pytest.mark.parametrize("seed", range(3))
def test_it_is_measured_through_load_and_gaps_too(seed):
    assert told(5025, 120, seed, stalls(seed))[1] == pytest.approx(5025, abs=8)
    assert told(5025, 120, seed, loses_every_s=4)[1] == pytest.approx(5025, abs=8)


@pytest.mark.parametrize("seed", range(5))
def test_load_and_single_losses_are_no_wrong_rate(seed):
    assert not told(5000.5, 120, seed, stalls(seed))
    assert not told(5000, 60, seed, lambda time_s: 0.05 * time_s * (time_s < 25))
    assert not told(5000, 60, seed, lambda time_s: 0.3 * (time_s > 20))
    assert not told(5000, 60, seed, loses_every_s=25, tells_losses=False)
