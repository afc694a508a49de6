"""The report of a run."""

from __future__ import annotations

from typing import Any

import numpy as np

from qcalsim.analysis.aims import KEY, Aim, aim_in
from qcalsim.analysis.measures import MEASURES
from qcalsim.analysis.paired import DifferenceRow
from qcalsim.analysis.verdicts import path_verdict
from qcalsim.basics.plain_data import Row
from qcalsim.display import words
from qcalsim.display.blocks import MOST_ROWS, remarks
from qcalsim.display.report import spreads
from qcalsim.display.report.explanations import explanations, worked_example
from qcalsim.display.report.parts import Page, Section
from qcalsim.display.report.plan import add_map, plan_section
from qcalsim.display.report.playback import Playback
from qcalsim.display.report.settings import add_picture
from qcalsim.display.summaries import answer, time_lost
from qcalsim.display.summaries import replay as replay_summary
from qcalsim.display.summaries import run as run_summary
from qcalsim.display.summaries.key import key_table_of_run, qber, shows_key
from qcalsim.display.summaries.promises import broken_promise, promise_table, standing_promises
from qcalsim.display.words import path_name
from qcalsim.planning.plan import PlanDocument
from qcalsim.saved.documents import RUN, schema
from qcalsim.saved.reader import SavedReader
from qcalsim.simulation.tally import GAP_EDGES

_ORIGIN = schema(python=list[str])
_WHAT_IF = schema(overrides=dict[str, Any], differences=list[DifferenceRow])
_OF_PAIRS = ("goodput", "availability", "mean_fidelity", "lowest_fidelity", "below_threshold")
_OF_WAITS = ("mean_gap", "longest_outage", "key_rate")
_MOST_LINKS = 10
_NO_TIMELINE = (
    "This run has no timeline to play. To record one, use qcalsim run with --out, or "
    "simulate(scenario, timeline=True)."
)
_PLAYS = "This plays the first replication, as it was recorded."


def run_page(saved: SavedReader, room: int) -> Page:
    """``room`` is the number of bytes that the timeline may take."""
    scenario = saved.scenario().to_dict()
    run, plan = saved.document("summary.json", RUN), saved.document("plan.json", PlanDocument)
    paths, routines = run["paths"], run.get("routines", ())
    if len(plan["paths"]) != len(paths) or any(
        epoch["path"] >= len(paths) for epoch in run.get("epochs", ())
    ):
        raise saved.damaged("summary.json", "its paths are not those of plan.json")
    page = _opening(run, plan, scenario)
    if "replay.json" in saved and "model" in saved.document("replay.json", _ORIGIN)["python"]:
        page.summary.append("The prediction is from the user's own throughput model.")
    if "what_if.json" in saved:
        _add_what_if(page, saved.document("what_if.json", _WHAT_IF), aim_in(run))
    recorded = "timeline_end" in run
    if add_map(page, scenario["nodes"], run["links"], _NO_TIMELINE) and recorded:
        playback = Playback(saved, run, scenario)
        page.data["timeline"], page.cut = playback.fitted(room)
        page.sections[-1].text = _PLAYS if page.data["timeline"] else ""
    add_picture(page, saved, "day", "Hour by hour")
    if by_link := time_lost.table_by_link(paths):
        by_link.folded = True
        tables = list(filter(None, [time_lost.table_of_run(run, _MOST_LINKS)]))
        if len(paths) > 1:
            tables = [answer.path_table(paths, aim_in(run)), *tables]
        if len(paths) > 1 or routines:
            tables.append(by_link)
        notes = list(time_lost.independence_sentences(paths))
        page.sections.append(Section("time-lost", "Where the time went", "", tables, notes))
    page.sections.append(_checks(run))
    if "requests" in run:
        text = " ".join(run_summary.request_sentences(run["requests"]))
        page.sections.append(
            Section("requests", "Requests", text, [run_summary.request_table(run)])
        )
    page.sections.append(plan_section(plan, paths, run["links"], routines, run["duration"]))
    _add_spreads(page, saved, run)

    methods = plan["mode"], plan["allocator"], scenario["protocol"]["kind"]
    example = worked_example(plan["paths"], plan["links"], plan.get("routines", ()))
    page.sections.append(explanations(methods, example, bool(routines)))
    return page


def _opening(run: Row, plan: Row, scenario: Row) -> Page:
    total, paths = run["total"], run["paths"]
    judged = [path for path in paths if path["verdict"] and path["predicted"] is not None]
    verdict, headline = run["verdict"], answer.delivered(run)
    summary = [*answer.circumstances(run), *standing_promises(paths), *answer.checked(run)]
    if verdict == "agrees":
        summary.append(words.verdict_sentence(run))
    if verdict != "disagrees" and all(path_verdict(path) != verdict for path in judged):
        verdict = None
    if broken := broken_promise(paths):
        verdict, headline, summary = "broken", "A promise was broken.", [broken, headline, *summary]

    figures = [(words.rate(total["measured"]), "pairs a second measured")]
    if total["below_threshold"]:
        figures.insert(0, (words.rate(total["goodput"]), "good pairs a second"))
    if total["predicted"] is not None:
        figures.append((words.rate(total["predicted"]), "pairs a second predicted"))
    if shows_key(run):
        place = 0 if aim_in(run) is KEY else len(figures)
        figures[place:place] = [
            (words.rate(total["key_rate"]), KEY.rate),
            (qber(total.get("mean_fidelity")), "QBER"),
        ]
    if requests := run.get("requests"):
        figures.append(
            (f"{requests['completed']:,}", f"of {requests['count']:,} requests completed")
        )
    if total["pairs"] and not shows_key(run):  # the QBER says the same
        mean = sum(path["pairs"] * (path["mean_fidelity"] or 0) for path in paths) / total["pairs"]
        figures.append((words.fidelity(mean), "mean fidelity"))
    figures.append((words.rate(total["calibrations_per_hour"]), "calibrations an hour"))
    time = "requested time" if requests else "time"
    figures.append((words.percent(total["all_down"]), f"of {time} with no path up"))

    cautions = []
    if total["below_threshold"] and total["pairs"]:
        share = total["below_threshold"] / total["pairs"]
        cautions.append(
            f"{words.percent(share) if share >= 5e-4 else 'Under 0.1%'} of pairs are below their "
            f"threshold. With them the rate is {words.rate(total['measured'])} pairs a second."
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
        f"{run_summary.setting(run)}; "
        f"protocol {run.get('protocol') or scenario['protocol']['kind']}; seed {run['seed']}",
        figures,
        cautions + run["warnings"],
    )


def _checks(run: Row) -> Section:
    paths = run["paths"]
    section = Section("checks", "Measured against predicted")
    section.tables += filter(None, [key_table_of_run(run, paths)])
    section.tables.append(run_summary.throughput_table(run, paths))
    section.tables += filter(None, [run_summary.goodput_table(run, paths), promise_table(paths)])
    section.notes = remarks((path_name(path), path["note"]) for path in paths) + run["notes"]
    if epochs := run_summary.epoch_table(run):
        section.tables.append(epochs)
        reasons = [(", ".join(run_summary.epoch_names(run, e)), e["reason"]) for e in run["epochs"]]
        section.notes += remarks(reasons, ", is not judged")
    if run["overlap_verdict"]:
        section.notes.append(
            "A second check compares each replication with the exact time that its own cycles "
            f"keep a path's links up together. Its verdict: {run['overlap_verdict']}."
        )
    section.notes += run_summary.sharing_sentences(run)
    return section


def _add_what_if(page: Page, what_if: Row, aim: Aim) -> None:
    first, *others = replay_summary.what_if_sentences(
        what_if["overrides"], what_if["differences"], aim
    )
    if page.verdict == "broken":
        page.summary = [first, *others, *page.summary]
    else:
        page.headline, page.summary = first, [*others, *page.summary]
    text = "This run repeats a saved one on the same random streams, so differences are paired."
    table = replay_summary.difference_table(what_if["differences"])
    page.sections.append(Section("what-if", "What if", text, [table]))


def _add_spreads(page: Page, saved: SavedReader, run: Row) -> None:
    paths = run["paths"]
    tables = spreads.read_histograms(saved, len(paths), run["total"]["pairs"])
    if "requests" in run:
        columns = {"path": range(len(paths)), "waiting_time": float | None}
        tables["requests"] = _first_waits(saved.table("requests.csv", columns))
    busy = sorted((i for i, p in enumerate(paths) if p["pairs"]), key=lambda i: -paths[i]["pairs"])
    page.data["spreads"] = [spreads.choice("all paths", tables, paths)] if len(busy) > 1 else []
    for i in sorted(busy[: spreads.MOST_CHOICES]):
        own = spreads.part(tables, "path", i)
        page.data["spreads"].append(spreads.choice(path_name(paths[i]), own, [paths[i]]))
    section = spreads.spread_section(bool(busy))
    if len(busy) > spreads.MOST_CHOICES:
        section.notes.append(f"The menu lists the {spreads.MOST_CHOICES} busiest paths.")
    if delivering := [paths[i] for i in sorted(busy[:MOST_ROWS])]:
        for title, names in (("Delivered pairs", _OF_PAIRS), ("Waits and key", _OF_WAITS)):
            table = run_summary.measure_table(title, delivering, [MEASURES[name] for name in names])
            table.total = len(busy)
            section.tables.append(table)
        if "x_error_rate" in paths[0]:
            errors = [MEASURES[f"{basis}_error_rate"] for basis in "xz"]
            section.tables.append(run_summary.measure_table("Error rates", delivering, errors))
        more = run_summary.percentile_table(delivering), run_summary.own_measure_table(run, paths)
        section.tables += filter(None, more)
    page.sections.append(section)


def _first_waits(requests: Any) -> Any:
    """Requests' waits for a first pair, in the bins of the gaps between pairs."""
    served = requests.dropna()
    place = np.searchsorted(GAP_EDGES, served["waiting_time"], "right").clip(1, len(GAP_EDGES) - 1)
    return served.assign(low=GAP_EDGES[place - 1], high=GAP_EDGES[place], count=1.0)
