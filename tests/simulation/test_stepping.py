"""A simulation can be stepped and looked at, and a plan can be simulated."""

import pytest

import qcalsim
from tests.helpers import chain, fixed

LOSSY = {"success": 0.5}
REQUESTS = [{"source": 0, "destination": 2, "pairs": 40, "arrival_rate": 0.5}]
SCENARIOS = {
    "periodic": chain(2, 0.9, LOSSY),
    "triggered": chain(2, 0.9, LOSSY, schedule={"mode": "triggered"}, random_drift={}),
    "requests": chain(2, link=LOSSY, demands=REQUESTS),
    "memory": chain(2, 0.9, LOSSY, protocol={"kind": "swap-asap"}),
    "reference": chain(2, 0.9, LOSSY, protocol={"kind": "nested"}, engine="attempt"),
}


@pytest.mark.parametrize("name", SCENARIOS)
def test_stepping_and_looking_change_nothing(name):
    plan = qcalsim.allocate(SCENARIOS[name])
    simulation, seen = qcalsim.Simulation(plan, replication=1), []
    for time in (0, 0.3, 7, 7, "12 s", 20):
        simulation.run_until(time)
        seen.append(simulation.paths[0].pairs)
    whole = qcalsim.simulate(plan).replications.iloc[1]
    assert simulation.now == 20 and seen[0] == 0 < seen[2] == seen[3] < seen[-1] == whole["pairs"]
    assert simulation.paths[0].fidelity_sum / seen[-1] == whole["mean_fidelity"]


def test_a_look_shows_each_link_and_the_pairs_so_far():
    simulation = qcalsim.Simulation(qcalsim.allocate(fixed(2, offsets=[0, 1])))
    simulation.run_until(2.5)
    first, second = simulation.links
    assert (first.state, first.age, second.state, second.calibrations) == (
        "active",
        2.5,
        "calibrating",
        1,
    )
    assert first.fidelity == pytest.approx(0.25 + 0.74 * 0.97531, abs=1e-5)
    assert simulation.paths[0].pairs == 200


@pytest.mark.parametrize("time", [1, 21, "soon"])
def test_it_runs_neither_back_nor_past_its_end(time):
    simulation = qcalsim.Simulation(qcalsim.allocate(chain()))
    simulation.run_until(2)
    with pytest.raises(qcalsim.InputError, match="time: "):
        simulation.run_until(time)


def test_statistics_add_up_to_the_runs():
    plan = qcalsim.allocate(SCENARIOS["requests"])
    one, other = (qcalsim.Simulation(plan, number) for number in range(2))
    for simulation in (one, other):
        simulation.run_until(20)
    assert one.paths[0] + other.paths[0] == qcalsim.simulate(plan).statistics[0]


def test_a_plan_is_simulated_as_it_is():
    calls = []
    plan = qcalsim.allocate(chain(), lambda problem: calls.append(1) or [2, 3])
    result = qcalsim.simulate(plan, timeline=True)
    assert calls == [1] and result.links["activation_time"].tolist() == [2, 3] and result.timeline
    assert qcalsim.simulate(qcalsim.allocate(chain())).total == qcalsim.simulate(chain()).total
    with pytest.raises(qcalsim.InputError, match="give allocator= to allocate"):
        qcalsim.simulate(plan, "min")
