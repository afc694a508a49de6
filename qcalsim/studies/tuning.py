"""Choosing a cut-off, an activation time and rounds of purification, by simulation."""

from __future__ import annotations

from collections.abc import Iterable
from contextlib import suppress
from itertools import product, starmap
from typing import Any

import numpy as np

from qcalsim.analysis.aims import AIMS
from qcalsim.analysis.harm import starved
from qcalsim.analysis.result import Result
from qcalsim.basics.fields import seconds
from qcalsim.basics.plain_data import Row
from qcalsim.errors import InputError, shown
from qcalsim.loading.error_places import locating_errors
from qcalsim.loading.resolve import resolve
from qcalsim.loading.scenarios import Source, read_scenario
from qcalsim.notes import option
from qcalsim.planning.plan import Plan
from qcalsim.scenario.protocol import read_cutoff, read_rounds
from qcalsim.scenario.scenario import Scenario
from qcalsim.studies.hindsight import replays_a_log
from qcalsim.studies.planning import allocate
from qcalsim.studies.pools import Progress
from qcalsim.studies.trials import Trials, measured_row
from qcalsim.studies.trigger_tuning import tune_triggers
from qcalsim.studies.tuning_grid import (
    Choice,
    closer,
    first_activation_times,
    first_cutoffs,
    first_rounds,
)
from qcalsim.studies.tuning_result import Tuning

SEARCH_REPLICATIONS = 10
_REFINEMENTS = 3  # rounds that halve the grid's spacing near the best points


def tune(
    scenario: Source,
    objective: str = "goodput",
    *,
    cutoffs: Iterable[Any] | None = None,
    activation_times: Iterable[float | str | None] | None = None,
    purify: Iterable[Any] | None = None,
    guaranteed: bool = False,
    replications: int | None = None,
    workers: int | None = 1,
    progress: Progress | None = None,
    allow_plugins: bool = False,
) -> Tuning:
    """Find the settings with the most ``"goodput"`` or ``"key-rate"``: for repeaters the cut-off,
    activation time and rounds of purification, and otherwise triggers and probe intervals.

    It tries a coarse grid and closes in on the best point. Give ``cutoffs``,
    ``activation_times`` or ``purify`` to try just those; None among them is no cut-off, or the
    scenario's own schedule. ``guaranteed`` accepts only plans sure to keep every threshold.
    Each trial has ``replications``: by default the scenario's, up to 10.
    """
    scenario = read_scenario(scenario)
    goal = objective.strip().lower().replace("-", "_")
    if goal not in AIMS:
        raise InputError(f"the objective must be goodput or key-rate, not {shown(objective)}")
    system = resolve(scenario)
    with locating_errors(scenario._origin):
        system.refuse_routines("tune")
    for_repeaters = guaranteed or any(x is not None for x in (cutoffs, activation_times, purify))
    for_repeaters |= system.protocol_model.has_cutoff
    most = 1 if replays_a_log(system) and not for_repeaters else SEARCH_REPLICATIONS
    each = min(scenario.replications, most) if replications is None else replications
    trials = Trials(each, workers, allow_plugins)
    if not for_repeaters:
        with locating_errors(scenario._origin):
            return tune_triggers(scenario, goal, trials, progress)
    cutoffs = None if cutoffs is None else _listed(cutoffs, "cut-off", read_cutoff)
    if activation_times is not None:
        activation_times = _listed(activation_times, "activation time", _read_time)
    plans = _plans_without_storage(scenario, purify, allow_plugins)
    plan = next(iter(plans.values()))
    queue: list[Choice] = []
    for rounds, own_plan in plans.items():
        times = activation_times or first_activation_times(own_plan, goal)
        if any(times) and not plan.system.policy_model.takes_activation_time:
            raise InputError(f"mode {plan.mode} takes no activation time; tune the cut-off alone")
        queue += starmap(Choice, product(cutoffs or first_cutoffs(own_plan), times, [rounds]))

    def rank(row: Row) -> tuple[bool, bool, float]:
        allowed = row["keeps_floors"] and (row["guaranteed"] or not guaranteed)
        return allowed, row["promise_verdict"] != "broken", row[goal]

    rows: dict[Choice, Row] = {}
    for rounds_left in range(_REFINEMENTS, -1, -1):
        total = len(rows) + len(queue) + 12 * rounds_left + 2
        for choice in queue:
            rows[choice] = _row(choice, trials.search(scenario, _settings(scenario, choice)))
            if progress:
                progress(len(rows), total)
        ranked = sorted(rows, key=lambda choice: rank(rows[choice]), reverse=True)
        queue = closer(ranked, cutoffs is None, activation_times is None)
    best = ranked[0]
    if not rank(rows[best])[0]:
        kept = "threshold and link floor" if guaranteed else "link floor"
        raise InputError(f"no setting tried is sure to keep every {kept}; try smaller values")

    keys = scenario.protocol.in_slots(scenario.attempt_rate)
    own = Choice(keys.cutoff_slots, None, keys.purify)
    after = trials.confirm(scenario, _settings(scenario, best))
    before = after if best == own else trials.confirm(scenario, _settings(scenario, own))
    confirmed, given = _row(best, after) | {"starved": starved(before, after)}, _row(own, before)
    keep_given = best == own or (rank(confirmed) <= rank(given) and before.plan.runnable)
    settings = _settings(scenario, own if keep_given else best)
    return Tuning(
        goal,
        [rows[choice] for choice in ranked],
        confirmed,
        given,
        settings,
        read_scenario(scenario, settings),
        tuple(_notes(plan, goal, confirmed, given, keep_given)),
        resolve(scenario).warnings,
        keep_given=keep_given,
    )


def _plans_without_storage(
    scenario: Scenario, purify: Iterable[Any] | None, allow_plugins: bool
) -> dict[tuple[int, ...] | None, Plan]:
    """For each choice of rounds that can serve a demand. Their routes are those of every demand
    that some cut-off can serve."""

    def planned(rounds: tuple[int, ...] | None) -> Plan:
        variant = read_scenario(scenario, _settings(scenario, Choice(0, None, rounds)))
        return allocate(variant, allow_plugins=allow_plugins)

    with locating_errors(scenario._origin):
        if not resolve(scenario).protocol_model.has_cutoff:
            cause = 'there is no cut-off to tune; set it to "swap-asap" or "nested"'
            raise InputError(cause, ("protocol", "kind"))
        own, plans = planned(scenario.protocol.purify), {}
        if purify is not None:
            plans = {rounds: planned(rounds) for rounds in _listed(purify, "rounds", read_rounds)}
        else:
            longest = max((len(path.route) - 1 for path in own.path_plans), default=1)
            for rounds in first_rounds(own.system, max(longest, 1)):
                with suppress(InputError):  # too few memories, or rounds that only nested has
                    plans[rounds] = planned(rounds)
        serving = {k: plan for k, plan in plans.items() if any(x.served for x in plan.path_plans)}
        if not serving:
            paths = next(iter(plans.values())).path_plans
            why = "".join(f": {p.name} is {p.status}, as {p.reason}" for p in paths[:1])
            raise InputError(f"no demand can be served, whatever the cut-off{why}", ("demands",))
    return serving


def _read_time(value: Any) -> float | None:
    if value is None or str(value).strip().lower() == "planned":
        return None
    if seconds(value) < 1e-9:
        raise ValueError(f"must be above 0, not {shown(value)}")
    return seconds(value)


def _listed(values: Iterable[Any], what: str, read: Any) -> list[Any]:
    if isinstance(values, str) or not isinstance(values, Iterable):
        values = [values]
    try:
        found = list(dict.fromkeys(map(read, values)))
    except ValueError as error:
        raise InputError(f"the {what} to try: {error}") from None
    if not found:
        raise InputError(f"there is no {what} to try")
    return found


def _settings(scenario: Scenario, choice: Choice) -> dict[str, Any]:
    cutoff, time, rounds = choice
    settings: dict[str, Any] = {"protocol.cutoff_slots": "none" if cutoff is None else cutoff}
    if scenario.protocol.cutoff is not None:
        in_seconds = "none" if cutoff is None else np.divide(cutoff, scenario.attempt_rate).tolist()
        settings = {"protocol.cutoff": in_seconds}
    if rounds is not None:
        settings["protocol.purify"] = list(rounds)
    if time is not None:
        settings |= {"schedule.allocator": "fixed", "link.activation_time": time}
        if any(link.activation_time for link in scenario.links):
            settings["links.*.activation_time"] = time
    return settings


def _row(choice: Choice, result: Result) -> Row:
    plan = result.plan
    served = [path for path in plan.path_plans if path.served]
    cycles = [cycle for path in served for cycle in path.cycles]
    row: Row = {"cutoff_slots": choice.cutoff, "activation_time": choice.time}
    row |= {} if choice.purify is None else {"purify": choice.purify}
    promised = [path.worst_fidelity is not None for path in served if path.demand.min_fidelity]
    return row | {
        **measured_row(result),
        "served": len(served),
        "guaranteed": bool(served) and plan.feasible and all(promised),
        "keeps_floors": choice.time is None
        or all(cycle.activation_time <= cycle.link.max_activation for cycle in cycles),
    }


def _notes(plan: Plan, goal: str, best: Row, given: Row, keep_given: bool) -> Iterable[str]:
    servable = [path for path in plan.path_plans if path.served]
    if not best[goal] and not given[goal]:
        yield "No setting gave any goodput or key, so none is best. Is the duration long enough?"
        return
    if goal == "goodput" and not any(path.demand.min_fidelity for path in servable):
        yield "No demand has a min_fidelity, so every pair counts as good, however poor."
    if not (given if keep_given else best)["guaranteed"]:
        yield (
            f"Some pairs may fall below threshold. {option('guaranteed')} keeps to plans where "
            "none can."
        )
    low, high = best[f"{goal}_low"], given[f"{goal}_high"]
    if keep_given and best[goal] < given[goal]:
        yield "The best setting tried is worse than the scenario as given. Other values may not be."
    elif not keep_given and best[goal] > given[goal] and (low is None or low <= high):
        yield "It is not clearly better than the scenario as given. More replications may tell."
