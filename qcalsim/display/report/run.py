"""The report of a run."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from qcalsim.display import words
from qcalsim.display.report import spreads
from qcalsim.display.report.parts import (
    MOST_ROWS,
    Bar,
    Cell,
    Page,
    Row,
    Section,
    Table,
    check_table,
    remarks,
)
from qcalsim.display.report.plan import BOUND, add_map, plan_section
from qcalsim.display.report.playback import Playback
from qcalsim.display.sweep_words import setting
from qcalsim.display.words import path_name
from qcalsim.saved import record_shapes as shapes
from qcalsim.saved.reader import SavedReader
from qcalsim.simulation.tally import GAP_EDGES

HEADLINES = {
    "agrees": "The simulation agrees with the prediction.",
    "disagrees": "The simulation disagrees with the prediction.",
    "inconclusive": "The evidence is inconclusive.",
}
_NO_TIMELINE = (
    "This run has no timeline to play. To record one, use qcalsim run with --out, or "
    "simulate(scenario, timeline=True)."
)
_PLAYS = "This plays the first replication, as it was recorded."


def run_page(saved: SavedReader, room: int) -> Page:
    """``room`` is the number of bytes that the timeline may take."""
    scenario = saved.document("scenario.json", shapes.Scenario)
    run, plan = saved.document("summary.json", shapes.Run), saved.document("plan.json", shapes.Plan)
    paths = run["paths"]
    if len(plan["paths"]) != len(paths) or any(
        epoch["path"] >= len(paths) for epoch in run.get("epochs", ())
    ):
        raise saved.damaged("summary.json", "its paths are not those of plan.json")
    page = _opening(run, plan, scenario)
    if "replay.json" in saved and "model" in saved.document("replay.json", shapes.Origin)["python"]:
        page.summary.append("The prediction is from the user's own throughput model.")
    page.sections.append(_checks(run))
    if "what_if.json" in saved:
        _add_what_if(page, saved.document("what_if.json", shapes.WhatIf))
    if "requests" in run:
        page.sections.append(_requests(run["requests"], paths))
    page.sections.append(plan_section(plan, paths, run["links"], run["duration"]))
    _add_spreads(page, saved, run)

    recorded = "timeline_end" in run
    if add_map(page, scenario["nodes"], run["links"], _NO_TIMELINE) and recorded:
        playback = Playback(saved, run, scenario)
        page.data["timeline"], page.cut = playback.fitted(room)
        page.sections[-1].text = _PLAYS * bool(page.data["timeline"])
    return page


def _opening(run: Row, plan: Row, scenario: Row) -> Page:
    total, paths = run["total"], run["paths"]
    judged = [path for path in paths if path["verdict"] and path["predicted"] is not None]
    declined = sum(path["predicted"] is None for path in paths)
    verdict, headline = run["verdict"], HEADLINES[run["verdict"]]
    summary = [words.verdict_sentence({**run, "paths": judged})]
    if declined:
        why = words.unjudged_sentence(declined, len(paths))
        summary = [*summary * any(path["verdict"] == verdict for path in judged), why]
    if not any(path["verdict"] == verdict for path in judged):
        verdict = None
        headline = f"The network delivered {words.rate(total['measured'])} pairs a second."
        if (asked := run.get("requests")) and asked["count"]:
            summary.insert(0, headline)
            of = words.counted(asked["count"], "request")
            headline = f"The network completed {asked['completed']:,} of {of}."

    figures = [(words.rate(total["measured"]), "pairs a second measured")]
    if total["predicted"] is not None:
        figures.append((words.rate(total["predicted"]), "pairs a second predicted"))
    if requests := run.get("requests"):
        figures.append(
            (f"{requests['completed']:,}", f"of {requests['count']:,} requests completed")
        )
    if total["pairs"]:
        mean = sum(path["pairs"] * (path["mean_fidelity"] or 0) for path in paths) / total["pairs"]
        figures.append((words.fidelity(mean), "mean fidelity"))
    figures.append((words.rate(total["calibrations_per_hour"]), "calibrations an hour"))
    time = "requested time" if requests else "time"
    figures.append((words.percent(total["all_down"]), f"of {time} with no path up"))

    cautions = [BOUND] * (not plan["runnable"])
    if total["below_threshold"] and total["pairs"]:
        share = total["below_threshold"] / total["pairs"]
        cautions.append(
            f"{words.percent(share) if share >= 5e-4 else 'Under 0.1%'} of pairs are below their "
            f"threshold. Without them the rate is {words.rate(total['goodput'])} pairs a second."
        )
    if lost := sum(path["status"] in ("infeasible", "unreachable", "starved") for path in paths):
        cautions.append(
            f"Not served: {lost:,} of {words.counted(len(paths), 'path')}. The plan says why."
        )
    return Page(
        "run",
        headline,
        summary,
        verdict,
        scenario.get("description", ""),
        f"{words.counted(run['replications'], 'replication')} of {words.time(run['duration'])}; "
        f"{words.method(plan['mode'], plan['allocator'])}; "
        f"protocol {scenario['protocol']['kind']}; seed {run['seed']}",
        figures,
        cautions + run["warnings"],
    )


def _checks(run: Row) -> Section:
    paths, tolerance = run["paths"], run["tolerance"]
    rows = [([path_name(path)], path) for path in paths]
    rows = [(["all paths"], run["total"])] * (len(paths) > 1) + rows
    section = Section("checks", "Measured against predicted")
    section.tables.append(check_table("Throughput", ["path"], rows, tolerance))
    section.notes = remarks((path_name(path), path["note"]) for path in paths) + run["notes"]
    epochs = run.get("epochs", ())
    if any(epoch["epoch"] for epoch in epochs):
        rows = [
            (
                [
                    path_name(paths[e["path"]]),
                    f"{words.time(e['start'])} to {words.time(e['end'])}",
                ],
                e,
            )
            for e in epochs
        ]
        table = check_table("Epoch by epoch", ["path", "epoch"], rows, tolerance)
        table.caption = f"An epoch lasts from one scripted change to the next. {table.caption}"
        table.folded = len(rows) > 12
        section.tables.append(table)
        section.notes += remarks(((", ".join(n), e["reason"]) for n, e in rows), ", is not judged")
    if run["overlap_verdict"]:
        section.notes.append(
            "A second check takes the luck of the phases out, by holding each replication to the "
            f"exact overlap of its own cycles. Its verdict: {run['overlap_verdict']}."
        )
    if (cost := run["total"].get("sharing_cost")) is not None:
        section.notes.append(f"Taking turns on shared links cost {words.percent(cost)} of pairs.")
    return section


def _requests(requests: Row, paths: Sequence[Row]) -> Section:
    outcomes = ("completed", "expired", "unfinished", "infeasible", "unreachable")
    counts = ", ".join(f"{requests[key]:,} {key}" for key in outcomes if requests[key]) or "none"
    moved = f" Rerouted on the way: {requests['rerouted']:,}." * bool(requests["rerouted"])
    rows: list[list[Cell]] = [
        [
            path_name(path),
            Bar(share := path.get("completed", 0) / path["requests"], words.percent(share)),
            f"{path['requests']:,}",
            *(words.measured_time(path.get(key)) for key in ("waiting_time", "completion_time")),
        ]
        for path in paths
        if path.get("requests")
    ]
    headers = ["path", "completed", "requests", "mean wait for a first pair", "mean completion"]
    table = Table("Requests by path", headers, rows, left=(0, 1))
    return Section("requests", "Requests", f"Over all replications: {counts}.{moved}", [table])


def _add_what_if(page: Page, what_if: Row) -> None:
    changes = ", ".join(f"{key} = {setting(value)}" for key, value in what_if["overrides"].items())
    rows = [
        [
            "all paths" if row["path"] is None else words.request(row),
            row["measure"].replace("_", " "),
            words.rate(row["before"]),
            words.rate(row["after"]),
            words.signed(row["difference"]),
            words.span(row["ci_low"], row["ci_high"]),
        ]
        for row in what_if["differences"]
    ]
    headers = ["path", "measure", "before", "after", "difference", "95% interval"]
    caption = "Rates are pairs a second, and times are seconds."
    text = f"What if {changes}? This run repeats a saved one with that change."
    page.summary.append(text)
    for row in what_if["differences"]:
        if row["path"] is None and row["measure"] == "throughput":
            before, after = words.rate(row["before"]), words.rate(row["after"])
            page.summary.append(f"Throughput went from {before} to {after} pairs a second.")
    table = Table("Differences", headers, rows, caption, (0, 1))
    text += " Both use the same random streams, so differences are paired."
    page.sections.append(Section("what-if", "What if", text, [table]))


def _add_spreads(page: Page, saved: SavedReader, run: Row) -> None:
    paths = run["paths"]
    tables = spreads.read_histograms(saved, len(paths), run["total"]["pairs"])
    if "requests" in run:
        columns = {"path": range(len(paths)), "waiting_time": float | None}
        tables["requests"] = _first_waits(saved.table("requests.csv", columns))
    busy = sorted((i for i, p in enumerate(paths) if p["pairs"]), key=lambda i: -paths[i]["pairs"])
    page.data["spreads"] = [spreads.choice("all paths", tables, paths)] * (len(busy) > 1) + [
        spreads.choice(path_name(paths[i]), spreads.part(tables, "path", i), [paths[i]])
        for i in sorted(busy[: spreads.MOST_CHOICES])
    ]
    section = spreads.spread_section(bool(busy))
    if len(busy) > spreads.MOST_CHOICES:
        section.notes.append(f"The menu lists the {spreads.MOST_CHOICES} busiest paths.")
    rows = [
        [
            path_name(path),
            *(
                words.fidelity(path[k])
                for k in ("mean_fidelity", "lowest_fidelity", "min_fidelity")
            ),
            words.percent(path["below_threshold"] / path["pairs"]),
            *(words.measured_time(path[key]) for key in ("mean_gap", "longest_outage")),
            words.rate(path["key_rate"]),
        ]
        for path in (paths[i] for i in sorted(busy[:MOST_ROWS]))
    ]
    headers = ["path", "mean fidelity", "lowest", "threshold", "below it", "mean wait"]
    headers += ["longest outage", "BB84 key, bits/s"]
    section.tables = [Table("Delivered pairs", headers, rows, total=len(busy))] * bool(busy)
    page.sections.append(section)


def _first_waits(requests: Any) -> Any:
    """Requests' waits for a first pair, in the bins of the gaps between pairs."""
    served = requests.dropna()
    place = np.searchsorted(GAP_EDGES, served["waiting_time"], "right").clip(1, len(GAP_EDGES) - 1)
    return served.assign(low=GAP_EDGES[place - 1], high=GAP_EDGES[place], count=1.0)
