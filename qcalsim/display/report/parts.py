"""What a report is made of. All its text is plain; the templates escape it."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

from qcalsim.display import words

Row = dict[str, Any]

MOST_ROWS = 1000
MOST_REMARKS = 8
_FARTHEST = 1.0  # the widest scale of a strip: 100% of the prediction


@dataclass(frozen=True)
class Badge:
    """A verdict, or the lack of one."""

    verdict: str | None
    instead: str = words.NOT_JUDGED
    kind = "badge"


@dataclass(frozen=True)
class Bar:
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

    def __post_init__(self) -> None:
        self.total = max(self.total, len(self.rows))
        self.rows = self.rows[:MOST_ROWS]


@dataclass
class Section:
    id: str
    title: str
    text: str = ""
    tables: list[Table] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    widget: str | None = None
    """The template of an interactive part, which draws from the page's ``data``."""


@dataclass
class Page:
    subject: str
    headline: str
    summary: list[str]
    verdict: str | None = None
    description: str = ""
    setting: str = ""
    figures: list[tuple[str, str]] = field(default_factory=list)
    """Each a value and what it is."""
    cautions: list[str] = field(default_factory=list)
    sections: list[Section] = field(default_factory=list)
    data: dict[str, Any] = field(default_factory=dict)
    cut: str | None = None
    """What was left out to keep the file small."""


def remarks(named: Iterable[tuple[str, str | None]], kind: str = "") -> list[str]:
    """Each remark once, after the name of the first thing that it is true of."""
    owners = defaultdict(list)
    for name, text in named:
        if text:
            owners[text].append(name)
    lines = [
        f"{own[0]}{f' (and {len(own) - 1:,} more)' * (len(own) > 1)}{kind}: {text.rstrip('.')}."
        for text, own in owners.items()
    ]
    more = len(lines) - MOST_REMARKS
    return lines[:MOST_REMARKS] + [f"{more:,} more such remarks are in summary.json."] * (more > 0)


def check_table(
    title: str,
    names: Sequence[str],
    rows: Sequence[tuple[Sequence[str], Row]],
    tolerance: float,
    total: int = 0,
) -> Table:
    """Measured against predicted. Each row is its cells under ``names``, and its check."""
    total, rows = max(total, len(rows)), rows[:MOST_ROWS]
    offs = [_offs(check) for _, check in rows]
    farthest = max((abs(x) for off in offs for x in off or ()), default=0)
    reach = max(min(1.1 * farthest, _FARTHEST), 1.6 * tolerance, 1e-9)

    def strip(off: list[float] | None, verdict: str | None) -> Strip | str:
        if not off:
            return ""
        mean, low, high = (round(50 + 50 * max(-1, min(x / reach, 1)), 1) for x in off)
        text = f"{off[0]:+z.{2 if abs(off[0]) < 0.1 else 0}%}".replace("-", "−")
        return Strip(mean, low, high, round(50 * tolerance / reach, 1), text, verdict)

    lines: list[list[Cell]] = [
        [
            *cells,
            _badge(check),
            strip(off, check["verdict"]),
            words.rate(check["measured"]),
            "≈" * bool(check.get("approximate") and off) + words.rate(check["predicted"]),
            words.span(check["ci_low"], check["ci_high"]),
        ]
        for (cells, check), off in zip(rows, offs, strict=True)
    ]
    headers = [*names, "verdict", "measured − predicted", "measured", "predicted", "95% interval"]
    caption = (
        "Rates are pairs a second. The mark is the measurement and the line its 95% interval; "
        f"the shaded band is the prediction ± {100 * tolerance:g}%."
    )
    if not any(offs):
        del headers[-2], headers[len(names) + 1]
        for line in lines:
            del line[-2], line[len(names) + 1]
        caption = "Rates are pairs a second."
    return Table(title, headers, lines, caption, range(len(names) + 1 + any(offs)), total)


def _badge(check: Row) -> Badge:
    if check.get("status") in ("infeasible", "unreachable") and not check["measured"]:
        return Badge(None, check["status"])
    return Badge(None if check["predicted"] is None else check["verdict"])


def _offs(check: Row) -> list[float] | None:
    if not check["predicted"] or check["measured"] is None:
        return None
    values = (check[key] for key in ("measured", "ci_low", "ci_high"))
    return [(check["measured"] if x is None else x) / check["predicted"] - 1 for x in values]
