"""The changes that ``advise`` tries: other schedules, and better links and routines."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

from qcalsim.errors import some
from qcalsim.loading.named_links import link_key
from qcalsim.physics.drift import Decay, MeanDrift, Table
from qcalsim.physics.link import Ends, Link, LinkSettings
from qcalsim.physics.wander import Wander
from qcalsim.planning.plan import Plan
from qcalsim.registry import MODES
from qcalsim.scenario.routines import Routine
from qcalsim.scenario.system import System
from qcalsim.studies.comparison import PROBING_METHODS, idle_methods, method_name

SCHEDULES = {
    "gro": "Share each path's fidelity budget among its links (gro)",
    "min": "Give each link the shortest period that a path asks (min)",
    "num": "Optimise each link's own period (num)",
    "spc": "Calibrate all links together, on a shared clock (spc)",
    "aligned": "Line calibrations up on a shared clock (aligned)",
    "triggered": "Probe, and calibrate on a bad reading (triggered)",
    "adaptive": "Probe, and follow the drift's pace (adaptive)",
}
"""Those that a network can run. `ref` and `qlo` are bounds, and `none` is no schedule."""


@dataclass(frozen=True, eq=False)
class Change:
    what: str
    """In words."""
    overrides: dict[str, Any]
    kind: Literal["schedule", "calibration", "drift", "source", "own"]
    link: Ends | None = None
    routine: str | None = None


@dataclass(frozen=True, eq=False, kw_only=True)
class Upgrade(Change):
    """A change to one link's hardware, or to one routine in all its places."""

    improved: tuple[Link, ...]
    """Those parts as a planner would see them, so that screening reads no scenario again."""


def schedule_changes(plan: Plan, probing: bool) -> Iterator[Change]:
    """Every schedule but the plan's own. Those that probe are included if ``probing``."""
    scenario, idle = plan.system.scenario, idle_methods(plan.system)
    for name, what in SCHEDULES.items():
        is_own = name == method_name(plan.system) and not scenario.policy
        if is_own or name in idle or (name in PROBING_METHODS and not probing):
            continue
        if name == "adaptive" and plan.system.has_routines:
            continue
        overrides: dict[str, Any] = {"schedule.mode": name if name in MODES else "uspc"}
        if name not in MODES or scenario.schedule.allocator != scenario.schedule.default_allocator:
            overrides["schedule.allocator"] = None if name in MODES else name
        yield Change(what, overrides | ({"policy": None} if scenario.policy else {}), "schedule")


def hardware_changes(plan: Plan) -> tuple[list[Upgrade], list[str]]:
    """Three upgrades for each link on a route and two for each routine, where they mean something,
    and notes on the rest."""
    system = plan.system
    routed = dict.fromkeys(i for path in plan.path_plans for i in system.along(path.route))
    parts = [system.links[i] for i in routed]
    links = [part for part in parts if not part.routine]
    unslowed = [part for part in parts if _slower_drift(part.settings, "") is None]
    unimproved = [link for link in links if link.curve.best < 1 and not _better_source(link)]
    reasons = (
        ("A slower drift", unslowed, "a replayed log or a plug-in cannot be slowed; fit a model"),
        ("A better source", unimproved, "its drift or calibration.target sets its fresh fidelity"),
    )
    notes = [
        f"{what} is not tried {'for' if own[0].routine else 'on link'} "
        f"{some(part.name for part in own)}: {why}."
        for what, own, why in reasons
        if own
    ]
    return _upgrades_of_all(system, parts), notes


def changes_off_the_routes(plan: Plan) -> list[Upgrade]:
    """The upgrades of links and routines that serve no path, but run on a shared clock or in a
    queue, and so may hold up those that do."""
    system = plan.system
    routed = {i for path in plan.path_plans for i in system.along(path.route)}
    tried = {system.links[i].routine for i in routed} - {None}
    aside = [
        cycle.link
        for i, cycle in enumerate(plan.cycles)
        if i not in routed and cycle.repeats and (cycle.clock or system.has_queue)
    ]
    return _upgrades_of_all(system, [part for part in aside if part.routine not in tried])


def _upgrades_of_all(system: System, parts: Sequence[Link]) -> list[Upgrade]:
    names = dict.fromkeys(part.routine for part in parts if part.routine)
    return [
        *(upgrade for part in parts if not part.routine for upgrade in _upgrades_of(part)),
        *(upgrade for name in names for upgrade in _upgrades_of_routine(system, name)),
    ]


def _upgrades_of(link: Link) -> Iterator[Upgrade]:
    key, name = link_key(link.ends), link.title
    if halved := _halved_times(link.settings):
        quicker = {f"{key}.{part}": time for part, time in halved.items()}
        what = f"Calibrate {name} twice as quickly"
        yield Upgrade(what, quicker, "calibration", link.ends, improved=(_with(link, halved),))
    if slower := _slower_drift(link.settings, key):
        what = f"Halve the drift of {name}"
        yield Upgrade(what, slower, "drift", link.ends, improved=(_steadier(link),))
    if better := _better_source(link):
        what = f"Halve the source's error on {name}"
        overrides: dict[str, Any] = {f"{key}.fidelity": better.curve.best}
        if source := better.settings.brightness:
            overrides = {f"{key}.brightness": source.model_dump(mode="json", exclude_none=True)}
        yield Upgrade(what, overrides, "source", link.ends, improved=(better,))


def _upgrades_of_routine(system: System, name: str) -> Iterator[Upgrade]:
    """Each changes every entry of `[[routines]]` that describes the routine."""
    entries = {i: x for i, x in enumerate(system.scenario.routines or ()) if x.name == name}
    parts = [part for part in system.links if part.routine == name]
    halved = {i: _halved_times(entry) for i, entry in entries.items()}
    if keys := _routine_keys(entries, [i for i in entries if halved[i]]):
        quicker = {f"{keys[i]}.{part}": time for i in keys for part, time in halved[i].items()}
        improved = tuple(_with(part, _halved_times(part.settings)) for part in parts)
        what = f"Run {name} twice as quickly"
        yield Upgrade(what, quicker, "calibration", routine=name, improved=improved)
    keys = _routine_keys(entries, [i for i, x in entries.items() if x.drift or x.actual_drift])
    each = [_slower_drift(entries[i], key) for i, key in keys.items()]
    if None not in each and (slower := {k: x for own in each for k, x in (own or {}).items()}):
        what, improved = f"Halve the drift of {name}", tuple(map(_steadier, parts))
        yield Upgrade(what, slower, "drift", routine=name, improved=improved)


def _routine_keys(entries: dict[int, Routine], changed: Sequence[int]) -> dict[int, str]:
    """The start of an override for each changed entry: by name, where that does just the same."""
    if len(changed) == 1:
        entry = entries[changed[0]]
        is_plain = re.fullmatch(r"[\w-]+", entry.name)
        others = [x for x in entries.values() if x is not entry]
        stays_at_zero = any(x.calibration_time == 0 or x.calibration_spread == 0 for x in others)
        if is_plain and not stays_at_zero and not (entry.has_place and others):
            return {changed[0]: f"routines.{entry.name}"}
    return {i: f"routines.{i}" for i in changed}


def _halved_times(settings: LinkSettings | Routine) -> dict[str, float]:
    times = {key: getattr(settings, key) for key in ("calibration_time", "calibration_spread")}
    return {key: time / 2 for key, time in times.items() if time}


def _with(link: Link, settings: dict[str, Any], drift: MeanDrift | None = None) -> Link:
    """The link or routine with other settings, or planned for another drift."""
    actual = None if link.actual_curve is link.curve else link.actual_curve.drift
    changed = link.settings.model_copy(update=settings)
    built = Link.build(link.ends, changed, drift or link.curve.drift, actual, link.target)
    built = replace(built, stops=link.stops, after=link.after)
    fixed = link.fixed_activation
    return built if fixed is None else built.with_fixed_activation(fixed)


def _steadier(link: Link) -> Link:
    return _with(link, {}, _at_half_pace(link.curve.drift))


def _at_half_pace(drift: object) -> Wander | Decay | Table | None:
    if isinstance(drift, Wander):
        return drift.at_pace(0.5)
    return drift.model_copy(update=drift.keys_at(0.5)) if isinstance(drift, Decay | Table) else None


def _slower_drift(settings: LinkSettings | Routine, start: str) -> dict[str, Any] | None:
    """Overrides for a drift at half its pace: empty if it has none, and None if there is no way."""
    overrides: dict[str, Any] = {}
    for name in ("drift", "actual_drift"):
        drift, key = getattr(settings, name), f"{start}.{name}"
        if drift is None:
            continue
        if (slowed := _at_half_pace(drift)) is None:
            return None
        old, new = (each.model_dump(mode="json", exclude_none=True) for each in (drift, slowed))
        if isinstance(drift, Table):  # it may have been read from a file, which the rows replace
            overrides[key] = new
        else:
            overrides |= {f"{key}.{part}": new[part] for part in new if new[part] != old[part]}
    return overrides


def _at_half_error(fidelity: float) -> float:
    return round((1 + fidelity) / 2, 12)


def _better_source(link: Link) -> Link | None:
    """The link with a source of half the error; None if its fresh pairs would be no better."""
    if source := link.settings.brightness:
        cleaner = tuple(map(_at_half_error, source.fidelity))
        better = _with(link, {"brightness": source.model_copy(update={"fidelity": cleaner})})
    else:
        better = _with(link, {"fidelity": _at_half_error(link.curve.best)})
    return better if round(math.log(better.curve.fresh / link.curve.fresh), 12) else None
