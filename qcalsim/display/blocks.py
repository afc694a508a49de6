"""What a summary is made of. The terminal, the notebook and the report each draw these.

All their text is plain: whoever draws it must escape it.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Literal

from qcalsim.display import words

MOST_ROWS = 1000
Tone = Literal["good", "doubtful", "bad", "faint"] | None
VERDICT_TONES: dict[str, Tone] = {
    "agrees": "good",
    "inconclusive": "doubtful",
    "disagrees": "bad",
    "promise broken": "bad",
}


@dataclass(frozen=True)
class Line:
    """A sentence or two."""

    text: str
    strong: bool = False
    tone: Tone = None
    to_copy: bool = False
    """Whether people will paste it, so that it must never be wrapped."""


@dataclass(frozen=True)
class Badge:
    """A verdict, or the lack of one."""

    verdict: str | None
    instead: str = words.NOT_JUDGED
    kind = "badge"

    @property
    def text(self) -> str:
        return self.verdict or self.instead


@dataclass(frozen=True)
class Bar:
    """A number, drawn in the report as a bar that fills ``share`` of its cell."""

    share: float
    text: str
    style: str = ""
    kind = "bar"


@dataclass(frozen=True)
class Strip:
    """A measurement against its prediction. Places are percentages of the strip's width."""

    mean: float
    low: float
    high: float
    band: float
    text: str
    verdict: str | None
    kind = "strip"


Cell = str | Badge | Bar | Strip


@dataclass
class Table:
    title: str
    headers: Sequence[str]
    rows: Sequence[Sequence[Cell]]
    caption: str = ""
    left: Sequence[int] = (0,)
    """The columns that hold words."""
    total: int = 0
    """How many rows there would be if none were left out."""
    folded: bool = False
    """Whether the report keeps it behind a click."""
    optional: Sequence[int] = ()
    """The columns that a narrow terminal leaves out, in that order."""
    graphic: Sequence[int] = ()
    """The columns that only the report draws."""

    def __post_init__(self) -> None:
        self.total = max(self.total, len(self.rows))

    def as_text(self) -> tuple[list[int], list[list[str]]]:
        """The columns that can be shown as text, and each row's text in every column."""
        columns = [i for i in range(len(self.headers)) if i not in self.graphic]
        return columns, [[c if isinstance(c, str) else c.text for c in row] for row in self.rows]


Block = Line | Table


def lines(texts: Iterable[str]) -> list[Block]:
    return [Line(text) for text in texts]


def remarks(named: Iterable[tuple[str, str | None]], joint: str = "", most: int = 8) -> list[str]:
    """Each remark once, after the name of the first thing that it is true of, and ``joint``."""
    owners = defaultdict(list)
    for name, text in named:
        if text:
            owners[text].append(name)
    said = []
    for text, (first, *others) in owners.items():
        more = f" (and {len(others):,} more)" if others else ""
        said.append(f"{first}{more}{joint}: {text.rstrip('.')}.")
    if len(said) > most:
        said[most:] = [f"{len(said) - most:,} more such remarks are in the JSON."]
    return said
