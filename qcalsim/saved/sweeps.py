"""A sweep's folder, which grows as work arrives. docs/reference/saved-folders.md describes it."""

from __future__ import annotations

import json
from collections import defaultdict
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from typing import Any

from qcalsim.analysis.samples import EPOCH_COLUMNS, PATH_COLUMNS
from qcalsim.errors import InputError, dotted, shown
from qcalsim.io import folders
from qcalsim.io.folders import INPUTS, Files, checksum
from qcalsim.loading.scenarios import read_scenario
from qcalsim.notes import option
from qcalsim.released import OLD_SWEEP_LAYOUT, with_trace_starts
from qcalsim.saved.differences import first_difference
from qcalsim.saved.environment import changed_versions, versions
from qcalsim.saved.inputs import file_checksums, replay_files
from qcalsim.saved.journal import Journal, encode
from qcalsim.saved.worker_versions import WORKERS, read_worker_versions, write_worker_versions
from qcalsim.scenario.scenario import Scenario

EFFORT = ("replications", "precision", "max_replications", "tolerance", "limits")
"""Keys that say how much to simulate and how to judge it. No replication depends on them."""
_LAYOUT = {"paths": PATH_COLUMNS, "epochs": EPOCH_COLUMNS}
LAYOUT_NAME = checksum(json.dumps(_LAYOUT))[:6]
"""Marks a replication's record, so that one with other columns is run again and not misread."""
FREE = (*EFFORT, "settle", "description", "record", "sweep")
"""Keys that may change in a folder that is carried on."""
_RESTARTS = "restarts.json"
_STUDY, _POINTS, _REPLICATIONS = "study.json", "points.jsonl", "replications.jsonl"
BUSY = ".unfinished"
"""Present while the folder has work that its table lacks."""


class SweepFolder:
    """The finished work of one study. Only the holder of the folder's lock has one."""

    def __init__(self, folder: Path, inputs: Files, points: Journal, replications: Journal) -> None:
        self._inputs = inputs
        self._folder, self._points, self._replications = folder, points, replications
        self.records: dict[tuple[str, str], dict[str, Any]] = {
            (record["id"], record["effort"]): record for record, _ in points
        }
        """The last record of each point at each effort."""
        self.places: dict[str, dict[int, tuple[int, int]]] = defaultdict(dict)
        """Where each point's replications are, by number."""
        self.warnings: list[str] = []
        self.workers = read_worker_versions(folder)
        """Each different set of versions that has done some of the work."""
        self.restarts: dict[str, int] | None = None
        """By the hash of some code of the user's: how often its saved work has been set aside."""
        if (folder / _RESTARTS).is_file():
            saved = folders.read_document(folder / _RESTARTS, {"restarts": dict})["restarts"]
            if not all(isinstance(count, int) for count in saved.values()):
                raise InputError("is damaged", ("restarts",), str(folder / _RESTARTS))
            self.restarts = saved

    def save_restarts(self, restarts: dict[str, int]) -> None:
        self.restarts, text = restarts, folders.document_text({"restarts": restarts})
        with _writing(self._folder):
            folders.add_files(self._folder, "sweep", {_RESTARTS: text})

    def first_replications(self, wanted: set[str]) -> dict[str, dict[str, Any]]:
        """The first saved record of a replication, for each point ``wanted`` that has one."""
        found: dict[str, dict[str, Any]] = {}
        for record, _ in self._replications if wanted else ():
            if record["id"] in wanted and record["layout"] == LAYOUT_NAME:
                found.setdefault(record["id"], record)
        return found

    def copy_work(self, new_ids: Mapping[str, str]) -> None:
        """Save the work of some points again, each under another identity."""
        with _writing(self._folder):
            for record, _ in self._replications if new_ids else ():
                if record["id"] in new_ids:
                    self._replications.append(encode(record | {"id": new_ids[record["id"]]}))
        for record in [each for each in self.records.values() if each["id"] in new_ids]:
            self.add_point(record | {"id": new_ids[record["id"]]})

    def add_worker(self, used: dict[str, str]) -> None:
        if used not in self.workers:
            self.workers.append(used)
            with _writing(self._folder):
                write_worker_versions(self._folder, self.workers)

    def begin(self, wanted: set[str]) -> None:
        """Take up the points ``wanted``, and find the replications that they have already."""
        if wanted:
            with _writing(self._folder):
                (self._folder / BUSY).touch()
        for record, place in self._replications if wanted else ():
            if record["id"] in wanted and record["layout"] in (LAYOUT_NAME, OLD_SWEEP_LAYOUT):
                self.places[record["id"]][record["number"]] = place

    def replications(self, point: str) -> dict[int, bytes]:
        return {n: self._replications.line(place) for n, place in self.places[point].items()}

    def add_replication(self, point: str, number: int, line: bytes) -> None:
        if number not in self.places[point]:
            with _writing(self._folder):
                self.places[point][number] = self._replications.append(line)

    def add_point(self, record: dict[str, Any]) -> None:
        key = record["id"], record["effort"]
        if self.records.get(key) != record:
            with _writing(self._folder):
                self._points.append(encode(record))
        self.records[key] = record
        self.places.pop(record["id"], None)

    def finish(self, tables: Mapping[str, str | bytes]) -> None:
        """Write the tables. If they have changed, pictures of the old ones go."""
        files = {**self._inputs, **tables}
        with _writing(self._folder):
            self._points.sync()
            self._replications.sync()
            same = all(
                (self._folder / name).is_file()
                and checksum((self._folder / name).read_bytes()) == checksum(text)
                for name, text in tables.items()
            )
            if not same:
                keep = {_STUDY, _POINTS, _REPLICATIONS, _RESTARTS, WORKERS, *files}
                folders.remove_files(self._folder, keep)
            folders.add_files(self._folder, "sweep", files)
            (self._folder / BUSY).unlink(missing_ok=True)


@contextmanager
def open_sweep(
    folder: Path,
    scenario: Scenario,
    overwrite: bool,
    python: list[str],
    has_instances: bool = False,
) -> Iterator[SweepFolder]:
    """Lock the folder, and begin the study there or make sure that it is the one begun.
    ``python`` names what the sweep was given in Python, which a folder cannot hold. If it
    ``has_instances`` from a function, each point answers for its own scenario and files."""
    if overwrite and scenario._origin.folder.resolve() == (folder / INPUTS).resolve():
        raise InputError("starting afresh here would delete the scenario itself", file=str(folder))
    with ExitStack() as stack:
        with _writing(folder):
            if not (folder / folders.MANIFEST).is_file():
                folders.check_target(folder, overwrite)
            folder.mkdir(parents=True, exist_ok=True)
            stack.enter_context(folders.locked(folder))
            study = _study(scenario)
            study["has_instances"] = has_instances
            if (folder / folders.MANIFEST).is_file():
                if overwrite:
                    folders.remove_files(folder)
                else:
                    study = _carried_on(folder, study)
            files = {_STUDY: folders.json_text(study)}
            folders.add_files(folder, "sweep", files, listed=(_POINTS, _REPLICATIONS))
            points, replications = (
                stack.enter_context(closing(Journal(folder / name)))
                for name in (_POINTS, _REPLICATIONS)
            )
        inputs = replay_files(scenario, python=python)  # as they are now
        opened = SweepFolder(folder, inputs, points, replications)
        if changed := changed_versions(study["versions"]):
            listed = ", ".join(f"{name} {was}" for name, (was, _) in changed.items())
            opened.warnings.append(f"This sweep was begun with other versions: {listed}.")
        yield opened


def begun_with_own_seeds(folder: Path) -> bool:
    """Whether the folder holds a sweep whose points each have a seed of their own."""
    if not (folder / _STUDY).is_file():
        return False
    return not folders.read_document(folder / _STUDY, {"sweep": dict})["sweep"].get("same_seed")


def _study(scenario: Scenario) -> dict[str, Any]:
    assert scenario.sweep is not None
    return {
        "format_version": folders.FORMAT_VERSION,
        "scenario": _fixed(scenario),
        "sweep": {"simulate": scenario.sweep.simulate, "same_seed": scenario.sweep.same_seed},
        "files": file_checksums(scenario.to_dict(), scenario._origin.folder),
        "versions": versions(),
        "layouts": {LAYOUT_NAME: _LAYOUT},
    }


def _fixed(scenario: Scenario) -> dict[str, Any]:
    keys = with_trace_starts(scenario.to_dict())
    return {key: value for key, value in keys.items() if key not in FREE}


def _carried_on(folder: Path, study: dict[str, Any]) -> dict[str, Any]:
    kind = folders.read_manifest(folder)["kind"]
    if kind != "sweep":
        raise InputError(f"the folder holds a saved {kind}; {_afresh()}", file=str(folder))
    if not any(
        (folder / n).is_file() and (folder / n).stat().st_size for n in (_POINTS, _REPLICATIONS)
    ):
        return study  # nothing was finished, so nothing can be mixed up
    shape = dict.fromkeys(("scenario", "sweep", "files", "versions", "layouts"), dict)
    saved = folders.read_document(folder / _STUDY, shape)
    if saved.get("has_instances") and study.get("has_instances"):
        study = study | {key: saved[key] for key in ("scenario", "files")}
    if saved["scenario"] != study["scenario"]:  # a later version may have more defaults
        saved["scenario"] = _fixed(read_scenario(saved["scenario"]))
    before, now = ({**each["scenario"], "sweep": each["sweep"]} for each in (saved, study))
    edited = [n for n, new in study["files"].items() if saved["files"].get(n, new) != new]
    if difference := first_difference(before, now):
        key, *values = difference
        was, is_now = ("not set" if value is None else shown(value) for value in values)
        change = f"{dotted(key)} was {was} and is now {is_now}"
    elif edited:
        change = f"{edited[0]} has changed"
    else:
        return saved | {key: saved[key] | study[key] for key in ("files", "layouts")}
    raise InputError(f"the folder holds a different study: {change}; {_afresh()}", file=str(folder))


@contextmanager
def _writing(folder: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(
            f"cannot be written: {error.strerror or error}. Finished work is kept: put that "
            "right, and run the sweep again to carry on",
            file=str(folder),
        ) from None


def _afresh() -> str:
    return f"choose another folder, or pass {option('force')} to start afresh"
