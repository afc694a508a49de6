"""The report of a sweep."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import groupby
from typing import Annotated, Any, NotRequired

from pydantic import Field

from qcalsim.analysis.aims import KEY
from qcalsim.analysis.time_lost import TimeLost
from qcalsim.analysis.verdicts import Verdict, worst
from qcalsim.basics.plain_data import Index, Real, Row
from qcalsim.display import words
from qcalsim.display.blocks import MOST_ROWS, Table, remarks
from qcalsim.display.plots import sweep as sweep_plot
from qcalsim.display.report import spreads
from qcalsim.display.report.explanations import explanations
from qcalsim.display.report.parts import Page, Section
from qcalsim.display.report.playback import compact
from qcalsim.display.report.sliders import add_sliders
from qcalsim.display.summaries.checks import check_table
from qcalsim.display.summaries.instances import averaged, mean_sentences, mean_table
from qcalsim.display.summaries.key import key_table
from qcalsim.display.summaries.time_lost import table_by_routine
from qcalsim.display.sweep_words import (
    Labeller,
    apart_from,
    labeller,
    lead,
    sweep_remarks,
    where,
)
from qcalsim.display.words import path_name
from qcalsim.io.folders import WRITTEN
from qcalsim.saved.documents import schema
from qcalsim.saved.reader import SavedReader
from qcalsim.studies.replications import KEPT_HISTOGRAMS
from qcalsim.studies.sweeps.means import SEED, is_number
from qcalsim.studies.sweeps.table import HISTOGRAMS, SUMMARY, SweepResult, read_sweep

_CHECK = ("predicted", "measured", "ci_low", "ci_high", "verdict")
_ROW = schema(
    point=Index,
    path=Index | None,
    **dict.fromkeys(("error", "status"), NotRequired[str | None]),
    **dict.fromkeys((*_CHECK[:4], "total_predicted", "total_measured"), NotRequired[Real | None]),
    **dict.fromkeys(("verdict", "key_rate_verdict"), NotRequired[Verdict | None]),
    time_lost=NotRequired[list[TimeLost] | None],
)
_SWEEP = schema(
    keys=Annotated[list[str], Field(min_length=1)],
    rows=Annotated[list[_ROW], Field(min_length=1)],  # type: ignore[valid-type]
)
_VERDICTS = {
    "agrees": "The simulation agrees with the prediction",
    "disagrees": "The simulation disagrees with the prediction",
    "inconclusive": "The evidence is inconclusive",
}
_MOST_FOR_SLIDERS = 1_500_000  # bytes
_METHOD_KEYS = (".mode", ".allocator", ".kind")
_UNPLOTTED = ("ci_low", "ci_high", "replications_needed")  # endings of columns' names
_OF_KEY = {
    "key_rate": ("secret bits/s", words.rate),
    "predicted_key_rate": ("predicted bits/s", words.rate),
}
_FIGURES = {
    "shortest_activation": ("shortest activation", words.measured_time),
    "availability": ("up", words.percent),
    "predicted": ("predicted pairs/s", words.rate),
    "goodput": ("goodput", words.rate),
    "worst_fidelity": ("planned worst fidelity", words.fidelity),
    "mean_fidelity": ("mean fidelity", words.fidelity),
    "lowest_fidelity": ("lowest fidelity", words.fidelity),
    "mean_gap": ("mean wait", words.measured_time),
    "longest_outage": ("longest outage", words.measured_time),
}


def sweep_page(saved: SavedReader, room: int) -> Page:
    """``room`` is the number of bytes that the chart's values may take."""
    sweep = read_sweep(saved.folder)
    saved.document(SUMMARY, _SWEEP)
    scenario = saved.scenario(WRITTEN).to_dict()
    rows = [row for row in sweep.rows if row["path"] is not None]
    needed = ("source", "destination", "status", "total_predicted", *_CHECK * sweep.simulated)
    if rows and (missing := [key for key in needed if key not in rows[0]]):
        raise saved.damaged(SUMMARY, f"its rows have no {missing[0]}")
    name_of = labeller(sweep)
    page = _opening(sweep, rows, scenario["tolerance"])
    page.description = scenario.get("description", "")
    page.setting = f"{words.counted(sweep.points, 'point')} over {', '.join(sweep.keys)}"
    if SEED not in sweep.keys:
        page.setting += f"; seed {sweep.seed}"
    page.cautions = [*sweep.warnings, *sweep_remarks(sweep)]
    if failures := sweep.failures:
        page.cautions += remarks(
            ((where(sweep, r, name_of), r["error"]) for r in failures), " failed"
        )
    if not rows:
        return page

    measures = [m for m in sweep_plot.measures(sweep) if not m.endswith(_UNPLOTTED)]
    room -= add_sliders(page, saved, sweep, name_of, min(room // 2, _MOST_FOR_SLIDERS))
    if sweep.usual_means:
        tables = [mean_table(sweep, sweep.main_measure)]
        page.sections.insert(0, Section("means", "Means over instances", "", tables))
        own = [m for m in measures if f"total_{m}" not in measures and m != sweep.main_measure]
        means = averaged(sweep, [sweep.main_measure, *own])
        names = [m for m in sweep_plot.measures(means) if not m.endswith(_UNPLOTTED)]
        page.data["sweep"], page.cut = _chart(means, means.rows, names, room, labeller(means))
        page.sections.append(Section("chart", "The trend", widget="sweep"))
    elif measures:
        page.data["sweep"], page.cut = _chart(sweep, rows, measures, room, name_of)
        page.sections.append(Section("chart", "The trend", widget="sweep"))
    several = any(row["path"] for row in rows)
    names = [*sweep.keys, "path"] if several else list(sweep.keys)
    named = []
    for row in rows[:MOST_ROWS]:
        values = [name_of(row, key)[:80] for key in sweep.keys]
        named.append(([*values, path_name(row)] if several else values, row))
    if sweep.simulated:
        tolerances = {row.get("tolerance") or scenario["tolerance"] for row in rows}
        table = check_table("Throughput", names, named, min(tolerances), len(rows))
        if len(tolerances) > 1:
            table.caption += " It is the narrowest of those swept."
        page.sections.append(Section("checks", "Measured against predicted", "", [table]))
        if sweep.aim is KEY or any(row.get("key_rate_verdict") for row in rows):
            page.sections[-1].tables.insert(0, key_table(names, named, min(tolerances)))
            page.sections[-1].tables[0].total = len(rows)
    if lost := table_by_routine(names, [(cells, [row]) for cells, row in named]):
        page.sections.append(Section("time-lost", "Where the time went", "", [lost]))
    of_key = _OF_KEY if sweep.aim is KEY else {}
    figures = {key: figure for key, figure in (of_key | _FIGURES).items() if key in measures}
    lines = [
        [
            *cells,
            row["status"] or "–",
            *(show(_number(row[k])) for k, (_, show) in figures.items()),
            str(row.get("point_seed")),
        ]
        for cells, row in named
    ]
    headers = [*names, "status", *(header for header, _ in figures.values()), "run's seed"]
    text = "To play one point, give qcalsim run its values with --set, its --seed, and --out."
    table = Table("Points", headers, lines, left=range(len(names) + 1), total=len(rows))
    first = next((figures[key][0] for key in (*of_key, "goodput") if key in figures), None)
    answers = (*names, "up", first or "predicted pairs/s")
    table.optional = [i for i, header in enumerate(headers) if header not in answers][::-1]
    page.sections.append(Section("plan", "The plans", text, [table]))
    if len(sweep.histograms) == len(HISTOGRAMS):
        _add_spreads(page, sweep, rows, name_of)
    swept = (row[key] for row in rows for key in sweep.keys if key.endswith(_METHOD_KEYS))
    page.sections.append(
        explanations(
            [scenario["schedule"]["mode"], *map(str, swept)],
            routines=bool(scenario.get("routines")),
        )
    )
    return page


def _add_spreads(page: Page, sweep: SweepResult, rows: Sequence[Row], name_of: Labeller) -> None:
    points = sweep.histograms["fidelity"]["point"].unique().tolist()
    paths = {point: list(own) for point, own in groupby(rows, lambda row: row["point"])}
    page.data["spreads"] = [
        spreads.choice(
            "; ".join(name_of(paths[point][0], key) for key in sweep.keys),
            spreads.part(sweep.histograms, "point", point),
            paths[point],
        )
        for point in points[: spreads.MOST_CHOICES]
        if point in paths
    ]
    covered = (
        f"each point's paths together, in its first {KEPT_HISTOGRAMS} replications (with memory, "
        "in all of them)"
    )
    section = spreads.spread_section(bool(page.data["spreads"]), covered)
    if page.data["spreads"]:
        section.text += f" The menu names each point by its {'; '.join(sweep.keys)}."
    if len(points) > spreads.MOST_CHOICES:
        section.notes.append(f"The menu lists the first {spreads.MOST_CHOICES} points.")
    page.sections.append(section)


def _opening(sweep: SweepResult, rows: Sequence[Row], tolerance: float) -> Page:
    judged = [
        worst([row["verdict"], row.get("key_rate_verdict")])
        for row in rows
        if row.get("verdict") and row["predicted"] is not None
    ]
    verdict = worst(judged)
    headline, *summary = (mean_sentences if sweep.usual_means else lead)(sweep, sweep.main_measure)
    if verdict:
        within = "its tolerance" if "tolerance" in sweep.keys else f"{100 * tolerance:g}%"
        summary.append(
            f"{_VERDICTS[verdict]} in {judged.count(verdict):,} of {len(judged):,} checks, each of "
            f"one path at one point, to within {within}."
        )
    elif not rows:
        headline = "No point of this sweep gave a result."
    elif sweep.simulated:
        summary.append("No prediction is judged.")
    else:
        summary.append("These are predictions: the sweep simulated nothing.")
    return Page("sweep", headline, summary, verdict)


def _chart(
    sweep: SweepResult, rows: Sequence[Row], measures: list[str], room: int, name_of: Labeller
) -> tuple[dict[str, Any], str | None]:
    """The table by columns, with as many whole points as fit."""
    first = sweep.main_measure
    measure, against = sweep_plot.choose_axes(
        sweep, first if first in measures else measures[0], None, None
    )
    columns = [*measures, *(name for name in rows[0] if name.endswith(("ci_low", "ci_high")))]
    kept = rows[: max(room, 0) // (2 * len(columns)) + 1]
    while True:
        data = {
            "measure": measure,
            "against": sweep.keys.index(against),
            "keys": [_key(sweep, key, kept, name_of) for key in sweep.keys],
            "measures": [
                {
                    "name": name,
                    "label": words.printable(name.replace("_", " ") + sweep_plot.unit_of(name)),
                    "total": name.startswith("total_") or name in sweep_plot.SAME_FOR_EVERY_PATH,
                }
                for name in measures
            ],
            "columns": {name: [_number(row[name]) for row in kept] for name in columns},
            "path": [row["path"] for row in kept],
            "paths": _paths(kept),
        }
        if (size := len(compact(data))) <= room or len(kept) == 1:
            break
        kept = kept[: max(int(0.95 * len(kept) * room / size), 1)]
    cut = (
        f"The chart is cut to the first {len(kept):,} of {len(rows):,} rows, to keep this file "
        "small; results.csv has them all."
    )
    return data, cut if len(kept) < len(rows) else None


def _key(sweep: SweepResult, key: str, rows: Sequence[Row], name_of: Labeller) -> dict[str, Any]:
    """A swept key: its distinct values, which of them each row has, and the keys that part its
    series."""
    labels = {repr(row[key]): name_of(row, key) for row in rows}
    values = {repr(row[key]): row[key] for row in rows}
    number = {spelling: i for i, spelling in enumerate(values)}
    numeric = all(map(is_number, values.values()))
    return {
        "name": words.printable(key),
        "label": words.printable(key + sweep_plot.unit_of(key)),
        "values": [words.printable(label[:80]) for label in labels.values()],
        "others": [sweep.keys.index(other) for other in apart_from(rows, sweep.keys, key)],
        "numbers": list(values.values()) if numeric else None,
        "log": numeric and sweep_plot.logarithmic(list(values.values())),
        "rows": [number[repr(row[key])] for row in rows],
    }


def _paths(rows: Sequence[Row]) -> dict[int, str]:
    """A path goes by its number if its ends differ from point to point."""
    names: dict[int, str] = {}
    for row in rows:
        name = words.printable(path_name(row))
        if names.setdefault(row["path"], name) != name:
            names[row["path"]] = f"path {row['path']}"
    return names


def _number(value: Any) -> float | None:
    return float(f"{value:.6g}") if is_number(value) and abs(value) < 1e300 else None
