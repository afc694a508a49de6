"""Where jobs run: in this process, or on this machine's cores. ``cluster`` adds Dask."""

from __future__ import annotations

import logging
import os
import signal
import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import BrokenExecutor, Future
from contextlib import contextmanager
from numbers import Integral
from time import monotonic
from typing import Any, TypeVar

from qcalsim.errors import InputError, shown
from qcalsim.studies import shipping

Task = TypeVar("Task")
Outcome = TypeVar("Outcome")

Progress = Callable[[int, int], None]
"""Told how many units of work are done, and of how many."""
PATIENCE = 2.0
"""Seconds of work after which a sweep is worth starting workers for."""
_log = logging.getLogger(__name__)


class Pool:
    """Runs each task at once, in this process."""

    has_sent = False
    """Whether any task has gone to another process."""
    _last_packed: tuple[Callable[..., Any], shipping.Parcel] | None = None

    def size(self) -> int:
        """How many tasks can run together."""
        return 1

    def room(self) -> int:
        """How many to have in hand, so that no worker waits for its next."""
        return 1

    def check_workers(self) -> None:
        """Called while work is waiting. It says so if the work cannot be done."""

    def submit(self, function: Callable[..., Any], *arguments: Any) -> Future[Any]:
        future: Future[Any] = Future()
        future.set_result(function(*arguments))
        return future

    def result(self, future: Future[Any]) -> Any:
        """What the task gave, or None if its worker died."""
        return future.result()

    def _packed(self, function: Callable[..., Any]) -> shipping.Parcel:
        """``function`` for another process. A run of tasks with the same one packs it once."""
        if not self._last_packed or self._last_packed[0] is not function:
            self._last_packed = function, self._pack(function)
        self.has_sent = True
        return self._last_packed[1]

    def _pack(self, function: Callable[..., Any]) -> shipping.Parcel:
        return shipping.pack(function)


class _Processes(Pool):
    """For its first ``patience`` seconds it works in this process, which may well be enough."""

    def __init__(self, workers: int, patience: float) -> None:
        self._workers, self._start = workers, monotonic() + patience
        self.executor: Any = None
        self._edits = shipping.edits_seen()

    def size(self) -> int:
        return self._workers

    def room(self) -> int:
        return 1 if monotonic() < self._start else 2 * self._workers

    def submit(self, function: Callable[..., Any], *arguments: Any) -> Future[Any]:
        if monotonic() < self._start:
            return super().submit(function, *arguments)
        try:
            parcel = self._packed(function)
        except InputError as error:
            _log.warning("One core does the work, since %s.", error)
            self._start = float("inf")
            return super().submit(function, *arguments)
        self.executor = _executor(self._workers, self._edits)
        try:
            future: Future[Any] = _submit(self.executor, parcel, *arguments)
        except BrokenExecutor as error:
            future = Future()
            future.set_exception(error)
        return future

    def _pack(self, function: Callable[..., Any]) -> shipping.Parcel:
        """These workers see the same files, so they need not prove that they have the modules."""
        return shipping.Parcel(shipping.pack(function).content)

    def result(self, future: Future[Any]) -> Any:
        return None if isinstance(future.exception(), BrokenExecutor) else future.result()


@contextmanager
def local_pool(workers: int, patience: float = 0.0) -> Iterator[Pool]:
    if workers == 1:
        yield Pool()
        return
    pool = _Processes(workers, patience)
    try:
        yield pool
    except BaseException:
        if pool.executor:
            pool.executor.shutdown(kill_workers=True)
        raise


def in_order(
    function: Callable[[Task], Outcome], tasks: Iterable[Task], workers: int
) -> Iterator[Outcome]:
    """``map``, on ``workers`` processes. Only a few results wait at a time."""

    def outcome(future: Future[Any]) -> Any:
        if (result := pool.result(future)) is None:
            raise InputError("a worker process died, perhaps for want of memory; use fewer workers")
        return result

    check_workers(workers)
    waiting: deque[Future[Any]] = deque()
    with local_pool(workers) as pool:
        for task in tasks:
            waiting.append(pool.submit(function, task))
            if len(waiting) >= pool.room():
                yield outcome(waiting.popleft())
        while waiting:
            yield outcome(waiting.popleft())


def core_count() -> int:
    from loky import cpu_count

    return int(cpu_count())


def check_workers(workers: int) -> None:
    if not isinstance(workers, Integral) or workers < 1:
        raise InputError(f"workers must be at least 1, not {shown(workers)}")


def _executor(workers: int, edits: int) -> Any:
    """The shared executor, started afresh if one of its processes has died.

    It is also started afresh in a new working directory, where plug-ins are looked for, and after
    more ``edits`` to the user's modules, which its processes may have imported.
    """
    # loky, unlike multiprocessing, works from notebooks and from scripts with no main guard.
    from loky import get_reusable_executor

    setting = os.getpid(), os.getcwd(), edits
    return get_reusable_executor(workers, initializer=_serve, initargs=setting)


def _submit(pool: Any, function: Callable[..., Any], *arguments: Any) -> Any:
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


def _serve(parent: int, folder: str, _edits: int) -> None:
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
