"""Keys that are set but that can have no effect, given the rest of the scenario."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

from qcalsim.errors import Key
from qcalsim.physics.link import ordered
from qcalsim.planning.warm_up import can_warm_up, has_queue
from qcalsim.scenario.events import DriftChange, ForcedCalibration, Outage
from qcalsim.scenario.protocol import Swap
from qcalsim.scenario.scenario import Scenario
from qcalsim.scenario.schedule import METHOD_KEYS
from qcalsim.scenario.topology import components

Rule = Callable[[Scenario], str | None]
"""Why a key would have no effect in a scenario; None if it would have one."""


def unused_keys(scenario: Scenario) -> list[str]:
    """A warning for each. ``scenario`` is a resolved one."""
    reasons = {key: why_unused(scenario, key) for key in conditional_keys(scenario)}
    reasons["schedule.allocator"] = _allocator(scenario)
    return [f"{key} is not used: {reason}." for key, reason in reasons.items() if reason]


def conditional_keys(scenario: Scenario) -> list[str]:
    """Those of its keys that are set, and that not every scenario uses."""
    return [key for key in _RULES if is_set(scenario, key)]


def why_unused(scenario: Scenario, key: str) -> str | None:
    """For one of ``conditional_keys``."""
    return _RULES[key](scenario)


def why_ignored(scenario: Scenario, key: Key) -> str | None:
    """Why no value of any key, such as ``("links", 2, "offset")``, would have an effect."""
    names = [part for part in key if isinstance(part, str) and part != "*"]
    table = "link" if names[0] == "links" else names[0]
    if names == ["schedule", "allocator"]:
        return _allocator(scenario)
    rules = (_RULES.get(name) for name in (f"[{table}]", ".".join([table, *names[1:2]])))
    return next(filter(None, (rule(scenario) for rule in rules if rule)), None)


def is_set(scenario: Scenario, key: str) -> bool:
    """Whether a key differs from its default, in any item if its table is a list."""
    name, _, field = key.strip("[]").rpartition(".")
    found = getattr(scenario, name) if name else scenario
    tables = found if isinstance(found, tuple) else (found,) if found else ()
    tables += scenario.links if name == "link" else ()
    having = [table for table in tables if field in type(table).model_fields]
    return any(getattr(t, field) != type(t).model_fields[field].default for t in having)


def _allocator(scenario: Scenario) -> str | None:
    schedule = scenario.schedule
    if schedule.mode == "uspc":
        return None
    if not is_set(scenario, "schedule.allocator"):
        own_trigger = scenario.triggered and scenario.triggered.trigger
        plans_with_gro = schedule.mode == "triggered" and not own_trigger
        if plans_with_gro or not scenario._origin.names_allocator:
            return None
    if schedule.allocator == "fixed":
        return _no_periods(scenario)
    return f'{schedule.allocator} needs mode = "uspc", not "{schedule.mode}"'


def _no_periods(scenario: Scenario) -> str | None:
    """Why the periods of ``allocator = "fixed"`` would not be followed."""
    if scenario.by_hand:
        return None
    if (mode := scenario.schedule.mode) == "triggered":
        return "triggered.trigger decides when links calibrate"
    return f'mode = "{mode}" has no periods'


def _is_custom(scenario: Scenario) -> bool:
    """A user's allocator can read any key."""
    return ":" in scenario.schedule.method


def _activation_time(scenario: Scenario) -> str | None:
    if scenario.schedule.allocator == "fixed":
        return _no_periods(scenario)
    return None if _is_custom(scenario) else 'it needs allocator = "fixed"'


def _method(key: str, scenario: Scenario) -> str | None:
    schedule, methods = scenario.schedule, METHOD_KEYS[key]
    if _is_custom(scenario):
        return None
    if schedule.method not in methods:
        return f"it is for {' and '.join(methods)}, not {schedule.method}"
    if key in ("schedule.routes", "schedule.effort") and schedule.allocator == "fixed":
        return 'with allocator = "fixed" there is no search'
    return _routing(scenario) if key == "schedule.routes" else None


def _routing(scenario: Scenario) -> str | None:
    if all(demand.route for demand in scenario.demands):
        return "every demand names its route"
    return _detours(scenario)


def _detours(scenario: Scenario) -> str | None:
    """Why no demand has a second route to take."""
    nodes = [node.name for node in scenario.nodes]
    if len(scenario.links) >= len(nodes):
        return None
    parts = components(nodes, [link.ends for link in scenario.links])
    has_loop = len(scenario.links) > len(nodes) - len(parts)
    return None if has_loop else "the network has only one route between any two nodes"


def _calibrating(scenario: Scenario) -> str | None:
    mode = scenario.schedule.mode
    forced = any(
        isinstance(event, ForcedCalibration) or getattr(event, "recalibrate", False)
        for event in scenario.events
    )
    if forced or scenario.policy:
        return None
    if mode in ("none", "recorded"):
        return "no link calibrates" if mode == "none" else "the log fixes every calibration"
    if scenario.by_hand or _is_custom(scenario) or mode == "triggered" or not _drifting(scenario):
        return None
    return "no link drifts, so none calibrates"


def _crews(scenario: Scenario) -> str | None:
    enough = None if has_queue(scenario) else "it lets every link calibrate at once"
    return _calibrating(scenario) or enough


def _warm_up(scenario: Scenario) -> str | None:
    if can_warm_up(scenario) or not scenario.warm_up:
        return None
    if scenario.schedule.mode in ("none", "recorded"):
        return f'under mode = "{scenario.schedule.mode}" a run starts as written'
    return "links keep fixed cycles, and a random point of those is the steady state already"


def _length(scenario: Scenario) -> str | None:
    routed = scenario.schedule.routing == "length" and not _routing(scenario)
    if routed or is_set(scenario, "link.loss") or _is_custom(scenario):
        return None
    return "with no link.loss (in dB/km), a long link succeeds as often as a short one"


def _swapping(scenario: Scenario) -> str | None:
    """Why no pair is ever swapped or stored, if that can be told without routing."""
    schedule, links = scenario.schedule, {link.ends for link in scenario.links}
    rerouted = any(getattr(event, "reroute", False) for event in scenario.events)
    direct = schedule.routing == "hops" and schedule.routes == 1 and not rerouted
    for demand in scenario.demands:
        if demand.route:
            one_link = len(demand.route) == 2
        else:
            one_link = ordered(demand.source, demand.destination) in links
            one_link = one_link and (len(links) == 1 or (direct and not _is_custom(scenario)))
        if not one_link:
            return None
    return "every path is a single link"


def _memory(scenario: Scenario) -> str | None:
    if not scenario.protocol.stores:
        return "the coincident protocol stores nothing"
    return _swapping(scenario)


def _coherence(scenario: Scenario) -> str | None:
    unstored = "a cut-off of 0 stores nothing" if scenario.protocol.cutoff_slots == 0 else None
    return _memory(scenario) or unstored


def _dropping(scenario: Scenario) -> str | None:
    never = _calibrating(scenario) if scenario.schedule.mode != "recorded" else None
    return _coherence(scenario) or never


def _recalibrate(scenario: Scenario) -> str | None:
    outages = [e for e in scenario.events if isinstance(e, Outage) and e.recalibrate]
    if outages and not any(outage.duration for outage in outages):
        return "an outage with no duration is never repaired"
    return None


def _replan(scenario: Scenario) -> str | None:
    mode = scenario.schedule.mode
    admits_later = any(demand.is_request for demand in scenario.demands)
    if mode in ("none", "recorded") and not (scenario.policy or admits_later):
        return f'mode = "{mode}" has no periods to plan again'
    return None


def _logged_outages(scenario: Scenario) -> str | None:
    return "it is for other modes than recorded" if scenario.schedule.mode == "recorded" else None


def _mode(mode: str, scenario: Scenario) -> str | None:
    return None if scenario.schedule.mode == mode else f'it needs mode = "{mode}"'


def _log(scenario: Scenario) -> str | None:
    log = scenario.recorded
    return None if log and log.outages and log.down_spells() else _mode("recorded", scenario)


def _early_trigger(scenario: Scenario) -> str | None:
    keys = scenario.triggered
    if reason := _mode("triggered", scenario):
        return reason
    if keys and keys.trigger and (keys.early_trigger or 0.0) <= keys.trigger:
        return "it must be above triggered.trigger to come earlier"
    return _swapping(scenario)


def _offset(scenario: Scenario) -> str | None:
    if scenario.schedule.mode == "recorded":
        return "under a log, every link starts fresh"
    return _calibrating(scenario) if _drifting(scenario) else None


def _drifting(scenario: Scenario) -> str | None:
    drifts = is_set(scenario, "link.drift") or is_set(scenario, "link.actual_drift")
    later = any(isinstance(event, DriftChange) for event in scenario.events)
    return None if drifts or later else "no link has a drift for the walk to follow"


_RULES: dict[str, Rule] = {
    **{key: partial(_method, key) for key in METHOD_KEYS},
    "schedule.routing": _routing,
    "link.activation_time": _activation_time,
    "link.offset": _offset,
    "link.calibration_spread": _calibrating,
    "calibration.failure": _calibrating,
    "calibration.retry_delay": _calibrating,
    "calibration.max_concurrent": _crews,
    "link.calibration_time": _calibrating,
    "link.length": _length,
    "warm_up": _warm_up,
    **{f"swap.{key}": _swapping for key in Swap.model_fields},
    "events.recalibrate": _recalibrate,
    "events.reroute": _detours,
    "events.replan": _replan,
    "recorded.outages": _logged_outages,
    "protocol.cutoff_slots": _memory,
    "protocol.coherence_time": _coherence,
    "protocol.drop_on_calibration": _dropping,
    "triggered.early_trigger": _early_trigger,
    "[triggered]": partial(_mode, "triggered"),
    "[recorded]": _log,
    "[random_drift]": _drifting,
    "max_replications": lambda scenario: None if scenario.precision else "it needs precision",
}
