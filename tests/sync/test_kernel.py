import numba
import numpy as np
import pytest
from scipy import signal

from sephil.core.settings import Settings
from sephil.extraction.auto import mains
from sephil.extraction.autoregression import lagged_products
from sephil.extraction.smoothing import windowed_sinc
from sephil.monitoring import change, course
from sephil.runner.warmup import compile_last_stages, warm_up
from sephil.sync.conditioning import filtered_from_rest, high_pass
from sephil.sync.kernel import kernel


def test_a_kernel_works_where_no_folder_can_hold_its_cache(monkeypatch):
    njit = numba.njit

    def read_only(function, cache=False, **options):
        if cache:
            raise RuntimeError("cannot cache function: no locator available")
        return njit(function, **options)

    monkeypatch.setattr(numba, "njit", read_only)
    assert kernel(lambda x: x + 1)(2) == 3


def test_the_second_process_compiles_the_same_kernels_as_a_run_needs():
    warm_up(Settings(nerve="tibial"))
    kernels = mains._follow, lagged_products, change._summarise, change._update, course._ramp_fits
    needed = [list(each.signatures) for each in kernels]
    compile_last_stages()
    assert all(needed) and [each.signatures for each in kernels] == needed


@pytest.mark.parametrize(("low", "high"), [(0, 0.105), (0, 0.4), (0.075, 0.2)])
def test_the_taps_are_scipys(low, high):
    expected = signal.firwin(41, (low, high) if low else high, pass_zero=not low, fs=1)
    assert windowed_sinc(20, low, high) == pytest.approx(expected)


@pytest.mark.parametrize("low_hz", [0.5, 30, 500])
def test_the_high_pass_is_scipys(low_hz):
    waves = np.random.default_rng(0).normal(size=(300, 2))
    sections = signal.butter(2, low_hz, "highpass", fs=5000, output="sos")
    expected = signal.sosfilt(sections, waves, axis=0)
    assert filtered_from_rest(high_pass(5000, low_hz), waves) == pytest.approx(expected)
