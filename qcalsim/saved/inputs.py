"""The files that a scenario refers to, and the copies of them that a saved folder keeps."""

from __future__ import annotations

import os
import re
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path, PureWindowsPath
from typing import Any

from qcalsim.basics.frames import FRAMES
from qcalsim.errors import InputError
from qcalsim.io.folders import (
    INPUTS,
    REPLAY,
    WRITTEN,
    checksum,
    document_text,
    json_text,
    read_document,
)
from qcalsim.io.logs.log_files import log_files
from qcalsim.loading.scenarios import read_scenario
from qcalsim.physics.trace import Trace
from qcalsim.saved.environment import versions
from qcalsim.scenario.scenario import Scenario

_PLUGIN = re.compile(r"(\w+(?:\.\w+)*):\w+")
_PLUGIN_KEYS = ("allocator", "plugin", "measures")


def file_checksums(data: Any, folder: Path) -> dict[str, str]:
    """Of each data file and plug-in module that can be read, under the name that a scenario's plain
    ``data`` gives. Its paths start from ``folder``."""
    files = _inputs(data, folder).values()
    return {name: checksum(_content(path)) for paths in files for name, path in paths}


def plugins_named(data: Any) -> set[str]:
    """Each "module:function" in a scenario's plain data."""
    found = set()

    def note(key: str, text: str) -> str:
        if key in _PLUGIN_KEYS and _PLUGIN.fullmatch(text):
            found.add(text)
        return text

    _map_text(data, note)
    return found


def _content(path: Path) -> bytes:
    return FRAMES.get(path.name) or path.read_bytes()


def _inputs(data: Any, folder: Path) -> dict[str, list[tuple[str, Path]]]:
    """For each path or plug-in that the scenario gives: its files, each with its own name. A
    folder or a pattern has several."""
    found = {}

    def note(key: str, text: str) -> str:
        name, places = text, []
        if key == "path":
            places = [folder / os.path.expanduser(t) for t in (text, text.replace("\\", "/"))]
        elif key in _PLUGIN_KEYS and (plugin := _PLUGIN.fullmatch(text)):
            name = plugin[1].replace(".", "/") + ".py"
            places = [folder / name, Path(name)]
        if path := next((p for p in places if p.name in FRAMES or os.path.isfile(p)), None):
            found[name] = [(name, path)]
        elif key == "path":
            with suppress(InputError):
                logs = enumerate(filter(os.path.isfile, log_files(places[-1])))
                found[name] = [(f"{text}/{i:04}-{path.name}", path) for i, path in logs]
        return text

    _map_text(data, note)
    return found


def replay_files(scenario: Scenario, **facts: Any) -> dict[str, str | bytes]:
    """The `inputs` folder, and ``replay.json`` with any ``facts`` about how the job was run.

    The scenario there has its overrides in it, and points at the copies of its files.
    """
    files: dict[str, str | bytes] = {}
    renamed, taken = {}, {"scenario.json", "original.toml"}
    inputs = _inputs(scenario.to_dict(), scenario._origin.folder)
    for number, (given, paths) in enumerate(inputs.items(), 1):
        if [name for name, _ in paths] != [given]:
            renamed[given] = f"file-{number}/*"
            for name, log in paths:
                files[f"{INPUTS}/file-{number}/{name.removeprefix(given + '/')}"] = log.read_bytes()
            continue
        path = PureWindowsPath(given)  # which reads either kind of slash
        name = path.as_posix()
        if path.anchor or ".." in path.parts or name.startswith("~") or name.lower() in taken:
            name = f"file-{number}/{path.name}"
        if name != Path(given).as_posix():
            renamed[given] = name
        taken.add(name.lower())
        files[f"{INPUTS}/{name}"] = _content(paths[0][1])
    data = _with_paths_moved(scenario.to_dict(), renamed)
    files[WRITTEN] = json_text(data)
    if scenario._origin.text:
        files[f"{INPUTS}/original.toml"] = scenario._origin.text
    record = {
        "versions": versions(),
        "inputs": {name: checksum(content) for name, content in files.items()},
        "renamed": list(renamed.values()),
        "moved": renamed,
        "python": [],
        **facts,
    }
    return {**files, REPLAY: document_text(record)}


def with_saved_inputs(scenario: Scenario, folder: Path) -> Scenario:
    """A scenario that was read from a saved ``folder``, pointing at the copies of its files. The
    logs of traces are the only data files that a resolved scenario still names."""
    origin = replace(scenario._origin, folder=(folder / INPUTS).absolute())
    tables: list[Any] = [scenario.link, *scenario.links, *(scenario.routines or ())]
    drifts = [drift for table in tables for drift in (table.drift, table.actual_drift)]
    if any(isinstance(drift, Trace) for drift in drifts):
        moved = read_document(folder / REPLAY, {"moved": dict})["moved"]
        scenario = read_scenario(_with_paths_moved(scenario.to_dict(), moved))
    scenario._origin = origin
    return scenario


def _with_paths_moved(data: Any, moved: Mapping[str, str]) -> Any:
    """A scenario's plain data, with its files at their new places."""
    return _map_text(data, lambda key, text: moved.get(text, text) if key == "path" else text)


def _map_text(data: Any, change: Callable[[str, str], str], key: str = "") -> Any:
    """``change`` is given each text, and the last part of the key that it stands under."""
    if isinstance(data, dict):
        return {k: _map_text(v, change, k.rpartition(".")[2].lower()) for k, v in data.items()}
    if isinstance(data, list):
        return [_map_text(item, change, key) for item in data]
    return change(key, data) if isinstance(data, str) else data
