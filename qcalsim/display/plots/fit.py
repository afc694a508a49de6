"""The picture of a drift fit."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np

from qcalsim.display.plots.figures import (
    BLUE,
    GREEN,
    GREY,
    PALETTE,
    VERMILION,
    axes,
    text,
    time_unit,
)
from qcalsim.fitting.result import DriftFit

MOST_MARKS = 3000
_STYLES = {"stretched": VERMILION, "exponential": BLUE, "double-exponential": GREEN}
_DASHES = ("-", "--", ":")


def _thinned(values: Any) -> Any:
    return values[:: len(values) // MOST_MARKS + 1]


def plot_fit(fitted: DriftFit, ax: Any = None) -> Any:
    """The readings and every model. Without ``ax``, also the residuals and each polarisation."""
    unit, size = time_unit(fitted.curve.times[-1])
    panels = [ax] if ax is not None else _panels(fitted, size)
    ax = axes(panels[0])
    times, values = (_thinned(x) for x in (fitted.curve.times, fitted.curve.fidelities))
    ax.plot(times / size, values, ".", color=GREY, markersize=3, alpha=0.6, label="readings")
    ages = np.linspace(0, fitted.window, 400)
    for fit, dash in zip(fitted.models, _DASHES, strict=False):
        gap = fit.aic - fitted.models[0].aic
        label = f"{fit.model} ({'best' if fit is fitted.models[0] else f'ΔAIC {gap:,.1f}'})"
        ax.plot(ages / size, fit.fidelity(ages), dash, color=_STYLES[fit.model], label=label)
    if fitted.points < len(fitted.curve.times):
        ends = fitted.window / size, fitted.curve.times[-1] / size
        ax.axvspan(*ends, color="0.93", zorder=0, label="outside the window")
    low, high = values.min(), values.max()
    margin = 0.08 * (high - low) or 0.01
    ax.set_ylim(low - margin, high + margin)
    ax.ticklabel_format(axis="y", useOffset=False)
    ax.set_ylabel("fidelity")
    ax.set_title(f"{text(Path(fitted.log.file).name)}\n{fitted.meaning}", fontsize=10)
    ax.legend(fontsize=9, edgecolor="none")
    panels[-1].set_xlabel(f"time since calibration ({unit})")
    return ax


def _panels(fitted: DriftFit, size: float) -> list[Any]:
    import matplotlib.pyplot as plt

    traces = fitted.log.traces
    heights = [3, 1, 2] if len(traces) > 1 else [3, 1]
    _, panels = plt.subplots(
        len(heights),
        sharex=True,
        height_ratios=heights,
        figsize=(8, 1 + 1.1 * sum(heights)),
        layout="constrained",
    )
    curve, below = fitted.curve, axes(panels[1])
    times, values = (_thinned(x[: fitted.points]) for x in (curve.times, curve.fidelities))
    below.axhline(0, color=_STYLES[fitted.best], linewidth=1)
    residuals = values - fitted.models[0].fidelity(times)
    below.plot(times / size, residuals, ".", color=GREY, markersize=3, alpha=0.6)
    below.set_ylabel("residual")
    if len(traces) > 1:
        each = axes(panels[2])
        for i, (name, trace) in enumerate(traces.items()):
            style = {"color": PALETTE[i % len(PALETTE)], "linewidth": 1, "label": text(name, 12)}
            each.plot(_thinned(trace.times) / size, _thinned(trace.fidelities), **style)
        each.set_ylabel("each polarisation")
        each.legend(ncols=3, fontsize=9, edgecolor="none")
    return list(panels)
