"""The search for a repeater's cut-off, activation time and rounds of purification."""

from __future__ import annotations

from collections.abc import Iterable
from contextlib import suppress
from itertools import product, starmap
from typing import Any

import numpy as np

from qcalsim.basics.fields import seconds
from qcalsim.basics.plain_data import Row
from qcalsim.errors import InputError, shown
from qcalsim.loading.error_places import locating_errors
from qcalsim.loading.resolve import resolve
from qcalsim.loading.scenarios import read_scenario
from qcalsim.planning.plan import Plan
from qcalsim.scenario.protocol import read_cutoff, read_rounds
from qcalsim.scenario.scenario import Scenario
from qcalsim.studies.planning import allocate
from qcalsim.studies.tuning_dials import one_time
from qcalsim.studies.tuning_grid import (
    Choice,
    closer,
    first_activation_times,
    first_cutoffs,
    first_rounds,
)
from qcalsim.studies.tuning_search import Candidate, Search

_REFINEMENTS = 3  # rounds that halve the grid's spacing near the best points


def search_repeaters(
    search: Search,
    cutoffs: Iterable[Any] | None,
    times: list[float | None] | None,
    purify: Iterable[Any] | None,
) -> None:
    """Try a coarse grid, and close in along the axes whose values are not given."""
    scenario = search.trials.scenario
    cutoffs = None if cutoffs is None else _listed(cutoffs, "cut-off", read_cutoff)
    queue: list[Choice] = []
    for rounds, plan in _plans_without_storage(
        scenario, purify, search.trials.allow_plugins
    ).items():
        own_times = times or first_activation_times(plan, search.goal)
        queue += starmap(Choice, product(cutoffs or first_cutoffs(plan), own_times, [rounds]))
    tried: list[Choice] = []
    for _ in range(_REFINEMENTS + 1):
        tried += queue
        search.expect(len(queue))
        tried.sort(key=lambda choice: search.score(_candidate(scenario, choice)), reverse=True)
        queue = closer(tried, cutoffs is None, times is None)


def as_given(scenario: Scenario) -> Candidate:
    keys = scenario.protocol.in_slots(scenario.attempt_rate)
    return _candidate(scenario, Choice(keys.cutoff_slots, None, keys.purify))


def listed_times(times: Iterable[float | str | None]) -> list[float | None]:
    return _listed(times, "activation time", _read_time)


def _candidate(scenario: Scenario, choice: Choice) -> Candidate:
    shown: Row = {"cutoff_slots": choice.cutoff, "activation_time": choice.time}
    shown |= {} if choice.purify is None else {"purify": choice.purify}
    return Candidate(_overrides(scenario, choice), shown)


def _plans_without_storage(
    scenario: Scenario, purify: Iterable[Any] | None, allow_plugins: bool
) -> dict[tuple[int, ...] | None, Plan]:
    """For each choice of rounds that can serve a demand. Their routes are those of every demand
    that some cut-off can serve."""

    def planned(rounds: tuple[int, ...] | None) -> Plan:
        variant = read_scenario(scenario, _overrides(scenario, Choice(0, None, rounds)))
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


def _overrides(scenario: Scenario, choice: Choice) -> dict[str, Any]:
    cutoff, time, rounds = choice
    settings: dict[str, Any] = {"protocol.cutoff_slots": "none" if cutoff is None else cutoff}
    if scenario.protocol.cutoff is not None:
        in_seconds = "none" if cutoff is None else np.divide(cutoff, scenario.attempt_rate).tolist()
        settings = {"protocol.cutoff": in_seconds}
    if rounds is not None:
        settings["protocol.purify"] = list(rounds)
    if time is not None:
        settings |= one_time(scenario, time)
    return settings
