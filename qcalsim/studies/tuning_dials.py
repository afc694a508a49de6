"""What a tuning can turn on each link and routine, and the overrides that set it."""

from __future__ import annotations

import math
from collections.abc import Iterator
from itertools import product
from typing import Any, NamedTuple

from qcalsim.basics.plain_data import Row
from qcalsim.basics.ticks import LONGEST_TIME
from qcalsim.loading.names import Names
from qcalsim.loading.resolve import resolve
from qcalsim.loading.scenarios import read_scenario
from qcalsim.physics.cycle import Cycle
from qcalsim.physics.link import Ends, Link, label
from qcalsim.physics.werner import to_fidelity, to_qber
from qcalsim.planning.plan import Plan
from qcalsim.scenario.scenario import Scenario
from qcalsim.studies.planning import allocate
from qcalsim.studies.trials import only_demands

Values = dict[Ends, Row]
"""For each link or routine, the scenario's keys to set."""
_USUAL_LOSS = 0.05  # where a search starts, on a link that the plan never calibrates
_SHOWN = ("trigger", "probe_interval", "activation_time", "setting")


class Turn(NamedTuple):
    """How far one part's dials are turned from where a plan puts them."""

    drift: float = 0.0
    """It drifts 2^(drift/2) times as far between calibrations: in time, or to a trigger in loss."""
    interval: float = 0.0
    """Its probe interval is 2^(interval/2) of the plan's activation time."""
    source: float = 0.0
    """Its source is turned up by this share of the measured range."""


Point = tuple[Turn, ...]
"""A turn for each of ``Dials.parts``."""


class Dials:
    """The sources' settings alone. A subclass adds the dials of one kind of schedule, which are
    relative to a plan for those settings: a brighter source leaves less room for drift."""

    first: tuple[Turn, ...] = (Turn(),)
    """Where a search starts, with all parts alike."""
    lowest, highest = Turn(-14, -16, -1), Turn(14, 0, 1)
    steps: tuple[float, ...] = (2.0, 1.0, 0.5, 0.25)
    planned_with: tuple[tuple[str, Any], ...] = ()

    def __init__(self, scenario: Scenario, every_drift: bool, allow_plugins: bool) -> None:
        """With ``every_drift``, a link that drifts is tuned even if no plan calibrates it."""
        self.scenario, self._every_drift, self._allow_plugins = scenario, every_drift, allow_plugins
        self._system = resolve(scenario)
        self._plans: dict[str, Plan] = {}
        plan = self._plan({})
        used = _used(plan)
        free = {link.ends for link in self._system.hops if link.has_free_setting}
        self.sources = {ends: cycle.link for ends, cycle in used.items() if ends in free}
        self.scheduled = {ends for ends, cycle in used.items() if self._is_tuned(cycle)}
        self.parts = [ends for ends in used if ends in self.sources or ends in self.scheduled]

    def moves(self, step: float, alone: bool) -> list[Turn]:
        """The turns that lead to a point's neighbours, for all parts or for one ``alone``."""
        return [Turn(source=x * step / 8) for x in (1, -1) if self.sources]

    def values(self, point: Point) -> Values:
        turns = dict(zip(self.parts, point, strict=True))
        values = {e: {"setting": _setting(x, turns[e].source)} for e, x in self.sources.items()}
        for ends, cycle in _used(self._plan(values)).items():
            if own := self._schedule(cycle, turns.get(ends, point[0])):
                values[ends] = values.get(ends, {}) | own
        return values

    def overrides(self, values: Values) -> dict[str, Any]:
        return self._entries(values)

    def edges(self, point: Point) -> Iterator[str]:
        """What lies at an end of the range that is searched."""
        values = self.values(point)
        for ends, turn in zip(self.parts, point, strict=True):
            own = values.get(ends, {})
            at_edge = {
                "trigger": turn.drift in (self.lowest.drift, self.highest.drift),
                "activation_time": turn.drift in (self.lowest.drift, self.highest.drift),
                "probe_interval": turn.interval in (self.lowest.interval, self.highest.interval),
                "setting": ends in self.sources and own["setting"] in _range(self.sources[ends]),
            }
            for key in _SHOWN:
                if key in own and at_edge[key]:
                    yield f"the {key.replace('_', ' ')} of {label(ends)}"

    def _schedule(self, cycle: Cycle, turn: Turn) -> Row:
        return {}

    def _is_tuned(self, cycle: Cycle) -> bool:
        return bool(self._start(cycle) and self._schedule(cycle, Turn()))

    def _start(self, cycle: Cycle) -> float | None:
        """The activation time that a part's turns count from; None if it has none to tune."""
        link = cycle.link
        if link.fixed_activation is not None:
            return None
        if cycle.repeats:
            return cycle.activation_time
        if not link.settings.calibration_time or (cycle.activation_time and not self._every_drift):
            return None
        age = min(link.actual_curve.age_at(_USUAL_LOSS), link.max_activation)
        return age if age < LONGEST_TIME else None

    def _plan(self, sources: Values) -> Plan:
        if (key := repr(sources)) not in self._plans:
            overrides = dict(self.planned_with) | self._entries(sources)
            variant = read_scenario(self.scenario, overrides)
            self._plans[key] = allocate(variant, allow_plugins=self._allow_plugins)
        return self._plans[key]

    def _entries(self, values: Values) -> dict[str, Any]:
        """Each part's keys go into its entry under `[[links]]` or `[[routines]]`, or a new one."""
        written, resolved = self.scenario, self._system.scenario
        tables = {"links": _dumped(written.links), "routines": _dumped(written.routines or ())}
        names = Names(resolved.nodes)
        entries: dict[object, Row] = {}
        for link, entry in zip(written.links, tables["links"], strict=True):
            entries[None, frozenset(names.find(end, ()) for end in link.ends)] = entry
        for routine, entry in zip(resolved.routines or (), tables["routines"], strict=True):
            entries[routine.name, frozenset(routine.link or [routine.node])] = entry
        changed = {}
        for ends, own in values.items():
            name = getattr(ends, "routine", None)
            table = "routines" if name else "links"
            if (found := entries.get((name, frozenset(ends)))) is None:
                place = {"node": ends[0]} if ends[0] == ends[1] else {"link": list(ends)}
                tables[table].append(
                    found := {"name": name, **place} if name else {"ends": [*ends]}
                )
            if "trigger" in own:
                found.pop("trigger_qber", None)
            found |= own
            changed[table] = tables[table]
        return changed


class Periods(Dials):
    """Activation times, in the scenario's own periodic mode. A link's floor is never passed."""

    first = tuple(Turn(drift) for drift in (0, -6, -4, -2, 2, 4))

    def moves(self, step: float, alone: bool) -> list[Turn]:
        own = [] if alone and self._one_cycle else [Turn(step / 2), Turn(-step / 2)]
        return own + super().moves(step, alone)

    def values(self, point: Point) -> Values:
        values = super().values(point)
        if self._one_cycle and (times := _given(values, "activation_time")):
            common = {"activation_time": min(times)}
            return {ends: own | common for ends, own in values.items()}
        return values

    def overrides(self, values: Values) -> dict[str, Any]:
        times = {own["activation_time"] for own in values.values() if "activation_time" in own}
        sources = {e: {"setting": own["setting"]} for e, own in values.items() if "setting" in own}
        if times <= {LONGEST_TIME}:
            return self._entries(sources)
        routes = self._routes(self._plan(sources)) if self._system.route_choices > 1 else {}
        if len(times) == 1 and not self._system.has_routines:
            return self._entries(sources) | one_time(self.scenario, times.pop()) | routes
        return {"schedule.allocator": "fixed", **self._entries(values), **routes}

    def _routes(self, plan: Plan) -> dict[str, Any]:
        """The routes that the plan chose among several, as the fixed allocator chooses none."""
        demands = self._system.scenario.to_dict()["demands"]
        for demand, path in zip(demands, plan.path_plans, strict=True):
            demand |= {"route": list(path.route)} if path.served else {}
        return only_demands(demands) | {"schedule.routes": 1}

    def _schedule(self, cycle: Cycle, turn: Turn) -> Row:
        link = cycle.link
        if start := self._start(cycle):
            time = min(start * 2 ** (turn.drift / 2), link.max_activation, LONGEST_TIME)
            return {"activation_time": _rounded_down(time)}
        if link.fixed_activation is not None or link.routine or self._one_cycle:
            return {}
        # The fixed allocator wants a time even of a link that never calibrates.
        never = {"activation_time": LONGEST_TIME, "offset": link.settings.offset or 0.0}
        return never | {"calibration_time": link.calibration_time}

    @property
    def _one_cycle(self) -> bool:
        """Whether the mode itself gives every link the one activation time that it takes."""
        model = self._system.policy_model
        return model.takes_activation_time and not model.uses_allocator


class Triggers(Dials):
    """Triggers and probe intervals, counted from the periods that GRO gives."""

    first = tuple(Turn(*x) for x in product((-5.0, -3.0, -1.0, 1.0), (-13.0, -10.0, -7.0, -4.0)))
    lowest, highest = Turn(-8, -16, -1), Turn(3, 0, 1)
    steps = (2.0, 1.0, 0.5)
    planned_with = (("schedule.mode", "uspc"), ("schedule.allocator", "gro"), ("policy", None))

    def moves(self, step: float, alone: bool) -> list[Turn]:
        ways = ((1, 0), (-1, 0), (0, 1), (0, -1), (1, -1), (-1, 1))
        return [Turn(x * step / 2, y * step) for x, y in ways] + super().moves(step, alone)

    def overrides(self, values: Values) -> dict[str, Any]:
        no_policy = {"policy": None} if self.scenario.policy else {}
        return {"schedule.mode": "triggered", **no_policy, **self._entries(values)}

    def _schedule(self, cycle: Cycle, turn: Turn) -> Row:
        if not (start := self._start(cycle)):
            return {}
        curve = cycle.link.curve
        loss = max(curve.loss(start), 1e-4) * 2 ** (turn.drift / 2)
        trigger = round(to_fidelity(curve.fresh * math.exp(-loss)), 6 if loss < 0.01 else 4)
        interval = float(f"{start * 2 ** (turn.interval / 2):.2g}")
        return {"trigger": max(trigger, 0.2501), "probe_interval": max(interval, 1e-9)}


def one_time(scenario: Scenario, time: float) -> dict[str, Any]:
    """The overrides that give every link this activation time."""
    settings: dict[str, Any] = {"schedule.allocator": "fixed", "link.activation_time": time}
    if any(link.activation_time for link in scenario.links):
        settings["links.*.activation_time"] = time
    return settings


def typical(values: Values) -> Row:
    """The median part's value of each key that is tuned."""
    given = {key: sorted(_given(values, key)) for key in _SHOWN}
    return with_qber({key: each[len(each) // 2] for key, each in given.items() if each})


def with_qber(row: Row) -> Row:
    return row | {"trigger_qber": to_qber(row["trigger"])} if "trigger" in row else row


def _given(values: Values, key: str) -> list[float]:
    return [own[key] for own in values.values() if own.get(key, LONGEST_TIME) != LONGEST_TIME]


def _used(plan: Plan) -> dict[Ends, Cycle]:
    return {cycle.link.ends: cycle for path in plan.path_plans for cycle in path.cycles}


def _dumped(entries: Any) -> list[Row]:
    return [entry.model_dump(mode="json", exclude_none=True) for entry in entries]


def _range(link: Link) -> tuple[float, float]:
    assert link.settings.brightness
    settings = link.settings.brightness.points[0]
    return float(settings[0]), float(settings[-1])


def _setting(link: Link, turn: float) -> float:
    assert link.settings.brightness
    low, high = _range(link)
    start = link.settings.setting
    start = link.settings.brightness.cleanest if start is None else start
    if not turn or low == high:
        return start
    digits = 3 - math.floor(math.log10(high - low))
    return min(max(round(start + turn * (high - low), digits), low), high)


def _rounded_down(seconds: float) -> float:
    """To four digits. Rounding up could break a threshold that the plan just keeps."""
    scale = 10.0 ** (3 - math.floor(math.log10(seconds)))
    return max(float(f"{math.floor(seconds * scale * (1 + 1e-13)) / scale:.4g}"), 1e-9)
