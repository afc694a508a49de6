"""A plan in the terminal."""

from __future__ import annotations

from collections import Counter

from rich.console import Console

from qcalsim.display import words
from qcalsim.display.terminal import console, say, table
from qcalsim.planning.plan import Cycle, Plan

MOST_LINKS = 40
MOST_CLOCKS = 5


def show_plan(plan: Plan) -> None:
    out = console()
    say(out, f"Plan: {words.method(plan.mode, plan.allocator)}", "bold")
    used = {id(cycle) for path in plan.path_plans for cycle in path.cycles}
    cycles = [cycle for cycle in plan.cycles if id(cycle) in used][:MOST_LINKS]
    placed = "clock or\noffset" if any(cycle.clock for cycle in cycles) else "offset"
    table(
        out,
        ["link", "success", "active for", "calibrates", placed, "up", "ends at\nfidelity"],
        [
            [
                cycle.name,
                f"{cycle.link.success:.3g}",
                words.time(cycle.activation_time),
                words.time(cycle.calibration_time) if cycle.repeats else "never",
                _offset(cycle),
                words.percent(cycle.duty),
                words.fidelity(cycle.link.curve.fidelity_at(cycle.activation_time)),
            ]
            for cycle in cycles
        ],
        optional=(1, 4),
    )
    if hidden := len(plan.cycles) - len(cycles):
        why = "on no path" if len(cycles) == len(used) else "not shown"
        say(out, f"{words.counted(hidden, 'more link')} {why}; --json and --out list them all.")
    _show_clocks(out, plan)
    table(
        out,
        ["path", "links", "status", "up", "pairs/s", "worst\nfidelity", "threshold"],
        [
            [
                path.name,
                str(len(path.route) - 1) if path.route else "–",
                path.status,
                words.percent(path.availability),
                words.rate(path.throughput),
                words.fidelity(path.worst_fidelity),
                words.fidelity(path.demand.min_fidelity),
            ]
            for path in plan.path_plans
        ],
        left=(0, 2),
        optional=(1, 6),
    )
    for path in plan.path_plans:
        if path.reason:
            say(out, f"{path.name} is {path.status}: {path.reason}.")
    for note in plan.notes:
        say(out, note)
    if not plan.feasible:
        say(
            out, f"Counting only paths that keep their threshold: {words.rate(plan.score)} pairs/s."
        )
    say(out, f"Predicted total: {words.rate(plan.throughput)} pairs/s{_bound(plan)}", "bold")


def _offset(cycle: Cycle) -> str:
    if cycle.clock and cycle.clock.period and not cycle.offset:
        return cycle.clock.name
    return "random" if cycle.offset is None else words.time(cycle.offset)


def _show_clocks(out: Console, plan: Plan) -> None:
    clocks = Counter(cycle.clock for cycle in plan.cycles if cycle.clock and cycle.repeats)
    for clock, links in clocks.most_common(MOST_CLOCKS):
        repeats = f", repeating every {words.time(clock.period)}" if clock.period else ""
        say(out, f'Clock "{clock.name}": {words.counted(links, "link")}{repeats}.')
    if len(clocks) > MOST_CLOCKS:
        say(out, f"{words.counted(len(clocks) - MOST_CLOCKS, 'more clock')} not shown.")


def _bound(plan: Plan) -> str:
    bound, total = plan.upper_bound, plan.throughput
    if bound is None:
        return ""
    if total is not None and total > bound * (1 + 1e-6):
        return f" (keeping every threshold for good allows at most {words.rate(bound)})"
    short = total is not None and plan.feasible and total < bound * (1 - 5e-4)
    gap = f"; gap {words.percent(1 - (total or 0) / bound)}" if short else ""
    return f" (upper bound {words.rate(bound)}{gap})"
