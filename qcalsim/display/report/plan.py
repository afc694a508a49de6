"""The plan's section of a report, and the report of a plan that was not simulated."""

from __future__ import annotations

from collections.abc import Sequence

from qcalsim.analysis.aims import KEY, aim_in
from qcalsim.basics.plain_data import Row
from qcalsim.display import words
from qcalsim.display.blocks import Table
from qcalsim.display.report import layout
from qcalsim.display.report.explanations import explanations, worked_example
from qcalsim.display.report.parts import Page, Section
from qcalsim.display.summaries.key import ESTIMATE, planned_key, planned_key_table
from qcalsim.display.summaries.plan import (
    link_table,
    path_table,
    routine_table,
    status_remarks,
    trigger_table,
)
from qcalsim.planning.plan import PlanDocument
from qcalsim.registry import MODES, built_in
from qcalsim.saved.reader import SavedReader

BOUND = (
    "This is a bound that no network can run: each path has its own copy of the links it shares."
)


def plan_page(saved: SavedReader, room: int) -> Page:
    scenario, plan = saved.scenario().to_dict(), saved.document("plan.json", PlanDocument)
    routines = plan.get("routines", ())
    total, served = plan["throughput"], sum(path["status"] == "ok" for path in plan["paths"])
    page = Page(
        "plan",
        "No formula predicts this plan's throughput."
        if total is None
        else f"The plan is predicted to deliver {words.rate(total)} pairs a second.",
        [
            f"It serves {served:,} of {words.counted(len(plan['paths']), 'path')} as asked.",
            "Nothing was simulated, so there is no verdict; qcalsim run gives one.",
        ],
        description=scenario["description"],
        setting=words.method(plan["mode"], plan["allocator"]),
        cautions=plan["warnings"] if plan["runnable"] else [BOUND, *plan["warnings"]],
        sections=[plan_section(plan, plan["paths"], plan["links"], routines)],
    )
    if aim_in(plan) is KEY or "key" in scenario:
        page.summary.insert(0, f"{planned_key(plan)} {ESTIMATE}")
        page.sections[0].tables.insert(0, planned_key_table(plan["paths"]))
    if aim_in(plan) is KEY:
        page.headline, page.summary[0] = planned_key(plan), f"{ESTIMATE} {page.headline}"
    page.sections[0].notes += plan["notes"]
    add_map(page, scenario["nodes"], plan["links"], "A plan has no timeline to play.")
    example = worked_example(plan["paths"], plan["links"], routines)
    page.sections.append(explanations([plan["mode"], plan["allocator"]], example, bool(routines)))
    return page


def plan_section(
    plan: Row,
    paths: Sequence[Row],
    links: Sequence[Row],
    routines: Sequence[Row],
    duration: float | None = None,
) -> Section:
    """The rows are the run's, if there was one, and else the plan's."""
    text = built_in(MODES, plan["mode"])().model().description if plan["mode"] in MODES else ""
    if plan["allocator"] == "fixed":
        text += " The scenario gives the periods."
    elif plan["allocator"]:
        text += f" The allocator {plan['allocator']} chose the periods."
    if plan["upper_bound"] is not None:
        bound = words.rate(plan["upper_bound"])
        text += f" No plan of this mode can keep the thresholds and beat {bound} pairs a second."
    tables = [path_table(plan, paths), *cycle_tables("Links", links, routines, paths, duration)]
    tables += filter(None, [trigger_table([*links, *routines])])
    return Section("plan", "The plan", text, tables, status_remarks(paths))


def cycle_tables(
    title: str,
    links: Sequence[Row],
    routines: Sequence[Row],
    paths: Sequence[Row],
    duration: float | None,
) -> list[Table]:
    """Of links, and of any routines. A link's ``time_waiting`` includes its probes, and its header
    says so."""
    table = link_table(title, links, paths, duration, routines)
    if any(part.get("probes") for part in (*links, *routines)):
        table.headers = [x.replace("waiting", "probing or waiting") for x in table.headers]
    return [table, *filter(None, [routine_table(routines, paths, duration)])]


def add_map(page: Page, nodes: Sequence[Row], links: Sequence[Row], text: str) -> bool:
    """Adds the map's section, and says whether there was room for a map in it."""
    section = Section("network", "The network", text, widget="network")
    page.sections.append(section)
    if max(len(links), len(nodes)) > layout.MOST_LINKS:
        page.cut = f"A network of more than {layout.MOST_LINKS:,} links or nodes is not drawn."
        section.text, section.widget = "", None
        return False
    page.data["map"] = layout.map_data(nodes, links)
    return True
