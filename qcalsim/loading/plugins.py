"""Importing a user's function by name. That runs their code, so it must be allowed."""

from __future__ import annotations

import functools
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import Any

from qcalsim.errors import InputError, Key
from qcalsim.loading.plugin_modules import Checksums, current_module
from qcalsim.notes import Note, option

_noted: ContextVar[Checksums] = ContextVar("checksums of plug-ins")
_imported: dict[str, tuple[str, Key]] = {}
"""By source file: the plug-in that was last imported from it, and the key that named it."""


@contextmanager
def noting_plugins(checksums: Checksums) -> Iterator[None]:
    """Add to ``checksums`` the source files of each plug-in that is imported in this block."""
    token = _noted.set(checksums)
    try:
        yield
    finally:
        _noted.reset(token)


def import_plugin(name: str, key: Key, allowed: bool, folder: Path) -> Callable[..., Any]:
    """``package.module:function`` as it is now, looked for in ``folder`` first."""
    if not allowed:
        cause = f"{name!r} is a plug-in, and importing it runs its code. If you trust it, pass "
        raise InputError(Note(cause + option("allow-plugins"), "plugins", name=name), key)
    module_name, _, attribute = name.partition(":")
    if module_name.endswith(".py"):
        raise InputError(f"leave out .py: write {module_name[:-3] + ':' + attribute!r}", key)
    try:
        module, checksums = current_module(module_name, folder)
        function = getattr(module, attribute)
    except (Exception, SystemExit) as error:
        why = "it exits when imported" if isinstance(error, SystemExit) else error
        raise InputError(f"cannot import {name!r}: {why}", key) from None
    _noted.get({}).update(checksums)
    _imported[getattr(module, "__file__", None) or ""] = name, key
    if not callable(function):
        raise InputError(f"{name!r} is not a function", key)

    @functools.wraps(function, updated=())
    def guarded(*arguments: Any, **options: Any) -> Any:
        try:
            return function(*arguments, **options)
        except (Exception, SystemExit) as error:
            raise plugin_failure(name, key, error) from None

    return guarded


def plugin_failure(name: str, key: Key, error: BaseException) -> InputError:
    place = traceback.extract_tb(error.__traceback__)[-1]
    where = f"{Path(place.filename).name}, line {place.lineno}"
    return InputError(f"{name!r} raised {type(error).__name__}: {error} ({where})", key)


def as_plugin_failure(error: Exception) -> InputError | None:
    """If a plug-in's own code led to ``error``, the fault is the scenario's, and this says so."""
    original = error.__cause__ or error  # SimPy raises a copy of what a process raised
    for frame in reversed(traceback.extract_tb(original.__traceback__)):
        if frame.filename in _imported:
            name, key = _imported[frame.filename]
            where = f"{Path(frame.filename).name}, line {frame.lineno}"
            return InputError(f"{name!r} raised {type(error).__name__}: {error} ({where})", key)
    return None
