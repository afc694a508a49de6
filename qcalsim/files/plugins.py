"""Importing a user's function by name. That runs their code, so it must be allowed."""

from __future__ import annotations

import functools
import importlib
import sys
import traceback
from collections.abc import Callable
from pathlib import Path
from typing import Any

from qcalsim.errors import InputError, Key


def import_plugin(name: str, key: Key, allowed: bool, folder: Path) -> Callable[..., Any]:
    """``package.module:function``, looked for in ``folder`` and the working directory too."""
    if not allowed:
        raise InputError(
            f"{name!r} is a plug-in, and importing it runs its code. If you trust it, pass "
            "--allow-plugins (allow_plugins=True in Python)",
            key,
        )
    module, _, attribute = name.partition(":")
    search = [str(folder), str(Path.cwd())]
    sys.path += search
    try:
        importlib.invalidate_caches()
        function = getattr(importlib.import_module(module), attribute)
    except (Exception, SystemExit) as error:
        cause = "it exits when imported" if isinstance(error, SystemExit) else error
        raise InputError(f"cannot import {name!r}: {cause}", key) from None
    finally:
        del sys.path[-len(search) :]
    if not callable(function):
        raise InputError(f"{name!r} is not a function", key)

    @functools.wraps(function, updated=())
    def guarded(*arguments: Any) -> Any:
        try:
            return function(*arguments)
        except (Exception, SystemExit) as error:
            raise plugin_failure(name, key, error) from None

    return guarded


def plugin_failure(name: str, key: Key, error: BaseException) -> InputError:
    place = traceback.extract_tb(error.__traceback__)[-1]
    where = f"{Path(place.filename).name}, line {place.lineno}"
    return InputError(f"{name!r} raised {type(error).__name__}: {error} ({where})", key)
