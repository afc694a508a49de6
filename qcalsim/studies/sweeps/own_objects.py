"""What a sweep is given in Python: a function that makes the scenario, allocators and policies."""

from __future__ import annotations

import inspect
import pickle
import sys
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import partial
from types import CodeType
from typing import Any

from qcalsim.errors import InputError
from qcalsim.io.folders import checksum
from qcalsim.loading.overrides import split_key
from qcalsim.loading.own_code import OwnCode, is_policy
from qcalsim.loading.scenarios import Source, read_scenario
from qcalsim.registry import ALLOCATORS, MODES, built_in
from qcalsim.scenario.scenario import Record, Scenario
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
    """A sweep's table holds their names. A point is run again once one of them has been edited."""

    make: Callable[..., Source] | None = None
    methods: dict[str, Any] = field(default_factory=dict)
    """Allocators and policies, by name."""
    rows: Callable[..., list[Any]] | None = None
    """Makes a point's rows, in place of planning. The swept keys are then its parameters."""
    _fingerprints: dict[str | None, str] = field(default_factory=dict)

    def __bool__(self) -> bool:
        return bool(self.make or self.methods)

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

    def fingerprint(self, values: Mapping[str, Any]) -> str:
        """Of the code and data that a point's objects use; empty if it has none."""
        used: dict[str | None, Any] = {None: self.make} if self.make else {}
        used |= {x: self.methods[x] for key, x in values.items() if self.is_method(key, x)}
        for name in used.keys() - self._fingerprints.keys():
            self._fingerprints[name] = checksum("\n".join(_parts(used[name], {})))
        return "".join(self._fingerprints[name] for name in used)

    def instance(self, seed: Any) -> Scenario:
        assert self.make
        return read_scenario(self.make(seed))

    def at_point(
        self, base: Scenario, values: Mapping[str, Any], seed: int, allow_plugins: bool
    ) -> tuple[Scenario, Any, OwnCode]:
        """A point's scenario, its own allocator if it has one, and the rest of its own code."""
        if self.make:
            base = self.instance(seed).model_copy(update={"sweep": None, "record": Record()})
        own = [self.methods[x] for key, x in values.items() if self.is_method(key, x)]
        plain = {key: x for key, x in values.items() if not self.is_method(key, x)}
        policy = next(filter(is_policy, own), None)
        allocator = next((each for each in own if not is_policy(each)), None)
        scenario = read_scenario(base, {**plain, "seed": seed})
        if own and "schedule.mode" not in plain:  # as in a comparison, it replaces the mode
            mode = built_in(MODES, scenario.schedule.mode)().model()
            if not mode.keeps_cycles or (allocator and not mode.uses_allocator):
                scenario = read_scenario(scenario, {"schedule.mode": "uspc"})
        return scenario, allocator, OwnCode(policy=policy, allow_plugins=allow_plugins)


def _parts(thing: Any, seen: dict[int, Any]) -> Iterator[str]:
    """Text that changes when an object's code or data does, and is the same in every process. Code
    of installed libraries goes by its name."""
    if isinstance(thing, str | bytes | int | float | None):
        yield repr(thing)
        return
    if id(thing) in seen:
        return
    seen[id(thing)] = thing  # kept, so that no other object gets its id
    inner: list[Any] = []
    if isinstance(thing, CodeType):
        inner = [thing.co_code, thing.co_names, thing.co_consts]
    elif inspect.ismodule(thing) or _is_installed(thing):
        yield thing.__name__
    elif inspect.isfunction(thing):
        cells = [cell.cell_contents for cell in thing.__closure__ or ()]
        used = [thing.__globals__.get(name) for name in _names(thing.__code__)]
        inner = [thing.__code__, thing.__defaults__, thing.__kwdefaults__, cells, used]
    elif isinstance(thing, type):
        inner = [thing.__bases__, {k: v for k, v in vars(thing).items() if k not in _OF_ANY_CLASS}]
    elif isinstance(thing, partial):
        inner = [thing.func, thing.args, thing.keywords]
    elif inspect.ismethod(thing):
        inner = [thing.__func__, thing.__self__]
    elif isinstance(thing, property | staticmethod | classmethod):
        inner = [thing.fget if isinstance(thing, property) else thing.__func__]
    elif isinstance(thing, Mapping | list | tuple):
        inner = list(thing.items() if isinstance(thing, Mapping) else thing)
    elif isinstance(thing, set | frozenset):
        inner = sorted(thing, key=repr)
    elif hasattr(thing, "__dict__"):
        inner = [type(thing), vars(thing)]
    else:
        try:
            yield checksum(pickle.dumps(thing))
        except (pickle.PickleError, TypeError):
            yield type(thing).__name__
    for each in inner:
        yield from _parts(each, seen)


_OF_ANY_CLASS = ("__dict__", "__weakref__", "__firstlineno__", "__slotnames__", "__module__")


def _names(code: CodeType) -> list[str]:
    nested = (each for each in code.co_consts if isinstance(each, CodeType))
    return [*code.co_names, *(name for each in nested for name in _names(each))]


def _is_installed(thing: Any) -> bool:
    """Whether it is a function or a class of Python, of qcalsim or of an installed library."""
    if not (inspect.isfunction(thing) or isinstance(thing, type)):
        return False
    package = (thing.__module__ or "").partition(".")[0]
    file = getattr(sys.modules.get(package), "__file__", None) or ""
    return package == "qcalsim" or package in sys.stdlib_module_names or "site-packages" in file
