"""The paper's rules for shared links (REF, MIN, GRO), and periods given by hand."""

from __future__ import annotations

import math

from qcalsim.errors import InputError
from qcalsim.physics.link import Link
from qcalsim.planning.allocators.qlo import path_optimum
from qcalsim.planning.problem import Path, Problem


def ref(problem: Problem) -> list[float]:
    """Every link runs down to its own floor, whatever that does to the paths."""
    return [link.max_activation for link in problem.links]


def minimum(problem: Problem) -> list[float]:
    """Each link takes the shortest time that any path's QLO gives it."""
    activation = ref(problem)
    for path in problem.paths:
        for link, time in zip(path.links, path_optimum(problem, path), strict=True):
            activation[link] = min(activation[link], time)
    return activation


def gro(problem: Problem) -> list[float]:
    """MIN, then each path spends its freed budget on its unshared links, most headroom first."""
    activation = minimum(problem)
    for path in problem.paths:
        spend_spare(problem, path, activation)
    return activation


def spend_spare(problem: Problem, path: Path, activation: list[float]) -> None:
    """Spend a path's spare budget on its unshared links, as GRO does. Only its links are read."""
    links, users = problem.links, problem.users
    unshared = [i for i in path.links if users[i] == 1 and activation[i] < links[i].max_activation]
    if not unshared:
        return
    spare = path.budget - problem.loss(path, activation)
    if not spare > 1e-12 * path.budget:  # rounding must not unlock equal periods
        return
    used = {i: links[i].curve.loss(activation[i]) for i in unshared}
    for i in sorted(used, key=lambda i: used[i] - _most_loss(links[i])):
        activation[i] = min(links[i].max_activation, links[i].curve.age_at(used[i] + spare))
        if activation[i] < links[i].max_activation:
            break
        spare -= links[i].curve.loss(activation[i]) - used[i]


def _most_loss(link: Link) -> float:
    """The loss at the link's floor, or where its drift levels off if that comes first."""
    return min(link.max_loss, link.curve.loss(math.inf))


def fixed(problem: Problem) -> list[float]:
    """The scenario's own ``activation_time``. A link that no path uses need not have one."""
    for i, link in enumerate(problem.links):
        if link.settings.activation_time is None and problem.users[i]:
            if link.fixed_activation or (link.routine and link.curve.rate == 0):
                continue  # it has no calibration of its own, or runs only for another routine
            raise InputError(
                f'is required by allocator = "fixed", and {link.title} has none',
                (*(("routines", link.routine) if link.routine else ("link",)), "activation_time"),
            )
    return [link.settings.activation_time or link.max_activation for link in problem.links]
