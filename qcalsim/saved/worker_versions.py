"""The versions that a sweep's work was done with, which need not be those of its own process."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from pathlib import Path

from qcalsim.errors import InputError
from qcalsim.io.folders import add_files, document_text, read_document
from qcalsim.saved.environment import versions

WORKERS = "workers.json"


def read_worker_versions(folder: Path) -> list[dict[str, str]]:
    """Each different set of versions that has done work for the sweep in ``folder``."""
    path = folder / WORKERS
    found = read_document(path, {"versions": list})["versions"] if path.is_file() else []
    if not all(isinstance(each, dict) for each in found):
        raise InputError("is damaged", ("versions",), str(path))
    return list(found)


def write_worker_versions(folder: Path, workers: list[dict[str, str]]) -> None:
    add_files(folder, "sweep", {WORKERS: document_text({"versions": workers})})


def merged_versions(sets: Iterable[Mapping[str, str]]) -> dict[str, str]:
    """One entry a library, such as ``"2.4.6 and 2.5.0"`` where the sets differ."""
    found: dict[str, set[str]] = {}
    for each in sets:
        for name, version in each.items():
            found.setdefault(name, set()).add(str(version))
    return {name: " and ".join(sorted(used)) for name, used in found.items()}


def version_warnings(workers: Iterable[Mapping[str, str]]) -> list[str]:
    """Names each library of which some worker had another version than this process has."""
    here = versions()
    other = merged_versions(
        {name: version for name, version in each.items() if version != here.get(name)}
        for each in workers
    )
    if not other:
        return []
    listed = ", ".join(
        f"{name} {used} ({here.get(name, 'not installed')} here)" for name, used in other.items()
    )
    return [
        f"Workers had other versions: {listed}. Random draws and last digits may differ between "
        "versions, so a replay may not give the same table."
    ]
