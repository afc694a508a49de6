"""The plan's section of a report, and the report of a plan that was not simulated."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import pairwise

from qcalsim.display import words
from qcalsim.display.report import layout
from qcalsim.display.report.parts import Bar, Page, Row, Section, Table, remarks
from qcalsim.display.words import path_name
from qcalsim.saved import record_shapes as shapes
from qcalsim.saved.reader import SavedReader

BOUND = (
    "This is a bound that no network can run: each path has its own copy of the links it shares."
)
_FOLDED = 12  # more links than this wait behind a click
_MODES = {
    "none": "No link calibrates: each stays active, and drifts, for the whole run.",
    "spc": "Links calibrate at the same time, on one shared cycle.",
    "uspc": "Each link keeps its own cycle: active while it drifts, then down to calibrate. "
    "A path delivers only while all its links are active.",
    "aligned": "Links follow shared clocks, so that calibrations along a path overlap.",
    "triggered": "Links calibrate when a probe finds that they have drifted, so the cycles here "
    "are only what was expected.",
    "recorded": "Links follow a recorded log, so the cycles here are not what they did.",
}


def plan_page(saved: SavedReader, room: int) -> Page:
    scenario = saved.document("scenario.json", shapes.Scenario)
    plan = saved.document("plan.json", shapes.Plan)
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
        description=scenario.get("description", ""),
        setting=words.method(plan["mode"], plan["allocator"]),
        cautions=[BOUND] * (not plan["runnable"]) + plan["warnings"],
        sections=[plan_section(plan, plan["paths"], plan["links"])],
    )
    page.sections[0].notes += plan["notes"]
    add_map(page, scenario["nodes"], plan["links"], "A plan has no timeline to play.")
    return page


def plan_section(
    plan: Row, paths: Sequence[Row], links: Sequence[Row], duration: float | None = None
) -> Section:
    """``paths`` and ``links`` are the run's, if there was one, and else the plan's."""
    text = _MODES.get(plan["mode"], "")
    if plan["allocator"] == "fixed":
        text += " The scenario gives the periods."
    elif plan["allocator"]:
        text += f" The allocator {plan['allocator']} chose the periods."
    if plan["upper_bound"] is not None:
        bound = words.rate(plan["upper_bound"])
        text += f" No plan of this mode can keep the thresholds and beat {bound} pairs a second."
    rows = [
        [
            path_name(path),
            _share(path["availability"]),
            words.rate(path["throughput"]),
            words.fidelity(path["worst_fidelity"]),
            words.fidelity(path["min_fidelity"]),
            own["status"],
            _route(path["route"]),
        ]
        for path, own in zip(plan["paths"], paths, strict=True)
    ]
    headers = ["path", "planned up", "pairs/s", "worst fidelity", "threshold", "status", "route"]
    tables = [Table("Paths", headers, rows, left=(0, 1, 5, 6))]
    notes = remarks((f"{path_name(p)} is {p['status']}", p["reason"]) for p in paths)
    tables.append(link_table("Links", links, paths, duration))
    return Section("plan", "The plan", text, tables, notes)


def link_table(
    title: str, links: Sequence[Row], paths: Sequence[Row], duration: float | None
) -> Table:
    """Links on a path come first. With a ``duration``, they also show what they did."""
    used = {frozenset(hop) for path in paths for hop in pairwise(path["route"])}
    links = sorted(links, key=lambda link: frozenset(link["ends"]) not in used)
    headers = ["link", "planned up", "active for", "calibrates for", "success", "phase"]
    rows = [_cycle(link) for link in links]
    if duration:
        states = [s for s in ("active", "waiting", "failed") if any(x[f"time_{s}"] for x in links)]
        headers += ["calibrations a run", *(f"measured {state}" for state in states)]
        for row, link in zip(rows, links, strict=True):
            row.append(words.rate(link["calibrations"]))
            row += [words.percent(link[f"time_{state}"] / duration) for state in states]
    idle = sum(frozenset(link["ends"]) not in used for link in links)
    caption = f"On no planned route, and listed last: {words.counted(idle, 'link')}." * bool(idle)
    return Table(title, headers, rows, caption, (0, 1, 5), folded=len(rows) > _FOLDED)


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


def _cycle(link: Row) -> list[str | Bar]:
    active, pause, copy = link["activation_time"], link["calibration_time"], link["copy_for"]
    phase = "random" if link["offset"] is None else words.time(link["offset"])
    return [
        "–".join(link["ends"]) + ("" if copy is None else f" (path {copy})"),
        _share(1.0 if active is None else active and active / (active + pause)),
        words.time(active),
        words.time(pause) if active else "never",
        f"{link['success']:.3g}",
        "–" if not active else f"clock {link['clock']}" if link["clock"] else phase,
    ]


def _share(share: float | None) -> Bar | str:
    return "–" if share is None else Bar(share, words.percent(share), "duty")


def _route(route: Sequence[str]) -> str:
    if len(route) <= 8:
        return " – ".join(route) or "–"
    return f"{' – '.join([*route[:3], '…', *route[-2:]])} ({len(route) - 1} links)"
