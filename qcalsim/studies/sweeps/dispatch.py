"""Handing jobs to a pool, and saving what comes back."""

from __future__ import annotations

import math
from collections import Counter, deque
from concurrent.futures import FIRST_COMPLETED, Future, wait
from dataclasses import replace
from functools import partial
from typing import Any

from qcalsim.errors import InputError
from qcalsim.loading.plugin_modules import Checksums
from qcalsim.notes import option
from qcalsim.saved.sweeps import SweepFolder
from qcalsim.studies.pools import Pool, Progress
from qcalsim.studies.sweeps.jobs import Job, Outcome, Study, work
from qcalsim.studies.sweeps.points import Point

_BATCH = 0.25  # of a time slice: what the cheap points in one task should add up to
_CHANCES = 2  # deaths, with no other job running, before a point takes the blame
_DIED = "its worker process died each time it was tried; it may have run out of memory"


class Dispatcher:
    """Finishes ``points``, out of a sweep of ``total``, and saves them under ``effort``.

    ``inputs`` are the study's files as it begins. Work done with other code is refused.
    """

    def __init__(
        self,
        study: Study,
        points: list[Point],
        total: int,
        effort: str,
        folder: SweepFolder,
        inputs: Checksums,
    ) -> None:
        self._study, self._effort, self._folder = study, effort, folder
        self._work = partial(work, study)  # one object, which a pool packs once
        self._code = dict(inputs)
        self._queue = deque(Job(point) for point in points)
        self._running: dict[Future[Any], list[Job]] = {}
        self._suspects: deque[Job] = deque()  # running when a worker died; each is tried alone
        self._alone: Future[Any] | None = None
        self._deaths: Counter[str] = Counter()
        self._blocks: Counter[str] = Counter()  # jobs that each paused point waits for
        self._pace = math.inf  # seconds that a point has lately taken
        self._open = {point.id for point in points}

        # Progress is counted in replications, so that it moves within a costly point too.
        self._weight = study.base.replications if study.simulate else 1
        self._total = total * self._weight
        folder.begin(self._open)
        self._done = self._total - sum(self._weight - self._credit(each) for each in self._open)

    def run(self, pool: Pool, progress: Progress | None) -> None:
        while True:
            if progress:
                progress(self._done, self._total)
            if not (self._queue or self._running or self._suspects):
                return
            pool.check_workers()
            if not self._suspects:
                while self._queue and len(self._running) < pool.room() and not self._alone:
                    self._submit(pool, self._batch(pool.size()))
            elif not self._running:
                self._alone = self._submit(pool, [self._suspects.popleft()])
            for future in wait(self._running, 1, FIRST_COMPLETED).done:
                self._receive(pool, future)

    def _batch(self, workers: int) -> list[Job]:
        fits = _BATCH * self._study.time_slice / self._pace
        size = max(1, min(int(fits), len(self._queue) // (2 * workers)))
        jobs = [self._queue.popleft()]
        while len(jobs) < size and not (jobs[0].numbers or self._queue[0].numbers):
            jobs.append(self._queue.popleft())
        return jobs

    def _submit(self, pool: Pool, jobs: list[Job]) -> Future[Any]:
        ready = [
            job if job.numbers else replace(job, known=self._folder.replications(job.point.id))
            for job in jobs
        ]
        future = pool.submit(self._work, ready)
        self._running[future] = jobs
        return future

    def _receive(self, pool: Pool, future: Future[Any]) -> None:
        jobs, outcomes = self._running.pop(future), pool.result(future)
        alone, self._alone = future is self._alone, None
        if outcomes is None:
            self._after_death(pool, jobs, alone)
            return
        self._queue.extendleft(reversed(jobs[len(outcomes) :]))
        if not jobs[0].numbers:
            self._pace = max(sum(each.seconds for each in outcomes) / len(outcomes), 1e-5)
        for job, outcome in zip(jobs, outcomes, strict=False):
            if job.point.id in self._open:
                self._save(job, outcome, pool.size())

    def _save(self, job: Job, outcome: Outcome, workers: int) -> None:
        point = job.point
        self._check_code(outcome.code)
        if outcome.fresh or "rows" in (outcome.record or ()):
            self._folder.add_worker(outcome.versions)
        before = self._credit(point.id)
        for number, line in outcome.fresh.items():
            self._folder.add_replication(point.id, number, line)
        self._done += self._credit(point.id) - before
        if job.numbers:
            # A block's error is left for the last job to meet, so that it is always the first.
            self._blocks[point.id] -= 1
            if not self._blocks[point.id]:
                self._queue.appendleft(Job(point))
        elif outcome.record is not None:
            self._finish(point, outcome.record)
        else:
            missing = [n for n in outcome.wanted if n not in self._folder.places[point.id]]
            size = max(1, min(outcome.block, math.ceil(len(missing) / workers)))
            blocks = [Job(point, missing[i : i + size]) for i in range(0, len(missing), size)]
            self._blocks[point.id] = len(blocks)
            self._queue.extendleft(reversed(blocks or [Job(point)]))

    def _check_code(self, code: Checksums) -> None:
        for name, checksum in code.items():
            if self._code.setdefault(name, checksum) != checksum:
                raise InputError(
                    "this plug-in file was edited during the sweep, or a worker has another copy "
                    "of it. Make it the same everywhere, as it was when the sweep began, and run "
                    "the sweep again to carry on",
                    file=name,
                )

    def _finish(self, point: Point, record: dict[str, Any]) -> None:
        self._done += self._weight - self._credit(point.id)
        self._open.remove(point.id)
        self._folder.add_point(point.head(self._effort) | record)

    def _after_death(self, pool: Pool, jobs: list[Job], alone: bool) -> None:
        point = jobs[0].point
        self._deaths[point.id] += alone
        if not alone or self._deaths[point.id] < _CHANCES:
            self._suspects += [job for job in jobs if job.point.id in self._open]
            return
        if pool.result(pool.submit(self._work, [])) is None:
            raise InputError(f"worker processes die even with no work; try {option('workers', 1)}")
        self._finish(point, {"error": _DIED})
        self._queue = deque(job for job in self._queue if job.point is not point)
        self._suspects = deque(job for job in self._suspects if job.point is not point)

    def _credit(self, point: str) -> int:
        return min(len(self._folder.places.get(point, ())), self._weight - 1)
