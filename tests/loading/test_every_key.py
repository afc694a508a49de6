"""Every scenario key, changed in turn, changes the result or gives a warning. The few refusals are
listed, each with its cause."""

import pytest

import qcalsim
from tests.fuzz.inputs import write_inputs
from tests.fuzz.scenarios import OWN
from tests.helpers import keys_of

LOG = [
    {"time": time, "link": [0, 1], "state": state}
    for time, state in ((3, "calibrating"), (4, "up"), (6, "down"), (7, "up"))
]
# Two ways from 0 to 2, of which the one with fewer links is the longer and the poorer.
BASE = {
    "duration": 12,
    "replications": 2,
    "attempt_rate": 60,
    "link": {"fidelity": 0.99, "calibration_time": 1, "drift": {"rate": 0.02}, "loss": 0.1},
    "links": [
        {"ends": [0, 1], "length": 30},
        {"ends": [1, 2], "length": 30},
        *({"ends": ends, "length": 1} for ends in ([0, 3], [3, 4], [2, 4])),
    ],
    "demands": [
        {"source": 0, "destination": 2, "min_fidelity": 0.9},
        {"source": 1, "destination": 2, "min_fidelity": 0.93},
    ],
}
CONTEXTS = {
    "periodic": {},
    "none": {"schedule.mode": "none"},
    "spc": {"schedule.mode": "spc"},
    "triggered": {"schedule.mode": "triggered"},
    "adaptive": {"schedule.mode": "adaptive"},
    "recorded": {"schedule.mode": "recorded", "recorded.entries": LOG},
    "memory": {"protocol.kind": "swap-asap"},
    "one link": {
        "links": [{"ends": [0, 1], "length": 30}],
        "demands": [{"source": 0, "destination": 1, "min_fidelity": 0.9}],
    },
}

EXPONENTIAL = {"link.drift": {"rate": 0.02}, "link.calibration_time": 1}
STRETCHED = EXPONENTIAL | {"link.drift": {"model": "stretched", "time": 40, "shape": 2}}
DOUBLE = EXPONENTIAL | {
    "link.drift": {"model": "double-exponential", "time1": 9, "time2": 90, "weight": 0.5}
}
TABLE = EXPONENTIAL | {"link.drift": {"model": "table", "times": [0, 20], "fidelities": [1, 0.7]}}
WANDER = EXPONENTIAL | {
    "link.drift": {"model": "wander", "speed": 0.05, "turn_time": 3, "jitter": 0.02, "bursts": 0.3}
}
TARGET = {"calibration.target": 0.985}
STREAM = {"demands.0.arrival_rate": 1, "demands.0.holding_time": 1}
REQUESTS = {"requests": {"arrival_rate": 2, "holding_time": 2}}
RANDOM = {"random_demands.count": 1}
UP = {"link.offset": 0}  # so that no link is calibrating when the event comes
OUTAGE = UP | {"events": [{"time": 2, "kind": "outage", "link": [0, 1], "duration": 2}]}
DRIFT = EXPONENTIAL | {"events": [{"time": 2, "kind": "drift", "drift": {"rate": 0.2}}]}
DROP = UP | {"events": [{"time": 0.1, "kind": "fidelity-drop", "drop": 0.1}]}
NETWORK = {"links": [], "link.length": 1, "demands": [{"source": 0, "destination": 1}]}
CHAIN = NETWORK | {"network": {"kind": "chain", "links": 2}}
GRID = NETWORK | {
    "network": {"kind": "grid", "size": 2},
    "demands": [{"source": "0_0", "destination": "1_1"}],
}
ARPANET = {
    "network": {"kind": "topohub", "name": "topozoo/Arpanet196912"},
    "demands": [{"source": "SRI", "destination": "UCLA"}],
}
OWN_POLICY = {"policy.plugin": OWN + "ProbeFirst"}
OWN_DRIFT = {"link.drift": {"plugin": OWN + "Knocks"}}
BRIGHT = {
    "link.fidelity": None,
    "link.brightness": {"setting": [1, 3], "success": [0.2, 0.9], "fidelity": [0.995, 0.98]},
}
ENTRIES = {"recorded.entries": LOG}

# Each key's new value, and what must be set for the key to mean anything.
CHANGES = {
    "seed": (2, {}),
    "duration": (9, {}),
    "warm_up": (5, {}),
    "replications": (3, {}),
    "attempt_rate": (70, {}),
    "precision": (0.01, {"max_replications": 3}),
    "max_replications": (4, {"precision": 0.01, "max_replications": 3}),
    "engine": ("attempt", {}),
    "network.kind": ("grid", CHAIN | {"demands": [], "random_demands.count": 1}),
    "network.links": (3, CHAIN),
    "network.size": (3, GRID),
    "network.terminals": (True, GRID),
    "network.name": ("topozoo/Arpanet19706", NETWORK | ARPANET),
    "link.success": (0.3, {}),
    "link.length": (70, {}),
    "link.loss": (0.3, {}),
    "link.fidelity": (0.98, {}),
    "link.brightness.success": ([0.3, 0.7], BRIGHT),
    "link.brightness.fidelity": ([0.99, 0.97], BRIGHT),
    "link.brightness.setting": ([1, 5], BRIGHT | {"link.setting": 2}),
    "link.setting": (1.5, BRIGHT),
    "key.protocol": ("six-state", {}),
    "key.sifting": (0.5, {}),
    "key.error_correction": (1.2, {}),
    "link.min_fidelity": (0.985, EXPONENTIAL),
    "link.drift": ({"rate": 0.03}, {}),
    "link.actual_drift": ({"rate": 0.05}, {}),
    "link.calibration_time": (0.6, {}),
    "link.calibration_spread": (0.3, {}),
    "link.activation_time": (1, {}),
    "link.offset": (0.7, {}),
    "links.0.ends": ([0, 7], {}),
    "link.drift.model": ("stretched", EXPONENTIAL),
    "link.drift.rate": (0.03, EXPONENTIAL),
    "link.drift.floor": (0.5, EXPONENTIAL),
    "link.drift.amplitude": (0.72, EXPONENTIAL),
    "link.drift.time": (30, STRETCHED),
    "link.drift.shape": (1.5, STRETCHED),
    "link.drift.time1": (7, DOUBLE),
    "link.drift.time2": (50, DOUBLE),
    "link.drift.weight": (0.7, DOUBLE),
    "link.drift.times": ([0, 30], TABLE),
    "link.drift.fidelities": ([1, 0.6], TABLE),
    "link.drift.daily": ([2, 1], EXPONENTIAL),
    "link.drift.speed": (0.03, WANDER),
    "link.drift.turn_time": (1, WANDER),
    "link.drift.jitter": (0.01, WANDER),
    "link.drift.jitter_power": (1, WANDER),
    "link.drift.bursts": (0.1, WANDER),
    "link.drift.burst_time": (2, WANDER),
    "link.drift.time_step": (0.5, WANDER),
    "link.drift.polarisations": (6, WANDER),
    "link.drift.convention": ("bell", WANDER),
    "link.trigger": (0.97, {}),
    "link.probe_interval": (0.5, {}),
    "link.trigger_qber": (0.02, {}),
    "demands.0.max_below_threshold": (0.3, {}),
    "calibration.target": (0.98, {}),
    "calibration.gain": (2, TARGET),
    "calibration.timeout": (1.1, TARGET | {"calibration.gain": 2}),
    "triggered.probe_noise": (0.02, {}),
    "swap.success": (0.5, {}),
    "swap.single_qubit": (0.995, {}),
    "swap.two_qubit": (0.995, {}),
    "swap.measurement": (0.995, {}),
    "demands.0.source": (3, {}),
    "demands.0.destination": (4, {}),
    "demands.0.min_fidelity": (0.995, {"link.fidelity": 0.99}),
    "demands.0.route": ([0, 3, 4, 2], {}),
    "demands.0.weight": (5, {}),
    "demands.0.min_rate": (1, {}),
    "demands.0.start": (2, {}),
    "demands.0.stop": (5, {}),
    "demands.0.pairs": (3, {}),
    "demands.0.arrival_rate": (2, STREAM),
    "demands.0.holding_time": (2, STREAM),
    "random_demands.count": (2, RANDOM),
    "random_demands.nodes": ([1, 3], RANDOM),
    "random_demands.min_fidelity": (0.995, RANDOM),
    "schedule.mode": ("aligned", {}),
    "schedule.allocator": ("ref", {}),
    "schedule.routing": ("length", {"link.loss": 0.1}),
    "schedule.sharing": ("round-robin", {}),
    "schedule.routes": (2, {}),
    "schedule.objective": ("fair", {}),
    "schedule.clock_error": (0.2, {}),
    "schedule.effort": (0, {}),
    "requests.arrival_rate": (1, REQUESTS),
    "requests.nodes": ([0, 3], REQUESTS),
    "requests.holding_time": (1, REQUESTS),
    "requests.pairs": (2, REQUESTS),
    "requests.min_fidelity": (0.995, REQUESTS | {"link.fidelity": 0.99}),
    "events.0.kind": ("calibration", OUTAGE),
    "events.0.time": (1, OUTAGE),
    "events.0.link": ([1, 2], OUTAGE),
    "events.0.node": (1, OUTAGE),
    "events.0.duration": (1, OUTAGE),
    "events.0.reroute": (True, OUTAGE),
    "events.0.recalibrate": (True, OUTAGE | {"events.0.duration": 0.01}),
    "events.0.drift": ({"rate": 0.1}, DRIFT),
    "events.0.replan": (True, DRIFT),
    "events.0.drop": (0.2, DROP),
    "calibration.failure": (0.5, {}),
    "calibration.retry_delay": (0.5, {"calibration.failure": 0.5}),
    "calibration.max_concurrent": (1, {}),
    "random_drift.step": (0.5, {}),
    "triggered.interval": (0.5, {}),
    "triggered.probe_time": (0.3, {}),
    "triggered.trigger": (0.97, {}),
    "triggered.early_trigger": (0.989, {}),
    "recorded.entries": (LOG[:1], {}),
    "recorded.outages": (False, ENTRIES),
    "recorded.entries.0.time": (2, ENTRIES),
    "recorded.entries.0.link": ([1, 2], ENTRIES),
    "recorded.entries.0.state": ("down", ENTRIES),
    "recorded.entries.1.fidelity": (0.9, ENTRIES),
    "recorded.entries.3.age": (4, ENTRIES),
    "recorded.entries.2.cause": ("probing", ENTRIES),
    "policy.plugin": (OWN + "ProbeFirst", {}),
    "policy.options": ({"good": 0.8}, OWN_POLICY),
    "policy.interval": (1.7, {"policy.plugin": OWN + "OldestFirst"}),
    "protocol.plugin": (OWN + "Thinned", {"protocol.kind": None}),
    "protocol.options": ({"kept": 0.5}, {"protocol": {"plugin": OWN + "Thinned"}}),
    "link.drift.plugin": (OWN + "Knocks", {}),
    "link.drift.options": ({"rate": 0.05}, OWN_DRIFT),
    "measures": ([OWN + "Excellent"], {}),
    "protocol.kind": ("nested", {"demands.0.route": [0, 3, 4, 2], "swap.success": 0.5}),
    "protocol.cutoff_slots": (1, {}),
    "protocol.coherence_time": (1, {}),
    "protocol.cutoff": (0.02, {}),
    "protocol.dephasing_time": (1, {}),
    "protocol.purify": ([1], {}),
    "protocol.purification": ("bbpssw", {"protocol.purify": [2]}),
    "protocol.signalling": (True, {}),
    "protocol.use_first": ("newest", {"link.memories": 3}),
    "link.heralding": ("end", {}),
    "link.memories": (2, {}),
    "protocol.drop_on_calibration": (True, {}),
    "record.timeline": (True, {}),
    "record.pairs": (True, {}),
    "network.path": ("network.csv", CHAIN),
    "link.drift.path": ("curve.csv", {}),
    "demand_file.path": ("demands.csv", {}),
    "requests.path": ("requests.csv", {}),
    "recorded.path": ("operations.csv", {}),
    "sweep.grid": ({"seed": [1, 2]}, {}),
    "limits.links": (1, CHAIN),
    "limits.demands": (1, {"random_demands.count": 2}),
    "limits.events": (1, {}),
    "limits.pairs": (1, {"record.pairs": True}),
}
# Other keys that must change together with one.
WITH = {
    "network.kind": {"network.links": None, "network.size": 2},
    "network.path": {"network.kind": "file", "network.links": None},
    "link.drift.model": {"link.drift.rate": None, "link.drift.time": 40, "link.drift.shape": 2},
    "link.drift.path": {"link.drift.rate": None, "link.drift.model": "table"},
    "link.drift.plugin": {"link.drift.rate": None},
    "recorded.path": {"recorded.entries": None},
    "events.0.kind": {"events.0.duration": None},
    "events.0.node": {"events.0.link": None},
}


def refusals(cause, table, names):
    return {f"{table}.{name}".lstrip("."): cause for name in names.split()}


OVER_A_LIMIT = refusals("limit", "limits", "links demands events pairs")
NO_MEMORY = refusals(
    "needs a protocol with memory",
    "protocol",
    "cutoff_slots coherence_time cutoff dephasing_time purify purification signalling use_first "
    "drop_on_calibration",
)
TWO_POLICIES = refusals("is a policy itself", "policy", "plugin options interval")
NOT_THE_LOGS_NETWORK = refusals(
    "recorded.entries", "", "network.kind network.size network.terminals network.name links.0.ends"
)
FIXED_BY_THE_LOG = refusals(
    "a log has fixed", "calibration", "gain timeout failure retry_delay max_concurrent"
)
TOO_FEW_NODES = refusals(
    "unknown node",
    "",
    "links.0.ends demands.0.source demands.0.destination demands.0.route random_demands.nodes "
    "requests.nodes events.0.link recorded.entries.0.link protocol.kind",
) | refusals("must be at most 0", "random_demands", "count min_fidelity")
REFUSED = {
    "periodic": NO_MEMORY,
    "none": NO_MEMORY,
    "spc": NO_MEMORY,
    "triggered": NO_MEMORY | TWO_POLICIES,
    "adaptive": NO_MEMORY | TWO_POLICIES,
    "recorded": NO_MEMORY | TWO_POLICIES | NOT_THE_LOGS_NETWORK | FIXED_BY_THE_LOG,
    "memory": {},
    "one link": NO_MEMORY | TOO_FEW_NODES,
}

SHOWN_ONLY = {"description", "start_date", "nodes.name", "nodes.aliases", "nodes.position"}
TESTED_APART = {
    "tolerance",  # below
    "settle",  # test_settling
    "events.from_log",  # qcalsim sets it, and no user does
    "demand_file.min_fidelity",  # test_demand_sources
    *(f"network.{key}" for key in ("format", "length_from", "length_unit", "coordinates")),
    *(f"sweep.{key}" for key in ("spans", "points", "simulate", "same_seed")),
    "limits.points",
    "timezone",  # test_one_clock
    *("events.routine", "recorded.entries.routine"),  # tests/routines
    *(f"routines.{key}" for key in ("name", "link", "node", "each")),  # tests/routines
    *(f"{table}.sheet" for table in ("network", "demand_file", "requests", "recorded")),
    *(f"{table}.drift.sheet" for table in ("link", "links")),  # test_packed_files
    *(f"{table}.drift.start" for table in ("link", "links")),  # test_traces
}
COPIED = ("source", "destination", "min_fidelity", "calibration_time", "offset", "note", "reason")


ROUTINES = [
    {"name": "phase", "calibration_time": 0.3, "drift": {"rate": 0.01}},
    {"name": "timing", "node": 1, "calibration_time": 0.2, "drift": {"rate": 0.02}},
]
OF_A_ROUTINE = {
    "after": ["phase"],
    "calibration_time": 0.4,
    "calibration_spread": 0.1,
    "drift": {"rate": 0.01},
    "actual_drift": {"rate": 0.05},
    "min_fidelity": 0.99,
    "activation_time": 0.7,
    "offset": 0.1,
    "probe_interval": 0.3,
    "trigger": 0.97,
    "trigger_qber": 0.02,
}


@pytest.mark.parametrize("context", ["periodic", "spc", "triggered"])
def test_no_key_of_a_routine_is_ignored_in_silence(context):
    base = CONTEXTS[context] | {"routines": ROUTINES, "link.calibration_time": 0.1}
    before = outcome(base)[1]
    for key, value in OF_A_ROUTINE.items():
        warnings, after = outcome(base | {f"routines.timing.{key}": value})
        assert after != before or any(f"{key} is not used" in text for text in warnings), key


def test_every_key_is_listed():
    listed = {".".join(p for p in key.split(".") if not p.isdigit()) for key in CHANGES}
    listed |= {f"routines.{key}" for key in OF_A_ROUTINE}
    listed |= {key.replace("link.", "links.") for key in listed if key.startswith("link.")}
    assert set(keys_of(qcalsim.Scenario)) - listed - SHOWN_ONLY - TESTED_APART == set()


def outcome(overrides):
    """The warnings, and all that was planned and measured but the values copied from the input."""
    result = qcalsim.simulate(qcalsim.load(BASE, overrides), allow_plugins=True)
    rows = [*result.path_rows, *result.link_rows, *result.plan.to_dict()["paths"]]
    figures = [{k: v for k, v in row.items() if k not in COPIED} for row in rows]
    kept = result.timeline is None, result.pairs is None
    return result.warnings, repr(
        [
            figures,
            result.plan.feasible,
            result.plan.notes,
            kept,
            result.plan.mode,
            result.plan.allocator,
        ]
    )


@pytest.mark.parametrize("context", CONTEXTS)
def test_no_key_is_ignored_in_silence(context, tmp_path, monkeypatch):
    monkeypatch.chdir(write_inputs(tmp_path))
    before, silent, refused = {}, [], {}
    for key, (value, needs) in CHANGES.items():
        overrides = CONTEXTS[context] | needs
        others = {k: v for k, v in overrides.items() if k != key}
        try:
            after = outcome(others | WITH.get(key, {}) | {key: value})
        except qcalsim.InputError as error:
            refused[key] = str(error)
            continue
        if repr(needs) not in before:
            before[repr(needs)] = outcome(overrides)
        table, name = key.split(".")[0], key.split(".")[-1]
        causes = (f"{name} is not used", f"[{table}] is not used", "still happen in this mode")
        named = any(cause in warning for warning in after[0] for cause in causes)
        if not named and after[1] == before[repr(needs)][1]:
            silent.append(key)
    assert silent == ["events.0.node"] * (context == "one link")  # that node has only that link
    expected = OVER_A_LIMIT | REFUSED[context]
    assert refused.keys() == expected.keys(), refused
    assert all(expected[key] in message for key, message in refused.items()), refused


def test_the_tolerance_changes_the_verdict():
    base = BASE | {"replications": 20}
    verdicts = [qcalsim.simulate(base | {"tolerance": share}).verdict for share in (0.001, 0.9)]
    assert verdicts == ["inconclusive", "agrees"]
