"""A report explains its terms, and covers fits, tunings and schedules."""

import html
import re

import qcalsim
from qcalsim.display.report.explanations import METHODS
from qcalsim.registry import ALLOCATORS, MODES, PROTOCOLS
from tests.helpers import ROOT, chain, fixed


def text(folder):
    page = qcalsim.report(folder).read_text("utf-8")
    return html.unescape(
        re.sub(r"<[^>]+>", " ", page[page.index("<body>") : page.index("<footer>")])
    )


def test_the_product_formula_is_worked_with_the_runs_numbers(tmp_path):
    qcalsim.save(qcalsim.simulate(fixed()), tmp_path)
    said = text(tmp_path)
    assert "100.0 × 0.750 × 0.750 = 56.25 pairs a second" in said
    assert "Duty cycle" in said and METHODS["uspc"] in said and METHODS["spc"] not in said


def test_links_that_pause_together_are_not_passed_off_as_the_product(tmp_path):
    qcalsim.save(qcalsim.allocate(fixed(schedule={"mode": "spc", "allocator": "fixed"})), tmp_path)
    assert "up 75.0% of the time, and predicts 75.00" in text(tmp_path)


def test_every_method_has_its_line(tmp_path):
    assert {*MODES, *ALLOCATORS, *PROTOCOLS, "hindsight"} == set(METHODS)
    qcalsim.save(qcalsim.compare(chain(2, 0.9), ["none", "min"]), tmp_path)
    assert METHODS["none"] in text(tmp_path) and METHODS["min"] in text(tmp_path)


def test_a_fit_a_tuning_and_a_schedule_have_reports(cli, write, tmp_path):
    memory = write(chain(2, 0.9, protocol={"kind": "swap-asap"}), "memory.json")
    for words, *command in (
        ('drift = { model = "stretched"', "fit", ROOT / "scenarios/innsbruck-synthetic.csv"),
        (
            "worse than the scenario as given",
            "tune",
            memory,
            "--cutoffs",
            3,
            "--activation-times",
            2,
        ),
        ("A calibration schedule for 2 links", "export", write(fixed())),
    ):
        assert cli(*command, "--out", tmp_path / command[0]).status == 0
        assert words in text(tmp_path / command[0])


def test_a_sweeps_headline_goes_by_goodput(tmp_path):
    grid = {"schedule.mode": ["none", "spc"]}
    qcalsim.sweep(chain(2, 0.95, sweep={"grid": grid}), tmp_path)
    assert re.search(
        r"Goodput runs from [\d.]+ to [\d.]+ pairs a second\.\s+It is highest at \S+ = spc",
        text(tmp_path),
    )
