"""A key either changes the run or gives a warning that names it."""

import re

import pytest

import qcalsim
from qcalsim.loading.resolve import resolve
from tests.helpers import chain

LOG = [
    {"time": time, "link": [0, 1], "state": state}
    for time, state in ((3, "calibrating"), (4, "up"))
]
BY_HAND = {"schedule.allocator": "fixed", "link.activation_time": 2}
CONTEXTS = {
    "none": {"schedule.mode": "none"},
    "spc": {"schedule.mode": "spc"},
    "spc by hand": {"schedule.mode": "spc", **BY_HAND},
    "gro": {},
    "uspc by hand": BY_HAND,
    "aligned by hand": {"schedule.mode": "aligned", **BY_HAND},
    "triggered": {"schedule.mode": "triggered"},
    "own trigger": {"schedule.mode": "triggered", "triggered.trigger": 0.96},
    "recorded": {"schedule.mode": "recorded", "recorded.entries": LOG},
    "memory": {"protocol.kind": "swap-asap"},
    "memory, none": {"protocol.kind": "nested", "schedule.mode": "none"},
}
SETTINGS = {
    "max_replications": 7,
    "link.offset": 0.7,
    "link.activation_time": 1,
    "link.calibration_spread": 0.3,
    "link.actual_drift": {"rate": 0.05},
    "schedule.allocator": "ref",
    "schedule.sharing": "round-robin",
    "schedule.objective": "fair",
    "schedule.clock_error": 0.2,
    "schedule.effort": 0,
    "schedule.routes": 2,
    "demands.0.weight": 5,
    "demands.0.min_rate": 1,
    "calibration.failure": 0.5,
    "calibration.max_concurrent": 1,
    "random_drift": {"step": 0.5},
    "triggered.interval": 0.5,
    "triggered.probe_time": 0.3,
    "recorded.entries": LOG[:1],
    "protocol.cutoff_slots": 1,
    "protocol.coherence_time": 1,
    "protocol.drop_on_calibration": True,
}


def scenario(overrides):
    base = chain(3, 0.9, {"success": 0.3}, protocol={"kind": "coincident"}, replications=1)
    base["demands"].append({"source": 1, "destination": 3, "min_fidelity": 0.93})
    return qcalsim.load(base, overrides)


def outcome(overrides):
    result = qcalsim.simulate(scenario(overrides))
    return [(row["pairs"], row["mean_fidelity"]) for row in result.path_rows]


@pytest.mark.parametrize("context", CONTEXTS)
def test_a_key_either_changes_the_run_or_is_named_in_a_warning_or_a_refusal(context):
    base, wrong = outcome(CONTEXTS[context]), []
    unused = [
        w.split()[0] for w in resolve(scenario(CONTEXTS[context])).warnings if "not used" in w
    ]
    assert unused == (["link.calibration_time"] if re.search("none|recorded", context) else [])
    for key, value in SETTINGS.items():
        overrides = CONTEXTS[context] | {key: value}
        table, name = key.split(".")[0], key.split(".")[-1]
        try:
            warnings = resolve(scenario(overrides)).warnings
        except qcalsim.InputError as error:
            assert key.startswith(".".join(error.key))
            continue
        named = any(f"{name} is not used" in w or f"[{table}] is not" in w for w in warnings)
        if key == "schedule.allocator":  # it also takes the place of "fixed"
            assert named == ("schedule.mode" in overrides)
        elif named == (outcome(overrides) != base):
            wrong.append(key)
    assert wrong == []


@pytest.mark.parametrize(
    ("overrides", "warning"),
    [
        (
            {"schedule.mode": "spc", "schedule.allocator": "num"},
            'schedule.allocator is not used: num needs mode = "uspc", not "spc".',
        ),
        (
            {"schedule.routing": "length", "link.length": 1, "link.loss": 0.2}
            | {"demands.0.route": [0, 1, 2, 3], "demands.1.route": [1, 2, 3]},
            "schedule.routing is not used: every demand names its route.",
        ),
        (
            CONTEXTS["own trigger"] | {"triggered.early_trigger": 0.95},
            "triggered.early_trigger is not used: it must be above triggered.trigger to come "
            "earlier.",
        ),
        (
            {"link.drift": None, "link.calibration_time": None, "random_drift.step": 1},
            "[random_drift] is not used: no link has a drift for the walk to follow.",
        ),
    ],
)
def test_the_warning_gives_the_reason(overrides, warning):
    assert resolve(scenario(overrides)).warnings == (warning,)


@pytest.mark.parametrize("context", ["none", "recorded", "own trigger"])
def test_a_plan_is_not_called_fixed_unless_it_follows_the_periods(context):
    plan = qcalsim.allocate(scenario(CONTEXTS[context] | BY_HAND))
    assert plan.allocator is None
    unused = {warning.split()[0] for warning in plan.warnings if "is not used" in warning}
    assert unused - {"link.calibration_time"} == {"link.activation_time", "schedule.allocator"}


def test_a_forced_calibration_puts_calibration_keys_to_use():
    keys = {"calibration.failure": 0.5, "events": [{"time": 1, "kind": "calibration"}]}
    assert not resolve(scenario(CONTEXTS["none"] | keys)).warnings


@pytest.mark.parametrize(
    ("overrides", "needed"),
    [
        (CONTEXTS["none"], False),
        (CONTEXTS["recorded"], False),
        (CONTEXTS["none"] | {"policy.interval": 1}, True),
        (CONTEXTS["own trigger"] | {"link.drift": None, "link.actual_drift.rate": 0.1}, True),
    ],
)
def test_a_calibration_time_is_required_just_where_one_would_be_used(overrides, needed):
    without = overrides | {"link.calibration_time": None}
    if needed:
        with pytest.raises(qcalsim.InputError, match="calibration_time: is required"):
            resolve(scenario(without))
    else:
        assert resolve(scenario(without)).links
