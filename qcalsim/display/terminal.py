"""Building blocks for terminal output. Every string is shown as plain text, never as markup."""

from __future__ import annotations

import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from threading import Timer

from rich import box
from rich.cells import cell_len
from rich.console import Console
from rich.table import Table
from rich.text import Text

from qcalsim.display.words import printable
from qcalsim.studies.processes import Progress

COLOURS = {"agrees": "green", "inconclusive": "yellow", "disagrees": "red"}
_NARROWEST = 12  # what a column of text may be folded to
_PATIENCE = 0.7  # seconds before work counts as long
DIVERTED: ContextVar[Console | None] = ContextVar("diverted", default=None)
"""Where views print while a notebook's summary is being made."""


class _Console(Console):
    def on_broken_pipe(self) -> None:
        raise BrokenPipeError  # rich would exit on the spot, with nothing saved


def console(stderr: bool = False) -> Console:
    if diverted := DIVERTED.get():
        return diverted
    piped = not (sys.stderr if stderr else sys.stdout).isatty()
    return _Console(stderr=stderr, width=200 if piped else None, markup=False, highlight=False)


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
    while it is too wide for the terminal. Text is folded to fit, and a number is never cut."""
    cells = [[printable(cell) for cell in row] for row in rows]
    widths = [
        max(*map(cell_len, [*header.split("\n"), *(row[i] for row in cells)]), 1)
        for i, header in enumerate(headers)
    ]
    kept = list(range(len(headers)))

    def excess() -> int:
        return sum(widths[i] + 2 for i in kept) - 2 - out.width

    for column in optional:
        if excess() > 0:
            kept.remove(column)
    texts = [i for i in left if i in kept]
    while excess() > 0 and texts and max(widths[i] for i in texts) > _NARROWEST:
        widths[max(texts, key=widths.__getitem__)] -= 1
    grid = Table(box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True, show_edge=False)
    grid.width = out.width + excess()
    for i in kept:
        justify = "left" if i in left else "right"
        grid.add_column(Text(headers[i]), justify=justify, width=widths[i], overflow="fold")  # type: ignore[arg-type]
    for row in cells:
        grid.add_row(*(Text(row[i], COLOURS.get(row[i], "")) for i in kept))
    out.print()
    out.print(grid, crop=False)
    if gone := [" ".join(headers[i].split()) for i in sorted(optional) if i not in kept]:
        say(out, f"A wider window also shows: {'; '.join(gone)}.", "dim")
    out.print()


@contextmanager
def progress_bar(what: str, quiet: bool = False) -> Iterator[Progress | None]:
    """A bar on standard error, shown once the work turns out to be long."""
    if quiet or not sys.stderr.isatty():
        yield None
        return
    from rich.progress import Progress as Bar

    bar = Bar(console=Console(stderr=True), transient=True, redirect_stdout=False)
    task, timer = bar.add_task(what, total=None), Timer(_PATIENCE, bar.start)
    timer.start()
    try:
        yield lambda done, total: bar.update(task, completed=done, total=total)
    finally:
        timer.cancel()
        timer.join()
        if bar.live.is_started:
            bar.stop()
