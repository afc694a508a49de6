"""The picture of a run's requests."""

from __future__ import annotations

from typing import Any

from qcalsim.analysis.result import Result
from qcalsim.display.plots.figures import GREY, PALETTE, axes, time_unit
from qcalsim.errors import InputError
from qcalsim.scenario.events import Outage
from qcalsim.simulation.requests import OUTCOMES


def plot_requests(result: Result, replication: int = 0, ax: Any = None) -> Any:
    """How long each request of one replication stayed, against when it arrived."""
    requests, duration = result.requests, result.scenario.duration
    if requests is None:
        raise InputError("this run has no requests; give a demand start, stop or pairs")
    requests = requests[requests["replication"] == replication]
    ax = axes(ax, (10, 4.8))
    unit, size = time_unit(duration)
    stay = requests["end"].fillna(duration) - requests["arrival"]
    many = len(requests) > 200
    for outcome, colour, marker in zip(OUTCOMES, PALETTE, "ox>v^", strict=False):
        if (own := requests["outcome"] == outcome).any():
            ax.plot(
                requests["arrival"][own] / size,
                stay[own],
                marker,
                color=colour,
                markersize=3 if many else 6,
                label=f"{outcome} ({own.sum():,})",
            )
    outages = [event for event in result.plan.system.events if isinstance(event, Outage)]
    for i, outage in enumerate(outages):
        span = outage.time / size, (outage.time + (outage.duration or duration)) / size
        ax.axvspan(*span, color=GREY, alpha=0.2, linewidth=0, label=None if i else "outage")
    ax.set_xlim(-0.01 * duration / size, duration / size)
    ax.set_ylim(0, 1.05 * max(stay, default=0) or 1)
    ax.set(xlabel=f"arrival ({unit})", ylabel="time in the network (s)")
    ax.set_title(
        f"Requests, replication {replication}" if replication else "Requests, first replication"
    )
    if len(requests):
        ax.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False, fontsize=9)
    return ax
