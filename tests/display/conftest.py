"""Saved folders, and a real browser that opens only the pages that a test made."""

import os
import shutil
from contextlib import ExitStack

import pytest

import qcalsim

FLAGS = [
    *("--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"),
    *("--disable-background-networking", "--disable-component-update"),
]
NAMES = ("chromium", "chromium-browser", "google-chrome")


def unavailable(reason):
    (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)


@pytest.fixture(scope="package")
def browser():
    wanted = os.environ.get("QCALSIM_CHROMIUM")
    program = next(filter(None, map(shutil.which, [wanted] if wanted else NAMES)), None)
    if not program:
        unavailable("no browser: put chromium on PATH, or set QCALSIM_CHROMIUM to its path")
    try:
        from playwright.sync_api import sync_playwright
    except ImportError:
        unavailable("the playwright package is not installed")
    with sync_playwright() as driver:
        launched = driver.chromium.launch(executable_path=program, args=FLAGS)
        yield launched
        launched.close()


@pytest.fixture
def visit(browser):
    """Reports a folder and opens the page. A console message, dialog or request fails it."""
    faults = []

    def open_report(folder, width=1280, height=720):
        address = qcalsim.report(folder).as_uri()
        size = {"width": width, "height": height}
        page = stack.enter_context(browser.new_context(viewport=size, offline=True)).new_page()
        page.set_default_timeout(60_000)
        page.on("console", lambda message: faults.append(message.text))
        page.on("pageerror", lambda error: faults.append(error.stack))
        page.on("dialog", lambda dialog: (faults.append("dialog"), dialog.dismiss()))
        page.on("request", lambda asked: asked.url == address or faults.append(asked.url))
        page.goto(address)
        return page

    open_report.faults = faults
    with ExitStack() as stack:
        yield open_report
    assert faults == []


@pytest.fixture
def saved(tmp_path_factory):
    """Runs a scenario, or takes an outcome, and gives the folder that it is saved in."""

    def save(outcome, timeline=True):
        if isinstance(outcome, dict):
            outcome = qcalsim.simulate(outcome, timeline=timeline)
        folder = tmp_path_factory.mktemp("saved")
        qcalsim.save(outcome, folder)
        return folder

    return save
