"""Building blocks for terminal output. Every string is shown as plain text, never as markup."""

from __future__ import annotations

import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from time import monotonic

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from qcalsim.studies.workers import Progress
from qcalsim.views.words import printable

COLOURS = {"agrees": "green", "inconclusive": "yellow", "disagrees": "red"}
_PATIENCE = 0.7  # seconds before work counts as long
DIVERTED: ContextVar[Console | None] = ContextVar("diverted", default=None)
"""Where views print while a notebook's summary is being made."""


def console(stderr: bool = False) -> Console:
    if diverted := DIVERTED.get():
        return diverted
    piped = not (sys.stderr if stderr else sys.stdout).isatty()
    return Console(stderr=stderr, width=200 if piped else None, markup=False, highlight=False)


def say(out: Console, text: str, style: str = "") -> None:
    out.print(Text(printable(text), style), soft_wrap=not out.is_terminal)


def warn(warnings: Iterable[str]) -> None:
    for warning in warnings:
        say(console(stderr=True), f"warning: {warning}", "yellow")


def table(
    out: Console,
    headers: Sequence[str],
    rows: Iterable[Sequence[str]],
    left: Sequence[int] = (0,),
    optional: Sequence[int] = (),
) -> None:
    """Print a table. Columns in ``left`` hold text; those in ``optional`` go, in that order,
    while it is too wide for the terminal."""
    cells = [[printable(cell) for cell in row] for row in rows]
    widths = [
        max(*map(len, header.split("\n")), *(len(row[i]) for row in cells), 1) + 2
        for i, header in enumerate(headers)
    ]
    kept = list(range(len(headers)))
    for column in optional:
        if sum(widths[i] for i in kept) > out.width + 2:
            kept.remove(column)
    grid = Table(box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True, show_edge=False)
    for i in kept:
        wraps = i == left[0]
        justify = "left" if i in left else "right"
        grid.add_column(Text(headers[i]), justify=justify, no_wrap=not wraps, overflow="fold")  # type: ignore[arg-type]
    for row in cells:
        grid.add_row(*(Text(row[i], COLOURS.get(row[i], "")) for i in kept))
    out.print()
    out.print(grid)
    out.print()


@contextmanager
def progress_bar(what: str, quiet: bool = False) -> Iterator[Progress | None]:
    """A bar on standard error, shown once the work turns out to be long."""
    if quiet or not sys.stderr.isatty():
        yield None
        return
    from rich.progress import Progress as Bar

    bar = Bar(console=Console(stderr=True), transient=True, redirect_stdout=False)
    task, began = bar.add_task(what, total=None), monotonic()

    def update(done: int, total: int) -> None:
        bar.update(task, completed=done, total=total)
        if monotonic() - began > _PATIENCE:
            bar.start()

    try:
        yield update
    finally:
        if bar.live.is_started:
            bar.stop()
