"""Pictures for repeaters with memory."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from qcalsim.analysis.result import Result
from qcalsim.display.plots.figures import GREY, PALETTE, axes, text
from qcalsim.display.words import path_name
from qcalsim.simulation.tally import FIDELITY_EDGES, GAP_EDGES

if TYPE_CHECKING:
    import pandas as pd


def plot_distributions(result: Result, ax: Any = None) -> Any:
    """The waiting times and fidelities of the busiest paths. ``ax`` is a pair of axes.

    Returns the figure.
    """
    if ax is None:
        import matplotlib.pyplot as plt

        _, ax = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
    waits, fidelities = map(axes, ax)
    paths, gaps, fidelity = result.path_rows, result.gap_histogram, result.fidelity_histogram
    pairs = np.array([path["pairs"] for path in paths])
    busiest = [i for i in np.argsort(-pairs, kind="stable")[: len(PALETTE)] if pairs[i]]
    for colour, i in zip(PALETTE, sorted(busiest), strict=False):
        _histogram(waits, gaps[gaps["path"] == i], GAP_EDGES, colour, None)
        _histogram(
            fidelities, fidelity[fidelity["path"] == i], FIDELITY_EDGES, colour, path_name(paths[i])
        )
        if threshold := paths[i]["min_fidelity"]:
            label = "threshold" if len(busiest) == 1 else None
            fidelities.axvline(threshold, color=colour, linestyle="--", linewidth=1, label=label)
    if waits.patches:
        waits.set_xscale("log")
    waits.set(xlabel="time between deliveries (s)", ylabel="% of waits, per eighth of a decade")
    fidelities.set(xlabel="fidelity of a delivered pair", ylabel="% of pairs, per 0.002")
    if busiest:
        fidelities.legend(frameon=False, fontsize=9)
    some = (
        f", on the {len(busiest)} busiest paths" if np.count_nonzero(pairs) > len(busiest) else ""
    )
    protocol = result.to_dict().get("protocol") or result.scenario.protocol.kind
    title = f"Waiting time and fidelity under {protocol}{some}"
    waits.figure.suptitle(title if busiest else "No pair was delivered")
    return waits.figure


def _histogram(ax: Any, bins: Any, edges: Any, colour: str, name: str | None) -> None:
    """``bins`` are one path's rows of a result's histogram."""
    places = edges.searchsorted((bins["low"] + bins["high"]).to_numpy() / 2) - 1
    counts = np.bincount(places, bins["count"].to_numpy(float), len(edges) - 1)
    if len(used := np.flatnonzero(counts)):
        shares = 100 * counts[used[0] : used[-1] + 1] / counts.sum()
        label = name and text(name, 36)
        ax.stairs(shares, edges[used[0] : used[-1] + 2], color=colour, linewidth=1.5, label=label)


def plot_cycle_scan(scan: pd.DataFrame, ax: Any = None) -> Any:
    """Where "uncalibrated rate × product of duty cycles" holds, from ``scan_cycles``."""
    ax = axes(ax, (8.5, 4.8))
    ax.axhline(1, color=GREY, linewidth=1)
    for number, (cutoff, rows) in enumerate(scan.groupby("cutoff_slots", dropna=False, sort=False)):
        colour, x = PALETTE[number % len(PALETTE)], rows["period"]
        ax.fill_between(x, rows["ratio_low"], rows["ratio_high"], color=colour, alpha=0.2, lw=0)
        marker = "osD^vP"[number % 6]
        ax.plot(x, rows["ratio"], marker=marker, color=colour, label=_cutoff_label(cutoff))
    ax.set(
        xscale="log",
        xlabel="calibration cycle (s), at the same duty cycles",
        ylabel="measured ÷ formula (95% interval)",
        title="Uncalibrated rate × product of duty cycles, against the simulation",
    )
    ax.legend(frameon=False)
    return ax


def _cutoff_label(cutoff: Any) -> str:
    return "no cut-off" if cutoff == "none" else f"cut-off {cutoff} slots"
