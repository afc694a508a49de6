"""Synthetic networks as other programs save them: read rightly, or refused with a way in."""

import json

import networkx as nx
import pytest

import qcalsim

SNDLIB_XML = """\
<?xml version="1.0" encoding="ISO-8859-1"?>
<!-- synthetic -->
<network xmlns="http://sndlib.zib.de/network" version="1.0">
 <networkStructure>
  <nodes coordinatesType="geographical">
   <node id="P"><coordinates><x>3</x><y>40</y></coordinates></node>
   <node id="Q"><coordinates><x>3</x><y>42</y></coordinates></node>
  </nodes>
  <links>
   <link id="PQ"><source>P</source><target>Q</target><setupCost>9</setupCost></link>
  </links>
 </networkStructure>
 <demands><demand id="D"><source>Q</source><target>Z</target></demand></demands>
</network>
"""
GROUPED_GRAPHML = """\
<graphml><graph>
<node id="box" yfiles.foldertype="group">
  <data key="d"><y:GroupNode><y:NodeLabel>Campus</y:NodeLabel></y:GroupNode></data>
  <graph><node id="P"/><node id="Q"/></graph>
</node>
<edge source="P" target="Q"><data key="length">3</data></edge>
</graph></graphml>
"""
GROUPED_GML = """graph [
node [ id "box" label "Campus" isGroup 1 ] node [ id "P" gid "box" ] node [ id "Q" gid "box" ]
edge [ source "P" target "Q" length 3 ] ]
"""


def gml(edge, node=""):
    return f"graph [ node [ id 0 {node} ] node [ id 1 ] edge [ source 0 target 1 {edge} ] ]"


def lengths(topology):
    return {"".join(ends): own.get("length") for ends, own in topology.links.items()}


@pytest.mark.parametrize(
    ("attributes", "settings"),
    [
        ("driftrate 0.5", {"drift": qcalsim.Exponential(rate=0.5)}),
        ("actualDriftRate 0.5", {"actual_drift": qcalsim.Exponential(rate=0.5)}),
        ("driftrateperh 1800", {"drift": qcalsim.Exponential(rate=0.5)}),
        ("calibrationtimems 250", {"calibration_time": 0.25}),
        ("lossdb 3", {"loss": 0.75}),
        ("lossdbperkm 0.3", {"loss": 0.3}),
    ],
)
def test_names_that_igraph_runs_together(write, attributes, settings):
    topology = qcalsim.read_topology(write(gml(f"lengthm 4000 {attributes}"), "x.gml"))
    assert (topology.links, topology.warnings) == ({("0", "1"): {"length": 4, **settings}}, [])


@pytest.mark.parametrize(
    ("columns", "cells"),
    [
        ("length,loss_db", "40,10"),
        ("length_m,Attenuation (dB)", "40000,10"),
        ("length,total loss", "40,10"),
        ("length,loss", "40,10 dB"),
        ("length,loss,span_loss", "40,0.2,10"),
        ("length,loss [dB]", "0,10"),
        ("success,loss_db", "1,10"),
    ],
)
def test_a_total_loss_is_counted_once(write, columns, cells):
    scenario = {
        "network": {"kind": "file", "path": write(f"from,to,{columns}\nP,Q,{cells}\n", "x.csv")},
        "link": {"loss": 0.5},
        "demands": [{"source": "P", "destination": "Q"}],
    }
    assert qcalsim.allocate(scenario).throughput == pytest.approx(100)


def routers(*templates):
    nodes = [{"name": name, "template": t} for name, t in zip("PQ", templates, strict=True)]
    return {
        "templates": {
            "Good": {"MemoryArray": {"fidelity": 0.97}},
            "poor": {"MemoryArray": {"raw_fidelity": 0.8}},
        },
        "nodes": nodes,
        "qconnections": [{"node1": "P", "node2": "Q", "distance": 500}],
    }


@pytest.mark.parametrize(
    ("templates", "fidelity", "warned"),
    [(("Good", "Good"), 0.97, False), (("Good", "poor"), 0.8, True), ((None, "Good"), 0.97, True)],
)
def test_sequence_templates_give_the_fidelity(write, templates, fidelity, warned):
    topology = qcalsim.read_topology(write(routers(*templates)))
    assert topology.links == {("P", "Q"): {"length": 0.5, "fidelity": fidelity}}
    assert ["takes the lowest" in warning for warning in topology.warnings] == [True] * warned


def test_what_sequence_holds_besides(write):
    data = routers("Good", "Good") | {"stop_time": 5}
    data["templates"]["Good"]["MemoryArray"]["efficiency"] = 0.3
    (warning,) = qcalsim.read_topology(write(data)).warnings
    assert "template settings 'efficiency'; sections 'stop_time'" in warning
    data["templates"]["poor"]["MemoryArray"]["raw_fidelity"] = 80
    with pytest.raises(qcalsim.InputError, match=r"templates\.poor\.MemoryArray\.fidelity"):
        qcalsim.read_topology(write(data))


@pytest.mark.parametrize("key", ["id", "name", "label", "site"])
def test_networkx_ids_under_any_key(write, key):
    graph = nx.Graph([(1, 2, {"length": 3}), (2, 0, {"length": 8})])
    topology = qcalsim.read_topology(write(nx.node_link_data(graph, name=key, edges="links")))
    assert (lengths(topology), topology.warnings) == ({"12": 3, "02": 8}, [])


def test_ends_that_may_be_places_in_the_list(write):
    links = [{"source": 0, "target": 1, "length": 3}, {"source": 1, "target": 2, "length": 8}]

    def read(key, values):
        return qcalsim.read_topology(write({"nodes": [{key: x} for x in values], "links": links}))

    assert lengths(read("id", "PQR")) == {"PQ": 3, "QR": 8}
    assert lengths(read("name", [7, 8, 9])) == {"78": 3, "89": 8}
    assert "not as places in the list" in read("name", [1, 2, 0]).warnings[0]


@pytest.mark.parametrize("name", ["n7", "Harbour", "0"])
def test_a_node_keeps_its_label_and_its_name(write, name):
    network = {"kind": "file", "path": write(gml("", 'label "n7" name "Harbour"'), "x.gml")}
    plan = qcalsim.allocate({"network": network, "demands": [{"source": name, "destination": 1}]})
    assert plan.path_plans[0].route == ("n7", "1")


@pytest.mark.parametrize("delimiter", [" ", "\t", ",", ";", ", ", "|"])
def test_networkx_edge_lists_with_any_delimiter(tmp_path, delimiter):
    far = "R" if delimiter == " " else "R 2"
    graph = nx.Graph([("P", "Q", {"length": 3}), ("Q", far, {})])
    nx.write_edgelist(graph, tmp_path / "x", delimiter=delimiter)
    assert lengths(qcalsim.read_topology(tmp_path / "x")) == {"PQ": 3, f"Q{far}": None}


@pytest.mark.parametrize("text", ["Desde,Hasta\nP,Q\nQ,R\n", "Van;Naar;Lengte\nP;Q;3\n"])
def test_an_unknown_header_is_not_a_link(write, text):
    with pytest.raises(qcalsim.InputError, match=r"line 1: .* name the columns source, target"):
        qcalsim.read_topology(write(text, "x.csv"))


@pytest.mark.parametrize("text", ["P,Q\nR,S\n", "Ulm,Bonn,3\nKiel,Jena,4\n", "Ulm,Bonn\nBonn,Kiel"])
def test_a_first_link_is_not_a_header(write, text):
    assert len(qcalsim.read_topology(write(text, "x.csv")).links) == 2


def test_sndlib_xml(write):
    topology = qcalsim.read_topology(write(SNDLIB_XML, "x.xml"))
    assert (topology.format, lengths(topology)) == ("sndlib", {"PQ": pytest.approx(222.39, 1e-5)})
    assert "link attributes 'setupcost'; sections 'demands'" in topology.warnings[0]
    drawn = qcalsim.read_topology(write(SNDLIB_XML.replace("geographical", "pixel"), "x.xml"))
    assert lengths(drawn) == {"PQ": None}
    with pytest.raises(qcalsim.InputError, match="line 10: a link ends at 'Y'"):
        qcalsim.read_topology(write(SNDLIB_XML.replace("<target>Q", "<target>Y"), "x.xml"))
    with pytest.raises(qcalsim.InputError, match="not valid SNDlib XML: the file is cut short"):
        qcalsim.read_topology(write(SNDLIB_XML[:-30], "x.xml"))


@pytest.mark.parametrize("text", [GROUPED_GRAPHML, GROUPED_GML])
def test_a_yed_group_is_a_node_only_if_it_has_links(write, text):
    topology = qcalsim.read_topology(write(text, "x"))
    assert (topology.components, topology.warnings) == ([["P", "Q"]], [])
    linked = text.replace('target="Q"', 'target="box"').replace('target "Q"', 'target "box"')
    topology = qcalsim.read_topology(write(linked, "x"))
    assert ("Campus", "P") in topology.links
    assert "a group that has links is kept" in topology.warnings[0]


@pytest.mark.parametrize(
    ("name", "text", "format_name"),
    [
        ("x", "# synthetic\nnodes:\n  - P\n  - Q\n", "YAML"),
        ("x.yml", "links: [[P, Q]]\n", "YAML"),
        ("x.json", json.dumps({"type": "FeatureCollection", "features": []}), "GeoJSON"),
        ("x", "package a;\nnetwork Ring\n{\n connections:\n p.g <--> q.g;\n}\n", "NED"),
        ("x.json", json.dumps({"elements": [], "connections": []}), "GNPy"),
        ("x.json", json.dumps(nx.cytoscape_data(nx.path_graph(3))), "Cytoscape"),
        ("x.json", json.dumps(nx.adjacency_data(nx.path_graph(3))), "adjacency JSON"),
        ("x.adjlist", "0 1 2\n1 2 3\n", "adjacency list"),
        ("x.xml", "\n".join(nx.generate_gexf(nx.path_graph(3))), "GEXF"),
        ("x", "\n".join(nx.generate_pajek(nx.path_graph(3))), "Pajek"),
        ("x", "graph ring {\n P -- Q\n}\n", "DOT"),
        ("x", "%%MatrixMarket matrix coordinate real symmetric\n3 3 1\n2 1 4\n", "Matrix Market"),
    ],
)
def test_other_formats_are_refused_by_name(write, name, text, format_name):
    with pytest.raises(qcalsim.InputError, match=f"{format_name}.*qcalsim does not read; ."):
        qcalsim.read_topology(write(text, name))
