"""Distance matrices, and the edge lists that look like them. All are synthetic."""

import io

import numpy as np
import pandas as pd
import pytest

import qcalsim

DISTANCES = np.array([[0, 7, 0, 21.5], [7, 0, 4, 0], [0, 4, 0, 16], [21.5, 0, 16, 0]])
LENGTHS = {(0, 1): 7, (0, 3): 21.5, (1, 2): 4, (2, 3): 16}
FRAME = pd.DataFrame(DISTANCES, index=list("PQRS"), columns=list("PQRS"))


def links(names):
    return {(names[i], names[j]): {"length": km} for (i, j), km in LENGTHS.items()}


def by_numpy(values, **options):
    stream = io.StringIO()
    np.savetxt(stream, values, **options)
    return stream.getvalue()


@pytest.mark.parametrize(
    ("text", "names"),
    [
        (by_numpy(DISTANCES), "0123"),
        (by_numpy(np.triu(DISTANCES), delimiter=",", header="synthetic"), "0123"),
        (by_numpy(np.where(DISTANCES, DISTANCES, np.inf), delimiter="\t"), "0123"),
        (",7,,21.5\n7,,4,\n,4,,16\n21.5,,16,\n", "0123"),
        ("nan,7,0,21.5\n7,0,4,0\n0,4,0,16\n2.15e1,0,16.0,0\n", "0123"),
        ("0\n7 0\n0 4 0\n21.5 0 16 0", "0123"),
        (pd.DataFrame(DISTANCES).to_csv(), "0123"),
        (pd.DataFrame(DISTANCES).to_csv(index=False), "0123"),
        (FRAME.to_csv(), "PQRS"),
        (FRAME.to_csv(index=False), "PQRS"),
        (FRAME.to_csv(header=False), "PQRS"),
        (FRAME.to_csv(index_label="from"), "PQRS"),
        (FRAME.to_csv(sep=";", decimal=","), "PQRS"),
        (FRAME.replace(0, np.nan).to_csv(), "PQRS"),
        (FRAME[list("SQPR")].to_csv(), "PQRS"),
        (FRAME.to_string(), "PQRS"),
        ("Campus ring\n\n" + FRAME.to_csv(), "PQRS"),
        (",,P,Q,R,S\n,P,-,7,,21.5\n,Q,,-,4,\n,R,,,-,16\n,S,,,,-\n", "PQRS"),
    ],
)
def test_ways_to_save_a_matrix(write, text, names):
    topology = qcalsim.read_topology(write(text, "x.txt"))
    assert (topology.format, topology.links) == ("matrix", links(names))
    assert ["network.length_unit" in warning for warning in topology.warnings] == [True]


@pytest.mark.parametrize("diagonal", ["0", "", "-", "inf"])
def test_three_nodes_are_not_three_links(write, diagonal):
    text = "0,5,8\n5,0,6\n8,6,0\n".replace("0", diagonal)
    topology = qcalsim.read_topology(write(text, "x.csv"))
    lengths = {ends: own["length"] for ends, own in topology.links.items()}
    assert lengths == {("0", "1"): 5, ("0", "2"): 8, ("1", "2"): 6}


@pytest.mark.parametrize(
    ("text", "overrides"),
    [
        ((FRAME * 1000).to_csv(index_label="Distance (m)"), {}),
        ("Distances in metres\n" + (FRAME * 1000).to_csv(), {}),
        (FRAME.to_csv(index_label="km"), {}),
        ((FRAME * 1000).to_csv(), {"network.length_unit": "m"}),
    ],
)
def test_a_stated_unit(write, text, overrides):
    topology = qcalsim.read_topology(write(text, "x.csv"), overrides)
    assert (topology.links, topology.warnings) == (links("PQRS"), [])


def test_an_adjacency_matrix_has_no_lengths(write):
    topology = qcalsim.read_topology(write((FRAME > 0).astype(int).to_csv(), "x.csv"))
    assert topology.links == {ends: {} for ends in links("PQRS")}


@pytest.mark.parametrize(
    "text",
    ["0,1,5\n1,2,7\n2,0,3\n", "1,2,3\n2,3,4\n3,4,5\n", "0,1,2\n1,2,3\n2,3,4\n", "0 1\n0 2\n2 1\n"],
)
def test_small_edge_lists_stay_edge_lists(write, text):
    topology = qcalsim.read_topology(write(text, "x.csv"))
    assert (topology.format, len(topology.links)) == ("edge-list", 3)


def test_a_table_that_could_be_either_needs_a_format(write):
    path = write("0,1,5\n2,0,7\n3,1,0\n", "x.csv")
    with pytest.raises(qcalsim.InputError, match=r"line 1: .* set network\.format"):
        qcalsim.read_topology(path)
    assert len(qcalsim.read_topology(path, {"network.format": "edge-list"}).nodes) == 4
    matrix = qcalsim.read_topology(path, {"network.format": "matrix"})
    assert matrix.links["0", "2"] == {"length": 3}
    assert "where they differ" in matrix.warnings[-1]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (FRAME.to_csv().replace("16.0", "far"), "line 4: length: must be a number, not 'far'"),
        (FRAME.to_csv().replace("16.0", "-1"), "line 4: length: must be at least 0"),
        (FRAME.to_csv().replace("16.0,0.0", "16.0,0.0,3"), "line 5: this row has 5 distances"),
        (FRAME.to_csv()[:-12], "line 5: .*cut short"),
        (FRAME[:3].to_csv(), "matrix must be square"),
        (by_numpy(DISTANCES[:3]), "matrix must be square"),
    ],
)
def test_damaged_matrices(write, text, message):
    with pytest.raises(qcalsim.InputError, match=message):
        qcalsim.read_topology(write(text, "x.csv"))
