"""The exception for bad input, the one for a fault of qcalsim's own, and helpers for messages."""

from __future__ import annotations

import difflib
from collections.abc import Iterable

from qcalsim.notes import code_of

Key = tuple[str | int, ...]


class InputError(ValueError):
    """Input that cannot be used. The message names the file, the place and the cause."""

    def __init__(
        self, cause: str, key: Key = (), file: str | None = None, line: int | None = None
    ) -> None:
        # SimPy and pickle rebuild an exception from its args, so they mirror the signature.
        super().__init__(cause, key, file, line)
        self.cause, self.key, self.file, self.line = cause, key, file, line

    @property
    def code(self) -> str:
        """A name for the kind of fault, where a program may want to act on it; else "bad-input"."""
        return code_of(self.cause) or "bad-input"

    def __str__(self) -> str:
        where = ", ".join(filter(None, [self.file, f"line {self.line}" if self.line else None]))
        return ": ".join(filter(None, [where, dotted(self.key), self.cause]))


class SimulatorError(RuntimeError):
    """A run failed one of its checks on itself. The fault is qcalsim's, so there is no verdict."""

    def __str__(self) -> str:
        return (
            f"qcalsim's own records disagree: {self.args[0]}. The fault is in qcalsim, not in "
            "your scenario or in a formula, so there is no verdict. Please report it, with the "
            "scenario."
        )


def dotted(key: Key) -> str:
    """``("links", 2, "success")`` as ``links[2].success``."""
    return "".join(f"[{p}]" if isinstance(p, int) else f".{p}" for p in key).removeprefix(".")


def suggest(word: str, known: Iterable[str]) -> str:
    """``; did you mean 'x'?`` for the nearest known word, or nothing."""
    folded = {name.casefold(): name for name in known}
    close = difflib.get_close_matches(word.casefold(), folded, n=1)
    return f"; did you mean {folded[close[0]]!r}?" if close else ""


def shown(value: object) -> str:
    """A user's value, short enough to quote in a message."""
    text = str(value).lower() if isinstance(value, bool) else repr(value)
    return text if len(text) <= 60 else text[:57] + "..."


def some(items: Iterable[str], most: int = 4) -> str:
    """The first few of a list, for a warning."""
    listed = [item if len(item) <= 60 else item[:57] + "..." for item in items]
    more = f" and {len(listed) - most:,} more" if len(listed) > most else ""
    return ", ".join(listed[:most]) + more


def counted(number: int, noun: str) -> str:
    """Such as "1 path" or "1,200 paths"."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
