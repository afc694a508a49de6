"""The figures of the paper's two-link appendix, from a plan for one path of two links."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from qcalsim.basics.arrays import Floats
from qcalsim.display.plots.figures import BLUE, GREY, ORANGE, VERMILION, axes
from qcalsim.errors import InputError
from qcalsim.physics.werner import allowed_loss, to_fidelity, to_werner
from qcalsim.planning.plan import Plan


class TwoLinks:
    """A path's two links in L-space, where its threshold is the line ``L0 + L1 = budget``."""

    def __init__(self, plan: Plan) -> None:
        self._path = path = plan.path_plans[0]
        self._links = [cycle.link for cycle in path.cycles]
        self.threshold = path.demand.min_fidelity or 0.0
        self.budget = self.budget_for(self.threshold)
        rates = [link.curve.rate for link in self._links]
        if len(rates) != 2 or not all(rates) or not 0 < self.budget < math.inf:
            raise InputError(
                "these plots need a served first path with a min_fidelity, on two links whose "
                "drift is exponential"
            )
        self.chosen = [cycle.link.curve.loss(cycle.activation_time) for cycle in path.cycles]

    def budget_for(self, threshold: float) -> float:
        return allowed_loss(to_werner(self._path.best_fidelity or 0.0), threshold)

    def fidelities(self, *losses: Any) -> list[Any]:
        pairs = zip(self._links, losses, strict=True)
        return [to_fidelity(link.curve.fresh * np.exp(-loss)) for link, loss in pairs]

    def availability(self, *losses: Any) -> Any:
        """T / C: the product of ``L / (L + K)``, with ``K = Γ c``."""
        costs = [link.curve.loss(link.calibration_time) for link in self._links]
        return math.prod(
            x / (x + cost) if cost else x**0 for x, cost in zip(losses, costs, strict=True)
        )


def plot_allowed_region(plan: Plan, ax: Any = None, tighter: float = 0.9) -> Any:
    """The link fidelities that keep the path's threshold, and those that keep a ``tighter`` one."""
    ax, two = axes(ax, (6, 5.4)), TwoLinks(plan)
    for threshold, colour in ((two.threshold, BLUE), (tighter, ORANGE)):
        if 0 < (budget := two.budget_for(threshold)) < math.inf:
            first, second = two.fidelities(*_boundary(budget))
            ax.plot(first, second, color=colour)
            label = f"end-to-end fidelity ≥ {threshold:g}"
            ax.fill_between(first, second, second.max(), fc=colour, alpha=0.25, label=label)
    ax.axline(two.fidelities(*two.chosen), slope=1, color=VERMILION, linestyle=":")
    _mark(ax, "F", *two.fidelities(*two.chosen))
    ax.legend(loc="lower left", framealpha=1)
    return ax


def plot_boundary(plan: Plan, ax: Any = None) -> Any:
    """Throughput along the edge of the allowed region."""
    ax, two = axes(ax, (6.5, 4.2)), TwoLinks(plan)
    edge = _boundary(two.budget)
    ax.plot(two.fidelities(*edge)[0], two.availability(*edge), color=BLUE)
    x, y = two.fidelities(*two.chosen)[0], two.availability(*two.chosen)
    ax.plot(x, y, "o", color=VERMILION, label=f"Ω: $F_0$ = {x:.4f}, T / C = {y:.4g}")
    ax.set(xlabel="$F_0$", ylabel="throughput, T / C", ylim=(0, None))
    ax.set_title(f"Along the boundary at end-to-end fidelity {two.threshold:g}")
    ax.legend(loc="lower center", frameon=False)
    return ax


def plot_heat_map(plan: Plan, ax: Any = None, space: str = "F") -> Any:
    """Throughput over the allowed region, in ``"F"``-space or ``"L"``-space."""
    if space not in ("F", "L"):
        raise InputError(f'must be "F" or "L", not {space!r}', ("space",))
    ax, two = axes(ax, (7, 5.2)), TwoLinks(plan)
    place = two.fidelities if space == "F" else lambda *losses: list(losses)
    edge = _boundary(two.budget)
    # A mesh that fans out from the fresh corner fills the region exactly.
    inside = [np.outer(np.linspace(0, 1, 60), losses) for losses in edge]
    filled = ax.contourf(*place(*inside), two.availability(*inside), levels=24, cmap="viridis")
    ax.figure.colorbar(filled, ax=ax, label="throughput, T / C")
    _mark(ax, space, *place(*two.chosen))
    ax.set_title(f"{space}-space, end-to-end fidelity ≥ {two.threshold:g}")
    ax.legend(loc="lower left" if space == "F" else "upper right", framealpha=1)
    return ax


def _boundary(budget: float) -> tuple[Floats, Floats]:
    first = np.linspace(0, budget, 201)
    return first, budget - first


def _mark(ax: Any, space: str, x: float, y: float) -> None:
    ax.axvline(x, color=GREY, linestyle="--", linewidth=0.8)
    ax.axhline(y, color=GREY, linestyle="--", linewidth=0.8)
    ax.plot(x, y, "o", color=VERMILION, mec="white", label=f"Ω = ({x:.4f}, {y:.4f})")
    ax.set(xlabel=f"${space}_0$", ylabel=f"${space}_1$", aspect="equal")
