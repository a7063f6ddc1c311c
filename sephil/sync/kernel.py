"""Compile the inner loops, and keep the result on disk wherever that can be written.

Kernels use plain loops, since numba is slow to compile arithmetic on whole arrays.
"""

from collections.abc import Callable
from typing import Any, TypeVar

import numba
from numba.extending import register_jitable

F = TypeVar("F", bound=Callable[..., Any])


def _compiled(function: F, **options: Any) -> F:
    options |= {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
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


def inner_kernel(function: F) -> F:
    """For one that only kernels call. It needs no entry from Python, and so compiles sooner."""
    return register_jitable(error_model="numpy", fastmath=False, no_cfunc_wrapper=True)(function)


def fast_inner_kernel(function: F) -> F:
    return register_jitable(error_model="numpy", fastmath=True, no_cfunc_wrapper=True)(function)
