"""The figures of the paper's grid study."""

from __future__ import annotations

from typing import Any

import numpy as np

from qcalsim.display.plots.figures import BLUE, GREEN, GREY, ORANGE, PURPLE, SKY, VERMILION, axes
from qcalsim.paper.design import COMPARED, RANGES
from qcalsim.paper.instance import PAPERS_METHODS
from qcalsim.paper.study import PaperStudy

_STYLE: dict[str, dict[str, Any]] = {
    "ref": {"label": "REF, raw", "color": GREY, "linestyle": ":"},
    "ref_score": {"label": "REF, paths that keep their threshold", "color": GREY, "marker": "x"},
    "qlo": {"label": "QLO (a bound)", "color": "black", "linestyle": "--"},
    "num": {"label": "NUM", "color": BLUE, "marker": "o"},
    "gro": {"label": "GRO", "color": GREEN, "marker": "s"},
    "min": {"label": "MIN", "color": VERMILION, "marker": "v"},
    "spc": {"label": "SPC", "color": SKY, "marker": "D"},
    "aligned": {"label": "aligned", "color": PURPLE, "marker": "^"},
    "ceiling": {"label": "ceiling (a bound)", "color": ORANGE, "linestyle": "-."},
}


def plot_paper_throughput(study: PaperStudy) -> Any:
    """Total and per-pair throughput against n, for the paper's five methods."""
    figure, grid = _panels(study, 2, sharey="row")
    for column, thresholds in enumerate(RANGES):
        for method in ("ref", "ref_score", *PAPERS_METHODS[1:]):
            n, total = _means(study, thresholds[0], method)
            grid[0, column].plot(n, total, markersize=3.5, **_STYLE[method])
            grid[1, column].plot(n, total / n, markersize=3.5, **_STYLE[method])
    return _finish(figure, grid, ["total (pairs a second)", "per SD pair (pairs a second)"])


def plot_paper_clocks(study: PaperStudy) -> Any:
    """What a shared clock gains in throughput, and what it costs in calibrations."""
    figure, grid = _panels(study, 2, sharey="row")
    for column, thresholds in enumerate(RANGES):
        for method in ("ceiling", "aligned", "spc", "qlo", "num", "gro"):
            n, total = _means(study, thresholds[0], method)
            grid[0, column].plot(n, total / n, markersize=3.5, **_STYLE[method])
            if method not in ("ceiling", "qlo"):
                count = _means(study, thresholds[0], f"{method}_calibrations")[1]
                grid[1, column].semilogy(n, count, markersize=3.5, **_STYLE[method])
    return _finish(figure, grid, ["per SD pair (pairs a second)", "calibrations an hour"])


def plot_paper_table(study: PaperStudy) -> Any:
    """Our percent against QLO, with its sampling error, and the published values."""
    figure, grid = _panels(study, 1, sharey="row")
    rows = study.table.astype({"error": float, "published": float})
    for ax, (low, _) in zip(grid[0], RANGES, strict=True):
        for method in COMPARED:
            own, style = rows[(rows["low"] == low) & (rows["method"] == method)], _STYLE[method]
            n, ours, colour = own["n"], own["percent"], style["color"]
            ax.plot(n, ours, ".-", color=colour, markersize=3, label=style["label"])
            ax.fill_between(n, ours - own["error"], ours + own["error"], fc=colour, alpha=0.15)
            label = f"{style['label']}, published"
            ax.plot(n, own["published"], style["marker"], color=colour, mfc="white", label=label)
    return _finish(figure, grid, ["against QLO (%), with 95% band"])


def plot_paper_fidelity(study: PaperStudy) -> Any:
    """Every path's worst delivered fidelity, over the band that thresholds are drawn from."""
    figure, grid = _panels(study, len(PAPERS_METHODS), sharey="all", height=1.9)
    grid[0, 0].set_ylim(0.22, 1)
    paths = study.paths
    alpha = float(np.clip(30 / np.sqrt(len(paths)), 0.08, 0.7))
    for column, (low, high) in enumerate(RANGES):
        own = paths[paths["low"] == low]
        spread = own["n"] + 0.6 * (np.arange(len(own)) * 0.618034 % 1 - 0.5)
        for ax, method in zip(grid[:, column], PAPERS_METHODS, strict=True):
            ax.axhspan(low, high, color=ORANGE, alpha=0.25, lw=0, label="range of thresholds")
            ax.plot(spread, own[method], ".", color=_STYLE[method]["color"], ms=2, alpha=alpha)
    return _finish(figure, grid, [f"{method.upper()}\nworst fidelity" for method in PAPERS_METHODS])


def _means(study: PaperStudy, low: float, column: str) -> Any:
    return np.array([(row["n"], row[column]) for row in study.mean_rows if row["low"] == low]).T


def _panels(study: PaperStudy, rows: int, sharey: Any, height: float = 3.2) -> tuple[Any, Any]:
    import matplotlib.pyplot as plt
    from matplotlib.ticker import MaxNLocator

    size = (12, 1.2 + height * rows)
    figure, grid = plt.subplots(
        rows, 3, figsize=size, sharex=True, sharey=sharey, squeeze=False, layout="constrained"
    )
    for ax in grid.flat:
        axes(ax).xaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10]))
    for column, (low, high) in enumerate(RANGES):
        grid[0, column].set_title(f"thresholds {low:.2f} to {high:.2f}")
        grid[-1, column].set_xlabel("SD pairs, n")
    design = study.design
    figure.suptitle(
        f"Draws: {design.draws}; layout: {design.assumptions.layout}; "
        f"tie-break: {design.assumptions.tie_break}",
        fontsize="medium",
        color=GREY,
    )
    return figure, grid


def _finish(figure: Any, grid: Any, labels: list[str]) -> Any:
    for ax, label in zip(grid[:, 0], labels, strict=True):
        ax.set_ylabel(label)
    handles, names = grid[0, 0].get_legend_handles_labels()
    figure.legend(handles, names, loc="outside lower center", ncols=len(names), frameon=False)
    return figure
