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
