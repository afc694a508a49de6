"""The changes that ``advise`` tries: other schedules, and better hardware on each link."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from typing import Any, Literal

from qcalsim.analysis.result import Result
from qcalsim.analysis.time_lost import rates_if_always_up
from qcalsim.errors import some
from qcalsim.loading.named_links import link_key
from qcalsim.physics.drift import Decay, Table
from qcalsim.physics.link import Ends, Link, ordered
from qcalsim.physics.wander import Wander
from qcalsim.physics.werner import to_werner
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
    estimate: float = 0.0
    """A first guess at its gain in pairs a second, which only chooses what is simulated."""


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


def hardware_changes(base: Result) -> tuple[list[Change], list[str]]:
    """Three upgrades for each link on a route, where they mean something, and notes on the rest."""
    changes, unslowed, unimproved = [], [], []
    for link, losses in _losses(base).items():
        key, name = link_key(link.ends), f"link {link.name}"
        if link.calibration_time:
            quicker = {f"{key}.calibration_time": link.calibration_time / 2}
            if link.calibration_spread:
                quicker[f"{key}.calibration_spread"] = link.calibration_spread / 2
            what = f"Calibrate {name} twice as quickly"
            changes.append(Change(what, quicker, "calibration", link.ends, losses["calibration"]))
        if slower := _slower_drift(link):
            what = f"Halve the drift of {name}"
            changes.append(Change(what, slower, "drift", link.ends, losses["drift"]))
        elif slower is None:
            unslowed.append(link.name)
        if _gain_in_budget(link):
            better = {f"{key}.fidelity": _half_the_error(link)}
            what = f"Halve the source's error on {name}"
            changes.append(Change(what, better, "source", link.ends, losses["source"]))
        elif link.curve.best < 1:
            unimproved.append(link.name)
    reasons = (
        ("A slower drift", unslowed, "a replayed log or a plug-in cannot be slowed; fit a model"),
        ("A better source", unimproved, "its drift or calibration.target sets its fresh fidelity"),
    )
    notes = [
        f"{what} is not tried on link {some(names)}: {why}."
        for what, names, why in reasons
        if names
    ]
    return changes, notes


def _slower_drift(link: Link) -> dict[str, Any] | None:
    """Overrides for a drift at half its pace: empty if it has none, and None if there is no way."""
    overrides: dict[str, Any] = {}
    for name in ("drift", "actual_drift"):
        drift, key = getattr(link.settings, name), f"{link_key(link.ends)}.{name}"
        if isinstance(drift, Wander):
            slowed: Wander | Decay | Table = drift.at_pace(0.5)
        elif isinstance(drift, Decay | Table):
            slowed = drift.model_copy(update=drift.keys_at(0.5))
        elif drift is None:
            continue
        else:
            return None
        old, new = (each.model_dump(mode="json", exclude_none=True) for each in (drift, slowed))
        if isinstance(drift, Table):  # it may have been read from a file, which the rows replace
            overrides[key] = new
        else:
            overrides |= {f"{key}.{part}": new[part] for part in new if new[part] != old[part]}
    return overrides


def _half_the_error(link: Link) -> float:
    return round((1 + link.curve.best) / 2, 12)


def _gain_in_budget(link: Link) -> float:
    """How much ``ln(werner)`` a source with half the error adds to a fresh pair."""
    settings = link.settings.model_copy(update={"fidelity": _half_the_error(link)})
    better = Link.build(link.ends, settings, link.curve.drift, None, link.target)
    return round(math.log(better.curve.fresh / link.curve.fresh), 12)


def _losses(base: Result) -> dict[Link, defaultdict[str, float]]:
    """For each link on a route, roughly the pairs a second that each kind of upgrade would win.

    A quicker calibration or a slower drift wins half of what the link loses. A better source widens
    the path's budget, which lengthens every link's activation, or lets the path be served at all.
    """
    system = base.plan.system
    found: defaultdict[Link, defaultdict[str, float]] = defaultdict(lambda: defaultdict(float))
    rates = rates_if_always_up(base.path_rows)
    widening = cache(_gain_in_budget)
    for path, row, rate in zip(base.plan.path_plans, base.path_rows, rates, strict=True):
        links = [system.links[i] for i in system.along(path.route)]
        lost = row.get("time_lost") or ()
        threshold = max(to_werner(path.demand.min_fidelity or 0.0), 1e-9)
        fresh = system.protocol_model.fresh_werner(system.scenario, links) if links else 0.0
        budget = math.log(max(fresh, 1e-9) / threshold)
        for link in links:
            wider = widening(link)
            if path.served:
                share = wider / (max(min(budget, link.max_loss), 0.0) + wider) if wider else 0.0
                found[link]["source"] += rate * share * sum(each["share"] for each in lost)
            else:
                found[link]["source"] += rate if budget + wider > 0 else 0.0
        for each in (each for each in lost if each["link"]):
            link = system.links[system.index[ordered(*each["link"])]]
            if each["cause"] in ("calibrating", "waiting"):
                found[link]["calibration"] += rate * each["share"] / 2
            if each["cause"] != "failed":
                found[link]["drift"] += rate * each["share"] / 2
    return found
