"""The scenarios that a user's function makes, one for each seed."""

from __future__ import annotations

import json
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

from qcalsim.io.folders import INPUTS, WRITTEN, checksum
from qcalsim.loading.scenarios import Source, read_scenario
from qcalsim.saved.inputs import file_checksums, replay_files
from qcalsim.saved.sweeps import FREE
from qcalsim.scenario.scenario import Scenario
from qcalsim.studies.sweeps.points import Point, without_sweep


class Instances:
    """Calls the function once for each seed, in this process, so that all methods meet the same
    instance even if it draws from a generator of its own."""

    def __init__(self, make: Callable[[int], Source]) -> None:
        self._make = make
        self._made: dict[int, Scenario] = {}
        self._checksums: dict[int, dict[str, str]] = {}
        self._copies: dict[int, dict[str, bytes]] = {}
        self._contents: dict[bytes, bytes] = {}  # so that a file which seeds share is held once
        self.failures: dict[int, BaseException] = {}
        """What the function raised, by seed."""

    def scenario(self, seed: int) -> Scenario:
        if seed not in self._made:
            made = self._made[seed] = read_scenario(self._make(seed))
            self._checksums[seed] = _files(made)
            for name, content in replay_files(made).items() if self._checksums[seed] else ():
                data = content.encode() if isinstance(content, str) else content
                self._copies.setdefault(seed, {})[name] = self._contents.setdefault(data, data)
        return self._made[seed]

    def given_to(self, points: Sequence[Point], base: Scenario, scratch: Path) -> list[Point]:
        """The points, each with its instance, and identified by that and by its files."""
        seeds = dict.fromkeys(point.seed for point in points)
        for seed in seeds:
            try:
                self.scenario(seed)
            except (Exception, SystemExit) as error:
                self.failures[seed] = error
        usual = base.to_dict()
        found = {}
        for seed in seeds.keys() - self.failures.keys():
            data = without_sweep(self._made[seed]).to_dict()
            # More replications in every instance are more effort, and not other points.
            shared = {key for key in FREE if data.get(key) == usual.get(key)}
            own = {key: data.get(key) for key in (data.keys() | FREE) - shared}
            text = json.dumps([own, self._checksums[seed]], sort_keys=True)
            found[seed] = without_sweep(self._with_its_files(seed, scratch)), checksum(text)

        def given(point: Point) -> Point:
            if point.seed in self.failures:
                return point.told_apart_by("no instance")
            instance, content = found[point.seed]
            swept_files = file_checksums(point.values, instance._origin.folder)
            return replace(point, instance=instance).told_apart_by(content, point.seed, swept_files)

        return list(map(given, points))

    def _with_its_files(self, seed: int, scratch: Path) -> Scenario:
        """If the function wrote over an instance's files for a later seed, it gets copies."""
        made, folder = self._made[seed], scratch / str(seed)
        if not self._checksums[seed] or _files(made) == self._checksums[seed]:
            return made
        for name, content in self._copies[seed].items():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            (folder / name).write_bytes(content)
        copy = read_scenario(folder / WRITTEN)
        copy._origin = replace(made._origin, folder=folder / INPUTS)
        return copy


def _files(scenario: Scenario) -> dict[str, str]:
    return file_checksums(scenario.to_dict(), scenario._origin.folder)
