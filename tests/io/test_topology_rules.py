import math

import networkx as nx
import pytest
from hypothesis import given
from hypothesis import strategies as st

import qcalsim
from qcalsim.io.graphs.lengths import great_circle
from qcalsim.io.graphs.listing import Listing
from qcalsim.io.graphs.rules import settle
from qcalsim.loading.resolve import resolve


def document(links, **nodes):
    """Node-link data. A link is ``"AB"``, or that and its attributes."""
    links = [(link, {}) if isinstance(link, str) else link for link in links]
    ids = dict.fromkeys([*nodes, *(end for ends, _ in links for end in ends)])
    return {
        "nodes": [{"id": key, **nodes.get(key, {})} for key in ids],
        "links": [{"source": a, "target": b, **own} for (a, b), own in links],
    }


def km(ends, length=1, **own):
    return ends, {"length": length, **own}


def on(path, source, destination, **keys):
    network = {"kind": "file", "path": path}
    return {"network": network, "demands": [{"source": source, "destination": destination}], **keys}


@pytest.mark.parametrize(
    ("data", "lengths", "warning"),
    [
        (document([km("AB", 3), km("BA", 2), "AB", km("BC"), km("BC")]), [2, 1], "parallel"),
        (document([km("AB"), "AA", "BB"]), [1], "self-loops are dropped, at A, B."),
        (document([km("AB")], A={"label": "X"}, B={"label": "X"}), [1], "X#A, X#B"),
        (document([km("AB")], A={"label": "B"}, B={"label": "C"}), [1], "mean the label: B."),
        (document([km("AB"), "BC", "CD"]), [1, None, None], "no length is known for 2 of 3"),
        (document([km("AB", 0), km("BC", 0)]), [0, 0], "zero length"),
        (document([km("AB"), km("BC"), km("DE")], F={}), [1, 1, 1], "3 separate components"),
        (
            document([km("AB", sucess=0.5, colour="red")]),
            [1],
            "'sucess' (did you mean 'success'?).",
        ),
        (
            document(["AB"], A={"Longitude": 0, "Latitude": 0}, B={"lon": 77, "lat": 90}),
            [pytest.approx(10_007.557)],
            "lengths come from coordinates for 1 of 1",
        ),
    ],
)
def test_each_rule_warns_once(write, data, lengths, warning):
    topology = qcalsim.read_topology(write(data))
    assert [own.get("length") for own in topology.links.values()] == lengths
    assert len(topology.warnings) == 1
    assert warning in topology.warnings[0]


def test_a_weight_is_not_taken_for_a_length(write):
    topology = qcalsim.read_topology(write(document([("AB", {"weight": 2})])))
    assert topology.links == {("A", "B"): {}}
    assert 'network.length_from = "weight"' in topology.warnings[-1]


def test_great_circle_crosses_the_date_line():
    assert great_circle((179.5, 0), (-179.5, 0)) == pytest.approx(2 * math.pi * 6371.0088 / 360)


@pytest.mark.parametrize(
    "place", [{"pos": [300.5, 400]}, {"pos": "[3, 4]"}, {"pos": [0.3, 0.4]}, {"x": 3.5, "y": 4}]
)
def test_a_sketch_gives_no_lengths_unless_told_to(write, place):
    path = write(document(["AB"], A={"pos": [0, 0]}, B=place))
    topology = qcalsim.read_topology(path)
    assert topology.links == {("A", "B"): {}}
    assert "network.coordinates" in topology.warnings[0]
    told = qcalsim.read_topology(path, {"network.coordinates": "m"})
    length = math.hypot(*topology.nodes[1].position) / 1000
    assert told.links["A", "B"]["length"] == pytest.approx(length, abs=1e-6)


def test_length_options(write):
    path = write("source,target,weight,length\nA,B,1500,7\n", "x.csv")
    options = {"network.length_from": "Weight", "network.length_unit": "m"}
    assert qcalsim.read_topology(path, options).links == {("A", "B"): {"length": 1.5}}
    with pytest.raises(qcalsim.InputError, match=r"network\.length_from: no link of .* 'span'"):
        qcalsim.read_topology(path, {"network.length_from": "span"})


@given(st.lists(st.text("01a#", max_size=3), min_size=2, max_size=6), st.data())
def test_no_labels_can_merge_two_nodes(labels, data):
    ends = st.integers(0, len(labels) - 1)
    pairs = [(0, 1), *data.draw(st.lists(st.tuples(ends, ends)))]
    listing = Listing("x")
    for i, label in enumerate(labels):
        listing.add_node(i, {"label": label}, 1)
    for pair in pairs:
        listing.add_link(*pair, {}, 1)
    expected = nx.empty_graph(len(labels))
    expected.add_edges_from((a, b) for a, b in pairs if a != b)
    assert nx.is_isomorphic(settle(listing).to_networkx(), expected)


def test_nodes_are_named_by_id_or_label(write):
    labels = {"A": {"label": "Delft"}, "B": {"label": "Hub"}, "C": {"label": "Hub"}}
    path = write(document(["AB", "BC"], **labels))
    for source, destination in [("A", "C"), ("delft", "Hub#C")]:
        plan = qcalsim.allocate(on(path, source, destination))
        assert plan.path_plans[0].route == ("Delft", "Hub#B", "Hub#C")
    with pytest.raises(qcalsim.InputError, match="ambiguous: it could be 'Hub#B', 'Hub#C'"):
        qcalsim.load(on(path, "A", "Hub"))


def test_links_beat_the_file_which_beats_the_defaults(write):
    path = write(document([km("AB", 10), km("BC", 20), "CD"]))
    keys = {"link": {"loss": 1, "length": 5}, "links": [{"ends": ["B", "C"], "length": 15}]}
    assert qcalsim.allocate(on(path, "A", "D", **keys)).throughput == pytest.approx(1)  # 30 dB
    with pytest.raises(qcalsim.InputError, match=r"needs the link's length.*C–D"):
        qcalsim.load(on(path, "A", "D", link={"loss": 1}))
    system = resolve(qcalsim.load(on(write(document([km("AB")])), "A", "B", link={"length": 5})))
    assert "link.length is not used" in system.warnings[0]


def test_routes_by_hops_or_length(write):
    path = write("A C 9\nA B 4\nB C 4\n", "x.txt")
    plans = [
        qcalsim.allocate(on(path, "A", "C", schedule={"routing": r})) for r in ("hops", "length")
    ]
    assert [plan.path_plans[0].route for plan in plans] == [("A", "C"), ("A", "B", "C")]


def test_topohub_follows_the_rules():
    atlanta, aarnet = map(qcalsim.read_topology, ["sndlib/atlanta", "topozoo/Aarnet"])
    assert not any(atlanta.links.values())
    assert all(node.position for node in atlanta.nodes)
    assert ["not longitude and latitude" in warning for warning in atlanta.warnings] == [True]
    assert ["zero length" in warning for warning in aarnet.warnings] == [True]


def test_networkx_follows_the_rules():
    graph = nx.MultiDiGraph([(0, 1, {"length": 2}), (1, 0, {"length": 1}), (1, 1, {})])
    with pytest.warns(UserWarning) as caught:
        scenario = qcalsim.from_networkx(graph, random_demands={"count": 1})
    assert [str(each.message).split()[0] for each in caught] == ["self-loops", "parallel"]
    assert [link.length for link in scenario.links] == [1]


def test_the_command(cli, write):
    path = write("source,target,length,drift_rate\n[b]A\x1b[2J,B,10,0.5\nC,D,2.5,\n", "x.csv")
    shown = cli("topology", path, "--all")
    assert "4 nodes, 2 links, 2 components" in shown.out
    assert "[b]A\\x1b[2J" in shown.out and "exponential" in shown.out
    assert shown.err.startswith("warning: the network has 2 separate components")
    assert cli("topology", path, "--json").json == qcalsim.read_topology(path).to_dict()
    assert cli("topology", path, "--set", "seed=2").status == 2


def test_a_demand_may_name_a_grids_nodes_as_networkx_does():
    demands = [{"source": (0, 0), "destination": (1, 1)}]
    plan = qcalsim.allocate(qcalsim.from_networkx(nx.grid_2d_graph(2, 2), demands=demands))
    assert plan.path_plans[0].route == ("0_0", "0_1", "1_1")
