"""Choosing the setting of each source that has a `brightness`.

The settings are chosen together with the periods, on a model of the schedule. The links are then
built at those settings, so that planning and simulation go on as for any fixed source.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace

from qcalsim.errors import InputError
from qcalsim.planning.allocators.joint.model import Model, Stops
from qcalsim.planning.allocators.joint.search import best_choice
from qcalsim.planning.key import estimated_bits
from qcalsim.planning.plan import Plan
from qcalsim.planning.planner import make_plan, routed_problem
from qcalsim.planning.problem import Path, Problem
from qcalsim.planning.promises import share_allowed
from qcalsim.planning.routing import admit
from qcalsim.registry import MODES, built_in
from qcalsim.scenario.system import System

Settings = Mapping[int, float]
"""By the link's position."""
_RETREATS = (0, 1e-9, 1e-6, 1e-4, 1e-3, 0.01, 0.03, 0.1, 0.3, 0.6, 1)


def with_chosen_settings(system: System) -> System:
    """The system with every source at a setting, which its resolved scenario records."""
    if not any(link.has_free_setting for link in system.hops):
        return system
    ways = system.policy_model.ways_to_stop(system)
    note = "Sources' settings were chosen with the periods. Any upper bound is for these settings."
    if not ways:
        note = f"{system.method} chooses no settings, so sources are at those that num chose."
    chosen = _at(system, _best(system if ways else _under_num(system), ways or (Stops.APART,)))
    # A policy's checks, such as of a trigger against the best fidelity, depend on the setting.
    warnings = dict.fromkeys((*chosen.warnings, *chosen.policy.check(chosen)))
    return replace(chosen, notes=(*chosen.notes, note), warnings=tuple(warnings))


def _best(system: System, ways: tuple[Stops, ...]) -> Settings:
    problem = routed_problem(system)[0]
    options = [_on_model(problem, stops, {}) for stops in ways]
    if len(options) == 1 and not system.plans_for_promises and system.route_choices == 1:
        return options[0]
    plans = [make_plan(_at(system, settings)) for settings in options]
    for _ in range(2 if system.plans_for_promises else system.route_choices > 1):
        # Only a real plan shows its routes, and how much of each budget a promise leaves to drift.
        at = max(range(len(plans)), key=lambda i: _worth(plans[i]))
        again, allowed = _as_planned(problem, plans[at])
        options.append(_on_model(again, ways[min(at, len(ways) - 1)], allowed))
        plans.append(make_plan(_at(system, options[-1])))
    return options[max(range(len(plans)), key=lambda i: _worth(plans[i]))]


def _as_planned(problem: Problem, plan: Plan) -> tuple[Problem, dict[int, float]]:
    """The problem on the plan's routes, and ``Model.allowance`` by ``Path.index``."""
    paths, allowed = [], {}
    for i, planned in enumerate(plan.path_plans):
        clean, real = (
            admit(x, i, planned.demand, planned.route or None)
            for x in (problem.system, plan.system)
        )
        if isinstance(clean, Path) and isinstance(real, Path) and planned.served:
            paths.append(clean)
            if real.is_promised and real.budget and planned.availability:
                allowed[i] = share_allowed(Problem(plan.system, (real,)), real, planned.cycles)
    return replace(problem, paths=tuple(paths)), allowed


def _on_model(problem: Problem, stops: Stops, allowed: Mapping[int, float]) -> Settings:
    if not problem.paths:
        return {}
    model = Model(problem, stops)
    for k, path in enumerate(model.paths):
        model.allowance[k] = max(allowed.get(path.index, 1.0), 1e-3)
    choice, tables, settings = best_choice(model), model.tables, {}
    for k, position in enumerate(model.positions):
        if tables.adjustable[k]:
            low, high = tables.setting[choice.segment[k] :][:2].tolist()
            digits = 6 - math.floor(math.log10(high - low))
            settings[position] = min(
                max(round(low + choice.share[k] * (high - low), digits), low), high
            )
    return _that_serve_all(problem, {i: float(x) for i, x in settings.items()})


def _that_serve_all(problem: Problem, wanted: Settings) -> Settings:
    """The model can overstep a limit a little. Move sources towards a better fidelity until every
    link can be built, and every path is served as surely as it is at the cleanest settings."""
    system, retreats = problem.system, dict.fromkeys(wanted, 0)
    while True:
        settings = {i: _cleaner(system, i, x, _RETREATS[retreats[i]]) for i, x in wanted.items()}
        links, at_fault = list(system.links), set()
        for i, setting in settings.items():
            try:
                links[i] = links[i].at_setting(setting)
            except InputError:
                at_fault.add(i)
        trial = replace(system, links=tuple(links))
        for path in problem.paths:
            now = (
                admit(trial, path.index, path.demand, path.route)
                if path.budget < math.inf
                else path
            )
            if not isinstance(now, Path) or now.guaranteed < path.guaranteed:
                at_fault.update(i for i in path.hops if i in wanted)
        if not (movable := [i for i in at_fault if retreats[i] + 1 < len(_RETREATS)]):
            return settings
        for i in movable:
            retreats[i] += 1


def _cleaner(system: System, position: int, setting: float, share: float) -> float:
    """The setting, moved a ``share`` of the way to the next measured point that is cleaner."""
    source = system.links[position].settings.brightness
    if not share or not source:
        return setting
    settings, _, fidelities = source.points
    better = [*settings[fidelities > source.at(setting)[1]].tolist(), source.cleanest]
    target = min(better, key=lambda each: abs(each - setting))
    return source.cleanest if share == 1 else float(setting + share * (target - setting))


def _at(system: System, settings: Settings) -> System:
    """A source that is not among ``settings`` is on no route, and stays at its cleanest."""
    links, entries = list(system.links), list(system.scenario.links)
    for i, link in enumerate(system.hops):
        if link.has_free_setting and (source := link.settings.brightness):
            setting = settings.get(i, source.cleanest)
            links[i] = link.at_setting(setting)
            entries[i] = entries[i].model_copy(update={"setting": setting})
    scenario = system.scenario.model_copy(update={"links": tuple(entries)})
    return replace(system, scenario=scenario, links=tuple(links))


def _under_num(system: System) -> System:
    schedule = system.scenario.schedule.model_copy(update={"mode": "uspc", "allocator": "num"})
    scenario = system.scenario.model_copy(update={"schedule": schedule})
    mode = built_in(MODES, "uspc")()
    return replace(system, scenario=scenario, mode=mode, policy=mode, allocator=None)


def _worth(plan: Plan) -> tuple[int, float]:
    """The paths that get what they asked for, and then the objective."""
    schedule, total = plan.system.scenario.schedule, 0.0
    for path in plan.path_plans:
        rate = path.rate * (path.availability or 0.0)
        if rate and schedule.aims_at_key:
            rate *= estimated_bits(plan.system, path.cycles)
        if schedule.objective == "fair":
            rate = math.log(max(rate, 1e-300)) if path.served else 0.0
        total += (path.demand.weight or 1.0) * rate
    return sum(path.served and path.status != "below-threshold" for path in plan.path_plans), total
