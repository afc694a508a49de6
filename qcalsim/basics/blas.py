"""Linear algebra whose last digits do not depend on the number of cores."""

from __future__ import annotations

import importlib
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

_TURN = threading.RLock()  # the limit is the whole process's, so no thread may lift another's


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """BLAS splits a long sum among its threads, and each split rounds in its own way.

    Use this, as a block or a decorator, around matrix products that may be large.
    """
    with _TURN, _libraries().limit(limits=1, user_api="blas"):
        yield


@cache
def _libraries() -> Any:
    from threadpoolctl import ThreadpoolController

    importlib.import_module("scipy.linalg")  # SciPy has its own BLAS, found only once loaded
    return ThreadpoolController()
