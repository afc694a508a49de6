"""The points of a sweep, each with an identity and a seed that depend on its values alone."""

from __future__ import annotations

import itertools
import json
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

from qcalsim.basics.frames import named
from qcalsim.basics.streams import Streams
from qcalsim.basics.validation import checked
from qcalsim.errors import InputError, Key, dotted, shown
from qcalsim.loading.named_links import LinkFinder, names_a_link
from qcalsim.loading.named_routines import entry_keys, names_a_routine
from qcalsim.loading.overrides import override, split_key
from qcalsim.loading.resolve import resolve
from qcalsim.loading.scenarios import read_scenario
from qcalsim.loading.unused import why_ignored
from qcalsim.notes import setting, unused_keys_in
from qcalsim.released import with_trace_starts
from qcalsim.scenario.scenario import Record, Scenario
from qcalsim.scenario.sweep import Sweep
from qcalsim.studies.sweeps.own_objects import OwnObjects

_SEED_BITS = 48  # a spreadsheet keeps fifteen digits


@dataclass(frozen=True)
class Point:
    id: str
    values: dict[str, Any]
    """Each swept key's value as the scenario reads it, tables before the keys inside them."""
    seed: int
    instance: Scenario | None = None
    """The scenario that a function made for its seed, which replaces the sweep's own."""

    def head(self, effort: str) -> dict[str, Any]:
        """What its saved record opens with."""
        return {"id": self.id, "effort": effort, "values": self.values, "seed": self.seed}

    def told_apart_by(self, *facts: Any) -> Point:
        """The same point, with an identity that also depends on ``facts``."""
        text = json.dumps([self.id, *facts], sort_keys=True)
        return replace(self, id=f"{Streams('point').number(text):032x}")


@dataclass(frozen=True)
class SweepPoints:
    keys: tuple[str, ...]
    points: list[Point]
    repeats: int
    """How many points were listed more than once, and so left out."""


def without_sweep(scenario: Scenario) -> Scenario:
    """What a point's values are set in."""
    return scenario.model_copy(update={"sweep": None, "record": Record()})


def lay_out(base: Scenario, sweep: Sweep, own: OwnObjects) -> SweepPoints:
    """Every point, in the order of the table. A key that no point can set is refused."""
    counts = [*map(len, sweep.grid.values()), *(span.count for span in sweep.spans.values())]
    if not counts and not sweep.points:
        raise InputError('has nothing to vary; add "link.calibration_time" = [0.1, 1]', ("sweep",))
    total = math.prod(counts) * max(len(sweep.points), 1)
    if total > base.limits.points:
        raise InputError(
            f"it has {total:,} points, past the limit of {base.limits.points:,}; "
            f"to raise it, use {setting('limits.points', total)}",
            ("sweep",),
        )
    axes = {**sweep.grid, **{name: span.values() for name, span in sweep.spans.items()}}
    reader = _Reader(base, own)
    points: dict[str, Point] = {}
    for listed in sweep.points or ({},):
        given = list(_flat(listed))
        for combination in itertools.product(*axes.values()):
            values = reader.read([*given, *zip(axes, combination, strict=True)])
            point = _point(values, reader.names, base.seed, sweep.same_seed)
            points.setdefault(point.id, point)
    reader.check()
    return SweepPoints(tuple(reader.names.values()), list(points.values()), total - len(points))


def refuse_ignored_keys(base: Scenario, layout: SweepPoints) -> None:
    """Each point has its own seed, so a key with no effect would give a trend of pure noise."""
    reasons: dict[str, str | None] = dict.fromkeys(layout.keys)
    for point in layout.points:
        if not (keys := [key for key in reasons if key in point.values]):
            continue
        try:
            system = resolve(read_scenario(base, point.values))
        except InputError:
            continue  # the point fails by itself
        for key in keys:
            reasons[key] = why_ignored(system, split_key(key))
            if key in unused_keys_in(system.warnings):
                reasons[key] = reasons[key] or "every link has its own"
            if not reasons[key]:
                del reasons[key]
    for key, reason in reasons.items():
        if reason:
            raise InputError(f"has no effect at any point: {reason}", ("sweep", key))


def _point(values: dict[Key, Any], names: dict[Key, str], root: int, same_seed: bool) -> Point:
    # Saved folders depend on this recipe: it must never change.
    text = json.dumps(
        {dotted(key): with_trace_starts(values[key]) for key in values}, sort_keys=True
    )
    seed = values.get(("seed",), root)
    if not same_seed or not isinstance(seed, int):
        seed = Streams(root, "sweep").number(text) >> (128 - _SEED_BITS)
    identity = f"{Streams('point').number(text):032x}"
    return Point(identity, {names[key]: named(value) for key, value in values.items()}, seed)


def _flat(table: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Nested tables as dotted keys. A table that names its own sort replaces the old one whole."""
    for given, value in table.items():
        name = prefix + given.strip().lower()
        parts = {str(part).lower() for part in value} if isinstance(value, Mapping) else set()
        whole = "." in given or "model" in parts or (name == "network" and "kind" in parts)
        if parts and not whole:
            yield from _flat(value, f"{name}.")
        else:
            yield name, value


class _Reader:
    """Reads values as the scenario would, so that "100 ms" and 0.1 are the same point."""

    def __init__(self, base: Scenario, own: OwnObjects) -> None:
        self._own = own
        self._data, self._links = base.to_dict(), LinkFinder(base._origin)
        self.names: dict[Key, str] = {}
        """Each key as it was first spelled."""
        self._keys: dict[str, Key] = {}
        self._alone: dict[tuple[Key, str], Any] = {}
        self._usable: set[Key] = set()
        self._faults: dict[Key, InputError] = {}

    def read(self, settings: list[tuple[str, Any]]) -> dict[Key, Any]:
        given: dict[Key, Any] = {}
        for name, value in settings:
            if (key := self._key(name)) in given:
                raise InputError("is given twice for one point", ("sweep", name))
            given[key] = value
        order = sorted(given, key=lambda key: (len(key), "*" not in key, dotted(key)))
        given = {key: given[key] for key in order}
        return {key: self._value(key, given) for key in order}

    def check(self) -> None:
        for key, error in self._faults.items():
            if key not in self._usable:
                inner = "" if error.key == key else f"{dotted(error.key)}: "
                raise InputError(inner + error.cause, ("sweep", self.names[key]))

    def _key(self, name: str) -> Key:
        if name not in self._keys:
            key = self._keys[name] = split_key(name)
            if key[0] in ("sweep", "record"):
                raise InputError("cannot be swept: it changes no result", ("sweep", name))
            self.names.setdefault(key, name)
        return self._keys[name]

    def _value(self, key: Key, point: dict[Key, Any]) -> Any:
        value = point[key]
        if self._own.rows or self._own.is_method(dotted(key), value):
            return value
        if (seen := (key, repr(value))) not in self._alone:
            # One table is much quicker to check than a whole scenario.
            table = {name: item for name, item in self._data.items() if name == key[0]}
            table = self._data if names_a_link(key) else table
            self._alone[seen] = _read(table, {key: value}, key, self._links)
        read = self._alone[seen]
        if isinstance(read, InputError):  # it may need the point's other values
            plain = {k: x for k, x in point.items() if not self._own.is_method(dotted(k), x)}
            whole = _read(self._data, plain, key, self._links)
            if isinstance(whole, InputError):
                self._faults.setdefault(key, read)
                return _printable(value)
            read = whole
        self._usable.add(key)
        return read


def _read(data: Any, values: dict[Key, Any], key: Key, links: LinkFinder) -> Any:
    """The value at ``key`` once ``values`` are set and checked, or the error."""
    try:
        places = {}
        for each, value in values.items():
            data, place = links.place(data, each)
            for entry in entry_keys(data, place) if names_a_routine(place) else [place]:
                data, places[each] = override(data, entry, value), entry
        data = checked(Scenario, data).to_dict()
    except InputError as error:
        return error
    if values[key] is None and names_a_routine(key):
        return None  # another entry may have moved up into its place
    try:
        for part in places[key]:
            data = data[0 if part == "*" else part]
    except IndexError:
        return InputError("there is no item to set", key)
    except (KeyError, TypeError):  # a key that was removed, or one that is read into another
        return _printable(values[key])
    return data


def _printable(value: Any) -> Any:
    try:
        return json.loads(json.dumps(value, allow_nan=False))
    except (TypeError, ValueError):
        if callable(value):
            raise InputError(
                'a function cannot be saved; name it as "package.module:function"', ("sweep",)
            ) from None
        return shown(value)
