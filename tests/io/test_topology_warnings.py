"""Values of a synthetic topology that are not used, or that are hard to believe."""

import networkx as nx
import pytest

import qcalsim


def pair(**link):
    """Two sites 1.112 km apart."""
    graph = nx.Graph([("P", "Q", link)])
    graph.nodes["P"].update(lon=4.5, lat=45.5)
    graph.nodes["Q"].update(lon=4.5, lat=45.51)
    return graph


def warnings_of(write, graph, **network):
    path = write(nx.node_link_data(graph, edges="links"))
    return qcalsim.read_topology(path, {f"network.{k}": v for k, v in network.items()}).warnings


def with_extras():
    graph = pair(length=2, jitter=0.1, label="west span", colour="red")
    graph.nodes["P"].update(memories=4, country="France")
    graph.graph.update(loss=0.2, creator="a test")
    return graph


def assert_names_the_extras(warning):
    for part in ("link attributes 'jitter'", "node attributes 'memories'", "attributes 'loss'"):
        assert part in warning
    assert warning.count("'") == 6


@pytest.mark.parametrize("save", [nx.write_gml, nx.write_graphml])
def test_one_warning_names_what_a_file_holds_in_vain(tmp_path, save):
    save(with_extras(), tmp_path / "x")
    (warning,) = qcalsim.read_topology(tmp_path / "x").warnings
    assert_names_the_extras(warning)


def test_json_and_networkx_give_the_same_warning(write):
    (warning,) = warnings_of(write, with_extras())
    assert_names_the_extras(warning)
    with pytest.warns(UserWarning) as caught:
        qcalsim.from_networkx(with_extras(), random_demands={"count": 1})
    assert_names_the_extras(str(caught.pop().message))


def test_a_column_in_another_unit_is_not_to_be_renamed(write):
    path = write("from,to,km,length_ft,fidelty\nP,Q,1,3281,0.9\n", "x.csv")
    (warning,) = qcalsim.read_topology(path).warnings
    assert warning.endswith("columns 'fidelty' (did you mean 'fidelity'?), 'length_ft'.")


@pytest.mark.parametrize(
    ("link", "network", "expected"),
    [
        ({"length": 1500}, {}, 'network.length_unit = "m"'),
        ({"length": 1.5}, {"length_unit": "m"}, "Check the unit of the lengths"),
        ({"length_km": 2}, {"length_unit": "m"}, "network.length_unit is not used"),
        ({"length": 2}, {"coordinates": "degrees"}, "network.coordinates is not used"),
        ({"length": 2, "span": 3}, {"length_from": "span"}, "link attributes 'length'"),
    ],
)
def test_doubtful_lengths_and_idle_keys(write, link, network, expected):
    (warning,) = warnings_of(write, pair(**link), **network)
    assert expected in warning


@pytest.mark.parametrize(
    ("link", "network"),
    [
        ({"length": 1.5}, {}),
        ({"length": 1500}, {"length_unit": "m"}),
        ({"length": 1500}, {"length_unit": "km"}),
        ({"length_km": 1500}, {}),
        ({"length": 0.1}, {"coordinates": "drawing"}),
    ],
)
def test_lengths_that_raise_no_doubt(write, link, network):
    assert warnings_of(write, pair(**link), **network) == []


def test_metres_are_suspected_without_positions_too(write):
    (warning,) = warnings_of(write, nx.Graph([("P", "Q", {"length": 25_000})]))
    assert "25,000 km" in warning and "network.length_unit" in warning
