"""Running a saved folder again: as it was, or with something changed."""

from __future__ import annotations

import json
import os
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, replace
from itertools import groupby
from operator import itemgetter
from typing import TYPE_CHECKING, Any

from qcalsim.analysis.aims import KEY
from qcalsim.analysis.intervals import difference_interval
from qcalsim.analysis.paired import paired_differences, same_paths
from qcalsim.analysis.result import Result
from qcalsim.basics.notebook import Displayed
from qcalsim.basics.plain_data import frame, plain
from qcalsim.errors import InputError
from qcalsim.io.folders import INPUTS, WRITTEN, Files, csv_text, document_text
from qcalsim.io.text import user_path
from qcalsim.loading.resolve import resolve
from qcalsim.loading.scenarios import read_scenario
from qcalsim.notes import for_reader, setting
from qcalsim.planning.plan import Plan
from qcalsim.released import OldReplayMembers
from qcalsim.saved.differences import Difference
from qcalsim.saved.environment import changed_versions
from qcalsim.saved.replayable import KINDS, SavedFolder
from qcalsim.scenario.scenario import Scenario
from qcalsim.simulation.requests import stream_names
from qcalsim.studies.comparison import Comparison, compare
from qcalsim.studies.planning import allocate
from qcalsim.studies.pools import Progress
from qcalsim.studies.run import simulate
from qcalsim.studies.saving import result_files, to_files
from qcalsim.studies.sweeps.study import run_sweep
from qcalsim.studies.sweeps.table import SweepResult

if TYPE_CHECKING:
    import pandas as pd

Outcome = Plan | Result | Comparison | SweepResult


@dataclass(frozen=True, eq=False, repr=False)
class Replay(Displayed, OldReplayMembers):
    """A saved job done again, and any what-if on it."""

    kind: str
    """What the folder holds: a run, plan, comparison or sweep."""
    outcome: Outcome
    """The saved job, done again."""
    compared: tuple[str, ...]
    """The files that were compared."""
    difference: Difference | None
    """The first place at which it differs from what was saved, by more than rounding."""
    versions: dict[str, tuple[str, str | None]]
    """Libraries whose versions differ: the saved one, and the one here."""
    overrides: dict[str, Any] = field(default_factory=dict)
    what_if: Result | None = None
    """The run with ``overrides``, if there are any."""
    rows: list[dict[str, Any]] = field(default_factory=list)
    """Its paired differences from the saved run."""
    warnings: tuple[str, ...] = ()

    def __repr__(self) -> str:
        changed = f", and with {', '.join(self.overrides)} changed" if self.overrides else ""
        return f"<Replay of a {self.kind}: {self.difference or 'identical'}{changed}>"

    @property
    def identical(self) -> bool:
        return self.difference is None

    @property
    def cause(self) -> str | None:
        """Why the results differ, if qcalsim's own version explains it."""
        changed_input = self.difference and self.difference.file.startswith(f"{INPUTS}/")
        if self.identical or changed_input or "qcalsim" not in self.versions:
            return None
        saved, now = self.versions["qcalsim"]
        others = len(self.versions) > 1
        return (
            f"qcalsim's version is {'probably ' if others else ''}the cause: this {self.kind} was "
            f"saved by {saved}, and this is {now}. A later version corrects results that an "
            "earlier one got wrong; the manual's page on replay lists them."
        )

    @property
    def differences(self) -> pd.DataFrame:
        """A what-if's rows: one per measure, for the whole network and then for each path."""
        return frame(self.rows).astype({"path": "Int64"} if self.rows else {})

    def to_dict(self) -> dict[str, Any]:
        """The document that ``qcalsim replay --json`` prints."""
        document = {
            "kind": self.kind,
            "identical": self.identical,
            "compared": self.compared,
            "difference": self.difference and asdict(self.difference),
            "versions": {k: {"saved": old, "now": new} for k, (old, new) in self.versions.items()},
            "cause": self.cause,
            "warnings": self.warnings,
        }
        if self.what_if:
            document["overrides"] = json.loads(json.dumps(plain(self.overrides), default=str))
            document |= {"differences": self.rows, "run": self.what_if.to_dict()}
        return plain(document)

    def to_files(self) -> tuple[str, Files]:
        """The what-if with its differences, or else the job as it came out this time."""
        kind, files = to_files(self.what_if or self.outcome)
        if self.what_if:
            document = {key: value for key, value in self.to_dict().items() if key != "run"}
            files["what_if.json"] = document_text(document)
            files["differences.csv"] = csv_text(self.differences)
        return kind, files


def replay(
    folder: str | os.PathLike[str],
    overrides: Mapping[str, Any] | None = None,
    *,
    workers: int | None = 1,
    progress: Progress | None = None,
    allow_plugins: bool = False,
    **objects: Any,
) -> Replay:
    """Do a saved run, plan, comparison or sweep again, and compare the results with those saved.

    With ``overrides`` (dotted keys, as for ``load``) a run is also repeated with those changes, on
    the same random streams. ``objects`` are the Python objects that the job was given, such as
    ``allocator=`` or ``model=``; a folder cannot hold them.
    """
    saved = SavedFolder(user_path(folder))
    _check(saved, bool(overrides), objects)
    options = {"workers": workers, "progress": progress, "allow_plugins": allow_plugins, **objects}
    changed, warnings = _changed_scenario(saved, overrides) if overrides else (None, [])

    outcome = _again(saved, options)
    files = result_files(outcome)
    difference = saved.changed_input() or saved.difference(files)
    versions = changed_versions(saved.record["versions"])
    done = Replay(saved.kind, outcome, tuple(saved.compared(files)), difference, versions)
    if changed is None or not isinstance(outcome, Result):
        return done

    if not ({"replications", "precision"} & changed._origin.overridden or changed.settles):
        changed = read_scenario(changed, {"replications": len(outcome.samples), "precision": None})
    before, after = outcome, simulate(changed, **options)
    if before.scenario.to_dict() == after.scenario.to_dict():
        warnings.append("These settings change nothing that is simulated.")
    # A saved run is drawn again, or drawn further, to pair it with every one of the what-if's.
    longer = len(after.samples) > len(before.samples)
    if not after.lattice and (not changed.settles if before.lattice else longer):
        more = {"replications": len(after.samples), "precision": None}
        before = simulate(read_scenario(saved.resolved(), more), **options)
    return replace(
        done,
        overrides=dict(overrides or {}),
        what_if=after,
        rows=_differences(before, after),
        warnings=(*warnings, *_cautions(before, after), *after.warnings),
    )


def _differences(before: Result, after: Result) -> list[dict[str, Any]]:
    """If either run asks for key, its row comes first for the network, and for each path."""
    rows = paired_differences(before, after)
    if not (before.scenario.asks_for_key or after.scenario.asks_for_key):
        return rows
    groups, same = (before.samples.group, after.samples.group), same_paths(before, after)
    count = min(len(before.samples), len(after.samples)) if groups[0] == groups[1] else None
    old, new = (KEY.by_path(each)[:count] for each in (before, after))
    found = []
    for path, (first, *others) in groupby(rows, itemgetter("path")):
        if path is None:
            was, now = old.sum(axis=1), new.sum(axis=1)
        else:
            was, now = old[:, same[path]], new[:, path]
        change = difference_interval(was, now, groups)
        assert change
        key = {"measure": KEY.name, "before": float(was.mean()), "after": float(now.mean())}
        key |= {"difference": change.mean, "ci_low": change.low, "ci_high": change.high}
        found += [first | key, first, *others]
    return found


def _check(saved: SavedFolder, what_if: bool, objects: Mapping[str, Any]) -> None:
    name, needed = str(saved.path), saved.record["python"]
    if what_if and saved.kind != "run":
        raise InputError(
            f"a what-if needs a saved run, and this is a {saved.kind}. To change it, use: "
            f"qcalsim {KINDS[saved.kind]} {saved.path / WRITTEN} {setting('KEY', 'VALUE')}",
            file=name,
        )
    if "objects" in needed:
        raise InputError(
            "this sweep was made with functions or objects given in Python, which a folder cannot "
            "hold. To repeat it, call qcalsim.sweep with the same again",
            file=name,
        )
    if missing := [str(each) for each in needed if objects.get(str(each)) is None]:
        arguments = ", ".join(f"{each}=..." for each in missing)
        flag = for_reader(", or --model MODULE:FUNCTION", "") if missing == ["model"] else ""
        raise InputError(
            f"this {saved.kind} was made with its own {' and '.join(missing)}, given in Python, "
            f"which a folder cannot hold. Give the same again: qcalsim.replay(folder, {arguments})"
            f"{flag}",
            file=name,
        )
    if extra := [each for each in objects if each not in needed]:
        raise InputError(f"this {saved.kind} was not made with its own {extra[0]}", file=name)


def _again(saved: SavedFolder, options: dict[str, Any]) -> Outcome:
    if saved.kind == "run":
        return simulate(saved.resolved(), **options)
    if saved.kind == "plan":
        own = {key: value for key, value in options.items() if key not in ("workers", "progress")}
        return allocate(saved.resolved(), **own)
    if saved.kind == "comparison":
        methods = {label: str(method) for label, method in saved.record["methods"].items()}
        baseline = saved.record.get("baseline")
        named: dict[str, Any] = {"methods": methods, "baseline": baseline and str(baseline)}
        return compare(saved.resolved(), **named | options)
    scenario = saved.written()
    swept = json.dumps(scenario.to_dict().get("sweep"))
    if any(json.dumps(name) in swept for name in saved.record["renamed"]):
        raise InputError(
            "this sweep varies files outside its scenario's folder. Their copies have other "
            "paths, which would give the points other seeds, so it cannot be replayed",
            file=str(saved.path),
        )
    result = run_sweep(scenario, replaying=True, **options)
    if unasked := [row for row in result.failures if row["error_code"] == "plugins"]:
        raise InputError(unasked[0]["error"], file=str(saved.path))
    return result


def _changed_scenario(
    saved: SavedFolder, overrides: Mapping[str, Any]
) -> tuple[Scenario, list[str]]:
    """The what-if's scenario, checked before any work is done, and warnings about it."""
    if changed := saved.changed_input():
        raise InputError(
            "it is not as it was saved, so a what-if would change more than was asked. Restore "
            "it; to try another file, override its path",
            file=str(saved.path / changed.file),
        )
    written, resolved = read_scenario(saved.written(), {"sweep": None}), saved.resolved()
    warnings = []
    try:
        same = _reads_as(written, resolved)
    except InputError:
        same = False
    if not same:
        warnings.append(
            "The saved inputs no longer read as they did for the run, so the changes are made to "
            "scenario.json, in which the network and demands are already spelled out."
        )
    # Time 0 stays where it was, whichever dated files the what-if has.
    base = read_scenario(written, {"start_date": resolved.start_date}) if same else resolved
    scenario = read_scenario(base, _from_here(overrides))
    resolve(scenario)
    return scenario, warnings


def _reads_as(written: Scenario, resolved: Scenario) -> bool:
    """Apart from the sources' settings that the plan chose, which a what-if chooses again."""
    system = resolve(written)
    now, saved = system.scenario.to_dict(), resolve(resolved).scenario.to_dict()
    for link, entry in zip(system.hops, saved.get("links", ()), strict=False):
        if link.has_free_setting:
            entry.pop("setting", None)
    return now == saved


def _from_here(value: Any, key: str = "") -> Any:
    """A new file is looked for in the working directory, before the saved inputs."""
    if isinstance(value, Mapping):
        return {name: _from_here(item, str(name)) for name, item in value.items()}
    is_path = key.lower().rpartition(".")[2] == "path" and isinstance(value, str | os.PathLike)
    return os.path.abspath(value) if is_path and os.path.isfile(value) else value


def _cautions(before: Result, after: Result) -> list[str]:
    cautions = []
    if before.samples.group != after.samples.group:
        cautions.append(
            "The two runs were settled with different phases, so their differences are not "
            "paired. Set replications to pair them."
        )
    if before.scenario.seed != after.scenario.seed:
        cautions.append("The seed is changed, so the two runs share no arrivals, outages or drift.")
    same = same_paths(before, after)
    old, new = (stream_names(each.scenario.demands) for each in (before, after))
    if any(new[i] != old[j] and after.scenario.demands[i].arrival_rate for i, j in same.items()):
        cautions.append(
            "A stream of requests has other arrivals than in the saved run: its random numbers "
            "depend on its order among the demands between the same nodes, and that has changed."
        )
    if alone := len(before.checks) + len(after.checks) - 2 * len(same):
        cautions.append(f"Paths in only one of the runs count in the totals alone: {alone:,}.")
    return cautions
