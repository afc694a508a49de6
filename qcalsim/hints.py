"""Hints are written with the command line's flags. A Python user is shown arguments instead."""

from __future__ import annotations

import re
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_on_command_line = ContextVar("on_command_line", default=False)
_WITH_A_VALUE = (
    "baseline|columns|convention|floor|interval|method|sheet|start|timezone|uptime|window|workers"
)
_IN_PYTHON = {
    r"--set '?(\w[\w.]*|KEY)=([\w.+-]*\w)'?": r'the override {"\1": \2}',
    r"--columns (\w+(?:,\w+)+)": r'columns="\1"',
    r"--(method|convention) (decay|cycles|wander|bell)\b": r'\1="\2"',
    r"--timezone (\w+/\w+) or (?=timezone)": "",
    r"--(interval|start|workers)[ =]('[^']*'|-?\d[\w.+-]*\w|\d)": r"\1=\2",
    rf"--({_WITH_A_VALUE})\b": r"\1=",
    r"--model MODULE:FUNCTION": "model=",
    r"--allow-plugins": "allow_plugins=True",
    r"--force": "overwrite=True",
    r"--guaranteed": "guaranteed=True",
    r"--json": "to_dict()",
    r"--out\b": "save()",
    r"--set its path": "override its path",
    r"--all lists": "to_dict() lists",
}


@contextmanager
def on_command_line() -> Iterator[None]:
    """Within this, hints keep their flags."""
    token = _on_command_line.set(True)
    try:
        yield
    finally:
        _on_command_line.reset(token)


def reads_flags() -> bool:
    return _on_command_line.get()


def for_reader(text: str) -> str:
    """The text, with flags or with arguments, as suits whoever will read it."""
    if "--" in text and not reads_flags():
        for flag, argument in _IN_PYTHON.items():
            text = re.sub(rf"(?<![^\s(]){flag}", argument, text)
    return text
