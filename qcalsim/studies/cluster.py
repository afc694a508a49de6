"""A Dask cluster as a pool of workers."""

from __future__ import annotations

import logging
import pkgutil
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import contextmanager
from time import monotonic
from typing import Any

from qcalsim.errors import InputError
from qcalsim.studies.pools import Pool
from qcalsim.version import __version__

_CONNECT_TIMEOUT = 10  # seconds
_ASK_EVERY = 2.0  # seconds between looks at a cluster's workers, which come and go
_VERSION = "qcalsim.studies.sweeps.jobs:__version__"  # finding it imports all that a job needs
_log = logging.getLogger(__name__)


class _Cluster(Pool):
    def __init__(self, client: Any) -> None:
        self._client, self.executor = client, client.get_executor(pure=False)
        self._threads, self._asked = 1, -float("inf")
        self._sound: set[str] = set()  # addresses of workers that have this qcalsim
        self._empty = False

    def size(self) -> int:
        return self._threads

    def check_workers(self) -> None:
        if monotonic() - self._asked < _ASK_EVERY:
            return
        with self._reachable():
            threads = self._client.nthreads()
        if not threads and not self._empty:
            _log.warning("The Dask cluster has no workers. The sweep waits until one joins.")
        if new := sorted(threads.keys() - self._sound):
            self._check_installs(new)
        self._threads, self._empty = max(sum(threads.values()), 1), not threads
        self._asked = monotonic()

    def _check_installs(self, addresses: list[str]) -> None:
        """A worker without qcalsim cannot even unpack a job, so it would never report failure."""
        with self._reachable():
            answers = self._client.run(
                pkgutil.resolve_name, _VERSION, workers=addresses, on_error="return"
            )
        for address, answer in answers.items():
            if answer == __version__:
                self._sound.add(address)
            elif not isinstance(answer, OSError):  # which means that the worker has just left
                fault = "has qcalsim" if isinstance(answer, str) else "cannot import qcalsim:"
                raise InputError(
                    f"the Dask worker at {address} {fault} {answer}. Install qcalsim "
                    f"{__version__} for every worker, and restart them. Finished work is kept"
                )

    def room(self) -> int:
        return 2 * self.size() + 8  # a queue is what makes an adaptive cluster grow

    def submit(self, function: Callable[..., Any], *arguments: Any) -> Future[Any]:
        parcel = self._packed(function)
        with self._reachable():
            future: Future[Any] = self.executor.submit(parcel, *arguments)
        return future

    def result(self, future: Future[Any]) -> Any:
        from distributed import KilledWorker

        with self._reachable():
            return None if isinstance(future.exception(), KilledWorker) else future.result()

    @contextmanager
    def _reachable(self) -> Iterator[None]:
        try:
            yield
        except InputError:
            raise
        except Exception as error:
            cause = str(error) or "its jobs were cancelled"
            raise InputError(
                f"the Dask cluster failed: {cause}. It must stay up, and "
                "have this version of qcalsim throughout. Finished work is kept"
            ) from None


@contextmanager
def cluster_pool(client: Any) -> Iterator[Pool]:
    """``client`` is a Dask ``Client``, which is left open, or a scheduler's address."""
    if isinstance(client, str):
        own, log = _connect(client), logging.getLogger("distributed.client")
        try:
            with cluster_pool(own) as pool:
                yield pool
        finally:
            # If the scheduler is gone, closing logs pages of tracebacks over our one message.
            was, log.disabled = log.disabled, True
            own.close()
            log.disabled = was
        return
    if not hasattr(client, "get_executor"):
        raise InputError(f"client must be a Dask Client or an address, not {type(client).__name__}")
    cluster = _Cluster(client)
    try:
        yield cluster
    finally:
        if client.status == "running":
            cluster.executor.shutdown(wait=False)


def _connect(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            'a cluster needs Dask: in the folder of qcalsim, pip install ".[dask]"'
        ) from None
    if not address.strip():
        raise InputError("the Dask scheduler's address is empty")
    try:
        return Client(address, timeout=_CONNECT_TIMEOUT, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"no Dask scheduler answers at {address}: {error}") from None
