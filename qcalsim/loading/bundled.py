"""The scenarios that come with the package."""

from __future__ import annotations

import tomllib
from pathlib import Path

_PACKAGE = Path(__file__).parent.parent
# A wheel carries the repository's `scenarios` folder inside the package.
FOLDER = (_PACKAGE if (_PACKAGE / "scenarios").is_dir() else _PACKAGE.parent) / "scenarios"


def bundled_paths() -> dict[str, Path]:
    return {path.stem: path for path in sorted(FOLDER.glob("*.toml"))}


def examples() -> dict[str, str]:
    """The name and description of each bundled scenario."""
    return {
        name: tomllib.loads(path.read_text("utf-8"))["description"]
        for name, path in bundled_paths().items()
    }
