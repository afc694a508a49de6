"""The changes that ``advise`` tries: other schedules, and better hardware on each link."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Literal

from qcalsim.errors import some
from qcalsim.loading.named_links import link_key
from qcalsim.physics.drift import Decay, MeanDrift, Table
from qcalsim.physics.link import Ends, Link
from qcalsim.physics.wander import Wander
from qcalsim.planning.plan import Plan
from qcalsim.registry import MODES
from qcalsim.studies.comparison import PROBING_METHODS, method_name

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


@dataclass(frozen=True, eq=False, kw_only=True)
class Upgrade(Change):
    """A change to one link's hardware."""

    improved: Link
    """The link as a planner would see it, so that no scenario need be read again to screen it."""


def schedule_changes(plan: Plan, probing: bool) -> Iterator[Change]:
    """Every schedule but the plan's own. Those that probe are included if ``probing``."""
    scenario = plan.system.scenario
    for name, what in SCHEDULES.items():
        is_own = name == method_name(plan.system) and not scenario.policy
        if is_own or (name in PROBING_METHODS and not probing):
            continue
        overrides: dict[str, Any] = {"schedule.mode": name if name in MODES else "uspc"}
        if name not in MODES or scenario.schedule.allocator != "gro":
            overrides["schedule.allocator"] = None if name in MODES else name
        yield Change(what, overrides | ({"policy": None} if scenario.policy else {}), "schedule")


def hardware_changes(plan: Plan) -> tuple[list[Upgrade], list[str]]:
    """Three upgrades for each link on a route, where they mean something, and notes on the rest."""
    system = plan.system
    routed = dict.fromkeys(i for path in plan.path_plans for i in system.along(path.route))
    links = [system.links[i] for i in routed]
    unslowed = [link.name for link in links if _slower_drift(link) is None]
    unimproved = [link.name for link in links if link.curve.best < 1 and not _better_source(link)]
    reasons = (
        ("A slower drift", unslowed, "a replayed log or a plug-in cannot be slowed; fit a model"),
        ("A better source", unimproved, "its drift or calibration.target sets its fresh fidelity"),
    )
    notes = [
        f"{what} is not tried on link {some(names)}: {why}."
        for what, names, why in reasons
        if names
    ]
    return [upgrade for link in links for upgrade in _upgrades_of(link)], notes


def changes_off_the_routes(plan: Plan) -> list[Upgrade]:
    """The upgrades of links that serve no path, but calibrate on a shared clock or in a queue,
    and so may hold up those that do."""
    system = plan.system
    routed = {i for path in plan.path_plans for i in system.along(path.route)}
    return [
        upgrade
        for i, cycle in enumerate(plan.cycles)
        if i not in routed and cycle.repeats and (cycle.clock or system.has_queue)
        for upgrade in _upgrades_of(cycle.link)
    ]


def _upgrades_of(link: Link) -> Iterator[Upgrade]:
    key, name = link_key(link.ends), f"link {link.name}"
    if link.calibration_time:
        halved = {"calibration_time": link.calibration_time / 2}
        if link.calibration_spread:
            halved["calibration_spread"] = link.calibration_spread / 2
        quicker = {f"{key}.{part}": time for part, time in halved.items()}
        what = f"Calibrate {name} twice as quickly"
        yield Upgrade(what, quicker, "calibration", link.ends, improved=_with(link, halved))
    if slower := _slower_drift(link):
        steadier = _with(link, {}, _at_half_pace(link.curve.drift))
        yield Upgrade(f"Halve the drift of {name}", slower, "drift", link.ends, improved=steadier)
    if better := _better_source(link):
        what = f"Halve the source's error on {name}"
        overrides = {f"{key}.fidelity": better.curve.best}
        yield Upgrade(what, overrides, "source", link.ends, improved=better)


def _with(link: Link, settings: dict[str, float], drift: MeanDrift | None = None) -> Link:
    """The link with other settings, or planned for another drift."""
    actual = None if link.actual_curve is link.curve else link.actual_curve.drift
    changed = link.settings.model_copy(update=settings)
    return Link.build(link.ends, changed, drift or link.curve.drift, actual, link.target)


def _at_half_pace(drift: object) -> Wander | Decay | Table | None:
    if isinstance(drift, Wander):
        return drift.at_pace(0.5)
    return drift.model_copy(update=drift.keys_at(0.5)) if isinstance(drift, Decay | Table) else None


def _slower_drift(link: Link) -> dict[str, Any] | None:
    """Overrides for a drift at half its pace: empty if it has none, and None if there is no way."""
    overrides: dict[str, Any] = {}
    for name in ("drift", "actual_drift"):
        drift, key = getattr(link.settings, name), f"{link_key(link.ends)}.{name}"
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


def _better_source(link: Link) -> Link | None:
    """The link with a source of half the error; None if its fresh pairs would be no better."""
    better = _with(link, {"fidelity": round((1 + link.curve.best) / 2, 12)})
    return better if round(math.log(better.curve.fresh / link.curve.fresh), 12) else None
