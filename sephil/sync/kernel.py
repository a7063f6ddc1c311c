"""Compile the inner loops, and keep the result on disk wherever that can be written."""

from collections.abc import Callable
from typing import Any, TypeVar

import numba

F = TypeVar("F", bound=Callable[..., Any])


def _compiled(function: F, **options: Any) -> F:
    options |= {"nogil": True, "error_model": "numpy"}
    try:
        return numba.njit(function, cache=True, **options)
    except RuntimeError:  # no folder is writable, so it is compiled anew in every process
        return numba.njit(function, **options)


def kernel(function: F) -> F:
    """Arithmetic exactly as written, for code that must see NaN and infinity."""
    return _compiled(function)


def fast_kernel(function: F) -> F:
    """Sums may be reordered, so that they use the vector instructions. No value may be NaN."""
    return _compiled(function, fastmath=True)
