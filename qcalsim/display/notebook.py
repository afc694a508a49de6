"""Drawing a summary as HTML, for Jupyter."""

from __future__ import annotations

from collections.abc import Iterable
from html import escape
from typing import Any

from qcalsim.display import words
from qcalsim.display.blocks import VERDICT_TONES, Block, Line, Table, Tone
from qcalsim.display.kinds import details, summary
from qcalsim.display.plots.figures import BLUE, ORANGE, VERMILION
from qcalsim.display.summaries import sweep
from qcalsim.studies.sweeps.table import SweepResult

# Colour only ever marks the edge of a word, which then reads well in a light or a dark theme.
_EDGES: dict[Tone, str] = {"good": BLUE, "doubtful": ORANGE, "bad": VERMILION}
# These classes keep MathJax 2, 3 and 4 from typesetting a name such as `$x^$`.
_NO_MATHS = "tex2jax_ignore mathjax_ignore"


def html(subject: Any) -> str:
    """The summary of a scenario, or of anything that a study returns."""
    warnings = list(getattr(subject, "warnings", ()))
    if isinstance(subject, SweepResult):
        warnings = sweep.failure_lines(subject) + warnings
    blocks = [*summary(subject), *(Line(f"warning: {x}", tone="doubtful") for x in warnings)]
    more = _drawn(details(subject))
    more = more and f"<details><summary>Details</summary>{more}</details>"
    return f'<div class="qcalsim {_NO_MATHS}">{_drawn(blocks)}{more}</div>'


def _drawn(blocks: Iterable[Block]) -> str:
    return "".join(
        _table(b) if isinstance(b, Table) else _element("p", b, "margin:0.4em 0") for b in blocks
    )


def _element(tag: str, line: Line, style: str) -> str:
    # A viewer may ignore the classes, but no formula reaches across an element's edge.
    inner = escape(words.printable(line.text))
    inner = inner.replace("\\", "<span>\\</span>").replace("$", "<span>$</span>")
    if line.strong:
        inner = f"<strong>{inner}</strong>"
    if colour := _EDGES.get(line.tone):
        inner = f'<span style="border-left:4px solid {colour};padding-left:0.4em">{inner}</span>'
    return f'<{tag} style="{style}">{inner}</{tag}>'


def _table(table: Table) -> str:
    columns, rows = table.as_text()

    def row(tag: str, cells: Iterable[str]) -> str:
        elements = [
            _element(
                tag,
                Line(cell, tone=VERDICT_TONES.get(cell)),
                "text-align:left" if i in table.left else "text-align:right",
            )
            for i, cell in enumerate(cells)
            if i in columns
        ]
        return f"<tr>{''.join(elements)}</tr>"

    head, body = row("th", table.headers), "".join(row("td", cells) for cells in rows)
    return f'<table style="margin:0.6em 0"><thead>{head}</thead><tbody>{body}</tbody></table>'
