import itertools

import networkx as nx
import numpy as np
import pytest

import qcalsim
from qcalsim.planning.routing import Router
from tests.helpers import chain


def mesh(seed, routes=1, **schedule):
    """Unlike links on a 3×3 grid, under three demands."""
    random = np.random.default_rng(seed)
    links = [
        {
            "ends": ["{}_{}".format(*node) for node in ends],
            "length": int(random.integers(1, 4)),
            "drift": {"rate": random.uniform(0.002, 0.03)},
        }
        for ends in nx.grid_2d_graph(3, 3).edges
    ]
    demands = [
        {"source": one, "destination": other, "min_fidelity": random.uniform(0.8, 0.94)}
        for one, other in [("0_0", "2_2"), ("0_1", "2_0"), ("0_2", "1_0")]
    ]
    schedule = {"allocator": "num", "routes": routes, **schedule}
    return chain(network=None, links=links, demands=demands, schedule=schedule)


@pytest.mark.parametrize("routing", ["hops", "length"])
@pytest.mark.parametrize("seed", range(3))
def test_routes_come_shortest_first(seed, routing):
    router = Router(qcalsim.allocate(mesh(seed, routing=routing), "ref").system)

    def cost(route):
        return nx.path_weight(router.graph, route, "cost")

    for ends in itertools.permutations(["0_0", "1_1", "2_1", "2_2"], 2):
        every = sorted(map(tuple, nx.all_simple_paths(router.graph, *ends)))
        every.sort(key=cost)
        found = router.k_shortest(*ends, 99)
        assert found[0] == every[0] and sorted(found) == sorted(every)
        assert list(map(cost, found)) == list(map(cost, every))
        assert router.k_shortest(*ends, 3) == found[:3]


@pytest.mark.parametrize("seed", range(4))
def test_route_choice_finds_the_best_combination(seed):
    scenario = mesh(seed)
    fixed, chosen = qcalsim.allocate(scenario), qcalsim.allocate(mesh(seed, routes=3))
    router, totals = Router(fixed.system), []
    options = [router.k_shortest(d["source"], d["destination"], 3) for d in scenario["demands"]]
    for routes in itertools.product(*options):
        demands = [{**d, "route": r} for d, r in zip(scenario["demands"], routes, strict=True)]
        totals.append(qcalsim.allocate({**scenario, "demands": demands}).throughput)
    assert chosen.feasible and fixed.throughput < chosen.throughput <= chosen.upper_bound
    assert chosen.throughput == pytest.approx(max(totals), rel=1e-3)


def test_fair_route_choice_is_never_worse():
    fixed, chosen = (qcalsim.allocate(mesh(0, k, objective="fair")).paths for k in (1, 3))
    assert np.log(chosen.throughput).sum() > np.log(fixed.throughput).sum()


def test_a_longer_route_rescues_a_demand_unless_it_names_its_own():
    links = [{"ends": [0, 2], "fidelity": 0.8}]
    scenario = chain(2, 0.9, links=links, schedule={"allocator": "num", "routes": 2})
    (path,) = qcalsim.allocate(scenario).path_plans
    assert (path.status, path.route) == ("ok", ("0", "1", "2"))
    assert qcalsim.simulate({**scenario, "replications": 10}).paths.pairs[0] > 0
    scenario["demands"][0]["route"] = [0, 2]
    assert qcalsim.allocate(scenario).path_plans[0].status == "infeasible"
