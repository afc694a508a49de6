from collections import Counter
from itertools import combinations

import pytest
from scipy.stats import chisquare

import qcalsim
from qcalsim.loading.resolve import resolve
from qcalsim.loading.scenarios import read_scenario
from tests.helpers import chain

APART = [{"ends": list(ends)} for ends in ("AB", "BC", "CD", "XY")]


def demands(scenario):
    return resolve(read_scenario(scenario)).scenario.demands


def drawn(count, seed=1, links=APART, listed=(), **keys):
    scenario = {"seed": seed, "links": links, "demands": listed}
    found = demands({**scenario, "random_demands": {"count": count, **keys}})
    return [demand.source + demand.destination for demand in found]


@pytest.mark.parametrize(
    "text",
    [
        "source,destination,min_fidelity\n0,2,0.85\n1,3,\n",
        "Requests\n\nTO;From;Fidelity (%)\n2;0;85,0\n;;\n3;1;\n",
        "0\t2\t0.85\n1\t3\n",
    ],
)
def test_file_follows_the_listed_demands(write, text):
    spec = {"path": write(text.encode("utf-16"), "d.csv"), "min_fidelity": 0.7}
    found = [(d.source, d.destination, d.min_fidelity) for d in demands(chain(3, demand_file=spec))]
    assert found == [("0", "3", None), ("0", "2", 0.85), ("1", "3", 0.7)]


@pytest.mark.parametrize("route", ["0 1 2", "0 > 1 > 2", "0->1->2", '"0,1,2"', '"[0, 1, 2]"'])
def test_columns_are_the_keys_of_a_demand(write, route):
    path = write(f"source,destination,route,weight,min_fidelty\n0,2,{route},2,0.9\n", "d.csv")
    system = resolve(read_scenario(chain(demand_file={"path": path})))
    expected = qcalsim.Demand(source=0, destination=2, route=(0, 1, 2), weight=2)
    assert system.scenario.demands[1] == expected
    assert "'min_fidelty' (did you mean 'min_fidelity'?)" in system.warnings[0]


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("0,9,0.9\n", "line 3: destination: unknown node '9'"),
        ("0,0,0.9\n", "line 3: destination: is the same node"),
        ("0,2,90\n", "line 3: min_fidelity: must be at most 1"),
        ("0,2", "line 3: the file is cut short"),
        ("0,1,\n0,2,\n", "line 4: there are 3 demands, past the limit of 2"),
    ],
)
def test_bad_rows(cli, write, row, message):
    path = write(f"source,destination,min_fidelity\n0,1,0.9\n{row}", "d.csv")
    outcome = cli("allocate", write(chain(demand_file={"path": "d.csv"}, limits={"demands": 2})))
    assert outcome.status == 2
    assert f"{path}, {message}" in outcome.err


def test_draws_cover_the_connected_pairs_once():
    assert sorted(drawn(7)) == [*map("".join, combinations("ABCD", 2)), "XY"]
    assert sorted(drawn(2, nodes=list("ACXY"))) == ["AC", "XY"]
    assert "AB" not in drawn(6, listed=[{"source": "B", "destination": "A"}])
    with pytest.raises(qcalsim.InputError, match=r"random_demands\.count: must be at most 7"):
        drawn(8)


def test_draws_depend_on_the_seed_alone():
    assert drawn(3) == drawn(7)[:3] == drawn(3, links=APART[::-1])
    assert drawn(7) != drawn(7, seed=2)


def test_draws_are_uniform():
    counts = Counter(drawn(2, seed)[1] for seed in range(350))
    observed = [counts[pair] for pair in sorted(drawn(7))]
    assert chisquare(observed).pvalue > 1e-3
    by_node = [350 * 4 / 6 / 6] * 6 + [350 * 2 / 6]  # a node first, then a partner
    assert chisquare(observed, by_node).pvalue < 1e-3


def test_a_resolved_scenario_needs_no_file(write):
    inputs = write("0 1 3\n1 2 4\n2 3 5\n", "net.txt"), write("from,to\n0,3\n", "d.csv")
    scenario = chain(
        network={"kind": "file", "path": "net.txt"},
        demand_file={"path": "d.csv"},
        random_demands={"count": 2, "min_fidelity": 0.9},
    )
    path = write(scenario)
    resolved, first = qcalsim.allocate(path).system.scenario.to_dict(), qcalsim.simulate(path)
    for each in inputs:
        each.unlink()
    assert len(resolved["demands"]) == 4
    assert qcalsim.simulate(resolved).to_dict()["paths"] == first.to_dict()["paths"]
