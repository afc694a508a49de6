"""The files that a scenario refers to, and the copies of them that a saved folder keeps."""

from __future__ import annotations

import os
import re
from collections.abc import Callable
from pathlib import Path, PureWindowsPath
from typing import Any

from qcalsim.io.folders import INPUTS, REPLAY, WRITTEN, checksum, document_text, json_text
from qcalsim.saved.environment import versions
from qcalsim.scenario.scenario import Scenario

_PLUGIN = re.compile(r"(\w+(?:\.\w+)*):\w+")
_PLUGIN_KEYS = ("allocator", "plugin", "measures")


def input_files(scenario: Scenario) -> dict[str, bytes]:
    """Each data file and plug-in module that can be read, under the name the scenario gives."""
    folder, places = scenario._origin.folder, {}

    def note(key: str, text: str) -> str:
        if key == "path":
            places[text] = [folder / os.path.expanduser(t) for t in (text, text.replace("\\", "/"))]
        elif key in _PLUGIN_KEYS and (plugin := _PLUGIN.fullmatch(text)):
            name = plugin[1].replace(".", "/") + ".py"
            places[name] = [folder / name, Path(name)]
        return text

    _map_text(scenario.to_dict(), note)
    found = {name: next(filter(os.path.isfile, paths), None) for name, paths in places.items()}
    return {name: path.read_bytes() for name, path in found.items() if path}


def replay_files(scenario: Scenario, **facts: Any) -> dict[str, str | bytes]:
    """The `inputs` folder, and ``replay.json`` with any ``facts`` about how the job was run.

    The scenario there has its overrides in it, and points at the copies of its files.
    """
    files: dict[str, str | bytes] = {}
    renamed, taken = {}, {"scenario.json", "original.toml"}
    for number, (given, content) in enumerate(input_files(scenario).items(), 1):
        path = PureWindowsPath(given)  # which reads either kind of slash
        name = path.as_posix()
        if path.anchor or ".." in path.parts or name.startswith("~") or name.lower() in taken:
            name = f"file-{number}/{path.name}"
        if name != Path(given).as_posix():
            renamed[given] = name
        taken.add(name.lower())
        files[f"{INPUTS}/{name}"] = content
    data = _map_text(
        scenario.to_dict(), lambda key, text: renamed.get(text, text) if key == "path" else text
    )
    files[WRITTEN] = json_text(data)
    if scenario._origin.text:
        files[f"{INPUTS}/original.toml"] = scenario._origin.text
    record = {
        "versions": versions(),
        "inputs": {name: checksum(content) for name, content in files.items()},
        "renamed": list(renamed.values()),
        "python": [],
        **facts,
    }
    return {**files, REPLAY: document_text(record)}


def _map_text(data: Any, change: Callable[[str, str], str], key: str = "") -> Any:
    """``change`` is given each text, and the last part of the key that it stands under."""
    if isinstance(data, dict):
        return {k: _map_text(v, change, k.rpartition(".")[2].lower()) for k, v in data.items()}
    if isinstance(data, list):
        return [_map_text(item, change, key) for item in data]
    return change(key, data) if isinstance(data, str) else data
