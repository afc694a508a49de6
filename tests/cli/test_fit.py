"""``qcalsim fit`` as a user meets it, and the bundled Innsbruck link."""

import json
import math

import pytest

import qcalsim
from qcalsim.io.logs.synthetic import INNSBRUCK
from qcalsim.loading import bundled

ROWS = [(60 * i, 0.3 + 0.69 * math.exp(-((i / 12) ** 2))) for i in range(40)]
CLEAN = "time,fidelity\n" + "".join(f"{t},{f:.4f}\n" for t, f in ROWS)


def stamped(date):
    return "time;fidelity\n" + "".join(f"{date}10:{t // 60:02}:00;{f:.4f}\n" for t, f in ROWS)


def test_the_same_table_saved_in_other_ways_gives_the_same_json(cli, write):
    forms = [
        CLEAN.replace(",", ";").replace(".", ",").encode("utf-8-sig"),
        CLEAN.upper().replace(",", "\t").replace("\n", "\r\n\r\n").encode("utf-16"),
        ("Messung München, 20 °C\n\n" + CLEAN).encode("cp1252"),
        stamped("2024-03-25T"),
        stamped("25/03/2024 "),
    ]
    expected = cli("fit", write(CLEAN, "log.csv"), "--json").json
    assert (expected["samples"], expected["span"], expected["best"]) == (40, 2340, "stretched")
    assert expected["models"][0]["parameters"]["time"] == pytest.approx(720, rel=1e-3)
    for form in forms:
        assert cli("fit", write(form, "log.csv"), "--json").json == expected


def test_the_printed_line_plans_the_link_that_the_log_came_from(cli, write):
    done = cli("fit", "innsbruck")
    assert "synthetic" in done.out and "Convention (average)" in done.out
    (line,) = (line for line in done.out.splitlines() if line.startswith("drift = "))
    lines = cli("examples", "innsbruck").out.splitlines()
    pasted = "\n".join(line if old.startswith("drift = ") else old for old in lines)
    plan = cli("allocate", write(pasted, "link.toml"), "--json").json
    assert plan["links"][0]["activation_time"] == pytest.approx(5830, rel=0.02)


def test_the_bell_convention_converts_the_fit_but_not_the_readings(cli):
    plain = cli("fit", "innsbruck", "--json").json
    bell = cli("fit", "innsbruck", "--json", "--convention", "Bell").json
    assert (plain["convention"], bell["convention"]) == ("average", "bell")
    assert bell["lowest_fidelity"] == plain["lowest_fidelity"]
    assert bell["drift"]["floor"] == pytest.approx((3 * plain["drift"]["floor"] - 1) / 2, abs=0.005)
    assert bell["drift"]["time"] == pytest.approx(plain["drift"]["time"], rel=0.005)


def test_out_saves_a_plot_and_a_table_that_a_scenario_can_use(cli, tmp_path):
    out = tmp_path / "fit"
    assert cli("fit", "innsbruck", "--window", "5 h", "--out", out, "--quiet").out == ""
    assert (out / "fit.png").read_bytes().startswith(b"\x89PNG")
    assert json.loads((out / "summary.json").read_text())["window"] == 18_000
    drift = {"model": "table", "path": str(out / "table.csv")}
    plan = qcalsim.allocate(qcalsim.load("innsbruck", {"link.drift": drift}))
    assert plan.cycles[0].activation_time == pytest.approx(5830, rel=0.03)
    assert cli("fit", "innsbruck", "--out", out).status == 2


def test_the_plot_draws_on_given_axes():
    import matplotlib.pyplot as plt

    figure, ax = plt.subplots()
    assert qcalsim.plot_fit(qcalsim.fit("innsbruck"), ax) is ax
    assert (len(figure.axes), len(ax.lines)) == (1, 4)
    plt.close(figure)


@pytest.mark.parametrize(
    ("option", "words"),
    [
        ("--window=0", "window: must be above 0"),
        ("--window=2 min", "window is too short"),
        ("--window=soon", "is not a time"),
        ("--interval=-1", "interval: must be"),
        ("--start=3 h", "after the last reading"),
        ("--floor=nan", "finite"),
        ("--convention=best", "'average' or 'bell'"),
        ("--columns=a,b,c", "the table has 2"),
    ],
)
def test_bad_options_are_refused(option, words, cli, write):
    done = cli("fit", write(CLEAN, "log.csv"), option)
    assert done.status == 2
    assert words in done.err


def test_the_innsbruck_link_starts_at_1_and_reaches_0_9_at_5830_s():
    (cycle,) = qcalsim.allocate("innsbruck").cycles
    assert (cycle.link.curve.drift, cycle.calibration_time) == (INNSBRUCK, 120)
    assert cycle.link.curve.fidelity(0) == 1
    assert cycle.activation_time == pytest.approx(10527 * math.log(0.672 / 0.567) ** (1 / 3))
    assert round(cycle.activation_time, -1) == 5830


def test_an_exponential_fit_is_not_conservative_for_the_innsbruck_link():
    (single,) = (fit for fit in qcalsim.fit("innsbruck").models if fit.model == "exponential")

    def activation(drift, threshold):
        link = {"link.drift": drift.model_dump(), "demands.0.min_fidelity": threshold}
        return qcalsim.allocate(qcalsim.load("innsbruck", link)).cycles[0].activation_time

    assert activation(single.drift, 0.9) < activation(INNSBRUCK, 0.9)
    assert activation(single.drift, 0.995) > activation(INNSBRUCK, 0.995)


def test_the_bundled_log_says_that_it_is_synthetic():
    assert (bundled.FOLDER / "innsbruck-synthetic.csv").read_text().startswith("# Synthetic data")
