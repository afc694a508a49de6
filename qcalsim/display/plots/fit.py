"""The picture of a drift fit."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np

from qcalsim.basics.wall_clock import WallClock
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
from qcalsim.physics.fibre import RunTime
from qcalsim.physics.wander import Wander

MOST_MARKS = 3000
_STYLES = {
    "stretched": VERMILION,
    "exponential": BLUE,
    "double-exponential": GREEN,
    "table": "black",
}
_DASHES = ("-", "--", ":", "-.")


def _thinned(values: Any) -> Any:
    return values[:: len(values) // MOST_MARKS + 1]


def plot_fit(fitted: DriftFit, ax: Any = None) -> Any:
    """The mean fidelity against age, and every model. Without ``ax``, also the residuals and each
    polarisation of a single decay, or else the log itself and its pace through the day."""
    if fitted.method != "decay":
        return _plot_long_log(fitted, ax)
    unit, size = time_unit(fitted.curve.times[-1])
    panels = [ax] if ax is not None else _panels(fitted, size)
    ax = axes(panels[0])
    times, values = (_thinned(x) for x in (fitted.curve.times, fitted.curve.fidelities))
    ax.plot(times / size, values, ".", color=GREY, markersize=3, alpha=0.6, label="readings")
    ages = np.linspace(0, fitted.window, 400)
    lowest = min(fit.aic for fit in fitted.models if fit.aic is not None)
    for fit, dash in zip(fitted.models, _DASHES, strict=False):
        rank = "best" if fit is fitted.models[0] else f"ΔAIC {(fit.aic or 0.0) - lowest:,.1f}"
        style = {"color": _STYLES[fit.model], "label": f"{fit.model} ({rank})"}
        ax.plot(ages / size, fit.fidelity(ages), dash, **style)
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


def _plot_long_log(fitted: DriftFit, ax: Any) -> Any:
    import matplotlib.pyplot as plt

    drift = fitted.models[0].drift
    if ax is None:
        _, (ax, *others) = plt.subplots(2 + bool(drift.daily), figsize=(8, 8), layout="constrained")
        _plot_readings(fitted, axes(others[0]))
        if drift.daily:
            _plot_pace(drift, axes(others[1]))
    ax, (unit, size) = axes(ax), time_unit(fitted.window)
    ages, values = (x[: fitted.points] for x in (fitted.curve.times, fitted.curve.fidelities))
    label, dots = "the log, over all start times", {"markersize": 3.0}
    seen_at = ages
    if fitted.by_age:
        shown = fitted.by_age.times <= ages[-1]
        seen_at, values = (
            _thinned(x[shown]) for x in (fitted.by_age.times, fitted.by_age.fidelities)
        )
        label, dots = "the readings of every cycle", {"markersize": 1.5, "alpha": 0.4}
    ax.plot(seen_at / size, values, "o", color=GREY, label=label, **dots)
    if drift.daily and fitted.method == "cycles":
        for pace, dash in ((max(drift.daily.values()), "-"), (min(drift.daily.values()), "--")):
            model = drift.fidelity(pace * ages, 1.0)
            ax.plot(ages / size, model, dash, color=BLUE, label=f"the model at pace {pace:g}")
    else:
        ax.plot(ages / size, _model_curve(fitted, ages), color=BLUE, label="the model")
    if fitted.by_age:  # only slow cycles last long, so the model rightly falls below the last dots
        ax.set_ylim(bottom=1.2 * values.min() - 0.2 * values.max())
    ax.set(
        xlabel=f"time since calibration ({unit})",
        ylabel="fidelity" if fitted.by_age else "mean fidelity",
    )
    ax.set_title(f"{text(Path(fitted.log.file).name)}\n{fitted.meaning}", fontsize=10)
    ax.legend(fontsize=9, edgecolor="none")
    return ax


def _model_curve(fitted: DriftFit, ages: Any) -> Any:
    """Over the hours that the log has, which may hold more nights than days."""
    drift = fitted.models[0].drift
    if not isinstance(drift, Wander):
        return drift.fidelity(ages, 1.0)
    return drift.mean_fidelity(
        ages, RunTime(fitted.log.clock or WallClock(), fitted.facts["span_fitted"])
    )


def _plot_readings(fitted: DriftFit, ax: Any) -> None:
    times, values = fitted.readings.times, fitted.readings.fidelities
    unit, size = time_unit(times[-1])
    ax.plot(_thinned(times) / size, _thinned(values), color=GREY, linewidth=0.6)
    what = "fidelity to the first reading" if fitted.log.quantity == "stokes" else "fidelity"
    ax.set(xlabel=f"time into the log ({unit})", ylabel=what)


def _plot_pace(drift: Any, ax: Any) -> None:
    hours = np.linspace(0, 24, 24 * 60, endpoint=False)
    ax.semilogy(hours, drift.daily.at_each(3600 * hours), color=BLUE)
    ax.set(xlabel="hour of the day", ylabel="pace", xticks=range(0, 25, 3), xlim=(0, 24))
    ax.yaxis.set_major_formatter("{x:g}")
    ax.yaxis.set_minor_formatter(lambda x, _: f"{x:g}" if f"{x:e}"[0] in "25" else "")
