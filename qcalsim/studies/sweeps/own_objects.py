"""The allocators and policies that a sweep is given in Python."""

from __future__ import annotations

import copy
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from qcalsim.errors import InputError
from qcalsim.loading.overrides import split_key
from qcalsim.loading.own_code import OwnCode, is_policy
from qcalsim.loading.scenarios import read_scenario
from qcalsim.registry import ALLOCATORS, MODES, built_in
from qcalsim.scenario.scenario import Scenario
from qcalsim.scenario.sweep import Sweep, arranged

_METHOD_KEYS = (("schedule", "allocator"), ("schedule", "mode"), ("policy",))


def name_of(value: Any) -> str | None:
    """What the table calls an allocator or a policy; None for a plain value."""
    if not (callable(value) or is_policy(value)):
        return None
    function = value.func if isinstance(value, partial) else value
    name = str(getattr(function, "__name__", type(value).__name__)).strip("<>")
    return f"own {name}" if name in ALLOCATORS or name in MODES else name


@dataclass
class OwnObjects:
    """A sweep's table holds their names."""

    methods: dict[str, Any] = field(default_factory=dict)
    """Allocators and policies, by name."""
    rows: Callable[..., list[Any]] | None = None
    """Makes a point's rows, in place of planning. The swept keys are then its parameters."""

    def named(self, over: Sweep | Mapping[str, Any]) -> dict[str, Any]:
        """The table of what is swept, with each object taken in and replaced by its name."""
        table = arranged(dict(over) if isinstance(over, Sweep) else over)
        table["grid"] = {
            key: [self._take(key, value) for value in values]
            for key, values in table["grid"].items()
        }
        if isinstance(table.get("points"), list):
            table["points"] = [
                {key: self._take(key, x) for key, x in point.items()}
                if isinstance(point, Mapping)
                else point
                for point in table["points"]
            ]
        return table

    def _take(self, key: str, value: Any) -> Any:
        if not (name := name_of(value)):
            return value
        if split_key(key) not in _METHOD_KEYS or isinstance(value, type):
            raise InputError(
                "takes no function or class. An allocator or a policy object goes under "
                "schedule.allocator or policy",
                ("sweep", key),
            )
        names = [name, *(f"{name} {number}" for number in range(2, len(self.methods) + 2))]
        name = next(each for each in names if self.methods.get(each, value) is value)
        self.methods[name] = value
        return name

    def is_method(self, key: str, value: Any) -> bool:
        return isinstance(value, str) and value in self.methods and split_key(key) in _METHOD_KEYS

    def at_point(
        self, base: Scenario, values: Mapping[str, Any], seed: int, allow_plugins: bool
    ) -> tuple[Scenario, Any, OwnCode]:
        """A point's scenario, its own allocator if it has one, and the rest of its own code."""
        own = [self.methods[x] for key, x in values.items() if self.is_method(key, x)]
        plain = {key: x for key, x in values.items() if not self.is_method(key, x)}
        policy = next(filter(is_policy, own), None)
        allocator = next((each for each in own if not is_policy(each)), None)
        with suppress(Exception):  # or its state would depend on which points ran before
            allocator = copy.deepcopy(allocator)
        scenario = read_scenario(base, {**plain, "seed": seed})
        if own and "schedule.mode" not in plain:  # as in a comparison, it replaces the mode
            mode = built_in(MODES, scenario.schedule.mode)().model()
            if not mode.keeps_cycles or (allocator and not mode.uses_allocator):
                scenario = read_scenario(scenario, {"schedule.mode": "uspc"})
        return scenario, allocator, OwnCode(policy=policy, allow_plugins=allow_plugins)
