import networkx as nx
import pytest

import qcalsim
from tests.helpers import chain

TEXT = """\
duration = "20 s"
[link]
success = 0.5
fidelity = 0.99
calibration_time = "130 ms"
drift = { model = "exponential", rate = 0.01 }
[[links]]
ends = ["Zürich", "Bern"]
[[links]]
ends = ["Bern", "Genf"]
min_fidelity = 0.95
[[demands]]
source = "Zürich"
destination = "Genf"
[schedule]
mode = "uspc"
"""


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
@pytest.mark.parametrize("newline", ["\n", "\r\n"])
def test_encodings(write, encoding, newline):
    other = write(TEXT.replace("\n", newline).encode(encoding), "other.toml")
    assert qcalsim.load(other) == qcalsim.load(write(TEXT, "clean.toml"))


def test_letter_case(write):
    loud, clean = (qcalsim.allocate(write(text, "s.toml")) for text in (TEXT.upper(), TEXT))
    assert loud.throughput == clean.throughput


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("success", "sucess", "line 3: link.sucess: unknown key; did you mean 'success'?"),
        ("0.5", "1.5", "line 3: link.success: must be at most 1, not 1.5"),
        ("0.5", "nan", "line 3: link.success: must be a finite number, not nan"),
        ("0.5", '"high"', "line 3: link.success: must be a number, not 'high'"),
        ("0.5", "true", "line 3: link.success: must be a number, not true"),
        ("0.5", "0,5", "line 3: not valid TOML"),
        ("0.95", "0.995", "line 11: links[1].min_fidelity: 0.995 is above the best fidelity, 0.99"),
        ("130 ms", "130 moons", "line 5: link.calibration_time: '130 moons' is not a time"),
        ("20 s", "-1 s", "line 1: duration: must be at least"),
        ("rate = 0.01", "rate = -1", "line 6: link.drift.rate: must be at least 0, not -1"),
        ("rate =", "rat =", "line 6: link.drift.rat: unknown key; did you mean 'rate'?"),
        ("exponential", "exponent", "did you mean 'exponential'?"),
        ('n = "Genf"', 'n = "Gent"', "line 14: demands[0].destination: unknown node 'Gent'; did"),
        (
            'n = "Genf"',
            'n = "Genf"\nroute = ["Zürich", "Genf"]',
            "line 15: demands[0].route: no link",
        ),
        ('n = "Genf"', 'n = "Genf"\nroute = ["Bern", "Genf"]', "must start at 'Zürich'"),
        ('source = "Zürich"', "", "line 12: demands[0].source: is required"),
        ('"Bern", "Genf"', '"Bern", "Zürich"', "line 10: links[1].ends: link Bern–Zürich is also"),
        ('"Bern", "Genf"', '"Bern"', "line 10: links[1].ends: has too few items"),
        ('calibration_time = "130 ms"', "", "link.calibration_time: is required"),
        ("success = 0.5", "loss = 0.2", "line 3: link.loss: needs the link's length"),
        ('mode = "uspc"', 'allocator = "grow"', "did you mean 'gro'?"),
        ('mode = "uspc"', 'allocator = "fixed"', "link.activation_time: is required"),
        ('mode = "uspc"', 'allocator = "os:abort"', "--allow-plugins"),
        ("0.5", "[" * 5000, "QCALSIM_MAX_NESTING"),
        ("success", "a." * 5000 + "b", "QCALSIM_MAX_NESTING"),
        ('"20 s"', '"1000 d"', "--set limits.events="),
        ("[link]", '[network]\nkind = "grid"\nsize = 100000\n[link]', "--set limits.links="),
        ("[link]", '[network]\nkind = "topohub"\nname = "surfnet"\n[link]', "'topozoo/Surfnet'?"),
        (TEXT, " \n", "the file is empty"),
        (TEXT, "\x89PNG\0\1\2\3" * 9, "not a text file"),
        (TEXT, '{"seed": 1,\n', "line 2: not valid JSON"),
    ],
    ids=lambda value: repr(value[:16]),
)
def test_bad_input(cli, write, old, new, message):
    path = write(TEXT.replace(old, new, 1), "bad.toml")
    outcome = cli("run", path, "--json")
    assert (outcome.status, outcome.out) == (2, "")
    assert outcome.err.startswith(f"error: {path}")
    assert message in outcome.err


def test_missing_file(cli):
    outcome = cli("run", "surfnett")
    assert outcome.status == 2
    assert "surfnett: no such file or bundled scenario; did you mean 'surfnet'?" in outcome.err


def test_overrides():
    changes = {"link.drift.rate": 0.5, "demands[0].min_fidelity": None, "swap.success": 0.5}
    scenario = qcalsim.load(chain(2, 0.9), changes)
    assert (scenario.link.drift.rate, scenario.swap.success) == (0.5, 0.5)
    assert scenario.demands[0].min_fidelity is None
    assert qcalsim.load(chain(), {"demands.*.min_fidelity": 0.7}).demands[0].min_fidelity == 0.7
    with pytest.raises(qcalsim.InputError, match=r"demands\[3\]: no such item"):
        qcalsim.load(chain(), {"demands.3.source": "1"})


def test_networkx_graph():
    graph = nx.grid_2d_graph(2, 2)
    graph.edges[(0, 0), (0, 1)].update(success=0.25, colour="red")
    scenario = qcalsim.from_networkx(graph, demands=[{"source": "0_0", "destination": "0_1"}])
    assert qcalsim.allocate(scenario).throughput == 250


def test_surfnet_has_its_real_lengths():
    system = qcalsim.allocate("surfnet").system
    assert (len(system.scenario.nodes), len(system.links)) == (50, 68)
    assert system.links[system.index["Amsterdam", "Utrecht"]].settings.length == pytest.approx(
        35, abs=1
    )


def test_grid():
    scenario = {"network": {"kind": "grid", "size": 3}}
    plan = qcalsim.allocate({**scenario, "demands": [{"source": "0_0", "destination": "2_2"}]})
    assert (len(plan.cycles), len(plan.path_plans[0].cycles)) == (12, 4)


@pytest.mark.parametrize(
    "data",
    [
        TEXT.replace("Zürich", "Москва").encode("cp1251"),
        TEXT.replace("Zürich", "北京").encode("gbk"),
        TEXT.encode() + b"# \xff",
    ],
    ids=["cp1251", "gbk", "stray byte"],
)
def test_other_code_pages_are_not_misread(write, data):
    with pytest.raises(qcalsim.InputError, match=r"line 8: .* save the file as UTF-8"):
        qcalsim.load(write(data, "other.toml"))
