"""Messages that a program can act on, and the wording of options for whoever will read them."""

from __future__ import annotations

import re
import shlex
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, Self

EFFORT = "effort"
"""The code of a note on what more simulation would or would not settle."""
SETTLED = "settled"
"""The code of a note on how a run went on until it was settled."""
LINED_UP = "lined-up"
"""The code of a note on how dated files were joined."""

_on_command_line = ContextVar("on_command_line", default=False)
_only_for_a_fit = ContextVar("only_for_a_fit", default=False)
_IN_PYTHON = {
    "force": "overwrite=True",
    "json": "to_dict()",
    "all": "to_dict()",
    "out": "save()",
    "allow-plugins": "allow_plugins=True",
    "guaranteed": "guaranteed=True",
}


class Note(str):
    """A note, a warning or an error's cause. It is text, and is saved as text. Code that must tell
    one from another goes by its ``code`` and ``values``, and never by its words."""

    code: str
    values: dict[str, Any]

    def __new__(cls, text: str, code: str = "", **values: Any) -> Self:
        note = super().__new__(cls, text)
        note.code, note.values = code, values
        return note


def code_of(message: str | None) -> str:
    """Empty for plain text."""
    return getattr(message, "code", "")


def unused(key: str, reason: str) -> Note:
    """The warning of a key that is set, but can have no effect."""
    return Note(f"{key} is not used: {reason}.", "unused-key", key=key, reason=reason)


def unused_keys_in(warnings: Iterable[str]) -> set[str]:
    return {x.values["key"] for x in warnings if isinstance(x, Note) and x.code == "unused-key"}


@contextmanager
def on_command_line() -> Iterator[None]:
    """Within this, options are worded as flags. Otherwise they are worded as Python's arguments."""
    token = _on_command_line.set(True)
    try:
        yield
    finally:
        _on_command_line.reset(token)


@contextmanager
def no_options() -> Iterator[None]:
    """For reading a log in a run, which has none of the options that a message may offer."""
    token = _only_for_a_fit.set(True)
    try:
        yield
    finally:
        _only_for_a_fit.reset(token)


def for_reader(on_command_line: str, in_python: str) -> str:
    return on_command_line if _on_command_line.get() else in_python


def quoted(word: str) -> str:
    """One word of a command. Double quotes serve in cmd, PowerShell and POSIX shells alike.

    Only a word that they would not protect is quoted for this system's shell alone.
    """
    on_windows = sys.platform == "win32"
    if shlex.quote(bare := word.replace("\\", "/") if on_windows else word) == bare:
        return word
    if on_windows:  # backslashes are special only before a quote
        return '"' + re.sub(r'(\\+)(?="|$)', r"\1\1", word).replace('"', '\\"') + '"'
    return shlex.quote(word) if re.search(r'["$`!]|\\(\\|$)', word) else f'"{word}"'


def option(name: str, value: str | float | None = None) -> str:
    """Such as ``--method decay``, or ``method="decay"``."""
    if _only_for_a_fit.get():
        return f"--{name} (in `qcalsim fit`; to replay the log, mend the file)"
    if value is None:
        return for_reader(f"--{name}", _IN_PYTHON.get(name, f"{name}="))
    if isinstance(value, str):
        return for_reader(f"--{name} {quoted(value)}", f'{name}="{value}"')
    return for_reader(f"--{name}={value:g}", f"{name}={value:g}")


def setting(key: str, value: object) -> str:
    """Such as ``--set seed=2``, or ``the override {"seed": 2}``."""
    return for_reader(f"--set {quoted(f'{key}={value}')}", f'the override {{"{key}": {value}}}')
