"""Errors that say where in the user's scenario the fault is."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager

from qcalsim.errors import InputError, dotted
from qcalsim.io.documents import toml_line
from qcalsim.loading.plugins import as_plugin_failure
from qcalsim.scenario.scenario import Origin


@contextmanager
def locating_errors(origin: Origin) -> Iterator[None]:
    """Give any ``InputError`` that names no file the scenario's name and line."""
    try:
        yield
    except Exception as raised:
        error = raised if isinstance(raised, InputError) else as_plugin_failure(raised)
        if error is None or error.file:
            raise
        name = dotted(error.key).lower()
        if any(f"{name}.".startswith(f"{key}.") for key in origin.overridden):
            raise InputError(f"{error.cause} (as overridden)", error.key, origin.name) from None
        line = toml_line(origin.text, error.key)
        raise InputError(error.cause, error.key, origin.name, line) from None
