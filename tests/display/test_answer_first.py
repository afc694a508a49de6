import matplotlib.pyplot as plt
import pytest

import qcalsim
from qcalsim.cli.app import main
from tests.studies.test_advice import THREE_LINKS


def printed(capsys, *arguments):
    with pytest.raises(SystemExit):
        main(list(map(str, arguments)))
    return capsys.readouterr().out.splitlines()


@pytest.mark.parametrize(
    "name", ["uneven-chain", "shared-links", "surfnet", "phase-locking", "wrong-drift"]
)
def test_a_run_on_a_few_paths_fits_one_screen(name, capsys):
    lines = printed(capsys, "run", name, "--workers", 1)
    assert len(lines) <= 24 and max(map(len, lines)) <= 100
    assert " deliver" in lines[0] and lines[-1].startswith("Verdict: ")
    assert any(line.startswith("time lost on") for line in lines)


def test_a_disagreement_is_never_hidden_and_passed_checks_are(capsys):
    assert "phases are locked" in " ".join(printed(capsys, "run", "phase-locking"))
    brief, full = (" ".join(printed(capsys, "run", "two-link", *x)) for x in ((), ["--details"]))
    assert "Calibrations:" in full and "Calibrations:" not in brief


def test_a_what_if_leads_with_the_change_and_its_gain(tmp_path, capsys):
    qcalsim.save(qcalsim.simulate(THREE_LINKS), tmp_path / "run")
    change = "links.Campus-Hut.calibration_time=2"
    lines = printed(capsys, "replay", tmp_path / "run", "--set", change, "--out", tmp_path / "new")
    lead = "calibration time set to 2 s, goodput rises by"
    assert lines[0].startswith("With link Campus–Hut's") and lead in lines[0]
    page = qcalsim.report(tmp_path / "new").read_text("utf-8")
    assert lead in page.partition("<h1>")[2].partition("</h1>")[0]


def test_a_sweep_leads_with_its_measure(tmp_path, capsys):
    lines = printed(capsys, "sweep", "calibration-sweep", "--predict-only", "--out", tmp_path / "s")
    assert lines[0].startswith("Predicted throughput runs from") and "highest at" in lines[1]


def test_a_tuning_points_to_a_saved_scenario_that_runs(tmp_path, capsys):
    short = "--set", "duration=30", "--set", "replications=2", "--out", tmp_path / "tuned"
    eager = "--set", "triggered.trigger=0.998", "--set", "triggered.early_trigger=0.998"
    lines = printed(capsys, "tune", "periodic-or-triggered", *eager, *short)
    assert lines[0].startswith("Tuned goodput (pairs/s): ")
    assert "To use it: run the scenario that --out DIR saves, DIR/inputs/scenario.json" in lines
    tuned = tmp_path / "tuned/inputs/scenario.json"
    assert qcalsim.allocate(tuned).mode == "triggered"
    assert " 0 pairs/s" not in " ".join(printed(capsys, "allocate", tuned))


def test_a_comparison_is_drawn_as_paired_differences_in_the_order_given():
    compared = qcalsim.compare(THREE_LINKS, {"none": "none", "one": "gro", "same": "gro"})
    first, differences, *_ = qcalsim.plot_comparison(compared)
    assert [label.get_text() for label in first.get_yticklabels()] == ["none†", "one", "same"]
    assert "paired" in differences.get_title("left")
    assert [row["tied_with"] for row in compared.rows] == [[], ["same"], ["one"]]
    plt.close("all")


def test_fit_column_keeps_the_legend_of_an_ordinary_figure_off_its_ticks():
    figure, ax = plt.subplots()
    ax.plot([0, 1], label="a line")
    ax.set_xlabel("time")
    ax.legend()
    qcalsim.fit_column(figure)
    figure.draw_without_rendering()
    assert figure.legends[0].get_window_extent().y1 <= ax.xaxis.get_tightbbox().y0
    plt.close(figure)


def test_caveats_are_shown_beside_a_disagreement_that_has_no_other_explanation():
    result = qcalsim.simulate(qcalsim.load("shared-links", {"schedule.sharing": "round-robin"}))
    wrong = qcalsim.validate(result, lambda path: 2 * path.throughput)
    shown = ["taking turns" in x._repr_html_().partition("<details>")[0] for x in (result, wrong)]
    assert shown == [False, True]
