"""What Jupyter shows for each kind of result."""

import re
from html import unescape
from xml.etree import ElementTree

import pytest

import qcalsim
from qcalsim.display import words
from qcalsim.display.summaries.scenario import MOST_ENTRIES

NAME = "<script>x</script> $x^$ \\(y\\) [red]&amp;"
SCENARIO = {
    "description": NAME,
    "duration": 20,
    "replications": 3,
    "link": {"success": 0.5, "calibration_time": 1, "drift": {"rate": 0.01}},
    "links": [{"ends": [NAME, "B"]}, {"ends": ["B", "C"]}],
    "demands": [{"source": NAME, "destination": "C", "min_fidelity": 0.9}],
}


def lines(subject):
    """The text of each paragraph and row. Parsing also shows that every tag is closed."""
    page = ElementTree.fromstring(subject._repr_html_().replace("<br>", " "))
    assert not list(page.iter("script"))
    return [
        " | ".join("".join(cell.itertext()) for cell in (part if part.tag == "tr" else [part]))
        for part in page.iter()
        if part.tag in ("p", "tr")
    ]


def what_if(folder):
    qcalsim.save(qcalsim.simulate(SCENARIO), folder / "run")
    return qcalsim.replay(folder / "run", {"description": NAME})


def topology(folder):
    (folder / "net.csv").write_text(f"source,target,length\n{NAME},B,5\n".replace("&amp;", ""))
    return qcalsim.read_topology(folder / "net.csv")


def tuning(_):
    keys = {"protocol.kind": "swap-asap", "engine": "attempt", "attempt_rate": 10}
    return qcalsim.tune(qcalsim.load(SCENARIO, keys), cutoffs=[1, 5], activation_times=[None])


def sweep(_):
    return qcalsim.sweep({**SCENARIO, "sweep": {"description": [NAME, "plain"]}}, workers=1)


@pytest.mark.parametrize(
    ("make", "opening", "named"),
    [
        (lambda _: qcalsim.load(SCENARIO), "Scenario: ", True),
        (lambda _: qcalsim.allocate(SCENARIO), "Plan: mode uspc", True),
        (lambda _: qcalsim.simulate(SCENARIO), f"{NAME} → C delivers ", True),
        (lambda _: qcalsim.compare(SCENARIO, {NAME: "gro"}), "Highest measured goodput", True),
        (lambda _: qcalsim.fit("innsbruck"), "Best fit: stretched", False),
        (sweep, "Throughput runs from ", True),
        (tuning, "Keep what you have. The best setting tried has a goodput", False),
        (what_if, f"With description set to {NAME}, goodput does not change.", True),
        (topology, "2 nodes, 1 link", True),
    ],
    ids=["scenario", "plan", "run", "compare", "fit", "sweep", "tune", "replay", "topology"],
)
def test_a_summary_opens_with_its_answer_and_keeps_names_as_text(
    make, opening, named, tmp_path, capsys
):
    subject = make(tmp_path)
    shown = lines(subject)
    assert shown[0].startswith(opening)
    assert any(" | " in line for line in shown)
    assert named == any(NAME.removesuffix("&amp;") in line for line in shown)
    for text in re.split("<.*?>", subject._repr_html_()):  # no text holds a whole formula
        assert not re.search(r"\$.+\$|\\\(", unescape(text))
    assert capsys.readouterr() == ("", "")
    assert re.fullmatch(rf"<{type(subject).__name__}.{{1,150}}>", repr(subject))


def test_a_run_shows_its_own_figures_and_warnings():
    result = qcalsim.simulate(qcalsim.load(SCENARIO, {"link.activation_time": 3}))
    row, shown = result.path_rows[0], lines(result)
    start = f"{NAME} → C | {words.rate(row['predicted'])} | {words.rate(row['measured'])} | "
    assert any(line.startswith(start) for line in shown)
    verdict = shown.index("Verdict: inconclusive")
    assert shown[verdict + 1] == f"warning: {result.plan.system.warnings[0]}"
    assert "warning: " in result._repr_html_().partition("<details>")[0]


def test_a_comparison_never_recommends_a_bound_or_a_broken_threshold():
    quick = qcalsim.load("shared-links", {"replications": 2, "duration": 5})
    assert ": min, " in lines(qcalsim.compare(quick, ["none", "qlo", "min"]))[0]
    assert "Highest" not in lines(qcalsim.compare(quick, ["qlo"]))[0]


def test_a_large_scenario_is_cut_and_says_so():
    scenario = qcalsim.load(qcalsim.grid_instance(10))
    shown = lines(scenario)
    assert len(shown) < 50
    assert f"links | and {len(scenario.links) - MOST_ENTRIES} more" in shown
