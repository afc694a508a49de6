"""A plan in the terminal."""

from __future__ import annotations

from qcalsim.model.plan import Plan
from qcalsim.views import words
from qcalsim.views.terminal import console, say, table

MOST_LINKS = 40


def show_plan(plan: Plan) -> None:
    out = console()
    say(out, f"Plan: {words.method(plan.mode, plan.allocator)}", "bold")
    used = {id(cycle) for path in plan.path_plans for cycle in path.cycles}
    cycles = [cycle for cycle in plan.cycles if id(cycle) in used][:MOST_LINKS]
    table(
        out,
        ["link", "success", "active for", "calibrates", "offset", "up", "ends at\nfidelity"],
        [
            [
                cycle.name,
                f"{cycle.link.success:.3g}",
                words.time(cycle.activation_time),
                words.time(cycle.calibration_time) if cycle.repeats else "never",
                "random" if cycle.offset is None else words.time(cycle.offset),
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
    bound = "" if plan.upper_bound is None else f" (upper bound {words.rate(plan.upper_bound)})"
    say(out, f"Predicted total: {words.rate(plan.throughput)} pairs/s{bound}", "bold")
