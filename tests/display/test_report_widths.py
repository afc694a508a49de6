"""What a reader came for is in sight, on a laptop and on a phone."""

import pytest

import qcalsim
from tests.helpers import chain

CUT_OFF = """(cells) => cells.filter((cell) => {
    const edge = cell.closest(".scroll").getBoundingClientRect().right;
    return cell.getBoundingClientRect().right > Math.min(edge, innerWidth);
}).map((cell) => cell.textContent)"""
SHORT = chain(3, duration=30, replications=3)


def cut_off(page, selector):
    assert page.locator(selector).count()
    return page.locator(selector).evaluate_all(CUT_OFF)


@pytest.mark.parametrize("drift", [{}, {"random_drift": {"step": 1}}], ids=["steady", "random"])
def test_a_comparison_shows_its_verdicts_on_a_laptop(visit, saved, drift):
    comparison = qcalsim.compare(SHORT | drift, ["none", "gro", "spc", "triggered"])
    page = visit(saved(comparison), width=1280)
    assert page.locator("#methods .badge").count() == 4
    assert cut_off(page, "#methods :is(th, td, .badge)") == []


def test_a_what_if_shows_its_differences_on_a_phone(visit, saved, tmp_path):
    qcalsim.replay(saved(SHORT), {"links.0-1.calibration_time": 0.1}).save(tmp_path / "quicker")
    page = visit(tmp_path / "quicker", width=390)
    assert cut_off(page, "#what-if :is(th, td)") == []


def test_advice_shows_its_intervals_on_a_phone(visit, saved):
    page = visit(saved(qcalsim.advise(chain(1, duration=30, replications=3))), width=390)
    assert cut_off(page, "#ranking :is(th, td)") == []
