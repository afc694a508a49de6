"""A saved folder as one HTML file that needs nothing else."""

from __future__ import annotations

import base64
import hashlib
import os
import uuid
from functools import cache
from importlib.resources import files
from pathlib import Path
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined, Template
from markupsafe import Markup

from qcalsim.display.blocks import MOST_ROWS
from qcalsim.display.report.advice import advice_page
from qcalsim.display.report.comparison import comparison_page
from qcalsim.display.report.parts import Page
from qcalsim.display.report.plan import plan_page
from qcalsim.display.report.playback import compact
from qcalsim.display.report.run import run_page
from qcalsim.display.report.settings import fit_page, schedule_page, tuning_page
from qcalsim.display.report.sweep import sweep_page
from qcalsim.display.words import printable
from qcalsim.errors import InputError
from qcalsim.io.text import user_path
from qcalsim.saved.reader import SavedReader
from qcalsim.version import __version__

NAME = "report.html"
MOST_BYTES = 5_000_000
_PAGES = {"run": run_page, "comparison": comparison_page, "sweep": sweep_page, "plan": plan_page}
_PAGES |= {"fit": fit_page, "tuning": tuning_page, "schedule": schedule_page, "advice": advice_page}
_SCRIPTS = ["draw", "lanes", "tables", "spreads", "sweep", "sliders"]
_SCRIPTS += ["record", "map", "timeline", "player", "start"]
_ELASTIC = ("timeline", "takes", "sweep")  # the part of a page's data that can be cut to fit
_SLACK = 4000  # bytes, for the words that announce a cut


def report(folder: str | os.PathLike[str]) -> Path:
    """Write ``report.html`` in the folder of a saved run, comparison, sweep, advice, plan, fit,
    tuning or schedule, and give its path. It shows what was saved, and runs nothing."""
    return write_report(folder)[0]


def write_report(place: str | os.PathLike[str]) -> tuple[Path, Page]:
    folder = user_path(place)
    saved = SavedReader(folder)
    if saved.kind not in _PAGES:
        raise InputError(
            f"a saved {saved.kind} has no report: its tables and plots are in the folder already. "
            "A report is of a run, comparison, sweep, advice, plan, fit, tuning or schedule",
            file=str(folder),
        )
    room = MOST_BYTES * 4 // 5
    page = _PAGES[saved.kind](saved, room)
    html = _render(page)
    large = next(filter(None, map(page.data.get, _ELASTIC)), None)
    if len(html) > MOST_BYTES and large:
        room = MOST_BYTES - _SLACK - (len(html) - len(compact(large)))
        page = _PAGES[saved.kind](saved, room)
        html = _render(page)

    target, draft = folder / NAME, folder / f".{NAME}.{uuid.uuid4().hex[:8]}.partial"
    try:
        draft.write_bytes(html)
        draft.replace(target)
    except OSError as error:
        cause = f"cannot be written: {error.strerror or error}"
        raise InputError(cause, file=str(target)) from None
    finally:
        if draft.exists():
            draft.unlink()
    return target, page


@cache
def _template() -> Template:
    environment = Environment(
        loader=PackageLoader(__package__, "assets"),
        autoescape=True,
        undefined=StrictUndefined,
        finalize=_shown,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.globals["most_rows"] = MOST_ROWS
    return environment.get_template("page.html")


def _render(page: Page) -> bytes:
    script = '"use strict";\n' + "\n".join(_asset(f"{name}.js") for name in _SCRIPTS)
    html = _template().render(
        page=page,
        version=__version__,
        style=Markup(_asset("report.css")),
        script=Markup(script),
        script_hash=Markup(base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()),
        data=Markup(compact(page.data)),
    )
    return html.encode(errors="replace")


def _asset(name: str) -> str:
    return (files(__package__) / "assets" / name).read_text("utf-8")


def _shown(value: Any) -> Any:
    return printable(value) if type(value) is str and not value.isprintable() else value
