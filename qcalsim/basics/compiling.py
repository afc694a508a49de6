"""Compiling with numba. Importing this loads numba, so only modules of compiled loops do."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numba


def compiled(**options: Any) -> Callable[[Callable[..., Any]], Any]:
    """``numba.njit`` with NumPy's rules for division, cached on disk wherever that is possible."""

    def decorate(function: Callable[..., Any]) -> Any:
        try:
            return numba.njit(cache=True, error_model="numpy", **options)(function)
        except RuntimeError:  # there is no folder that the cache may be written to
            return numba.njit(error_model="numpy", **options)(function)

    return decorate


inlined = numba.njit(
    no_cpython_wrapper=True,
    forceinline=True,
    _nrt=False,
    error_model="numpy",
    no_cfunc_wrapper=True,
)
"""For a loop's helpers. They must allocate nothing, since they go without numba's reference
counting (_nrt). The loop keeps it, or it would never release a generator that it is passed."""
