"""Opening a saved folder in order to run it again."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from qcalsim.errors import InputError
from qcalsim.io.folders import INPUTS, REPLAY, WRITTEN, checksum, read_document, read_manifest
from qcalsim.loading.scenarios import read_scenario
from qcalsim.saved.differences import Difference, file_difference
from qcalsim.saved.inputs import with_saved_inputs
from qcalsim.saved.worker_versions import merged_versions, read_worker_versions
from qcalsim.scenario.scenario import Scenario

KINDS = {"run": "run", "plan": "allocate", "comparison": "compare", "sweep": "sweep"}
"""What can be replayed, and the command that makes each."""
_RESOLVED = "scenario.json"


class SavedFolder:
    def __init__(self, folder: Path) -> None:
        manifest = read_manifest(folder)
        self.path, self.kind, self._files = folder, manifest["kind"], manifest["files"]
        if self.kind not in KINDS:
            raise InputError(f"a saved {self.kind} cannot be replayed", file=str(folder))
        if self.kind == "sweep" and not (folder / "summary.json").is_file():
            raise InputError(
                "the sweep has not finished; run it again to carry on", file=str(folder)
            )
        shape = {"versions": dict, "inputs": dict, "renamed": list, "python": list}
        more = {"methods": dict} if self.kind == "comparison" else {}
        self.record: dict[str, Any] = read_document(folder / REPLAY, shape | more)
        workers = read_worker_versions(folder) if self.kind == "sweep" else []
        self.record["versions"] = merged_versions([self.record["versions"], *workers])

    def resolved(self) -> Scenario:
        """What was run. It refers to no file but a trace's log or a plug-in's module."""
        return self._scenario(_RESOLVED)

    def written(self) -> Scenario:
        """The scenario before it was resolved, with its copies of the input files."""
        return self._scenario(WRITTEN)

    def _scenario(self, name: str) -> Scenario:
        if not (self.path / name).is_file():
            raise InputError("no such file", file=str(self.path / name))
        return with_saved_inputs(read_scenario(self.path / name), self.path)

    def changed_input(self) -> Difference | None:
        """The first copy of an input file that is no longer as it was saved."""
        present = {p.relative_to(self.path).as_posix(): p for p in (self.path / INPUTS).rglob("*")}
        for name, saved in self.record["inputs"].items():
            path = present.get(name)
            now = checksum(path.read_bytes()) if path and path.is_file() else "missing"
            if now != saved:
                return Difference(name, "its checksum", str(saved)[:12], now[:12])
        return None

    def compared(self, files: Mapping[str, str | bytes]) -> list[str]:
        """Those of ``files`` that hold saved results, summaries first."""
        names = [name for name in files if name in self._files and name != _RESOLVED]
        if not names:
            raise InputError("its manifest lists no results", file=str(self.path))
        return sorted(names, key=lambda name: (name != "summary.json", name.endswith(".csv")))

    def difference(self, files: Mapping[str, str | bytes]) -> Difference | None:
        """The first place at which the saved results are not ``files``."""
        found = (file_difference(self.path, name, files[name]) for name in self.compared(files))
        return next(filter(None, found), None)
