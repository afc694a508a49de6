import copy
import json

import pytest

import qcalsim
from tests.helpers import chain, fixed


def test_same_bytes_for_any_workers_and_link_order():
    scenario = qcalsim.load("shared-links", {"replications": 6, "duration": 20}).to_dict()
    scenario["link"]["calibration_spread"] = 0.1
    shuffled = copy.deepcopy(scenario)
    shuffled["links"] = [{**link, "ends": link["ends"][::-1]} for link in scenario["links"][::-1]]
    runs = [
        qcalsim.simulate(scenario),
        qcalsim.simulate(shuffled, workers=2),
        qcalsim.simulate({**scenario, "seed": 2}),
    ]
    one, other, reseeded = (json.dumps(run.to_dict()) + run.gap_histogram.to_csv() for run in runs)
    assert one == other != reseeded


def test_another_allocator_keeps_the_phases():
    def shares(active, seed):
        scenario = fixed(2, active, active / 3, duration=4 * active, replications=20, seed=seed)
        return list(qcalsim.simulate(scenario).replications["availability"])

    assert shares(3, seed=1) == pytest.approx(shares(6, seed=1))
    assert shares(3, seed=1) != pytest.approx(shares(3, seed=2))


def test_compare():
    scenario = qcalsim.load("shared-links", {"replications": 8, "duration": 40})
    table = qcalsim.compare(scenario).table.set_index("method")
    assert {"none", "spc", "ref", "qlo", "min", "gro", "num"} <= set(table.index)
    assert list(table.index[~table["runnable"]]) == ["qlo"]
    assert list(table.index[~table["feasible"]]) == ["none", "ref"]
    assert table["goodput"]["ref"] < table["measured"]["ref"]
    assert table["measured"]["min"] == qcalsim.simulate(scenario, "min").total["measured"]
    assert table["difference"]["spc"] == pytest.approx(table["measured"].diff(-4)["spc"])


def test_compare_with_an_own_function():
    methods = {"gro": "gro", "mine": lambda problem: [1] * len(problem.links)}
    assert qcalsim.compare(chain(2, 0.9), methods).table["predicted"][1] == 25


def test_progress_reaches_the_end():
    seen = []
    qcalsim.simulate(chain(replications=3), progress=lambda *state: seen.append(state))
    assert seen == [(1, 3), (2, 3), (3, 3)]
