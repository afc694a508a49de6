"""The versions of everything that a result's last digits may depend on."""

from __future__ import annotations

import platform
from collections.abc import Mapping
from functools import cache
from importlib import metadata

from qcalsim.version import __version__

_LIBRARIES = ("numpy", "scipy", "simpy", "networkx", "numba", "pandas", "topohub")


@cache
def versions() -> dict[str, str]:
    found = {
        "qcalsim": __version__,
        "python": platform.python_version(),
        "platform": f"{platform.system()} {platform.machine()}",
    }
    for name in _LIBRARIES:
        try:
            found[name] = metadata.version(name)
        except metadata.PackageNotFoundError:
            continue
    return found


def changed_versions(saved: Mapping[str, str]) -> dict[str, tuple[str, str | None]]:
    """Those of ``saved`` that differ here: what each was, and what it is."""
    now = versions()
    return {name: (was, now.get(name)) for name, was in saved.items() if was != now.get(name)}
