"""Choices of routes that are worth planning in full under `aligned`."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from itertools import product

from qcalsim.planning.problem import Path, Problem
from qcalsim.theory.product import ceiling_availability

Options = Mapping[int, Sequence[Path]]

_MOST_EXHAUSTIVE = 32  # up to this many combinations of routes are all tried
_PENALTIES = (0.0, 0.1, 0.3, 1.0, 3.0, 10.0)
_SWEEPS = 4


def routed_ceiling(problem: Problem, options: Options) -> float:
    """The ceiling with every demand on whichever of its routes allows most."""
    return math.fsum(
        max(path.rate * _ceiling(problem, path) for path in paths) for paths in options.values()
    )


def route_choices(problem: Problem, options: Options) -> list[tuple[Path, ...]]:
    """Return several candidate routings, each with one route for every demand.

    A shared link costs throughput when its paths would like to stop at unlike rates. So each
    demand in turn takes the route with the highest ceiling, less a charge for such sharing; the
    choices differ in the size of that charge.
    """
    if math.prod(map(len, options.values())) <= _MOST_EXHAUSTIVE:
        return list(product(*options.values()))
    up = {index: [_ceiling(problem, path) for path in paths] for index, paths in options.items()}
    choices = dict.fromkeys(_best_responses(options, up, penalty) for penalty in _PENALTIES)
    return [
        tuple(paths[k] for paths, k in zip(options.values(), choice, strict=True))
        for choice in choices
    ]


def _ceiling(problem: Problem, path: Path) -> float:
    path = problem.whole(path)
    return ceiling_availability(problem.links_of(path), path.budget)


def _best_responses(
    options: Options, up: Mapping[int, Sequence[float]], penalty: float
) -> tuple[int, ...]:
    users: dict[int, dict[int, tuple[float, float]]] = defaultdict(dict)
    chosen: dict[int, int] = {}

    def worth(index: int, k: int) -> float:
        path, own = options[index][k], up[index][k]
        clash = math.fsum(
            min(path.rate, rate) * abs(own - theirs)
            for i in path.links
            for rate, theirs in users[i].values()
        )
        return path.rate * own - penalty * clash / len(path.links)

    for _ in range(_SWEEPS):
        before = dict(chosen)
        for index, paths in options.items():
            for i in paths[chosen[index]].links if index in chosen else ():
                del users[i][index]
            values = [worth(index, k) for k in range(len(paths))]
            k = chosen[index] = values.index(max(values))
            for i in paths[k].links:
                users[i][index] = paths[k].rate, up[index][k]
        if chosen == before:
            break
    return tuple(chosen.values())
