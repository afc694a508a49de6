"""What a reader came for is in sight, on a laptop and on a phone."""

import pytest

import qcalsim
from tests.helpers import chain

CUT_OFF = """(cells) => cells.filter((cell) => {
    const edge = cell.closest(".scroll").getBoundingClientRect().right;
    return cell.getBoundingClientRect().right > Math.min(edge, innerWidth);
}).map((cell) => cell.textContent)"""
SETTLE = "() => new Promise((done) => requestAnimationFrame(() => setTimeout(done)))"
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


def test_no_table_is_cut_off_and_the_answer_stays_in_sight(visit, saved, tmp_path):
    comparison = qcalsim.compare(SHORT | {"random_drift": {"step": 1}}, ["gro", "spc", "triggered"])
    keys = {"link.calibration_time": [0.5, 1], "demands.0.min_fidelity": [0.9], "seed": [1]}
    qcalsim.sweep({**SHORT, "sweep": keys}, out=tmp_path, workers=1)
    compared, swept = visit(saved(comparison)), visit(tmp_path)
    margin = compared.locator("#methods tbody td", has_text="±").first
    for width in (390, 601, 768, 1024):
        for page in (compared, swept, compared):
            page.set_viewport_size({"width": width, "height": 800})
            page.evaluate("document.querySelectorAll('details').forEach((x) => (x.open = true))")
            page.evaluate(SETTLE)
            assert cut_off(page, ".scroll :is(th, td, .badge)") == []
        assert margin.is_visible() and compared.locator("#methods .gauge").first.is_visible()
        assert swept.locator("#checks .badge").first.is_visible()

    compared = visit(saved(comparison), width=390)
    assert compared.locator("#methods th", has_text="all paths down").is_hidden()
    compared.click("#methods button:has-text('all paths down')")
    assert compared.locator("#methods td[hidden]").count() == 0
    assert cut_off(compared, "#methods :is(th, td)") == []


def test_a_what_if_shows_its_differences_on_a_phone(visit, saved, tmp_path):
    qcalsim.replay(saved(SHORT), {"links.0-1.calibration_time": 0.1}).save(tmp_path / "quicker")
    page = visit(tmp_path / "quicker", width=390)
    assert cut_off(page, "#what-if :is(th, td)") == []


def test_advice_shows_its_intervals_on_a_phone(visit, saved):
    page = visit(saved(qcalsim.advise(chain(1, duration=30, replications=3))), width=390)
    assert cut_off(page, "#ranking :is(th, td)") == []
