"""Keys that are set but that can have no effect, given the rest of the scenario."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

from qcalsim.model.events import DriftChange, ForcedCalibration
from qcalsim.model.scenario import Scenario
from qcalsim.model.schedule import METHOD_KEYS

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


def is_set(scenario: Scenario, key: str) -> bool:
    """Whether a key differs from its default, in any item if its table is a list."""
    name, _, field = key.strip("[]").rpartition(".")
    found = getattr(scenario, name) if name else scenario
    tables = found if isinstance(found, tuple) else (found,) if found else ()
    tables += scenario.links if name == "link" else ()
    return any(getattr(t, field) != type(t).model_fields[field].default for t in tables)


def _allocator(scenario: Scenario) -> str | None:
    schedule = scenario.schedule
    if schedule.mode == "uspc" or not is_set(scenario, "schedule.allocator"):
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
    return "every demand names its route" if all(d.route for d in scenario.demands) else None


def _calibrating(scenario: Scenario) -> str | None:
    mode = scenario.schedule.mode
    forced = any(
        isinstance(event, ForcedCalibration) or getattr(event, "recalibrate", False)
        for event in scenario.events
    )
    if forced or scenario.policy or mode not in ("none", "recorded"):
        return None
    return "no link calibrates" if mode == "none" else "the log fixes every calibration"


def _memory(scenario: Scenario) -> str | None:
    return None if scenario.protocol.stores else "the coincident protocol stores nothing"


def _dropping(scenario: Scenario) -> str | None:
    never = scenario.schedule.mode == "none" and _calibrating(scenario)
    return _memory(scenario) or never or None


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
    return None


def _offset(scenario: Scenario) -> str | None:
    logged = scenario.schedule.mode == "recorded"
    return "under a log, every link starts fresh" if logged else None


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
    "calibration.max_concurrent": _calibrating,
    "protocol.cutoff_slots": _memory,
    "protocol.coherence_time": _memory,
    "protocol.drop_on_calibration": _dropping,
    "triggered.early_trigger": _early_trigger,
    "[triggered]": partial(_mode, "triggered"),
    "[recorded]": _log,
    "[random_drift]": _drifting,
    "max_replications": lambda scenario: None if scenario.precision else "it needs precision",
}
