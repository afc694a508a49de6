"""Why a run departs from its prediction, in plain words."""

from __future__ import annotations

from qcalsim.analysis.checks import Check
from qcalsim.basics.plain_data import Row
from qcalsim.planning.plan import PathPlan, Plan
from qcalsim.planning.spreading import phases_can_be_spread
from qcalsim.simulation.workload import SETTLING_EVENTS, estimated_events
from qcalsim.theory.phases import locked

_LONG_RUN = 10_000  # cycles; links that drift apart sooner are not called locked
_ROUTINES_WAIT = (
    "Its routines wait for each other, or run early for one that comes after them. The prediction "
    "takes them to be independent, so it is only approximate; what was measured stands. "
    'schedule.mode = "aligned" puts them on a timetable, which is predicted exactly.'
)


def path_note(plan: Plan, path: PathPlan, check: Check, own_model: bool = False) -> str | None:
    """``own_model`` says that the check is of the user's model, and not of the plan's formula."""
    if check.overlap_verdict == "disagrees":
        value = "" if check.exact is None else f", {check.exact:.6g} pairs/s"
        return (
            f"The simulation does not match the exact value for its own cycles{value}. "
            "That points to a fault in your own code that the run calls, or else in qcalsim."
        )
    if any(cycle.link.settings.actual_drift for cycle in path.cycles):
        drift = "It was planned with one drift model and simulated with another."
    else:
        drift = None
    why = check.note or _phases(plan, path, check, own_model)
    if path.routines_wait and check.verdict == "disagrees" and not own_model:
        why = " ".join(filter(None, [_ROUTINES_WAIT, check.note]))
    return " ".join(filter(None, [why, drift])) or None


def _phases(plan: Plan, path: PathPlan, check: Check, own_model: bool) -> str | None:
    scenario, formula = plan.system.scenario, path.throughput
    if check.changing or not formula or check.verdict == "agrees":
        return None
    predicted = (check.predicted or 0.0) if own_model else formula
    from_phases = max(abs(check.measured.mean - formula) / 2, scenario.tolerance * formula)
    if abs(predicted - formula) > from_phases:
        return None  # the model would be off over all phases too
    cycles = [cycle for cycle in path.cycles if cycle.repeats]
    given = sum(cycle.offset is not None for cycle in cycles)
    longest = max((cycle.period for cycle in cycles), default=0.0)
    if check.exact is None:
        set_start = any(cycle.starts_as_given for cycle in cycles)
        if check.verdict != "disagrees" or not set_start or scenario.duration >= 100 * longest:
            return None
        return f"{_few_cycles(scenario.duration / longest)} The scenario fixes the offsets."
    if abs(check.exact - formula) <= scenario.tolerance * formula:
        return None
    if any(cycle.clock and cycle.clock.error for cycle in cycles):
        why = (
            "Each replication draws its links' clock errors once. The prediction is an average "
            "over those, so it takes more replications to reach it, not a longer run."
        )
    elif plan.system.policy_model.uses_allocator and locked(
        cycles, max(scenario.duration, _LONG_RUN * longest)
    ):
        what = "Your model is close to" if own_model else "The product formula is"
        why = (
            "Its links' phases are locked: their periods match, so their calibrations keep the "
            f"same spacing however long the run. {what} an average over all phases, "
        ) + (
            "but the scenario fixes the offsets. Leave them out to test "
            + ("the model." if own_model else "the formula.")
            if given > 1
            else "so it takes more replications to reach it, not a longer run."
        )
    elif scenario.duration < 100 * longest:
        why = _few_cycles(scenario.duration / longest)
    elif plan.system.policy_model.uses_allocator and locked(cycles, scenario.duration):
        why = (
            "Its links' periods nearly match, so a run of this length is too short for their "
            "phases to average out. Use a longer run or more replications."
        )
    else:
        why = "The prediction is an average over time, but attempts see only some instants of it."
    return (
        f"{why} For the phases of this run the exact value is {check.exact:.6g} pairs/s, "
        f"against {predicted:.6g} predicted; {check.measured.mean:.6g} was measured."
    )


def _few_cycles(count: float) -> str:
    return (
        f"A run holds only {count:.3g} cycles of its slowest link, so the phase it starts at "
        "matters. The prediction is a long-run average."
    )


def effort_note(plan: Plan, checks: list[Check], replications: int) -> str | None:
    """What would settle an inconclusive run, unless it has tried to settle itself."""
    if replications == 1:
        return "One replication gives no interval, so there can be no verdict. Use more."
    scenario, hardest = plan.system.scenario, max(checks, key=_needed, default=None)
    if scenario.settles or not hardest or not (needed := _needed(hardest)):
        return None
    if needed > 10**7:
        return (
            f"Pairs are too rare to judge: it would take {needed:.0e} replications of this "
            "length, or more. Raise attempt_rate or duration, or the tolerance."
        )
    by_hand = f"About {needed:,} replications should settle it; set replications = {needed}."
    within_reach = needed * estimated_events(plan) <= SETTLING_EVENTS or (
        phases_can_be_spread(plan) and hardest.is_mostly_phases(replications)
    )
    if scenario.precision or not within_reach:
        return by_hand
    return (
        "Leave replications out, and the run goes on until it is settled. To give the number "
        f"yourself, set replications = {needed}."
    )


def _needed(check: Check) -> int:
    return check.replications_needed or 0


def bursts_note(paths: list[Row]) -> str | None:
    in_doubt = [
        path["bursts_seen"]
        for path in paths
        if "bursts_seen" in path and path["goodput_verdict"] == "inconclusive"
    ]
    if not in_doubt:
        return None
    return (
        f"Drift comes in bursts, and the run has seen only about {min(in_doubt):,} bursts and "
        "lulls: too few to judge goodput. More replications or a longer duration would see more."
    )


def chance_note(checks: list[Check], tolerance: float) -> str | None:
    """Each path has its own 95% interval, so among many a right model misses some."""
    from scipy.special import ndtri

    judged = [check for check in checks if check.verdict and check.predicted]
    wrong = [check for check in checks if check.verdict == "disagrees"]
    if len(judged) < 2 or not wrong or any(check.note or not check.predicted for check in wrong):
        return None
    wider = float(ndtri(0.005 / len(judged)) / ndtri(0.025))  # Bonferroni, at 1% in all
    for check in wrong:
        predicted = check.predicted or 0.0
        if (
            abs(check.measured.mean - predicted) - tolerance * predicted
            > wider * check.measured.half_width
        ):
            return None
    return (
        f"Chance alone can put {len(wrong):,} of {len(judged):,} paths this far out, as each has "
        "its own 95% interval. More replications would tell."
    )
