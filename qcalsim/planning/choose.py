"""Asking the policy, or its allocator, for activation times, and checking a user's answer."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from itertools import pairwise
from typing import Any

from qcalsim.basics.ticks import LONGEST_TIME
from qcalsim.errors import InputError, shown
from qcalsim.physics.link import Ends, RoutineEnds, ordered
from qcalsim.planning.allocators.qlo import qlo_bound
from qcalsim.planning.problem import Allocation, Path, Problem, availability
from qcalsim.planning.promises import keep_promises
from qcalsim.planning.purification import spend_gains
from qcalsim.planning.routing import admit
from qcalsim.registry import ALLOCATORS, built_in
from qcalsim.scenario.system import System


def choose(problem: Problem) -> Allocation:
    """Ask the policy for an allocation. The upper bound is QLO's unless the policy gives one."""
    if problem.system.plans_for_promises:
        return keep_promises(problem, _allocate)
    if problem.system.protocol_model.purifies:
        return spend_gains(problem, _allocate)
    return _allocate(problem)


def _allocate(problem: Problem) -> Allocation:
    policy = problem.system.policy_model
    allocation: Any = policy.allocate(problem)
    if policy.plans_for_itself:
        allocation = _checked(problem, allocation)
    if allocation.upper_bound is None:
        return replace(allocation, upper_bound=partial(qlo_bound, problem))
    return allocation


def run_allocator(problem: Problem) -> Allocation:
    """The allocation of the user's own allocator, or else of the one that the scenario names."""
    system = problem.system
    if system.allocator is not None:
        return _checked(problem, system.allocator(problem))
    answer = built_in(ALLOCATORS, system.scenario.schedule.allocator)(problem)
    return answer if isinstance(answer, Allocation) else Allocation(answer)


def allocator_name(system: System) -> str | None:
    """Return the allocator's name for the plan, or None if the mode chooses its own periods."""
    name = system.scenario.schedule.allocator
    if not system.policy_model.uses_allocator:
        return name if system.policy_model.follows_given_periods(system.scenario) else None
    if system.allocator is None or ":" in name:
        return name
    return str(getattr(system.allocator, "__name__", "custom"))


def _checked(problem: Problem, answer: Any) -> Allocation:
    def refuse(cause: str) -> InputError:
        return InputError(f"the allocator {cause}", ("schedule", "allocator"))

    times = answer.activation if isinstance(answer, Allocation) else answer
    try:
        if isinstance(times, Mapping):
            given = {_named_part(ends): time for ends, time in times.items()}
            if unknown := given.keys() - problem.system.index.keys():
                raise refuse(f"named a link that does not exist: {min(unknown)}")
            times = [given.get(link.ends, link.max_activation) for link in problem.links]
        times = [float(time) for time in times]
    except InputError:
        raise
    except (TypeError, ValueError):
        raise refuse(f"must return one activation time per link, not {shown(answer)}") from None
    if len(times) != len(problem.links):
        raise refuse(f"returned {len(times)} activation times for {len(problem.links)} links")
    for link, time in zip(problem.links, times, strict=True):
        if not time >= 0:
            raise refuse(f"gave {link.title} an activation time of {time}")
    times = [link.fixed_activation or time for link, time in zip(problem.links, times, strict=True)]
    if not isinstance(answer, Allocation):
        return Allocation(times)
    if fault := _first_fault(problem, answer):
        raise refuse(f"gave {fault}")
    answer = replace(answer, activation=times, paths=_rerouted(problem, answer, refuse))
    return _with_claims_checked(problem, answer)


def _named_part(ends: Any) -> Ends:
    return ends if isinstance(ends, RoutineEnds) else ordered(*map(str, ends))


def _rerouted(
    problem: Problem, answer: Allocation, refuse: Callable[[str], InputError]
) -> tuple[Path, ...] | None:
    """The paths on the allocator's own routes, with rates and fidelities worked out afresh."""
    if answer.paths is None:
        return None
    paths = []
    for given in answer.paths:
        ends = given.demand.source, given.demand.destination
        joined = all(ordered(*hop) in problem.system.index for hop in pairwise(given.route))
        if not joined or (*given.route[:1], *given.route[-1:]) != ends:
            raise refuse(f"gave a route that does not join {' and '.join(ends)}: {given.route}")
        path = admit(problem.system, given.index, given.demand, given.route)
        if not isinstance(path, Path):
            raise refuse(f"gave {path.name} a route that cannot serve it: {path.reason}")
        paths.append(path)
    if {path.index for path in problem.paths} - {path.index for path in paths}:
        raise refuse("left a path out of `paths`; give all of them, or none")
    return tuple(paths)


def _with_claims_checked(problem: Problem, answer: Allocation) -> Allocation:
    """Drop any claim that a path is up for longer than its least active link, so that the product
    formula applies. Keep the allocator's other claims, with a note that it made them."""
    paths = {path.index: path for path in answer.paths or problem.paths}
    possible = {}
    for index, claimed in answer.availability.items():
        if index in paths:
            path = paths[index]
            times = answer.private.get(index, [answer.activation[i] for i in path.links])
            duties = [
                availability([link], [time])
                for link, time in zip(problem.links_of(path), times, strict=False)
            ]
            if claimed <= min(duties) * (1 + 1e-9):
                possible[index] = claimed
    notes = list(answer.notes)
    if len(possible) < len(answer.availability):
        notes.append(
            "The allocator claimed more availability than a path's links have, so the plan uses "
            "the product formula for that path."
        )
    if possible:
        notes.append("The predicted availability is the allocator's own claim, not the planner's.")
    if answer.upper_bound is not None:
        notes.append("The upper bound is the allocator's own claim, and is not checked.")
    return replace(answer, availability=possible, notes=tuple(notes))


def _first_fault(problem: Problem, answer: Allocation) -> str | None:
    links = problem.links
    for name in ("slots", "offsets", "clocks"):
        if (values := getattr(answer, name)) is not None and len(values) != len(links):
            return f"{len(values)} {name} for {len(links)} links"
    for i, link in enumerate(links):
        slot, offset, _ = answer.placing(i, link)
        if not link.calibration_time <= slot <= LONGEST_TIME:
            return f"link {link.name} a slot of {slot}, but it needs {link.calibration_time:g} s"
        if offset is not None and not 0 <= offset <= LONGEST_TIME:
            return f"link {link.name} an offset of {offset}"
    if not isinstance(answer.availability, Mapping):
        return "availabilities that are not a dict from each path's index to its share of time up"
    wrong = [share for share in answer.availability.values() if not 0 <= share <= 1]
    return f"a path an availability of {wrong[0]}" if wrong else None
