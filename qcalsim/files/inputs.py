"""The files that a scenario refers to, and the copies of them that a saved folder keeps."""

from __future__ import annotations

import re
from collections.abc import Callable
from pathlib import Path, PurePosixPath, PureWindowsPath
from typing import Any

from qcalsim.files.folders import json_text
from qcalsim.model.scenario import Scenario

INPUTS = "inputs"
WRITTEN = f"{INPUTS}/scenario.json"
_PLUGIN = re.compile(r"(\w+(?:\.\w+)*):\w+")
_PLUGIN_KEYS = ("allocator", "plugin")


def input_files(scenario: Scenario) -> dict[str, bytes]:
    """Each data file and plug-in module that can be read, under the name the scenario gives."""
    folder, places = scenario._origin.folder, {}

    def note(key: str, text: str) -> str:
        if key == "path":
            places[text] = [folder / Path(text).expanduser(), folder / text.replace("\\", "/")]
        elif key in _PLUGIN_KEYS and (plugin := _PLUGIN.fullmatch(text)):
            name = plugin[1].replace(".", "/") + ".py"
            places[name] = [folder / name, Path(name)]
        return text

    _map_text(scenario.to_dict(), note)
    found = {name: next(filter(Path.is_file, paths), None) for name, paths in places.items()}
    return {name: path.read_bytes() for name, path in found.items() if path}


def input_copies(scenario: Scenario) -> dict[str, str | bytes]:
    """The `inputs` folder: the scenario with its overrides, pointing at copies of its files."""
    contents, origin = input_files(scenario), scenario._origin
    names: dict[str, str] = {}
    taken = {"scenario.json", "original.toml"}
    for number, given in enumerate(contents, 1):
        path = PureWindowsPath(given)  # which reads either kind of slash
        name = path.as_posix()
        if path.anchor or ".." in path.parts or name.startswith("~") or name.lower() in taken:
            name = str(PurePosixPath(f"file-{number}", path.name))
        taken.add(name.lower())
        names[given] = name
    data = _map_text(
        scenario.to_dict(), lambda key, text: names.get(text, text) if key == "path" else text
    )
    files: dict[str, str | bytes] = {f"{INPUTS}/{names[n]}": contents[n] for n in contents}
    if origin.text:
        files[f"{INPUTS}/original.toml"] = origin.text
    return {**files, WRITTEN: json_text(data)}


def _map_text(data: Any, change: Callable[[str, str], str], key: str = "") -> Any:
    """``change`` is given each text, and the last part of the key that it stands under."""
    if isinstance(data, dict):
        return {k: _map_text(v, change, k.rpartition(".")[2].lower()) for k, v in data.items()}
    if isinstance(data, list):
        return [_map_text(item, change, key) for item in data]
    return change(key, data) if isinstance(data, str) else data
