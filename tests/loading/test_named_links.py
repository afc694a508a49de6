import pytest

import qcalsim
from tests.studies.test_advice import THREE_LINKS


def links_of(scenario, overrides):
    plan = qcalsim.allocate(qcalsim.load(scenario, overrides))
    return {link.name: link for link in plan.system.links}


@pytest.mark.parametrize("name", ["Campus-Hut", "hut-CAMPUS", "Campus–Hut", "Hut - Campus"])
def test_a_link_goes_by_its_ends_in_either_order(name):
    links = links_of(THREE_LINKS, {f"links.{name}.calibration_time": 9})
    assert [link.calibration_time for link in links.values()] == [9, 0.5, 0.5]


@pytest.mark.parametrize("name", ["Hut-St. Anne-on-Sea", "St. Anne-on-Sea–Hut"])
def test_names_may_hold_dots_and_hyphens(name):
    links = links_of(THREE_LINKS, {f"links.{name}.success": 0.3})
    assert links["Hut–St. Anne-on-Sea"].success == 0.3


def test_a_link_of_the_network_keeps_what_it_inherits():
    stretched = {"link.drift": {"model": "stretched", "time": 500, "shape": 2}}
    links = links_of("surfnet", stretched | {"links.Leiden-Den Haag.drift.time": 70})
    own = links["Den Haag–Leiden"].settings
    assert (own.drift.time, own.drift.shape) == (70, 2) and own.length > 0
    assert links["Delft–Utrecht"].settings.drift.time == 500


def test_the_name_means_the_same_fibre_in_a_saved_scenario(tmp_path):
    qcalsim.save(qcalsim.allocate(THREE_LINKS), tmp_path / "plan")
    for scenario in (THREE_LINKS, tmp_path / "plan/scenario.json"):
        assert links_of(scenario, {"links.Lab-Campus.success": 0.3})["Campus–Lab"].success == 0.3


def test_a_sweep_takes_the_name():
    over = {"links.1-2.calibration_time": ["500 ms", 2], "links.1-0.drift.rate": [0.001]}
    table = qcalsim.sweep("uneven-chain", over=over, simulate=False, workers=1).table
    assert list(table["links.1-2.calibration_time"]) == [0.5, 2]
    own = qcalsim.load("uneven-chain", {key: values[-1] for key, values in over.items()})
    assert table["predicted"][1] == pytest.approx(qcalsim.allocate(own).throughput)
    with pytest.raises(qcalsim.InputError, match="no effect at any point"):
        qcalsim.sweep("uneven-chain", over={"links.1-2.probe_interval": [1, 2]}, workers=1)


@pytest.mark.parametrize(
    ("key", "message"),
    [
        ("links.Lab-Hut.success", "no such link"),
        ("links.Campus-Hut", "name one of the link's keys"),
        ("links.Campus-Hut.sucess", "did you mean 'success'"),
        ("links.Campus-Hut.success", r"\(link Campus–Hut\)"),
        ("links.1.success", r"\(link Campus–Hut\)"),
    ],
)
def test_a_mistake_is_named(key, message):
    with pytest.raises(qcalsim.InputError, match=message):
        qcalsim.load(THREE_LINKS, {key: 7})


def test_an_ambiguous_name_is_refused():
    links = [{"ends": ["a-b", "c"]}, {"ends": ["a", "b-c"]}]
    scenario = {"links": links, "demands": [{"source": "a", "destination": "b-c"}]}
    with pytest.raises(qcalsim.InputError, match="could be link a-b–c or a–b-c"):
        qcalsim.load(scenario, {"links.a-b-c.success": 1})
    assert qcalsim.load(scenario, {"links.a–b-c.success": 0.5}).links[1].success == 0.5
