"""A hash of an allocator or a policy, with the user's code and data that it refers to."""

from __future__ import annotations

import hashlib
import uuid
from functools import cache
from types import CodeType, FunctionType, ModuleType, SimpleNamespace
from typing import Any

import cloudpickle
import numpy as np

from qcalsim.studies.shipping import own_modules_by_value

_CACHED_FUNCTION = type(cache(len))
_INCIDENTAL = ("_cloudpickle_submodules", "__firstlineno__", "__slotnames__", "_abc_impl")


def fingerprint(thing: Any) -> str:
    """The hash of what cloudpickle makes of it. Installed libraries go by their names. If it
    cannot be hashed, the answer is new each time, so that no saved work is taken for its own."""
    try:
        with own_modules_by_value():
            return _digest(thing)
    except Exception:
        return uuid.uuid4().hex


def _digest(thing: Any) -> str:
    digest = hashlib.sha256()
    _SteadyPickler(SimpleNamespace(write=digest.update)).dump(thing)
    return digest.hexdigest()


class _SteadyPickler(cloudpickle.Pickler):
    """Leaves out what differs between two runs of one script, or two runs of a notebook's cell:
    file names, line numbers, addresses and the order of sets. Its pickles cannot be loaded."""

    def persistent_id(self, thing: Any) -> Any:
        if type(thing) is str:  # or the pickle would tell whether equal texts are one object
            return thing.encode(errors="backslashreplace")
        if type(thing) in (set, frozenset):
            return "".join(sorted(map(_digest, thing))).encode()
        return None

    def reducer_override(self, thing: Any) -> Any:
        if isinstance(thing, CodeType):
            return _as(thing.co_code, thing.co_consts, thing.co_names, thing.co_exceptiontable)
        if isinstance(thing, ModuleType):
            by_name = len(self.dispatch_table[ModuleType](thing)[1]) == 1
            names = {} if by_name else vars(thing)
            return _as(thing.__name__, {k: x for k, x in names.items() if not k.startswith("__")})
        if isinstance(thing, FunctionType | type):
            return self._definition(thing)
        if isinstance(thing, _CACHED_FUNCTION):
            return _as(thing.__wrapped__)
        if type(thing).__module__.startswith("numba.") and hasattr(thing, "py_func"):
            return _as(thing.py_func)
        if hasattr(type(thing), "__dlpack__") and not isinstance(thing, np.ndarray):
            return _as(thing.tolist())  # a tensor's pickle holds its address
        if type(thing) in self.dispatch_table:
            return self._attempt(self.dispatch_table[type(thing)], thing)
        return self._attempt(lambda x: x.__reduce_ex__(4), thing)

    def _definition(self, thing: Any) -> Any:
        reduced = super().reducer_override(thing)
        if reduced is NotImplemented or len(reduced) < 3:  # it goes by its name
            return reduced
        state = [{k: x for k, x in part.items() if k not in _INCIDENTAL} for part in reduced[2]]
        return _as(thing.__bases__ if isinstance(thing, type) else thing.__code__, state)

    def _attempt(self, reduce: Any, thing: Any) -> Any:
        try:
            return reduce(thing)
        except Exception:  # a lock, an open file or a generator: the rest still counts
            return _as(type(thing).__name__)


def _as(*parts: Any) -> Any:
    """A reduction to ``parts``. As an object's state, they may refer back to it."""
    return object, (), parts
