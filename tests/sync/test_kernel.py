import numba

from sephil.sync.kernel import kernel


def test_a_kernel_works_where_no_folder_can_hold_its_cache(monkeypatch):
    njit = numba.njit

    def read_only(function, cache=False, **options):
        if cache:
            raise RuntimeError("cannot cache function: no locator available")
        return njit(function, **options)

    monkeypatch.setattr(numba, "njit", read_only)
    assert kernel(lambda x: x + 1)(2) == 3
