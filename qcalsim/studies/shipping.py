"""Sending the user's code to a worker as it is in this process, and not as it is on disk.

A plain pickle names a module's functions, and the worker imports them: without the settings that
were changed at run time, and perhaps from before an edit. So the user's modules go by value.
"""

from __future__ import annotations

import importlib.util
import io
import os
import pickle
import sys
import sysconfig
import threading
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from functools import lru_cache
from types import FunctionType, ModuleType
from typing import Any

import cloudpickle

from qcalsim.errors import InputError
from qcalsim.notes import option

_TURN = threading.RLock()  # cloudpickle has one list of modules for the whole process
_stamps: dict[str, tuple[int, int]] = {}
_edits = 0


def own_modules() -> dict[str, ModuleType]:
    """The imported modules that are not Python's, qcalsim's or an installed library's."""
    standard, found = sysconfig.get_path("stdlib") + os.sep, {}
    for name, module in list(sys.modules.items()):
        if type(module) is not ModuleType or name.partition(".")[0] in ("qcalsim", "__main__"):
            continue
        file = str(vars(module).get("__file__"))
        installed = file.startswith(standard) or "site-packages" in file or "dist-packages" in file
        if file.endswith(".py") and not installed and vars(module).get("__name__") == name:
            found[name] = module
    return found


def edits_seen() -> int:
    """A count that goes up when the file of one of the user's modules has changed."""
    global _edits
    for file in (str(module.__file__) for module in own_modules().values()):
        with suppress(OSError):
            status = os.stat(file)
            stamp = status.st_mtime_ns, status.st_size
            _edits += _stamps.get(file, stamp) != stamp
            _stamps[file] = stamp
    return _edits


@contextmanager
def own_modules_by_value() -> Iterator[set[str]]:
    """In this block cloudpickle takes them whole. It gives the names of those that it added."""
    with _TURN:
        already = cloudpickle.list_registry_pickle_by_value()
        added = {
            name: module
            for name, module in own_modules().items()
            if not {name, name.partition(".")[0]} & already
        }
        for module in added.values():
            cloudpickle.register_pickle_by_value(module)
        try:
            yield set(added)
        finally:
            for module in added.values():
                cloudpickle.unregister_pickle_by_value(module)


@dataclass(frozen=True)
class Parcel:
    """A function that is unpacked only when called. A failure to unpack it is then an error of
    the task, where it would otherwise kill the worker."""

    content: bytes = field(repr=False)
    modules: frozenset[str] = frozenset()
    """The user's modules that the worker must have too: code may import from them as it runs."""
    label: str = field(default_factory=lambda: uuid.uuid4().hex)
    """Keeps one study from meeting objects that an earlier one has used."""

    def __call__(self, *arguments: Any) -> Any:
        return _unpacked(self)(*arguments)


def pack(function: Callable[..., Any]) -> Parcel:
    """Raises ``InputError`` if it holds something that cannot be pickled."""
    with suppress(Exception), own_modules_by_value() as names:
        pickler = _NotingModules(stream := io.BytesIO())
        pickler.dump(function)
        return Parcel(stream.getvalue(), frozenset(pickler.modules & names))
    try:  # a module may hold a lock or an open file, and yet be fit to import
        return Parcel(cloudpickle.dumps(function))
    except Exception as error:
        raise InputError(f"your code cannot be sent to other processes: {error}") from None


class _NotingModules(cloudpickle.Pickler):
    def __init__(self, stream: io.BytesIO) -> None:
        super().__init__(stream)
        self.modules: set[str] = set()

    def reducer_override(self, thing: Any) -> Any:
        if isinstance(thing, ModuleType):
            self.modules.add(thing.__name__)
        elif isinstance(thing, FunctionType | type) and "<" not in thing.__qualname__:
            self.modules.add(thing.__module__)
        return super().reducer_override(thing)


@lru_cache(maxsize=1)
def _unpacked(parcel: Parcel) -> Any:
    try:
        for name in sorted({module.partition(".")[0] for module in parcel.modules}):
            if name not in sys.modules and not importlib.util.find_spec(name):
                raise ModuleNotFoundError(f"No module named {name!r}")
        return pickle.loads(parcel.content)
    except Exception as error:
        raise InputError(
            f"a worker cannot load your code: {error}. Install it for every worker, or run in "
            f"this process alone, with {option('workers', 1)}"
        ) from None
