"""The reports of a fit, a tuning and an exported schedule: each gives settings to take away."""

from __future__ import annotations

import base64
import json
from collections.abc import Sequence
from typing import Any, NotRequired

from qcalsim.basics.plain_data import Row
from qcalsim.display import cycle_rows, words
from qcalsim.display.blocks import Table
from qcalsim.display.report.explanations import explanations
from qcalsim.display.report.parts import Page, Section
from qcalsim.display.summaries.export import (
    UNEVEN,
    delivery_table,
    delivery_words,
    first_heading,
    schedule_rows,
)
from qcalsim.display.summaries.fit import KINDS
from qcalsim.display.summaries.tuning import LABELS, first_rows, headline
from qcalsim.physics.link import label
from qcalsim.saved.documents import schema
from qcalsim.saved.reader import SavedReader

_ROWS = list[dict[str, Any]]
_FIT = schema(best=str, samples=int, span=float, line=str | None, warnings=list[str])
_TUNING = schema(
    objective=str,
    keep_given=NotRequired[bool],
    settings=dict[str, Any],
    best=dict[str, Any],
    given=dict[str, Any],
    trials=_ROWS,
    notes=list[str],
    warnings=list[str],
)
_SCHEDULE = schema(
    mode=str, links=_ROWS, routines=NotRequired[_ROWS], notes=list[str], warnings=list[str]
)
_DELIVERY = schema(
    source=str, destination=str, availability=float | None, planned_availability=float | None
)
_DELIVERIES = schema(paths=list[_DELIVERY])  # type: ignore[valid-type]
_SPELLS = list[schema(ends=list[str], start=str, end=str | None)]  # type: ignore[valid-type, misc]
_MOST_SPELLS = 200
_TUNED = ("trigger", "trigger_qber", "probe_interval", "cutoff_slots", "purify", "activation_time")
_EXPORTED = (
    *(
        "time_of_day",
        "age_factor",
        "setting",
        "period",
        "activation_time",
        "calibration_time",
        "offset",
        "clock",
    ),
    *("probe_interval", "trigger", "trigger_qber", "target", "timeout"),
)
_UNITS = "Times are in seconds, and rates in pairs or bits a second."
_PICTURES = {"png": "image/png", "svg": "image/svg+xml"}


def fit_page(saved: SavedReader, room: int) -> Page:
    fit = saved.document("summary.json", _FIT)
    read = f"The log has {words.counted(fit['samples'], 'reading')} over {words.time(fit['span'])}"
    no_line = " ".join([*fit["warnings"][:1], "The fit gives no line."])  # its doubts come first
    page = Page(
        "fit",
        f"The drift fits the model “{fit['best']}”." if fit["line"] else no_line,
        [f"{read}. It was read as {KINDS.get(fit.get('method', ''), KINDS['decay'])}."],
        cautions=fit["warnings"][0 if fit["line"] else 1 :],
    )
    if age := fit.get("age_at_threshold"):
        page.summary.append(
            f"The mean fidelity passes {fit['threshold']:.4g} after {words.time(age)}."
        )
    if fit["line"]:
        text = "Paste this under [link] in a scenario, or in one link's [[links]] entry."
        if fit.get("strays"):
            text += " Cycles stray from this curve at random; add [random_drift] to simulate that."
        keys = {
            "fidelity": fit.get("best_fidelity"),
            "calibration_time": fit.get("calibration_time"),
        }
        lines = [fit["line"], *(f"{key} = {value:.4g}" for key, value in keys.items() if value)]
        page.sections.append(Section("drift", "The model", text, to_copy="\n".join(lines)))
    add_picture(page, saved, "fit", "The log, and the model that was fitted to it")
    if checks := fit.get("checks"):
        rows = [
            {"schedule": check["schedule"], "on the": side, **check[side]}
            for check in checks
            for side in ("log", "model")
        ]
        text = (
            "A few schedules were played on the log and on the model, which was fitted to that "
            "same log. Lost is the share of time down or below threshold."
        )
        table = _table("Check", rows, list(rows[0]))
        page.sections.append(Section("check", "The model against the log", text, [table]))
    return page


def tuning_page(saved: SavedReader, room: int) -> Page:
    tuning = saved.document("summary.json", _TUNING)
    goal, rows = tuning["objective"], [tuning["best"], tuning["given"], *tuning["trials"]]
    if goal not in LABELS or any(goal not in row for row in rows):
        raise saved.damaged("summary.json", "a setting has no value of its objective")
    page = Page("tuning", headline(tuning), tuning["notes"], cautions=tuning["warnings"])
    trials = [(f"trial {i}", row) for i, row in enumerate(tuning["trials"], 1)]
    rows = [
        row | {"setting": name, "source_setting": row.get("setting")}
        for name, row in (*first_rows(tuning), *trials)
    ]
    columns = ["setting", goal, *_TUNED, "source_setting", "lost", "mean_fidelity"]
    text = "Give these to a scenario as overrides. The folder's inputs/scenario.json has them."
    if not tuning.get("keep_given"):
        page.sections.append(
            Section("best", "The settings", text, to_copy=json.dumps(tuning["settings"]))
        )
    add_picture(page, saved, "tuning", "Every setting that was tried")
    page.sections.append(Section("trials", "The trials", _UNITS, [_table("Trials", rows, columns)]))
    page.sections.append(explanations(["triggered"] if tuning["best"].get("trigger") else []))
    return page


def schedule_page(saved: SavedReader, room: int) -> Page:
    schedule = saved.document("schedule.json", _SCHEDULE)
    links, routines = (
        [
            {"link": _name(link), "routine": link.get("routine"), **part}
            for link in schedule.get(key, ())
            for part in link.get("by_time_of_day") or [link]
        ]
        for key in ("links", "routines")
    )
    rows, text = schedule_rows(links, routines), "Times are in seconds."
    if any(row.get("pattern") for row in rows):
        text += f" {UNEVEN}"
        rows = [x | {"activation_time": _range(x)} if x.get("pattern") else x for x in rows]
    table = _table("Routines" if routines else "Links", rows, ["link", *_EXPORTED])
    table.headers = [first_heading(rows), *table.headers[1:]]
    title = "The routines" if routines else "The links"
    sections = [Section("links", title, text, [table], schedule["notes"])]
    if schedule.get("paths"):
        paths = saved.document("schedule.json", _DELIVERIES)["paths"]
        notes = [delivery_words(dated=schedule.get("windows") is not None)]
        sections.append(Section("paths", "What it delivers", "", [delivery_table(paths)], notes))
    for key, noun in (("windows", "calibration"), ("outages", "outage")):
        if schedule.get(key):
            spells = saved.document("schedule.json", schema(**{key: _SPELLS}))[key]
            sections.append(_spells_section(key, noun, spells))
    dates = [
        f"{start} {schedule[key]}"
        for key, start in (("start_date", "Cycles count from"), ("since", "It lists the time from"))
        if schedule.get(key)
    ]
    if schedule.get("until") and dates:
        dates[-1] += f" to {schedule['until']}"
    return Page(
        "schedule",
        f"A calibration schedule for {words.counted(len(schedule['links']), 'link')}.",
        [
            f"The mode is {schedule['mode']}. The folder has it as JSON and CSV, for a controller.",
            *(f"{sentence}." for sentence in dates),
        ],
        cautions=schedule["warnings"],
        sections=[*sections, explanations([schedule["mode"]], routines=bool(routines))],
    )


def _name(row: Row) -> str:
    return label(ends, row.get("routine")) if len(ends := row.get("ends", ())) == 2 else ""


def _range(row: Row) -> str:
    return words.time_range(cycle_rows.activations(row), "{:,.5g}".format)


def _spells_section(key: str, noun: str, spells: Sequence[Row]) -> Section:
    rows = [{"link": _name(spell), **spell} for spell in spells[:_MOST_SPELLS]]
    text = f"{words.counted(len(spells), noun)}, which {key}.csv lists."
    text += f" The first {_MOST_SPELLS} are shown." if len(spells) > _MOST_SPELLS else ""
    table = _table(key, rows, ["link", "waits_from", "start", "end"])
    table.headers = [first_heading(rows), *table.headers[1:]]
    return Section(key, f"The {noun}s", text, [table])


def _table(title: str, rows: Sequence[Row], columns: Sequence[str]) -> Table:
    """Of the columns, those that some row has a value in."""
    used = [key for key in columns if any(row.get(key) is not None for row in rows)]
    cells = [[_cell(key, row.get(key)) for key in used] for row in rows]
    return Table(title, [key.replace("_", " ").replace("qber", "QBER") for key in used], cells)


def _cell(key: str, value: Any) -> str:
    if isinstance(value, float):
        return f"{value:.2%}" if key.endswith(("lost", "threshold", "qber")) else f"{value:,.5g}"
    return "–" if value is None else str(value)


def add_picture(page: Page, saved: SavedReader, name: str, title: str) -> None:
    """The plot that the command saved, if a browser can show it."""
    for ending, kind in _PICTURES.items():
        if (path := saved.folder / f"{name}.{ending}").name in saved and path.is_file():
            picture = f"data:{kind};base64,{base64.b64encode(path.read_bytes()).decode()}"
            page.sections.append(Section("picture", title, picture=picture))
            return
