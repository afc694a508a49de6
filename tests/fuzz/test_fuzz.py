"""A quick slice of the random scenarios, and proof that they reach every key and catch faults."""

from bisect import bisect_right
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pytest

import qcalsim
from qcalsim.planning.incremental import Incremental
from qcalsim.protocols.engines.span_fidelity import SpanFidelity
from qcalsim.registry import ALLOCATORS, MODES, PROTOCOLS
from qcalsim.simulation.clock import Horizon
from qcalsim.simulation.operations import OperationsRun
from qcalsim.studies.export_windows import as_timetabled
from qcalsim.studies.replications import check_limits
from tests.fuzz import round_trips, ways
from tests.fuzz.checks import REFUSED, check_seed
from tests.fuzz.inputs import write_inputs
from tests.fuzz.scenarios import EXTRAS, random_scenario
from tests.helpers import keys_of

FOUND_FAULTS = [95, 770, 806, 953, 1050, 1226, 2059, 2333, 2395, 3677, 4413, 5259, 5344]
FOUND_FAULTS += [6044, 6463, 13579, 17496, 18560, 19410, 20784, 23803, 24182, 26371, 50809]
ONCE_ENDLESS = [5238, 8528, 9627, 9656, 13158, 30184]
QUICK = ("routines",)  # plans for key and brightness take longer, so only the first slice has them
NOT_OF_A_RUN = {
    *(key for key in keys_of(qcalsim.Scenario) if key.startswith("sweep.")),
    "limits.points",
    "events.from_log",  # qcalsim sets it, and no user does
}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return write_inputs(tmp_path_factory.mktemp("inputs"))


def check(seeds, folder, extras=QUICK):
    outcomes = []
    for seed in seeds:
        try:
            outcomes.append(check_seed(seed, folder, extras))
        except Exception as error:
            error.add_note(f"to repeat it: python -m tests.fuzz 1 --first {seed}")
            raise
    return outcomes


@pytest.mark.parametrize("first", range(0, 200, 25))
def test_every_way_of_running_a_scenario_gives_the_same(first, folder):
    extras = QUICK if first else EXTRAS
    assert check(range(first, first + 25), folder, extras).count(REFUSED) < 9


def test_scenarios_that_showed_a_fault(folder):
    assert REFUSED not in check(FOUND_FAULTS, folder, extras=())


def test_scenarios_that_would_never_reach_time_0_are_refused(folder):
    assert set(check(ONCE_ENDLESS, folder, extras=())) == {REFUSED}


def settings(value, key=""):
    """Each dotted key and its value, with the places in lists left out."""
    if isinstance(value, dict) and not key.endswith(("options", "daily")):
        for name, item in value.items():
            yield from settings(item, f"{key}.{name}".lstrip("."))
    elif isinstance(value, list) and value and isinstance(value[0], dict):
        for item in value:
            yield from settings(item, key)
    else:
        yield key, str(value)


def test_the_scenarios_use_every_key_and_every_built_in_part(folder):
    drawn = {pair for seed in range(3000) for pair in settings(random_scenario(seed, folder))}
    used = {".".join(key.split(".")[:n]) for key, _ in drawn for n in (1, 2, 3, 4)}
    assert set(keys_of(qcalsim.Scenario)) - NOT_OF_A_RUN - used == set()
    tables = {"schedule.mode": MODES, "schedule.allocator": ALLOCATORS, "protocol.kind": PROTOCOLS}
    assert {(key, name) for key, table in tables.items() for name in table} <= drawn


def run_past_an_event(monkeypatch):
    def after(horizon, now):
        return min(horizon._scripted[bisect_right(horizon._scripted, now)], horizon.next_look)

    monkeypatch.setattr(Horizon, "after", after)


def age_pairs_by_one_attempt(monkeypatch):
    right = SpanFidelity.at
    monkeypatch.setattr(
        SpanFidelity, "at", lambda own, span, attempt: right(own, span, attempt + 1)
    )


def forget_a_replanned_link(monkeypatch):
    right = Incremental.update
    monkeypatch.setattr(Incremental, "update", lambda *both: sorted(right(*both))[1:])


def export_without_the_queue(monkeypatch):
    def unqueued(plan):
        scenario = plan.system.scenario
        free = scenario.calibration.model_copy(update={"max_concurrent": None})
        system = replace(plan.system, scenario=scenario.model_copy(update={"calibration": free}))
        return as_timetabled(replace(plan, system=system))

    monkeypatch.setattr("qcalsim.studies.export.as_timetabled", unqueued)


def log_waiting_links_as_up(monkeypatch):
    states = np.array(["up", "calibrating", "up", "down", "down"], object)
    monkeypatch.setattr("qcalsim.studies.operations_log._STATES", states)


def log_every_link_as_fresh(monkeypatch):
    right = OperationsRun._changes
    fresh = lambda rows: rows._replace(age=0 * rows.age)  # noqa: E731
    monkeypatch.setattr(OperationsRun, "_changes", lambda *given: fresh(right(*given)))


@pytest.mark.parametrize(
    "plant", [export_without_the_queue, log_waiting_links_as_up, log_every_link_as_fresh]
)
def test_twin_a_fault_planted_in_what_is_handed_over_is_caught(plant, folder, monkeypatch):
    plant(monkeypatch)
    with pytest.raises(AssertionError):
        for seed in range(200):
            with suppress(qcalsim.InputError):
                plan = ways.planned(scenario := random_scenario(seed, folder, QUICK))
                check_limits(plan, 1)
                round_trips.assert_log_replays_as_the_run(scenario, plan, ways.fast(plan))
                round_trips.assert_windows_are_the_run(scenario)


@pytest.mark.parametrize(
    "plant", [run_past_an_event, age_pairs_by_one_attempt, forget_a_replanned_link]
)
def test_twin_a_fault_planted_in_a_fast_path_is_caught(plant, folder, monkeypatch):
    plant(monkeypatch)
    with pytest.raises((AssertionError, qcalsim.SimulatorError)):
        check(range(200), folder)
