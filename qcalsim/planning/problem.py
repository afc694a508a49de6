"""What every allocator is given, and what it returns."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING

from qcalsim.basics.arrays import Floats
from qcalsim.physics.cycle import Clock
from qcalsim.physics.link import Ends, Link
from qcalsim.planning.sharing import take_turns
from qcalsim.scenario.demand import Demand
from qcalsim.scenario.system import System

if TYPE_CHECKING:
    from qcalsim.planning.routing import Router

Times = Sequence[float] | Floats


@dataclass(frozen=True)
class Path:
    """A routed demand that can meet its threshold."""

    index: int
    """The demand's index in the list of demands."""
    demand: Demand
    """The ``Demand``, whose attributes are the keys of `[[demands]]`, such as ``min_fidelity``."""
    route: tuple[str, ...]
    """The names of its nodes, from source to destination."""
    links: tuple[int, ...]
    """The positions in ``Problem.links`` of the parts that share its budget: its links from source
    to destination, and then their routines, but for those with a fixed period."""
    rate: float
    """C: pairs a second if no link ever calibrated."""
    werner: float
    """The Werner parameter delivered by fresh links."""
    budget: float
    """The limit on the sum of the losses of ``links``; infinite without a threshold."""
    guaranteed: bool = True
    """False if storage up to the cut-off can take a pair below the threshold by itself. The
    budget is then for drift alone."""
    fixed: tuple[int, ...] = ()
    """The positions of its routines that have a fixed period. ``budget`` is what they leave."""

    @property
    def hops(self) -> tuple[int, ...]:
        """The positions of its real links."""
        return self.links[: len(self.route) - 1]

    @property
    def parts(self) -> tuple[int, ...]:
        """The positions of all that it depends on, as ``System.along`` gives them."""
        if not self.fixed:
            return self.links
        return (*self.hops, *sorted((*self.links[len(self.hops) :], *self.fixed)))

    @property
    def is_promised(self) -> bool:
        """Whether the demand sets ``max_below_threshold``: a promise, or chance constraint."""
        return bool(self.demand.max_below_threshold) and self.budget < math.inf


@dataclass(frozen=True, eq=False)
class Problem:
    """Choose an activation time for each link, within its floor and every path's budget."""

    system: System
    paths: tuple[Path, ...]
    """A ``Path`` for each demand that can be served."""
    demands: Sequence[Demand] = ()
    """Every demand by ``Path.index``, including those that their first route cannot serve."""
    router: Router | None = None
    """The source of other routes, for an allocator that chooses among them."""
    budget_factors: Mapping[int, float] = field(default_factory=dict)
    """By ``Path.index``: the factor that a promise has put on a demand's budget, on any route."""

    def with_budgets(self, factors: Mapping[int, float]) -> Problem:
        """Return the problem with its budgets, which must be unscaled, times ``factors``."""
        scaled = replace(self, budget_factors=dict(factors))
        return replace(scaled, paths=tuple(map(scaled.budgeted, self.paths)))

    def budgeted(self, path: Path) -> Path:
        """A newly routed path, with the budget that it has in this problem."""
        factor = self.budget_factors.get(path.index)
        return path if factor is None else replace(path, budget=path.budget * factor)

    @property
    def links(self) -> tuple[Link, ...]:
        """Every ``Link`` of the network, used or not, in the order of an allocator's times. Each
        routine is one more entry, after the links."""
        return self.system.links

    @cached_property
    def users(self) -> Counter[int]:
        """How many paths use each link."""
        return Counter(link for path in self.paths for link in path.links)

    def links_of(self, path: Path) -> list[Link]:
        return [self.links[i] for i in path.links]

    def whole(self, path: Path) -> Path:
        """The path with its fixed routines among its ``links``, and their part of its budget."""
        if not path.fixed:
            return path
        budget = path.budget + fixed_loss(self.links[i] for i in path.fixed)
        return replace(path, links=path.parts, budget=budget, fixed=())

    def less_fixed_routines(self, path: Path) -> Path:
        """The path without its fixed routines, and with its rate cut by the time that they take."""
        if not path.fixed:
            return path
        fixed = [self.links[i] for i in path.fixed]
        share = availability(fixed, [part.max_activation for part in fixed])
        return replace(path, rate=path.rate * share, fixed=())

    def in_turns(self, paths: Sequence[Path]) -> tuple[Path, ...]:
        """Under round-robin sharing, the paths with their rates cut to their share of attempts."""
        if not self.system.takes_turns:
            return tuple(paths)
        turns = take_turns([path.hops for path in paths])
        return tuple(replace(p, rate=p.rate * t.share) for p, t in zip(paths, turns, strict=True))

    def loss(self, path: Path, activation: Times | Mapping[int, float]) -> float:
        """The path's loss with all its links at the end of their activation."""
        return math.fsum(self.links[i].curve.loss(activation[i]) for i in path.links)

    def throughput(self, activation: Times) -> float:
        """The product formula, summed over paths."""
        return math.fsum(
            path.rate * availability(self.links_of(path), [activation[i] for i in path.links])
            for path in map(self.less_fixed_routines, self.paths)
        )


def fixed_loss(parts: Iterable[Link]) -> float:
    """The most that routines with fixed periods lose together."""
    return math.fsum(part.curve.loss(part.max_activation) for part in parts)


def availability(links: Sequence[Link], activation: Times) -> float:
    """Return the share of time that all the links are active: the product formula, ∏ a/(a+c)."""
    return math.prod(_duty(link, time) for link, time in zip(links, activation, strict=True))


def _duty(link: Link, time: float) -> float:
    if time == math.inf:
        return 1.0
    return time / (time + link.calibration_time) if time > 0 else 0.0


@dataclass(frozen=True)
class Allocation:
    """An allocator's full answer. Most return just the activation times."""

    activation: Times
    """Seconds, one per link of the problem; infinite for a link that never calibrates."""
    upper_bound: float | Callable[[], float | None] | None = None
    """A proved bound on the total throughput, or a function that gives it; by default, QLO's."""
    private: Mapping[int, Times] = field(default_factory=dict)
    """By ``Path.index``: the times that the path uses on its own copies of shared links."""
    slots: Times | None = None
    """The time set aside for each link's calibration, if not its own calibration time."""
    offsets: Sequence[float | None] | None = None
    clocks: Sequence[Clock | None] | None = None
    paths: tuple[Path, ...] | None = None
    """The problem's paths again, if the allocator chose other routes."""
    availability: Mapping[int, float] = field(default_factory=dict)
    """By ``Path.index``: the predicted availability, where the product formula does not apply."""
    starved: Mapping[int, str] = field(default_factory=dict)
    """By ``Path.index``: why a path gets almost nothing, or less than its ``min_rate``."""
    notes: tuple[str, ...] = ()
    approximate: Collection[int] = ()
    """The paths whose entry in ``availability`` leaves out that routines wait for each other."""
    patterns: Mapping[int, tuple[float, ...]] = field(default_factory=dict)
    """By a link's position: its ``Cycle.pattern``, if its activation times vary."""

    def placing(self, i: int, link: Link) -> tuple[float, float | None, Clock | None]:
        """The calibration slot, offset and clock of ``link``, which is at position ``i``."""
        return (
            link.calibration_time if self.slots is None else float(self.slots[i]),
            link.settings.offset if self.offsets is None else self.offsets[i],
            None if self.clocks is None else self.clocks[i],
        )


Allocator = Callable[[Problem], Allocation | Times | Mapping[Ends, float]]


def times_along(path: Path, allocation: Allocation) -> Times:
    """Return the activation times of the path's ``parts``, or of its own copies if it has any."""
    copies = dict(zip(path.links, allocation.private.get(path.index, ()), strict=False))
    return [copies.get(i, allocation.activation[i]) for i in path.parts]


def no_bound() -> None:
    """Use this as an ``Allocation.upper_bound`` to say that no bound is proved."""
