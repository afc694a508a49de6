"""Plots as PDF and SVG, laid out for one column."""

import re

import pytest
from matplotlib.text import Text

import qcalsim
from qcalsim.display.plots.files import plot_files
from tests.helpers import ROOT, chain

SWEPT = chain(2, 0.9, sweep={"grid": {"schedule.mode": ["spc", "uspc"]}})
MEMORY = chain(2, 0.9, protocol={"kind": "swap-asap"})


@pytest.mark.parametrize(
    ("command", "subject", "more"),
    [
        ("run", MEMORY, []),
        ("compare", chain(2, 0.9), ["--methods", "spc,gro"]),
        ("sweep", SWEPT, []),
        ("tune", MEMORY, ["--cutoffs", "3", "--activation-times", "planned,2"]),
        ("paper", "--quick", ["--sizes", "1,2", "--draws", "2", "--workers", "1"]),
        ("fit", ROOT / "scenarios/innsbruck-synthetic.csv", []),
    ],
)
def test_every_plot_can_be_a_pdf_one_column_wide(cli, write, tmp_path, command, subject, more):
    out, subject = tmp_path / "out", write(subject) if isinstance(subject, dict) else subject
    assert cli(command, subject, *more, "--out", out, "--plot-format", "PDF").status == 0
    assert list(out.glob("*.pdf")) and not list(out.glob("*.png"))
    for path in out.glob("*.pdf"):
        assert re.search(rb"/MediaBox \[ 0 0 252 ", path.read_bytes())


def test_an_svg_run_replays_and_a_wrong_format_is_refused(cli, write, tmp_path):
    assert cli("run", write(chain()), "--out", tmp_path / "a", "--plot-format", "svg").status == 0
    assert b"<svg" in (tmp_path / "a/timeline.svg").read_bytes()
    assert cli("replay", tmp_path / "a").status == 0
    refused = cli("run", write(chain()), "--plot-format", "gif")
    assert refused.status == 2 and "png, pdf or svg" in refused.err


def test_the_demo_draws_several_links_and_its_text_stays_inside_a_column():
    result = qcalsim.simulate(qcalsim.load("surfnet", {"replications": 2}), timeline=True)
    ax = qcalsim.plot_timeline(result)
    assert sum("–" in label for label in ax.get_legend_handles_labels()[1]) >= 3
    qcalsim.fit_column(figure := ax.figure)
    figure.canvas.draw()
    assert {text.get_fontsize() for text in figure.findobj(Text) if text.get_text()} == {7}
    assert figure.get_tightbbox().width <= 3.5
    plot_files({"timeline": figure})
