"""Work spread over processes, with results in order."""

from __future__ import annotations

import signal
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from typing import Any, TypeVar

from qcalsim.errors import InputError

Task = TypeVar("Task")
Outcome = TypeVar("Outcome")

Progress = Callable[[int, int], None]
"""Told how many units of work are done, and of how many."""


def core_count() -> int:
    from loky import cpu_count

    return int(cpu_count())


def _leave_interrupts_to_parent() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)


def in_order(
    function: Callable[[Task], Outcome], tasks: Iterable[Task], workers: int
) -> Iterator[Outcome]:
    """``map``, on ``workers`` processes. Only a few results wait at a time."""
    if workers < 1:
        raise InputError(f"workers must be at least 1, not {workers}")
    if workers == 1:
        yield from map(function, tasks)
        return
    # loky, unlike multiprocessing, works from notebooks and from scripts with no main guard.
    from loky import get_reusable_executor

    pool = get_reusable_executor(workers, initializer=_leave_interrupts_to_parent)
    waiting: deque[Any] = deque()
    try:
        for task in tasks:
            waiting.append(pool.submit(function, task))
            if len(waiting) > 2 * workers:
                yield waiting.popleft().result()
        while waiting:
            yield waiting.popleft().result()
    except BaseException:
        pool.shutdown(kill_workers=True)
        raise
