"""The built-in modes, protocols and allocators, under the names that a scenario uses.

To build in a new one, write its file and add one line here. Each is named as a user's plug-in is,
and is imported when it is first used.
"""

from __future__ import annotations

import pkgutil
from typing import Any

MODES = {
    "none": "qcalsim.policies.periodic:NeverCalibrate",
    "spc": "qcalsim.policies.periodic:CommonCycle",
    "uspc": "qcalsim.policies.periodic:OwnCycles",
    "aligned": "qcalsim.policies.periodic:AlignedCycles",
    "triggered": "qcalsim.policies.triggered:TriggeredPolicy",
    "adaptive": "qcalsim.policies.adaptive.policy:AdaptivePolicy",
    "recorded": "qcalsim.policies.recorded:RecordedPolicy",
}

PROTOCOLS = {
    "coincident": "qcalsim.protocols.coincident:Coincident",
    "swap-asap": "qcalsim.protocols.repeaters:SwapAsap",
    "nested": "qcalsim.protocols.repeaters:Nested",
}

ALLOCATORS = {
    "ref": "qcalsim.planning.allocators.rules:ref",
    "qlo": "qcalsim.planning.allocators.qlo:qlo",
    "min": "qcalsim.planning.allocators.rules:minimum",
    "gro": "qcalsim.planning.allocators.rules:gro",
    "num": "qcalsim.planning.allocators.joint.for_key:num",
    "slsqp": "qcalsim.planning.allocators.slsqp:slsqp",
    "fixed": "qcalsim.planning.allocators.rules:fixed",
}

ALLOCATOR_KEYS = {
    "num": ("schedule.routes", "schedule.objective", "demands.weight", "demands.min_rate"),
}
"""The scenario keys that only some allocators read."""


def built_in(table: dict[str, str], name: str) -> Any:
    """The class or function that ``name`` stands for in one of the tables above."""
    return pkgutil.resolve_name(table[name])
