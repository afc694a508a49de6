"""The report of a comparison."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from statistics import median
from typing import Annotated, Literal, NotRequired

from pydantic import Field

from qcalsim.analysis.aims import AIMS, Aim, ranking_in
from qcalsim.analysis.measures import MEASURES
from qcalsim.basics.plain_data import PositiveReal, Real, Row
from qcalsim.display import cycle_rows, words
from qcalsim.display.blocks import MOST_ROWS, Table, remarks
from qcalsim.display.report import layout, spreads
from qcalsim.display.report.explanations import explanations
from qcalsim.display.report.parts import Page, Section
from qcalsim.display.report.plan import add_map, cycle_tables
from qcalsim.display.report.playback import Playback
from qcalsim.display.summaries.checks import check_table
from qcalsim.display.summaries.comparison import (
    broken_promises,
    contenders,
    left_out,
    loses_pairs,
    marked,
    method_table,
    ranked,
    slips,
)
from qcalsim.display.summaries.key import ESTIMATE, key_table, shows_key
from qcalsim.display.summaries.time_lost import table_by_method, table_by_method_and_routine
from qcalsim.display.words import path_name
from qcalsim.saved.cycles import saved_links, saved_routines
from qcalsim.saved.documents import MEASURED_PATH, measure_fields, schema
from qcalsim.saved.reader import SavedReader
from qcalsim.studies.comparison import COMPARED, MethodRow

_METHOD = schema(
    MethodRow,
    paths=list[MEASURED_PATH],  # type: ignore[valid-type]
    timeline_end=NotRequired[PositiveReal],
    **measure_fields([MEASURES[name] for name in COMPARED], always=["goodput"]),
)
_BOUND = schema(method=Literal["hindsight"], goodput=Real, goodput_difference=Real)
_COMPARISON = schema(
    seed=int,
    duration=PositiveReal,
    baseline=str,
    methods=Annotated[list[_METHOD | _BOUND], Field(min_length=1)],  # type: ignore[valid-type]
    refused=dict[str, str],
    notes=list[str],
    warnings=list[str],
)
_NO_TIMELINE = (
    "This comparison has no timeline to play. To record one, use qcalsim compare with --out, or "
    "compare(scenario, timeline=True)."
)
_LEAST_NEEDED_FIRST = (9, 7, 4, 5, 8, 2, 3, 10)
"""Columns of the table of methods. A narrow page keeps the aim, and the margin in it."""
_PLAYS = "This plays each method's first replication, as it was recorded."


def comparison_page(saved: SavedReader, room: int) -> Page:
    """``room`` is the number of bytes that the timelines may take."""
    scenario = saved.scenario().to_dict()
    summary = saved.document("summary.json", _COMPARISON)
    methods, baseline = [row for row in summary["methods"] if row["verdict"]], summary["baseline"]
    aim = ranking_in(summary)
    needed = (aim.name, aim.worst_path, aim.forecast[0])
    if not all(isinstance(row.get(aim.name), int | float) for row in summary["methods"]) or any(
        key not in row for row in methods for key in needed
    ):
        raise saved.damaged("summary.json", f"a method lacks its {aim.label}")
    page = _opening(methods, baseline, scenario["tolerance"], aim)
    page.description, page.cautions = scenario.get("description", ""), summary["warnings"]
    page.setting = (
        f"{words.counted(len(methods), 'method')} on the same random streams; "
        f"runs of {words.time(summary['duration'])}; seed {summary['seed']}"
    )
    page.sections = [_ranking(summary), _checks(methods, scenario["tolerance"])]
    if shows_key(summary):
        page.summary.append(ESTIMATE)
        by_method = [([marked(row)], row) for row in methods]
        page.sections[1].tables.insert(0, key_table(["method"], by_method, scenario["tolerance"]))
    nodes = [node["name"] for node in scenario["nodes"]]
    parts = {
        row["method"]: {
            "links": saved_links(saved.of_method(row["method"]), set(nodes)),
            "routines": saved_routines(saved.of_method(row["method"]), set(nodes)),
        }
        for row in methods
    }
    playbacks = {
        row["method"]: Playback(
            saved.of_method(row["method"]),
            {**row, **parts[row["method"]], "duration": summary["duration"]},
            scenario,
        )
        for row in methods
        if all("timeline_end" in each for each in methods)
    }
    page.sections.append(_plans(methods, parts, summary["duration"], playbacks))

    pairs = sum(path["pairs"] for row in methods for path in row["paths"])
    tables = spreads.read_histograms(saved, len(methods[0]["paths"]), pairs, method=str)
    page.data["spreads"] = [
        spreads.choice(marked(row), spreads.part(tables, "method", row["method"]), row["paths"])
        for row in sorted(methods, key=lambda row: -row[aim.name])
    ]
    page.sections.append(spreads.spread_section(bool(pairs)))
    drawn = add_map(page, scenario["nodes"], scenario["links"], _NO_TIMELINE)
    if drawn and playbacks:
        best, takes = _best(methods, baseline, aim), []
        for row in sorted(methods, key=lambda row: (row is not best, -row[aim.name])):
            own = parts[row["method"]]["links"]
            timeline, _ = playbacks[row["method"]].fitted(room // len(methods))
            name = words.printable(marked(row))
            takes.append(
                {"name": name, "links": layout.link_data(nodes, own), "timeline": timeline}
            )
        _add_player(page, takes, summary["duration"])
    page.sections.append(
        explanations([x["method"] for x in summary["methods"]], routines="routines.csv" in saved)
    )
    return page


def _add_player(page: Page, takes: Sequence[Row], duration: float) -> None:
    if not all(take["timeline"] for take in takes):
        page.cut = "The timelines are left out: they do not fit in a file of this size."
        page.sections[-1].text = ""
        return
    page.data["takes"], page.sections[-1].text = takes, _PLAYS
    ends = {take["name"]: take["timeline"]["end"] for take in takes}
    if cut := [f"{name} {words.time(end)}" for name, end in ends.items() if end < duration - 1e-9]:
        page.cut = (
            f"Timelines are cut to fit. Of {words.time(duration)}, these play only the start: "
            f"{', '.join(cut)}. Every other figure covers the whole run."
        )


def _best(methods: Sequence[Row], baseline: str, aim: Aim) -> Row:
    return max(
        contenders(methods) or methods, key=lambda row: (row[aim.name], row["method"] == baseline)
    )


def _opening(methods: Sequence[Row], baseline: str, tolerance: float, aim: Aim) -> Page:
    usable, best = contenders(methods), _best(methods, baseline, aim)
    name, rate = f"“{best['method']}”", words.rate(best[aim.name])
    what = "usable pairs" if aim.needs_threshold else aim.counted
    if not best[aim.name]:
        what = "a pair that meets its threshold" if aim.needs_threshold else f"any {aim.label}"
        headline, summary = f"No usable method delivers {what}.", []
    elif usable:
        headline = f"Of the plans made to keep every threshold, {name} delivered the most."
        keeps = all(row["feasible"] for row in usable) and _all_usable(*usable)
        if not (keeps and aim.needs_threshold):
            headline = f"Of the methods that can be run, {name} had the most {aim.label}."
        summary = [f"It measured {rate} {what} a second{_lead(best, methods, baseline, aim)}."]
    else:
        headline = "No plan here can both be run and keep every threshold."
        summary = [f"The most {what} came from {name}: {rate} a second."]
    close = [f"“{x['method']}”" for x in usable if x["method"] in (best.get("tied_with") or ())]
    if close and best[aim.name]:
        summary.append(f"This run cannot tell it apart from {', '.join(close)}.")
    summary += _checked(methods, tolerance)
    return Page("comparison", headline, [*broken_promises(methods), *summary, *slips(methods)])


def _checked(methods: Sequence[Row], tolerance: float) -> list[str]:
    """How each method stands against its prediction. Having none is no failure."""
    within = f"{100 * tolerance:g}%"
    named = defaultdict(list)
    for row in methods:
        named[row["verdict"] if row["predicted"] else None].append(f"“{row['method']}”")
    if list(named) == ["agrees"]:
        return [f"Every method is within {within} of its prediction."]
    sentences = {
        "agrees": f"The simulation is within {within} of the prediction for",
        "disagrees": "The simulation disagrees with the prediction for",
        "inconclusive": "The run is too short to check the prediction for",
        None: "There is no prediction to check for",
    }
    return [f"{start} {', '.join(named[key])}." for key, start in sentences.items() if key in named]


def _all_usable(*rows: Row) -> bool:
    """Intervals are of throughput, so they speak of goodput only where the two are the same."""
    return not any(map(loses_pairs, rows))


def _lead(best: Row, methods: Sequence[Row], baseline: str, aim: Aim) -> str:
    name = f"{aim.name}_difference" if f"{aim.name}_difference" in best else "difference"
    low, high = best[f"{name}_low"], best[f"{name}_high"]
    base = next((row for row in methods if row["method"] == baseline), best)
    if base is best:
        return ""
    if low is None or high is None or (name == "difference" and not _all_usable(best, base)):
        return f", against {words.rate(base[aim.name])} for “{baseline}”"
    if low <= 0 <= high:
        return f", which this run cannot tell apart from “{baseline}”"
    side = "more" if low > 0 else "fewer"
    return f", {words.rate(abs(best[name]))} {side} than “{baseline}”"


def _ranking(summary: Row) -> Section:
    rows = ranked(summary)
    notes = summary["notes"] + left_out(summary["refused"])
    table = method_table(summary)
    table.optional = _LEAST_NEEDED_FIRST
    tables = [table, table_by_method(rows), table_by_method_and_routine(rows)]
    return Section("methods", "The methods", "", list(filter(None, tables)), notes)


def _checks(methods: Sequence[Row], tolerance: float) -> Section:
    totals = [([marked(row)], row) for row in methods]
    each = [([marked(row), path_name(path)], path) for row in methods for path in row["paths"]]
    tables = [check_table("By method", ["method"], totals, tolerance)]
    if len(each) > len(totals):
        tables[0].caption += " A method's verdict is the worst of its paths'."
        tables.append(check_table("By method and path", ["method", "path"], each, tolerance))
        tables[1].folded = True
    notes = remarks((", ".join(names), path["note"]) for names, path in each)
    for aim in AIMS.values():
        if off := ", ".join(row["method"] for row in methods if _alone_disagrees(aim, row)):
            notes.append(f"Under {off} it is {aim.label}, not throughput, that disagrees.")
    return Section("checks", "Measured against predicted", "", tables, notes)


def _alone_disagrees(aim: Aim, method: Row) -> bool:
    paths = method["paths"]
    wrong = any(path.get(f"{aim.name}_verdict") == "disagrees" for path in paths)
    return wrong and all(path["verdict"] != "disagrees" for path in paths)


def _plans(
    methods: Sequence[Row],
    parts: dict[str, dict[str, list[Row]]],
    duration: float,
    playbacks: dict[str, Playback],
) -> Section:
    section = Section("plan", "The plans", "Open a method to see the cycle that it gave each link.")
    overview = []
    for row in methods:
        links, routines = (parts[row["method"]][key] for key in ("links", "routines"))
        tables = cycle_tables(marked(row), links, routines, row["paths"], duration)
        for table in tables:
            table.rows, table.folded = table.rows[: 3 * MOST_ROWS // len(methods)], True
        if routines:
            tables[-1].title = f"{marked(row)}: routines"
        section.tables += tables
        overview.append([marked(row), *_cycles([*links, *routines])])
        if playbacks:
            times = playbacks[row["method"]].activations()
            overview[-1] += [words.time(x(times)) if times else "–" for x in (min, median, max)]
    what = "links and routines" if any(own["routines"] for own in parts.values()) else "links"
    headers = ["method", f"{what} that calibrate", "on a shared clock", "planned activation"]
    caption = "A policy that probes may calibrate sooner or later than planned."
    if playbacks:
        headers += ["shortest measured", "median", "longest"]
        caption += " Measured activations are from one calibration to the next, in the timeline of"
        caption += " the first replication."
    section.tables.insert(0, Table("At a glance", headers, overview, caption, optional=(2, 1)))
    section.notes = remarks(
        (f"Under “{row['method']}”, {path_name(path)} is {path['status']}", path["reason"])
        for row in methods
        for path in row["paths"]
    )
    return section


def _cycles(links: Sequence[Row]) -> list[str]:
    repeating = [link for link in links if link["activation_time"]]
    return [
        f"{len(repeating):,} of {len(links):,}",
        f"{sum(bool(link['clock']) for link in repeating):,}",
        words.time_range([time for x in repeating for time in cycle_rows.activations(x)]),
    ]
