"""What a topology file reads as, apart from any scenario."""

from __future__ import annotations

import os
from collections.abc import Mapping
from typing import Any

from qcalsim.errors import InputError, dotted
from qcalsim.loading.networks import build_network, topohub_paths
from qcalsim.loading.overrides import split_key
from qcalsim.loading.scenarios import read_scenario
from qcalsim.scenario.scenario import Origin
from qcalsim.scenario.topology import Topology


def read_topology(
    source: str | os.PathLike[str], overrides: Mapping[str, Any] | None = None
) -> Topology:
    """The nodes, links and warnings of a topology file, or of a network in topohub.

    ``overrides`` sets keys of `[network]` and `[limits]`, as in ``{"network.length_unit": "m"}``.
    """
    for key in map(split_key, overrides or ()):
        if key[0] not in ("network", "limits"):
            raise InputError(f"{dotted(key)} plays no part here; only network and limits do")
    network: dict[str, Any] = {"kind": "file", "path": source}
    if isinstance(source, str) and not os.path.exists(source):
        sets = {name.partition("/")[0] for name in topohub_paths()}
        if source.lower().partition("/")[0] in sets and "." not in source:
            network = {"kind": "topohub", "name": source}
    scenario = read_scenario({"network": network}, overrides)
    scenario._origin = Origin()  # so that messages name the file as the caller did
    return build_network(scenario)
