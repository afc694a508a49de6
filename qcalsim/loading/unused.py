"""Keys that are set but that can have no effect, given the rest of the scenario."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache, partial

from qcalsim.errors import Key
from qcalsim.loading.named_links import link_and_rest, names_a_link
from qcalsim.loading.named_routines import name_and_rest, names_a_routine
from qcalsim.notes import unused
from qcalsim.physics.link import ordered
from qcalsim.registry import ALLOCATOR_KEYS, MODES, PROTOCOLS, built_in
from qcalsim.scenario.events import DriftChange, ForcedCalibration, Outage
from qcalsim.scenario.protocol import Swap
from qcalsim.scenario.scenario import Scenario
from qcalsim.scenario.system import System
from qcalsim.scenario.topology import components

Rule = Callable[[System], str | None]
"""Why a key would have no effect in a system; None if it would have one."""

_OF_A_ROUTINES_RUNS = ("routines.activation_time", "routines.after", "routines.calibration_spread")
_OF_A_ROUTINES_PROBES = ("routines.trigger", "routines.trigger_qber", "routines.probe_interval")


def unused_keys(system: System) -> list[str]:
    """A warning for each."""
    reasons = {key: why_unused(system, key) for key in conditional_keys(system.scenario)}
    reasons["schedule.allocator"] = _allocator(system)
    return [unused(key, reason) for key, reason in reasons.items() if reason]


def conditional_keys(scenario: Scenario) -> list[str]:
    """Those of its keys that are set, and that not every scenario uses."""
    return [key for key in _rules() if is_set(scenario, key)]


def why_unused(system: System, key: str) -> str | None:
    """For one of ``conditional_keys``."""
    return _rules()[key](system) or system.policy_model.why_unused(system.scenario, key)


def why_ignored(system: System, key: Key) -> str | None:
    """Why no value of any key, such as ``("links", 2, "offset")``, would have an effect."""
    if names_a_link(key):
        key = ("links", *link_and_rest(key)[1])
    if names_a_routine(key):
        key = ("routines", *name_and_rest(key)[1])
    names = [part for part in key if isinstance(part, str) and part != "*"]
    table = "link" if names[0] == "links" else names[0]
    if names == ["schedule", "allocator"]:
        return _allocator(system)
    for name in (f"[{table}]", ".".join([table, *names[1:2]])):
        if name in _rules() and (reason := why_unused(system, name)):
            return reason
    return None


def is_set(scenario: Scenario, key: str) -> bool:
    """Whether a key differs from its default, in any item if its table is a list."""
    name, _, field = key.strip("[]").rpartition(".")
    found = getattr(scenario, name) if name else scenario
    tables = found if isinstance(found, tuple) else (found,) if found else ()
    if name == "link":
        tables += scenario.links
    having = [table for table in tables if field in type(table).model_fields]
    return any(getattr(t, field) != type(t).model_fields[field].default for t in having)


# ---- Keys that belong to a mode, an allocator or a protocol


def _of_a_method(key: str, system: System) -> str | None:
    if key in system.keys_in_use or (_has_own_allocator(system) and not key.startswith("[")):
        return None
    allocators = [name for name, keys in ALLOCATOR_KEYS.items() if key in keys]
    modes = [name for name in MODES if key in built_in(MODES, name)().model().keys]
    if key.startswith("["):
        return "it needs " + " or ".join(f'mode = "{name}"' for name in modes)
    return f"it is for {' and '.join(allocators + modes)}, not {system.method}"


def _of_a_search(key: str, system: System) -> str | None:
    if reason := _of_a_method(key, system):
        return reason
    if _has_own_allocator(system):
        return None
    if system.scenario.schedule.allocator == "fixed":
        return 'with allocator = "fixed" there is no search'
    return _routing(system) if key == "schedule.routes" else None


def _of_a_protocol(key: str, system: System) -> str | None:
    if key not in system.keys_in_use:
        return system.protocol_model.why_keys_unused
    return None if system.protocol_model.purifies else _swapping(system)


def _of_repeaters(key: str, system: System) -> str | None:
    """A key that matters even on a single link."""
    return None if key in system.keys_in_use else system.protocol_model.why_keys_unused


def _purification(system: System) -> str | None:
    none = None if system.protocol_model.purifies else "protocol.purify asks for no round"
    return _of_repeaters("protocol.purification", system) or none


def _use_first(system: System) -> str | None:
    several = any((link.settings.memories or 1) > 1 for link in system.links)
    one = None if several else "link.memories gives no link a spare pair to choose"
    return _of_repeaters("protocol.use_first", system) or _swapping(system) or one


def _gates(key: str, system: System) -> str | None:
    return None if system.protocol_model.purifies and key != "success" else _swapping(system)


def _heralds(system: System) -> bool:
    return "link.heralding" in system.keys_in_use and any(x.is_heralded for x in system.links)


def _unless_for_key(key: str, system: System) -> str | None:
    """Every method is measured by its key, and every source's setting is chosen for the aim."""
    counts = system.scenario.schedule.aims_at_key or any(x.settings.brightness for x in system.hops)
    return None if counts else _of_a_method(key, system)


def _has_own_allocator(system: System) -> bool:
    """A user's allocator can read any key."""
    return ":" in system.method


def _allocator(system: System) -> str | None:
    scenario, schedule = system.scenario, system.scenario.schedule
    if system.policy_model.uses_allocator:
        return None
    if schedule.allocator == schedule.default_allocator and (
        system.policy_model.starts_from_gro(scenario) or not scenario._origin.names_allocator
    ):
        return None
    if schedule.allocator == "fixed":
        return _given_periods(system)
    return f'{schedule.allocator} needs mode = "uspc", not "{schedule.mode}"'


def _given_periods(system: System) -> str | None:
    """Why the periods of `allocator = "fixed"` would not be followed."""
    scenario, mode = system.scenario, system.policy_model
    if mode.follows_given_periods(scenario):
        return None
    own_reason = mode.why_unused(scenario, "link.activation_time")
    return own_reason or f'mode = "{scenario.schedule.mode}" has no periods'


def _activation_time(system: System) -> str | None:
    if system.scenario.schedule.allocator == "fixed":
        return _given_periods(system)
    return None if _has_own_allocator(system) else 'it needs allocator = "fixed"'


def _log(system: System) -> str | None:
    log = system.scenario.recorded
    return None if log and log.outages and log.down_spells() else _of_a_method("[recorded]", system)


def _early_trigger(system: System) -> str | None:
    key = "triggered.early_trigger"
    own_reason = system.policy_model.why_unused(system.scenario, key)
    return _of_a_method("[triggered]", system) or own_reason or _swapping(system)


def _reviewing(system: System) -> str | None:
    return (
        None
        if system.policy_model.reviews
        else "your policy has no decide or review method to call"
    )


def _options(table: str, system: System) -> str | None:
    keys = getattr(system.scenario, table)
    return None if keys and keys.plugin else f"it needs {table}.plugin"


# ---- Keys about routes and swaps


def _routing(system: System) -> str | None:
    if all(demand.route for demand in system.scenario.demands):
        return "every demand names its route"
    return _detours(system)


def _detours(system: System) -> str | None:
    """Why no demand has a second route to take."""
    nodes = [node.name for node in system.scenario.nodes]
    if len(system.hops) >= len(nodes):
        return None
    parts = components(nodes, [link.ends for link in system.hops])
    has_loop = len(system.hops) > len(nodes) - len(parts)
    return None if has_loop else "the network has only one route between any two nodes"


def _length(system: System) -> str | None:
    scenario = system.scenario
    routed = scenario.schedule.routing == "length" and not _routing(system)
    timed = _heralds(system) or scenario.protocol.signalling
    if routed or timed or is_set(scenario, "link.loss") or _has_own_allocator(system):
        return None
    return "with no link.loss (in dB/km), a long link succeeds as often as a short one"


def _swapping(system: System) -> str | None:
    """Why no pair is ever swapped or stored, if that can be told without routing."""
    scenario, schedule = system.scenario, system.scenario.schedule
    rerouted = any(isinstance(event, Outage) and event.reroute for event in scenario.events)
    fewest_hops = schedule.routing == "hops" and schedule.routes == 1 and not rerouted
    direct = len(system.hops) == 1 or (fewest_hops and not _has_own_allocator(system))
    for demand in scenario.demands:
        adjacent = ordered(demand.source, demand.destination) in system.index
        if not (len(demand.route) == 2 if demand.route else adjacent and direct):
            return None
    return "every path is a single link"


def _storage(key: str, system: System) -> str | None:
    keys = system.scenario.protocol
    if _heralds(system):
        return None
    nothing = 0 in (keys.cutoff_slots, keys.cutoff) and not keys.signalling
    return _of_a_protocol(key, system) or ("a cut-off of 0 stores nothing" if nothing else None)


def _dropping(system: System) -> str | None:
    never = _running(system) if system.policy_model.follows_plan else None
    return _storage("protocol.drop_on_calibration", system) or never


# ---- Keys about drift and calibration


def _drifts(system: System) -> bool:
    scenario = system.scenario
    return _links_drift(system) or any(x.drift or x.actual_drift for x in scenario.routines or ())


def _links_drift(system: System) -> bool:
    """Whether any link has a drift of its own, beside those of its routines."""
    scenario = system.scenario
    given = is_set(scenario, "link.drift") or is_set(scenario, "link.actual_drift")
    later = any(isinstance(event, DriftChange) and not event.routine for event in scenario.events)
    return given or later or "drift" in system.from_python


def _walk(system: System) -> str | None:
    if not _drifts(system):
        return "no link has a drift for the walk to follow"
    parts = [x for x in system.links if x.fixed_activation is None or x.actual_curve.rate != 0]
    if all(part.actual_curve.drift.step and part.curve.drift.step for part in parts):
        return "every link's drift model is already random"
    return None


def _written_drift(system: System) -> str | None:
    return "drift= takes its place" if "drift" in system.from_python else None


def _calibrating(system: System) -> str | None:
    scenario, policy = system.scenario, system.policy_model
    for event in scenario.events:
        if isinstance(event, ForcedCalibration) or (
            isinstance(event, Outage) and event.recalibrate
        ):
            return None
    if policy.why_no_calibration:
        return policy.why_no_calibration
    told_to = policy.follows_given_periods(scenario) or _has_own_allocator(system)
    if told_to or policy.watches_fidelity or _links_drift(system):
        return None
    if system.has_routines:
        return "no link has a drift of its own, and routines take no keys from [link]"
    return "no link drifts, so none calibrates"


def _running(system: System) -> str | None:
    """Why neither a link nor a routine ever calibrates."""
    if system.has_routines and not system.policy_model.why_no_calibration:
        return None
    return _calibrating(system)


def _compensating(system: System) -> str | None:
    if all(link.fixed_activation for link in system.hops):
        return "it is for a link's own calibration, and every link has only routines"
    return _calibrating(system)


def _probing_routines(system: System) -> str | None:
    return None if "link.trigger" in system.keys_in_use else f"{system.method} does not probe"


def _target(system: System) -> str | None:
    short = any(min(x.curve.residual, x.actual_curve.residual) < 1 for x in system.links)
    return None if short else "no link's best fidelity is above it"


def _timeout(system: System) -> str | None:
    varies = system.scenario.calibration.gain or any(x.calibration_spread for x in system.hops)
    fixed = "without calibration.gain or a calibration_spread, every calibration ends before it"
    return _compensating(system) or (None if varies else fixed)


def _promise(system: System) -> str | None:
    if own_reason := system.policy_model.why_unused(system.scenario, "demands.max_below_threshold"):
        return own_reason
    if not (system.plans_for_promises or "demands.max_below_threshold" in system.keys_in_use):
        return "only adaptive, and the modes that plan periods, can enforce this limit"
    return None if _drifts(system) else "no link drifts"


def _at_once(system: System) -> str | None:
    enough = None if system.has_queue else "it lets every link calibrate at once"
    return _running(system) or enough


def _offset(system: System) -> str | None:
    if _links_drift(system) or not system.policy_model.follows_plan:
        return None
    return _calibrating(system)


def _warm_up(system: System) -> str | None:
    if system.policy_model.can_warm_up(system) or not system.scenario.warm_up:
        return None
    if system.policy_model.why_no_calibration:
        return f'under mode = "{system.scenario.schedule.mode}" a run starts as written'
    return "links start at random points of fixed cycles, which is the steady state already"


def _recalibrate(system: System) -> str | None:
    outages = [e for e in system.scenario.events if isinstance(e, Outage) and e.recalibrate]
    if outages and not any(outage.duration for outage in outages):
        return "an outage with no duration is never repaired"
    return None


def _replan(system: System) -> str | None:
    if system.policy_model.why_no_calibration and not system.has_requests:
        return f'mode = "{system.scenario.schedule.mode}" has no periods to plan again'
    return None


def _going_on(system: System) -> str | None:
    goes_on = system.scenario.precision or system.scenario.settles
    return None if goes_on else "it needs precision, or no replications"


@cache
def _rules() -> dict[str, Rule]:
    """In the order of their warnings. A key that a mode or protocol lists needs no entry here."""
    rules: dict[str, Rule] = {
        "schedule.routes": partial(_of_a_search, "schedule.routes"),
        "schedule.objective": partial(_unless_for_key, "schedule.objective"),
        "schedule.clock_error": partial(_of_a_method, "schedule.clock_error"),
        "schedule.effort": partial(_of_a_search, "schedule.effort"),
        "demands.weight": partial(_unless_for_key, "demands.weight"),
        "demands.min_rate": partial(_of_a_method, "demands.min_rate"),
        "schedule.routing": _routing,
        "link.activation_time": _activation_time,
        "link.offset": _offset,
        "link.calibration_spread": _calibrating,
        "calibration.failure": _running,
        "calibration.retry_delay": _running,
        "calibration.max_concurrent": _at_once,
        "calibration.target": _target,
        "calibration.gain": _compensating,
        "calibration.timeout": _timeout,
        "demands.max_below_threshold": _promise,
        "link.calibration_time": _calibrating,
        **dict.fromkeys(_OF_A_ROUTINES_RUNS, _running),
        **dict.fromkeys(_OF_A_ROUTINES_PROBES, _probing_routines),
        "link.length": _length,
        "link.drift": _written_drift,
        "warm_up": _warm_up,
        **{f"swap.{key}": partial(_gates, key) for key in Swap.model_fields},
        "events.recalibrate": _recalibrate,
        "events.reroute": _detours,
        "events.replan": _replan,
        "recorded.outages": lambda system: None,  # only its mode has a reason
        "protocol.cutoff_slots": partial(_of_a_protocol, "protocol.cutoff_slots"),
        "protocol.coherence_time": partial(_storage, "protocol.coherence_time"),
        "protocol.dephasing_time": partial(_storage, "protocol.dephasing_time"),
        "protocol.drop_on_calibration": _dropping,
        "protocol.purify": partial(_of_repeaters, "protocol.purify"),
        "protocol.purification": _purification,
        "protocol.use_first": _use_first,
        "link.heralding": partial(_of_repeaters, "link.heralding"),
        "link.memories": partial(_of_repeaters, "link.memories"),
        "protocol.options": partial(_options, "protocol"),
        "policy.options": partial(_options, "policy"),
        "policy.interval": _reviewing,
        "triggered.early_trigger": _early_trigger,
        "triggered.interval": lambda system: None,  # only a mode has a reason
        "triggered.trigger": lambda system: None,
        "[triggered]": partial(_of_a_method, "[triggered]"),
        "[recorded]": _log,
        "[random_drift]": _walk,
        "max_replications": _going_on,
        "timezone": lambda x: (
            None if x.scenario.start_date else "it needs a start_date or a dated log"
        ),
    }
    for table, rule in ((MODES, _of_a_method), (PROTOCOLS, _of_a_protocol)):
        for name in table:
            for key in built_in(table, name)().model().keys:
                rules.setdefault(key, partial(rule, key))
    return rules
