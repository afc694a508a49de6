"""Whether the work that a sweep has saved is what the user's code gives now, in this process.

No hash sees all that code depends on, such as a file that it reads. So some saved work is also
done again here, and compared. Points that use the same code stand or fall together.
"""

from __future__ import annotations

import json
from collections import defaultdict
from collections.abc import Container, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

from qcalsim.errors import InputError, counted
from qcalsim.io.folders import checksum
from qcalsim.notes import option
from qcalsim.saved.differences import first_difference
from qcalsim.saved.inputs import plugins_named
from qcalsim.saved.journal import decode
from qcalsim.saved.sweeps import SweepFolder
from qcalsim.studies.sweeps.fingerprints import fingerprint
from qcalsim.studies.sweeps.jobs import Job, Study, work
from qcalsim.studies.sweeps.points import Point

_CHECKED = 3  # points of each group, spread from its first to its last


@dataclass
class _Group:
    """The points that use the same objects and plug-ins."""

    name: str
    code: str
    has_objects: bool
    places: list[int] = field(default_factory=list)


@dataclass(frozen=True)
class _Sample:
    """A little of a point's work: one replication, or else its predicted rows or its error."""

    number: int | None
    result: Any = None
    error: str | None = None

    def agrees_with(self, now: _Sample) -> bool:
        same = first_difference(self.result, now.result, results=True) is None
        return same and bool(self.error) == bool(now.error)


class OwnWork:
    def __init__(
        self,
        study: Study,
        points: Sequence[Point],
        folder: SweepFolder,
        effort: str,
        unmade: Container[int],
    ) -> None:
        """``unmade`` are the seeds that have no instance, and so cannot be run."""
        self._unmade = unmade
        self._study, self._folder, self._effort = study, folder, effort
        self._given, self.points = points, list(points)
        """The points, each identified by its code too."""
        self.warnings: list[str] = []
        self._groups = _groups(study, points)
        for group in self._groups:
            self._identify(group)

    def check_saved(self) -> None:
        """Before the sweep: set aside the saved work of code that now gives something else."""
        if self._study.own.methods or any(point.instance for point in self.points):
            self._take_over_older_work()
        checkable = [g for g in self._groups if g.has_objects or self._study.allow_plugins]
        saved = self._samples(self.points[i] for group in checkable for i in group.places)
        for group in checkable:
            done = [p for p in self._of(group) if p.id in saved and not saved[p.id].error]
            checked = _spread(done)
            if (found := self._first_to_differ(checked, saved)) is None:
                if done and group.has_objects:
                    self.warnings.append(
                        f"Saved work on {counted(len(done), 'point')} of {group.name} was reused: "
                        f"a check of {len(checked)} gave the same again. If a file that it reads "
                        f"has changed for the others only, pass {option('force')}."
                    )
            elif error := found[1].error:
                raise InputError(
                    f"{group.name} now fails at a point that it finished before: {error}. Finished "
                    f"work is kept: put that right, or pass {option('force')} to start afresh"
                )
            elif self._repeats(group, *found, f"Its saved work on {counted(len(done), 'point')}"):
                self._set_aside(group)
                self.warnings.append(
                    f"The saved results of {group.name} are not what it gives now, so its points "
                    "were run again."
                )

    def check_workers(self, done: Sequence[Point], can_redo: bool) -> list[Point]:
        """After workers have ``done`` some points: those that must be run in this process."""
        saved = self._samples(done) if any(g.has_objects for g in self._groups) else {}
        again = []
        for group in (each for each in self._groups if each.has_objects):
            theirs = [p for p in self._of(group) if p.id in saved]
            failed = [p for p in theirs if saved[p.id].error]
            checked = _spread([p for p in theirs if not saved[p.id].error]) + failed[:1]
            found = self._first_to_differ(checked, saved)
            if not found or not self._repeats(group, *found, "The workers' work"):
                continue
            outcome = "The table has the workers' results."
            if can_redo:
                self._set_aside(group)
                again += self._of(group)
                outcome = "Its points were run again here, on one core."
            self.warnings.append(
                f"On the workers, {group.name} gave other results than in this process. It may "
                f"use a file, a library or a setting that differs there. {outcome}"
            )
        return again

    def _of(self, group: _Group) -> list[Point]:
        return [self.points[i] for i in group.places if self.points[i].seed not in self._unmade]

    def _identify(self, group: _Group) -> None:
        restarts = (self._folder.restarts or {}).get(group.code, 0)
        for i in group.places if group.has_objects or restarts else ():
            self.points[i] = self._given[i].told_apart_by(group.code, restarts)

    def _set_aside(self, group: _Group) -> None:
        restarts = self._folder.restarts or {}
        self._folder.save_restarts(restarts | {group.code: restarts.get(group.code, 0) + 1})
        self._identify(group)

    def _take_over_older_work(self) -> None:
        """Version 0.3 identified these points in another way. Each is found by its values, and is
        taken over only if it comes out the same."""
        if self._folder.restarts is not None:
            return
        older = {
            _known_by(record["values"], record["seed"]): record["id"]
            for record in self._folder.records.values()
            if "rows" in record
        }
        pairs = [
            (older.get(_known_by(p.values, p.seed)), p)
            for p in self.points
            if p.seed not in self._unmade
        ]
        renamed = {old: point for old, point in pairs if old and old != point.id}
        saved = self._samples_by_id(set(renamed))
        same = {
            old: renamed[old].id
            for old, sample in saved.items()
            if sample.agrees_with(self._again(renamed[old], sample))
        }
        self._folder.copy_work(same)
        self._folder.save_restarts({})

    def _first_to_differ(
        self, points: Sequence[Point], saved: dict[str, _Sample]
    ) -> tuple[Point, _Sample] | None:
        fresh = ((point, self._again(point, saved[point.id])) for point in points)
        return next(((p, now) for p, now in fresh if not saved[p.id].agrees_with(now)), None)

    def _repeats(self, group: _Group, point: Point, sample: _Sample, kept: str) -> bool:
        """Whether the code gives ``sample`` once more. If not, running it again mends nothing."""
        if sample.agrees_with(self._again(point, sample)):
            return True
        self.warnings.append(
            f"Run twice on one point, {group.name} gave two results; it may draw random numbers "
            f"with no seed. {kept} is used unchecked, and a fresh sweep would differ."
        )
        return False

    def _samples(self, points: Iterable[Point]) -> dict[str, _Sample]:
        return self._samples_by_id({point.id for point in points})

    def _samples_by_id(self, wanted: set[str]) -> dict[str, _Sample]:
        found = {}
        for each in wanted:
            record = self._folder.records.get((each, self._effort), {})
            if "error_code" in record:  # one that killed its worker has none, and is not tried here
                found[each] = _Sample(0 if self._study.simulate else None, error=record["error"])
            elif "rows" in record and not self._study.simulate:
                found[each] = _Sample(None, record["rows"])
        for each, record in self._folder.first_replications(wanted).items():
            found[each] = _Sample(record["number"], record["data"])
        return found

    def _again(self, point: Point, like: _Sample) -> _Sample:
        (outcome,) = work(self._study, [Job(point, () if like.number is None else [like.number])])
        if like.number is not None and like.number in outcome.fresh:
            return _Sample(like.number, (decode(outcome.fresh[like.number]) or {})["data"])
        record = outcome.record or {}
        return _Sample(like.number, record.get("rows"), record.get("error"))


def _groups(study: Study, points: Sequence[Point]) -> list[_Group]:
    hashes = {name: fingerprint(method) for name, method in study.own.methods.items()}
    of_base = plugins_named(study.base.to_dict())
    of_seed = {p.seed: p.instance for p in points if p.instance}
    named = {seed: plugins_named(instance.to_dict()) for seed, instance in of_seed.items()}
    places = defaultdict(list)
    for i, point in enumerate(points):
        objects = {x for key, x in point.values.items() if study.own.is_method(key, x)}
        plugins = named.get(point.seed, of_base) | plugins_named(point.values)
        if names := tuple(sorted(objects | plugins)):
            places[names].append(i)
    return [
        _Group(
            " with ".join(names),
            checksum(json.dumps([hashes.get(name, name) for name in names]))[:32],
            any(name in hashes for name in names),
            own,
        )
        for names, own in places.items()
    ]


def _spread(points: Sequence[Point]) -> list[Point]:
    last = len(points) - 1
    places = {last * i // (_CHECKED - 1) for i in range(_CHECKED)} if points else ()
    return [points[i] for i in sorted(places)]


def _known_by(values: dict[str, Any], seed: int) -> str:
    return json.dumps([values, seed], sort_keys=True)
