"""Work spread over processes, with results in order."""

from __future__ import annotations

import os
import signal
import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from numbers import Integral
from typing import Any, TypeVar

from qcalsim.errors import InputError, shown

Task = TypeVar("Task")
Outcome = TypeVar("Outcome")

Progress = Callable[[int, int], None]
"""Told how many units of work are done, and of how many."""


def core_count() -> int:
    from loky import cpu_count

    return int(cpu_count())


def check_workers(workers: int) -> None:
    if not isinstance(workers, Integral) or workers < 1:
        raise InputError(f"workers must be at least 1, not {shown(workers)}")


def process_pool(workers: int) -> Any:
    """The shared executor, started afresh if one of its processes has died.

    It is also started afresh in a new working directory, where plug-ins are looked for.
    """
    # loky, unlike multiprocessing, works from notebooks and from scripts with no main guard.
    from loky import get_reusable_executor

    return get_reusable_executor(workers, initializer=_serve, initargs=(os.getpid(), os.getcwd()))


def submit(pool: Any, function: Callable[..., Any], *arguments: Any) -> Any:
    """``pool.submit``. A worker that it starts is deaf to Ctrl-C from its first instant."""
    if os.name != "posix":
        return pool.submit(function, *arguments)
    from multiprocessing import resource_tracker

    resource_tracker.ensure_running()  # starting it later would undo the mask
    before = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    try:
        return pool.submit(function, *arguments)
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _serve(parent: int, folder: str) -> None:
    """Work in the parent's ``folder``, leave Ctrl-C to it, and do not outlive it."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    os.chdir(folder)
    sys.stdout = sys.stderr  # the parent's may be for JSON alone
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if os.name == "posix":
        threading.Thread(target=watch, daemon=True).start()


def in_order(
    function: Callable[[Task], Outcome], tasks: Iterable[Task], workers: int
) -> Iterator[Outcome]:
    """``map``, on ``workers`` processes. Only a few results wait at a time."""
    check_workers(workers)
    if workers == 1:
        yield from map(function, tasks)
        return
    pool = process_pool(workers)
    waiting: deque[Any] = deque()
    try:
        for task in tasks:
            waiting.append(submit(pool, function, task))
            if len(waiting) > 2 * workers:
                yield waiting.popleft().result()
        while waiting:
            yield waiting.popleft().result()
    except BaseException:
        pool.shutdown(kill_workers=True)
        raise
