"""Drawing a summary in the terminal. Every string is shown as plain text, never as markup."""

from __future__ import annotations

import sys
import textwrap
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from threading import Timer
from time import monotonic

import rich.table
from rich import box
from rich.cells import cell_len
from rich.console import Console
from rich.text import Text

from qcalsim.display import words
from qcalsim.display.blocks import VERDICT_TONES, Block, Line, Table, Tone
from qcalsim.display.spelling import spelled
from qcalsim.display.words import printable
from qcalsim.studies.pools import Progress

_STYLES: dict[Tone, str] = {"good": "green", "doubtful": "yellow", "bad": "red", "faint": "dim"}
_SCREEN = 100  # columns
_NARROWEST = 12  # what a column of text may be folded to
_PATIENCE = 0.7  # seconds before work counts as long
_LOG_EVERY = 15.0  # seconds between lines in a batch job's log


class _Console(Console):
    def on_broken_pipe(self) -> None:
        raise BrokenPipeError  # rich would exit on the spot, with nothing saved


def console(stderr: bool = False) -> Console:
    piped = not (sys.stderr if stderr else sys.stdout).isatty()
    return _Console(stderr=stderr, width=200 if piped else None, markup=False, highlight=False)


def _legible(text: str, out: Console) -> str:
    return spelled(printable(text), out.encoding)


def show(blocks: Iterable[Block], out: Console | None = None) -> None:
    out = out or console()
    after_table = False
    for block in blocks:
        if isinstance(block, Table):
            if not after_table:
                out.print()
            _table(out, block)
        else:
            style = f"{'bold' if block.strong else ''} {_STYLES.get(block.tone, '')}".strip()
            unwrapped = block.to_copy or not out.is_terminal
            out.print(Text(_legible(block.text, out), style), soft_wrap=unwrapped)
        after_table = isinstance(block, Table)


def on_one_screen(blocks: Iterable[Block]) -> Iterator[Block]:
    """A terminal wraps long lines itself. In a file or a pipe, these are wrapped at 100 columns."""
    for block in blocks:
        if isinstance(block, Line) and not sys.stdout.isatty():
            parts = textwrap.wrap(_legible(block.text, console()), _SCREEN, break_on_hyphens=False)
            yield from (replace(block, text=part) for part in parts)
        else:
            yield block


def say(text: str, stderr: bool = False) -> None:
    show([Line(text)], console(stderr))


def warn(warnings: Iterable[str]) -> None:
    show([Line(f"warning: {text}", tone="doubtful") for text in warnings], console(stderr=True))


def _table(out: Console, table: Table) -> None:
    """Optional columns go while it is too wide. Text is folded, and a number is never cut."""
    kept, texts = table.as_text()
    cells = [[_legible(cell, out) for cell in row] for row in texts]
    widths, headers = [], []
    for i, header in enumerate(table.headers):
        width = max((cell_len(row[i]) for row in cells), default=0)
        headers.append(_on_two_lines(_legible(header, out), width if i else max(width, _NARROWEST)))
        widths.append(max(width, *map(cell_len, headers[-1].split("\n")), 1))

    def excess() -> int:
        return sum(widths[i] + 2 for i in kept) - 2 - out.width

    left_out = []
    for column in table.optional:
        if excess() > 0:
            kept.remove(column)
            left_out.append(column)
    foldable = [i for i in table.left if i in kept]
    while excess() > 0 and foldable and max(widths[i] for i in foldable) > _NARROWEST:
        widths[max(foldable, key=widths.__getitem__)] -= 1
    grid = rich.table.Table(
        box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True, show_edge=False
    )
    grid.width = out.width + excess()
    for i in kept:
        grid.add_column(
            Text(headers[i]),
            justify="left" if i in table.left else "right",
            width=widths[i],
            overflow="fold",
        )
    for row in cells:
        grid.add_row(*(Text(row[i], _STYLES.get(VERDICT_TONES.get(row[i]), "")) for i in kept))
    out.print(grid, crop=False)
    if left_out:
        names = "; ".join(table.headers[i] for i in sorted(left_out))
        show([Line(f"A wider window also shows: {names}.", tone="faint")], out)
    out.print()


def _on_two_lines(header: str, room: int) -> str:
    """A header that is wider than the ``room`` that its cells need is broken between words."""
    width = max(room, 1)
    while (
        len(lines := textwrap.wrap(header, width, break_long_words=False, break_on_hyphens=False))
        > 2
    ):
        width += 1
    return "\n".join(lines)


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


@contextmanager
def sweep_progress(quiet: bool) -> Iterator[Progress | None]:
    """A bar on a terminal. In a batch job's log, a line now and then."""
    began = said = monotonic()
    before: int | None = None

    def log(done: int, total: int) -> None:
        nonlocal said, before
        before = done if before is None else before
        if monotonic() - said >= _LOG_EVERY and before < done < total:
            said = monotonic()
            left = words.time(round((said - began) * (total - done) / (done - before)))
            say(f"Sweeping: {done / total:.0%} done, about {left} left", stderr=True)

    with progress_bar("Sweeping", quiet) as bar:
        yield None if quiet else bar or log
