"""One synthetic network, A –10 km– B –20.5 km– C, in every format; and files that are not it."""

import gzip
import json
import tracemalloc

import networkx as nx
import openpyxl
import pytest

import qcalsim
from qcalsim.loading.networks import read_topohub, topohub_paths
from tests.helpers import SHARED, needs_shared

LINKS = {("A", "B"): {"length": 10}, ("B", "C"): {"length": 20.5}}
GRAPHML = """\
<?xml version="1.0" encoding="UTF-8"?>
<graphml xmlns="http://graphml.graphdrawing.org/xmlns">
<key id="n" for="node" attr.name="label"/>
<key id="k" for="edge" attr.name="length"><default>10</default></key>
<graph edgedefault="undirected">
<edge source="0" target="1"/>
<node id="0"><data key="n">A</data></node>
<node id="1"><data key="n">B</data></node>
<node id="C"/>
<edge source="C" target="1"><data key="k">20.5</data></edge>
</graph>
</graphml>
"""
GML = """\
# synthetic
Creator "a [test]"
graph [
  node [ id 0 label "A" ]
  node [ id 1 label "&#66;" ]
  node [ id 2 label "C" ]
  edge [ source 0 target 1 length 10 ]
  edge [ source 2 target 1 Distance "20.5 km" ]
]
"""
NODE_LINK = {
    "nodes": [{"id": 0, "name": "A"}, {"id": 1, "name": "B"}, {"id": "C"}],
    "edges": [{"source": "0", "target": 1, "dist": 10}, {"source": 1, "target": "C", "km": 20.5}],
}
D3 = {
    "nodes": [{"name": name} for name in "ABC"],
    "links": [{"source": 0, "target": 1, "length": 10}, {"from": "B", "to": "C", "length": 20.5}],
}
SEQUENCE = {
    "nodes": [{"name": name} for name in "ABC"] + [{"name": "M", "type": "BSMNode"}],
    "qconnections": [{"node1": "A", "node2": "B", "distance": 10_000}],
    "qchannels": [
        {"source": "B", "destination": "M", "distance": 20_000},
        {"source": "C", "destination": "M", "distance": 500},
    ],
}
SNDLIB = """\
?SNDlib native format; type: network; version: 1.0
NODES (
  A ( 0.00 50.50 )  # synthetic
  B ( 0.00 51.50 )
  C
)
LINKS (
  L1 ( A B ) 0.00 0.00 0.00 1.00 ( 1.00 2.00 )
  L2 ( B C ) 0.00 0.00 0.00 1.00 ( )
)
"""
CSV = "source,target,length\nA,B,10\nB,C,20.5\n"
FILES = {
    "graphml": GRAPHML,
    "gml": GML,
    "node-link": json.dumps(NODE_LINK, indent=1),
    "sequence": json.dumps(SEQUENCE, indent=1),
    "edge-list": CSV,
}


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("kind", FILES)
def test_every_format_is_told_from_its_content(write, kind, encoding):
    topology = qcalsim.read_topology(write(FILES[kind].replace("\n", "\r\n").encode(encoding), "x"))
    assert (topology.format, topology.links, topology.warnings) == (kind, LINKS, [])


@pytest.mark.parametrize(
    "text",
    [
        "A B 10\nB C 20.5",
        "# synthetic\n\nA\tB\t10\nB\tA\t10\nC\tB\t20.5\n",
        "A;B;10\nB;C;20,5\n",
        "A,B,10,,\nB,C,20.5,,\n",
        "from,to,length,[]\nA,B,10,\nB,C,20.5,\n",
        "My network\nA,B,10\n,,\nB,C,20.5\n",
        "My network\n\nFROM;TO;Length [m]\nA;B;10000\nB;C;20500\n",
        "distance_km,Node 2,Node 1,owner\n10,A,B,x\n20.5,B,C,y\n",
        "site,other site,km\nA,B,10\nB,C,20.5\n",
        "id,u,v,length in metres\n1,A,B,1e4\n2,B,C,20500\n",
        "source;target;length\nA;B;10000 m\nB;C;20,5 km\n",
        "A B {'length': 10}\nB C {'length': np.float64(20.5), 'colour': 'red'}\n",
        json.dumps(D3),
    ],
)
def test_other_spellings(write, text):
    assert qcalsim.read_topology(write(text, "x.txt")).links == LINKS


@pytest.mark.parametrize("save", [nx.write_graphml, nx.write_gml, nx.write_edgelist])
def test_what_networkx_writes(tmp_path, save):
    graph = nx.relabel_nodes(nx.petersen_graph(), {0: "Zürich&Co"})
    for i, edge in enumerate(graph.edges):
        graph.edges[edge].update(length=i + 0.5, success=1 / (i + 1))
    save(graph, tmp_path / "x")
    read = qcalsim.read_topology(tmp_path / "x").to_networkx()
    assert nx.utils.edges_equal(
        read.edges(data=True), nx.relabel_nodes(graph, str).edges(data=True)
    )


def test_one_name_in_two_spellings(write):
    path = write("0.0,1.0\n1.000e+00,2.000e+00\n", "x")
    assert list(qcalsim.read_topology(path).links) == [("0", "1"), ("1", "2")]
    path = write("A,Zürich HB\nZu\u0308rich\xa0HB,C\n", "x")
    assert qcalsim.read_topology(path).components == [["A", "C", "Zürich HB"]]


@pytest.mark.parametrize("text", [*FILES.values(), SNDLIB, ",A,B\nA,0,10\nB,10,0\n"])
def test_gzipped(write, text):
    packed = qcalsim.read_topology(write(gzip.compress(text.encode()), "x.gz"))
    assert packed.to_dict() == qcalsim.read_topology(write(text, "x")).to_dict()


@pytest.mark.parametrize(
    "rows",
    [
        [["from", "to", "km"], ["A", "B", 10], ["B", "C", 20.5]],
        [["A", "B", 10], ["B", "C", 20.5]],
        [["Synthetic"], [], [None, "A", "B", "C"], ["A", 0, 10], ["B", 10, 0, 20.5], ["C"]],
    ],
)
def test_workbooks(tmp_path, rows):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    book.create_sheet("Notes").append(["made up"])
    book.save(tmp_path / "x.xlsx")
    topology = qcalsim.read_topology(tmp_path / "x.xlsx")
    assert topology.links == LINKS
    assert "and not 'Notes'" in topology.warnings[0]


def test_repeated_and_missing_headings(write):
    text = "from,to,km,,km\nA,B,10,7,\nB,C,20.5,8,\n"
    topology = qcalsim.read_topology(write(text, "x.csv"))
    assert topology.links == LINKS
    assert ["no name (column 4)" in warning for warning in topology.warnings] == [True]


def test_sndlib(write):
    topology = qcalsim.read_topology(write(SNDLIB, "x.txt"))
    degree = pytest.approx(111.195, abs=1e-3)
    assert topology.links == {("A", "B"): {"length": degree}, ("B", "C"): {}}


def test_unlike_halves_keep_their_total_loss(write):
    halves = [
        {"source": "A", "destination": "M", "distance": 1000, "attenuation": 0.0002},
        {"source": "B", "destination": "M", "distance": 3000, "attenuation": 0.0004},
    ]
    path = write({"nodes": SEQUENCE["nodes"], "qchannels": halves})
    assert qcalsim.read_topology(path).links == {("A", "B"): {"length": 4, "loss": 1.4 / 4}}


def test_yed_labels_and_declared_code_page(write):
    drawn = '<y:Shape><y:Geometry x="3" y="4"/><y:NodeLabel>Łódź</y:NodeLabel></y:Shape>'
    text = GRAPHML.replace('key="n">A', f'key="g">{drawn}').replace("UTF-8", "ISO-8859-2")
    node = qcalsim.read_topology(write(text.encode("iso-8859-2"), "x")).nodes[0]
    assert (node.name, node.position) == ("Łódź", (3, -4))


def test_columns_set_any_link_key(write):
    text = (
        "source;target;Success (%);calibration time [ms];drift.rate;loss (dB/km);offset;drift\n"
        "A;B;50;130;0,01;0,2;2 min;\n"
        'B;C;;;;;;"{ model = ""stretched"", time = ""1 h"", shape = 3 }"\n'
    )
    assert qcalsim.read_topology(write(text, "x.csv")).links == {
        ("A", "B"): {
            "success": 0.5,
            "calibration_time": 0.13,
            "drift": qcalsim.Exponential(rate=0.01),
            "loss": 0.2,
            "offset": 120,
        },
        ("B", "C"): {"drift": qcalsim.Stretched(time=3600, shape=3)},
    }
    nested = write(GML.replace("length 10", "drift [ rate 1.0E-2 ] minFidelity 0.9"), "x.gml")
    own = {"drift": qcalsim.Exponential(rate=0.01), "min_fidelity": 0.9}
    assert qcalsim.read_topology(nested).links["A", "B"] == own


@pytest.mark.parametrize("text", [GRAPHML, GML, FILES["node-link"], FILES["sequence"], SNDLIB])
def test_cut_anywhere(write, text):
    for end in range(1, len(text.rstrip()), 3):
        with pytest.raises(qcalsim.InputError) as caught:
            qcalsim.read_topology(write(text[:end], "x.gml" if text is GML else "x"))
        assert 1 <= caught.value.line <= text.count("\n", 0, end) + 1, text[:end]


LAUGHS = "".join(f'<!ENTITY e{i + 1} "{f"&e{i};" * 10}">' for i in range(12))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (CSV[:-7], "line 3: the file is cut short"),
        (CSV.replace("20.5", "-1"), "line 3: length: must be at least 0, not -1"),
        (CSV.replace("20.5", "far"), "line 3: length: must be a number, not 'far'"),
        (CSV.replace("length", "success"), "line 2: success: must be at most 1"),
        (CSV.replace("length", "length (ft)"), "line 2: length (ft): the unit must be one of km"),
        (CSV.replace("length", "loss [dB/mi]"), "the unit must be one of dB/km, dB/m"),
        (CSV.replace("B,C", ",C"), "line 3: expected a link between two nodes"),
        ("source,target,length,dist\nA,B,1,2\n", "line 2: dist: length is given twice"),
        ("A B 1 2\nB C 3 4\n", "line 1: this is no topology"),
        ("A A 1\n", "no link between two nodes"),
        ("time,fidelity\n0,0.99\n1,0.98\n", "line 1: there is no column 'source'"),
        ("0,0.99\n1,0.98\n", "line 1: column 2: '0.99' is a measurement"),
        ("seed = 1\nreplications = 2\n", "line 1: expected a link"),
        ("\x89PNG\0\1\2\3" * 9, "line 1: this is not a text file"),
        ("\n\n<html>\n</html>", "line 3: this XML is not GraphML"),
        ('{"seed": 1}', "line 1: this JSON is not a topology"),
        (GML.replace("target 1 l", "target 7 l"), "line 7: a link ends at '7', which is no node"),
        (GML.replace("id 2", "id 1"), "line 6: two nodes have the id '1'"),
        (GML.replace("id 2", 'id 2 lon "east" lat 1'), "line 6: lon and lat must be two numbers"),
        (GML + GML, "line 12: a second graph"),
        (GRAPHML.replace('source="C" ', ""), "line 10: source: is missing"),
        (json.dumps({**NODE_LINK, "edges": [3]}), "edges[0]: must be an object"),
        (json.dumps({**SEQUENCE, "qchannels": SEQUENCE["qchannels"][:1]}), "nodes[3]: BSM node"),
        (f'<!DOCTYPE graphml [<!ENTITY e0 "ha">{LAUGHS}]><graphml>&e12;</graphml>', "entities"),
        ("<graphml>" + "<a>" * 100_000, "line 1: it is nested more than 32"),
        ("graph [ " + "a [ " * 100_000, "line 1: it is nested more than 32"),
        ('{"nodes":' + "[" * 100_000, "line 1: it is nested more than 32"),
        ("A B {'a': " + "(" * 100_000, "line 1: expected two nodes"),
    ],
    ids=lambda value: repr(value[-24:]),
)
def test_bad_files(cli, write, text, message):
    path = write(text, "bad")
    outcome = cli("topology", path, "--json")
    assert (outcome.status, outcome.out) == (2, "")
    assert outcome.err.startswith(f"error: {path}")
    assert message in outcome.err


@pytest.mark.parametrize("doctype", ['[<!ENTITY x SYSTEM "{text}">]', 'SYSTEM "{dtd}"'])
def test_xml_reads_no_other_file(cli, write, doctype):
    text, dtd = write("private", "other.txt"), write('<!ENTITY x "private">', "other.dtd")
    doctype = f"<!DOCTYPE graphml {doctype.format(text=text, dtd=dtd)}>"
    graphml = GRAPHML.replace("?>", f"?>{doctype}").replace(">A<", ">&x;<")
    outcome = cli("topology", write(graphml, "x"))
    assert outcome.status == 2
    assert "entities" in outcome.err and "private" not in outcome.out + outcome.err


def test_the_limit_stops_the_reading(cli, write):
    edges = "".join(f"edge [ source {i} target {i + 1} ]\n" for i in range(50_000))
    path = write(f"graph [\n{edges}]", "x.gml")
    cli("topology", write(GML, "warm.gml"))
    tracemalloc.start()
    outcome = cli("topology", path, "--set", "limits.links=10")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert outcome.status == 2
    assert "line 12: the network has more links than the limit of 10" in outcome.err
    assert peak < 4 * len(edges)
    assert cli("topology", write("A B\nB A\n", "x"), "--set", "limits.links=1").status == 0


def test_a_huge_file_is_refused_before_it_is_parsed(cli, write):
    outcome = cli("topology", write('{"links": [' + '{"source": 0, "target": 1},' * 300_000))
    assert outcome.status == 2
    assert "about 300,000 links, past the limit of 50,000" in outcome.err


@pytest.mark.parametrize("group", ["topozoo", "sndlib", "caida", "backbone", "gabriel"])
def test_every_topohub_network_loads(group):
    paths = [path for name, path in topohub_paths().items() if name.startswith(group)]
    assert paths
    for path in paths:
        topology, text = read_topohub(path), path.read_text("utf-8")
        assert len({node.name for node in topology.nodes}) == text.count('"id"'), path
        assert len(topology.links) == text.count('"source"'), path


@needs_shared
@pytest.mark.parametrize(
    ("name", "nodes", "links", "measured"),
    [
        ("Surfnet.graphml", 50, 68, 68),
        ("Surfnet.gml", 50, 68, 68),
        ("Esnet.gml", 68, 79, None),
        ("Ai3.graphml", 10, 9, 0),
        ("SurfnetCore.gml", 54, 64, 64),
        ("starlight.json", 9, 10, 10),
        ("sndlib_polska.txt", 12, 18, 18),
        ("dt_network_edgelist.txt", 14, 23, 23),
    ],
)
def test_published_files(cli, name, nodes, links, measured):
    path = SHARED / "samples" / "topologies" / name
    read = cli("topology", path, "--json").json
    assert (read["nodes"], read["links"], read["components"]) == (nodes, links, 1)
    assert measured in (None, sum("length" in link for link in read["link_list"]))
    scenario = {
        "network": {"kind": "file", "path": path},
        "link": {"fidelity": 0.99, "calibration_time": 1, "drift": {"rate": 0.01}},
        "random_demands": {"count": 2, "min_fidelity": 0.7},
        "replications": 2,
    }
    assert all(row["pairs"] > 0 for row in qcalsim.simulate(scenario).to_dict()["paths"])
