"""The summary of a plan. It is made from the plan's JSON, so a saved plan reads the same."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import pairwise

from qcalsim.basics.plain_data import Row
from qcalsim.display import words
from qcalsim.display.blocks import Bar, Block, Cell, Line, Table, lines, remarks
from qcalsim.display.words import path_name
from qcalsim.notes import option
from qcalsim.planning.plan import Plan

MOST_LINKS = 40
MOST_CLOCKS = 5
_FOLDED = 12  # in the report, more links than this wait behind a click


def summary(planned: Plan) -> Iterator[Block]:
    plan = planned.to_dict()
    yield Line(f"Plan: {words.method(plan['mode'], plan['allocator'])}", strong=True)
    served = [path.row() for path in planned.path_plans if path.served]
    used = _on_a_path(plan["links"], served)
    yield link_table("Links", used[:MOST_LINKS], plan["paths"])
    if hidden := len(plan["links"]) - len(used[:MOST_LINKS]):
        why = "on no path" if len(used) <= MOST_LINKS else "not shown"
        yield Line(
            f"{words.counted(hidden, 'more link')} {why}; {option('json')} and "
            f"{option('out')} list them all."
        )
    if probing := trigger_table(used[:MOST_LINKS]):
        yield probing
    yield from lines(_clocks(plan))
    yield path_table(plan, plan["paths"])
    yield from lines([*status_remarks(plan["paths"]), *plan["notes"]])
    if not plan["feasible"] and plan["predicted_goodput"] is None:
        yield Line("Some pairs may fall below their threshold; a run measures how many.")
    total = f"Predicted total: {words.rate(plan['throughput'])} pairs/s{_bound(plan)}"
    if plan["predicted_goodput"] not in (None, plan["throughput"]):
        total += f", with a goodput of {words.rate(plan['predicted_goodput'])}"
    yield Line(total, True)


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
    title: str, links: Sequence[Row], paths: Sequence[Row], duration: float | None = None
) -> Table:
    """Links on a path come first. With the ``duration`` of a run, they also show what they did."""
    used = _on_a_path(links, paths)
    taken = set(map(id, used))
    idle = [link for link in links if id(link) not in taken]
    placed = "clock or offset" if any(link["clock"] for link in links) else "offset"
    headers = ["link", "success", "active for", "calibrates", placed, "up", "ends at fidelity"]
    rows = [_cycle(link) for link in used + idle]
    if duration:
        states = [s for s in ("active", "waiting", "failed") if any(x[f"time_{s}"] for x in links)]
        headers += ["calibrations a run", *(f"measured {state}" for state in states)]
        for row, link in zip(rows, used + idle, strict=True):
            row.append(words.rate(link["calibrations"]))
            row += [words.percent(link[f"time_{state}"] / duration) for state in states]
    caption = f"On no planned route, and listed last: {words.counted(len(idle), 'link')}."
    table = Table(title, headers, rows, caption if idle else "", left=(0, 5), optional=(1, 4))
    table.folded = len(rows) > _FOLDED
    return table


def trigger_table(links: Sequence[Row]) -> Table | None:
    """What to set each link's controller to, if any link probes."""
    rows = [
        [
            "–".join(link["ends"]),
            words.time(link["probe_interval"]),
            words.fidelity(link["trigger"]),
            f"{link['trigger_qber']:.2%}",
        ]
        for link in links
        if link.get("trigger")
    ]
    headers = ["link", "probes every", "calibrates under fidelity", "or over QBER"]
    return Table("Triggers", headers, rows, folded=len(rows) > _FOLDED) if rows else None


def _on_a_path(links: Sequence[Row], paths: Sequence) -> list[Row]:
    hops = {frozenset(hop) for path in paths for hop in pairwise(path["route"])}
    return [link for link in links if frozenset(link["ends"]) in hops]


def _cycle(link: Row) -> list[Cell]:
    active, pause, copy = link["activation_time"], link["calibration_time"], link["copy_for"]
    placed = "random" if link["offset"] is None else words.time(link["offset"])
    if link["clock"]:
        placed = f"{link['clock']} + {placed}" if link["offset"] else link["clock"]
    return [
        "–".join(link["ends"]) + ("" if copy is None else f" (path {copy})"),
        f"{link['success']:.3g}",
        words.time(active),
        words.time(pause) if active else "never",
        placed if active else "–",
        _share(1.0 if active is None else active and active / (active + pause)),
        words.fidelity(link.get("last_fidelity")),
    ]


def _clocks(plan: Row) -> Iterator[str]:
    on_clock = (link["clock"] for link in plan["links"] if link["activation_time"])
    clocks = Counter(filter(None, on_clock))
    for name, links in clocks.most_common(MOST_CLOCKS):
        period = plan["clocks"][name]
        repeats = f", repeating every {words.time(period)}" if period else ""
        yield f'Clock "{name}": {words.counted(links, "link")}{repeats}.'
    if len(clocks) > MOST_CLOCKS:
        yield f"{words.counted(len(clocks) - MOST_CLOCKS, 'more clock')} not shown."


def _bound(plan: Row) -> str:
    bound, total = plan["upper_bound"], plan["throughput"]
    if bound is None:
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
