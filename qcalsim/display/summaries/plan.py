"""The summary of a plan. It is made from the plan's JSON, so a saved plan reads the same."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import pairwise

from qcalsim.analysis.aims import KEY, aim_in
from qcalsim.basics.plain_data import Row
from qcalsim.display import cycle_rows, words
from qcalsim.display.blocks import MOST_ROWS, Bar, Block, Cell, Line, Table, lines, remarks
from qcalsim.display.summaries.key import ESTIMATE, planned_key, planned_key_table
from qcalsim.display.words import path_name
from qcalsim.notes import option
from qcalsim.planning.key import mean_fidelity
from qcalsim.planning.plan import Plan

MOST_LINKS = 40
MOST_CLOCKS = 5
_MOST_SOURCES = 4  # in a sentence
_FOLDED = 12  # in the report, more links than this wait behind a click


def summary(planned: Plan) -> Iterator[Block]:
    plan = planned.to_dict()
    yield Line(f"Plan: {words.method(plan['mode'], plan['allocator'])}", strong=True)
    if leads_with_key := aim_in(plan) is KEY:
        yield Line(planned_key(plan), strong=True)
    served = [path.row() for path in planned.path_plans if path.served]
    used = _on_a_path(plan["links"], served)
    routines = plan.get("routines", [])
    at_work = _on_a_path(routines, served)
    if not at_work or any(x["activation_time"] is not None or _has_setting(x) for x in used):
        yield link_table("Links", used[:MOST_LINKS], plan["paths"], routines=routines)
        yield from _hidden("link", len(plan["links"]), len(used))
    yield from filter(None, [routine_table(at_work[:MOST_LINKS], plan["paths"])])
    yield from _hidden("routine", len(routines), len(at_work))
    if probing := trigger_table([*used[:MOST_LINKS], *at_work[:MOST_LINKS]]):
        yield probing
    yield from lines(_clocks(plan))
    yield path_table(plan, plan["paths"])
    if planned.system.scenario.asks_for_key:
        means = [mean_fidelity(planned.system, x) if x.served else None for x in planned.path_plans]
        yield planned_key_table(plan["paths"], means)
        yield Line(ESTIMATE if leads_with_key else f"{planned_key(plan)} {ESTIMATE}")
    yield from lines([*status_remarks(plan["paths"]), *plan["notes"]])
    if not plan["feasible"] and plan["predicted_goodput"] is None:
        yield Line("Some pairs may fall below their threshold; a run measures how many.")
    total = f"Predicted total: {words.rate(plan['throughput'])} pairs/s{_bound(plan)}"
    if plan["predicted_goodput"] not in (None, plan["throughput"]):
        total += f", with a goodput of {words.rate(plan['predicted_goodput'])}"
    if any(path.routines_wait for path in planned.path_plans):
        yield Line("Routines wait for each other, so this is approximate; a run measures it.")
    yield Line(total, not leads_with_key)


def _hidden(noun: str, count: int, used: int) -> Iterator[Block]:
    if hidden := count - min(used, MOST_LINKS):
        why = "on no path" if used <= MOST_LINKS else "not shown"
        yield Line(
            f"{words.counted(hidden, f'more {noun}')} {why}; {option('json')} and "
            f"{option('out')} list them all."
        )


def path_table(plan: Row, outcomes: Sequence[Row]) -> Table:
    """``outcomes`` are the paths as a run found them, or else the plan's own."""
    rows: list[list[Cell]] = [
        [
            path_name(path),
            str(len(path["route"]) - 1) if path["route"] else "–",
            outcome["status"],
            _share(path["availability"]),
            words.rate(path["throughput"]),
            words.fidelity(path["worst_fidelity"]),
            words.fidelity(path["min_fidelity"]),
            _route(path["route"]),
        ]
        for path, outcome in zip(plan["paths"], outcomes, strict=True)
    ]
    headers = ["path", "links", "status", "up", "pairs/s", "worst fidelity", "threshold", "route"]
    if any(path.get("predicted_share_below") for path in plan["paths"]):
        headers[5:6] = ["goodput", "below threshold"]  # the worst of the mean curve says little
        for row, path in zip(rows, plan["paths"], strict=True):
            row[5:6] = [
                words.rate(path["predicted_goodput"]),
                words.small_share(path["predicted_share_below"]),
            ]
    route = len(headers) - 1
    return Table(
        "Paths", headers, rows, left=(0, 2, 3, route), optional=(1, route - 1), graphic=(route,)
    )


def status_remarks(paths: Sequence[Row]) -> list[str]:
    return remarks((f"{path_name(path)} is {path['status']}", path["reason"]) for path in paths)


def link_table(
    title: str,
    links: Sequence[Row],
    paths: Sequence[Row],
    duration: float | None = None,
    routines: Sequence[Row] = (),
) -> Table:
    """Links on a path come first. With the ``duration`` of a run, they also show what they did."""
    used = _on_a_path(links, paths)
    taken = set(map(id, used))
    idle = [link for link in links if id(link) not in taken]
    placed = "clock or offset" if any(link["clock"] for link in links) else "offset"
    headers = ["link", "success", "active for", "calibrates", placed, "up", "ends at fidelity"]
    rows = [_cycle(link) for link in used + idle]
    stopped = {frozenset(cycle_rows.place_of(routine)) for routine in routines}
    for row, link in zip(rows, used + idle, strict=True):
        if stopped & _places_along(link["ends"]):
            headers[5] = "up, but for routines"
            if link["activation_time"] is None:
                row[2:] = ["–", "by its routines", "–", "–", "–"]
    if duration:
        states = [s for s in ("active", "waiting", "failed") if any(x[f"time_{s}"] for x in links)]
        headers += ["calibrations a run", *(f"measured {state}" for state in states)]
        for row, link in zip(rows, used + idle, strict=True):
            row.append(words.rate(link["calibrations"]))
            row += [words.percent(link[f"time_{state}"] / duration) for state in states]
    caption = f"On no planned route, and listed last: {words.counted(len(idle), 'link')}."
    table = Table(title, headers, rows, caption if idle else "", left=(0, 5), optional=(1, 4))
    if any(map(_has_setting, links)):
        headers.insert(1, "setting")
        for row, link in zip(rows, used + idle, strict=True):
            row.insert(1, words.setting(link.get("setting")))
        table = replace(table, headers=headers, rows=rows, left=(0, 6), optional=(2, 5))
    table.folded = len(rows) > _FOLDED
    return table


def source_table(links: Sequence[Row], paths: Sequence[Row]) -> Table | None:
    """The settings of the sources on a path, if they are too many for ``settings_sentences``."""
    sources = _sources(links, paths)
    if len(sources) <= _MOST_SOURCES:
        return None
    return Table("Sources", ["link", "setting"], sources[:MOST_LINKS], total=len(sources))


def settings_sentences(links: Sequence[Row], paths: Sequence[Row]) -> Iterator[str]:
    sources = _sources(links, paths)
    if len(sources) > _MOST_SOURCES:
        ends = (pick(float(value) for _, value in sources) for pick in (min, max))
        span = " to ".join(dict.fromkeys(map(words.setting, ends)))
        yield f"The {len(sources):,} sources are set to {span}."
    elif sources:
        start = "The source is" if len(sources) == 1 else "The sources are"
        yield f"{start} set to {', '.join(f'{value} on {name}' for name, value in sources)}."


def _sources(links: Sequence[Row], paths: Sequence[Row]) -> list[tuple[str, str]]:
    found = _on_a_path([link for link in links if _has_setting(link)], paths)
    return list(dict.fromkeys((cycle_rows.name_of(x), words.setting(x["setting"])) for x in found))


def _has_setting(link: Row) -> bool:
    return link.get("setting") is not None


def routine_table(
    routines: Sequence[Row],
    paths: Sequence[Row],
    duration: float | None = None,
    most: int = MOST_ROWS,
) -> Table | None:
    """Each routine in each of its places, with those on a path first. With the ``duration`` of a
    run, they also show what they did."""
    if not routines:
        return None
    used = set(map(id, _on_a_path(routines, paths)))
    shown = sorted(routines, key=lambda routine: id(routine) not in used)[:most]
    placed = "clock or offset" if any(routine["clock"] for routine in routines) else "offset"
    headers = ["routine", "planned every", "takes", "share of time", "active for", placed]
    headers += ["ends at fidelity", *(["ran every"] if duration else [])]
    rows: list[list[Cell]] = []
    for routine in shown:
        period = cycle_rows.period(routine)
        rows.append(
            [
                cycle_rows.name_of(routine),
                words.rough_time(period) if period else "never",
                words.time(routine["calibration_time"]),
                words.small_share(1 - cycle_rows.duty(routine)),
                cycle_rows.active_for(routine),
                _placed(routine),
                words.fidelity(routine.get("last_fidelity")),
            ]
        )
        if duration:
            runs = routine["calibrations"]
            rows[-1].append(words.rough_time(duration / runs) if runs else "never")
    caption = "A routine stops its link, or all the links of its node."
    if any(routine.get("pattern") for routine in shown):
        caption += " Where the timetable spaces its runs unevenly, its period is their mean."
    folded = len(rows) > _FOLDED
    return Table(
        "Routines", headers, rows, caption, total=len(routines), optional=(5, 6, 4), folded=folded
    )


def trigger_table(links: Sequence[Row]) -> Table | None:
    """What to set each link's controller to, if any link probes."""
    rows = [
        [
            cycle_rows.name_of(link),
            words.time(link["probe_interval"]),
            words.fidelity(link["trigger"]),
            f"{link['trigger_qber']:.2%}",
        ]
        for link in links
        if link.get("trigger")
    ]
    headers = ["link", "probes every", "calibrates under fidelity", "or over QBER"]
    return Table("Triggers", headers, rows, folded=len(rows) > _FOLDED) if rows else None


def _on_a_path(parts: Sequence[Row], paths: Sequence) -> list[Row]:
    """Of links or routines."""
    places = {place for path in paths for place in _places_along(path["route"])}
    return [part for part in parts if frozenset(cycle_rows.place_of(part)) in places]


def _places_along(route: Sequence[str]) -> set[frozenset[str]]:
    return {*map(frozenset, pairwise(route)), *(frozenset([node]) for node in route)}


def _cycle(link: Row) -> list[Cell]:
    copy = link["copy_for"]
    return [
        "–".join(link["ends"]) + ("" if copy is None else f" (path {copy})"),
        f"{link['success']:.3g}",
        cycle_rows.active_for(link),
        words.time(link["calibration_time"]) if link["activation_time"] else "never",
        _placed(link),
        _share(cycle_rows.duty(link)),
        words.fidelity(link.get("last_fidelity")),
    ]


def _placed(cycle: Row) -> str:
    placed = "random" if cycle["offset"] is None else words.time(cycle["offset"])
    if cycle["clock"]:
        placed = f"{cycle['clock']} + {placed}" if cycle["offset"] else cycle["clock"]
    return placed if cycle["activation_time"] else "–"


def _clocks(plan: Row) -> Iterator[str]:
    parts = [x for x in (*plan["links"], *plan.get("routines", ())) if x["activation_time"]]
    clocks = Counter(x["clock"] for x in parts if x["clock"])
    for name, _ in clocks.most_common(MOST_CLOCKS):
        kinds = Counter("routine" if "name" in x else "link" for x in parts if x["clock"] == name)
        members = " and ".join(words.counted(count, kind) for kind, count in kinds.items())
        period = plan["clocks"][name]
        repeats = f", repeating every {words.time(period)}" if period else ""
        yield f'Clock "{name}": {members}{repeats}.'
    if len(clocks) > MOST_CLOCKS:
        yield f"{words.counted(len(clocks) - MOST_CLOCKS, 'more clock')} not shown."


def _bound(plan: Row) -> str:
    bound, total = plan["upper_bound"], plan["throughput"]
    if bound is None or plan.get("aim", "goodput") != "goodput":  # it is a bound on pairs
        return ""
    if total is not None and total > bound * (1 + 1e-6):
        return f" (keeping every threshold indefinitely allows at most {words.rate(bound)})"
    short = total is not None and plan["feasible"] and total < bound * (1 - 5e-4)
    gap = f"; gap {words.percent(1 - total / bound)}" if short else ""
    return f" (upper bound {words.rate(bound)}{gap})"


def _share(share: float | None) -> Bar | str:
    return "–" if share is None else Bar(share, words.percent(share), "duty")


def _route(route: Sequence[str]) -> str:
    if len(route) <= 8:
        return " – ".join(route) or "–"
    return f"{' – '.join([*route[:3], '…', *route[-2:]])} ({len(route) - 1} links)"
