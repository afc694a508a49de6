"""A tuning as a picture."""

from __future__ import annotations

import textwrap
from itertools import cycle
from typing import Any

import numpy as np

from qcalsim.display import words
from qcalsim.display.plots.figures import GREY, VERMILION, axes, text
from qcalsim.display.summaries.tuning import LABELS, cutoff_label, headline, rounds_label
from qcalsim.studies.tuning_result import Tuning

_AXES = {
    "probe_interval": "probe interval (s)",
    "activation_time": "time between calibrations (s)",
    "trigger": "trigger (fidelity)",
    "setting": "source setting",
}


def plot_tuning(tuning: Tuning, ax: Any = None) -> Any:
    """The objective at every setting tried, with the best one ringed."""
    if tuning.links or tuning.routines or "cutoff_slots" not in tuning.best:
        ax = _plot_dials(tuning, axes(ax))
    elif len({rounds_label(row) for row in tuning.trials}) > 1:
        ax = _plot_rounds(tuning, axes(ax))
    else:
        ax = _plot_cutoffs(tuning, axes(ax, (9, 5.5)))
    ax.set_title(textwrap.fill(text(headline(tuning.to_dict()), 240), 72), size=10, pad=36)
    return ax


def _plot_cutoffs(tuning: Tuning, ax: Any) -> Any:
    rows = tuning.trials
    places = []
    for axis, key in ((ax.xaxis, "cutoff_slots"), (ax.yaxis, "activation_time")):
        values = sorted({row[key] for row in rows}, key=_in_order)
        labels = [
            cutoff_label({key: v}) if axis is ax.xaxis else v and words.time(v) for v in values
        ]
        axis.set_ticks(range(len(values)), [label or "planned" for label in labels], fontsize=9)
        places.append(np.array([values.index(row[key]) for row in rows]))
    x, y = places
    colours = [row[tuning.objective] for row in rows]
    dots = ax.scatter(x, y, c=colours, s=170, marker="s", cmap="viridis", vmin=0)
    sure = np.array([row["guaranteed"] for row in rows])
    ax.plot(x[sure], y[sure], "o", color="white", mec=GREY, ms=5, label="no pair below threshold")
    ax.plot(x[0], y[0], "o", mfc="none", mec=VERMILION, mew=2, ms=22, label="best tried")
    ax.figure.colorbar(dots, ax=ax, label=LABELS[tuning.objective])
    ax.tick_params(axis="x", rotation=45)
    ax.set(xlabel="cut-offs tried (slots)", ylabel="activation times tried")
    ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3, frameon=False, borderpad=1)
    return ax


def _plot_rounds(tuning: Tuning, ax: Any) -> Any:
    """A line for each choice of rounds, with the best cut-off at each activation time."""
    goal, best = tuning.objective, tuning.trials[0]
    labels = sorted({rounds_label(row) for row in tuning.trials})
    for label, marker in zip(labels, cycle("osD^v")):
        rows = [row for row in reversed(tuning.trials) if rounds_label(row) == label]
        tops = {row["activation_time"]: row[goal] for row in rows}
        planned, name = tops.pop(None, None), f"purify = [{label.replace('+', ', ')}]"
        times = sorted(tops)
        (line,) = ax.plot(times, [tops[t] for t in times], marker=marker, ms=4, label=name)
        if planned is not None:
            ax.axhline(planned, color=line.get_color(), ls=":", lw=1)
    ax.plot([], [], ":", color=GREY, label="with planned times")
    if best["activation_time"]:
        ring = {"mfc": "none", "mec": "black", "ms": 14, "label": "best tried"}
        ax.plot(best["activation_time"], best[goal], "o", **ring)
    ax.set(
        xscale="log", xlabel="time between calibrations (s)", ylabel=LABELS[goal], ylim=(0, None)
    )
    ax.legend(frameon=False, fontsize=9)
    return ax


def _plot_dials(tuning: Tuning, ax: Any) -> Any:
    """The first two keys that were tuned, coloured by the objective; or else it against one."""
    from matplotlib.ticker import LogLocator

    goal = tuning.objective
    keys = [key for key in _AXES if any(row.get(key) is not None for row in tuning.trials)][:2]
    rows = [row for row in tuning.trials if all(row.get(key) is not None for key in keys)][::-1]
    across, up = [*keys, goal, goal][:2]
    x, y, merit = (np.array([row[key] for row in rows]) for key in (across, up, goal))
    dots = ax.scatter(x, y, c=merit, s=70, cmap="viridis", vmin=np.quantile(merit, 0.2))
    if rows[-1] is tuning.trials[0]:
        ax.plot(x[-1], y[-1], "o", mfc="none", mec=VERMILION, mew=2, ms=16, label="best tried")
        ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), frameon=False, borderpad=0.6)
    if up != goal:
        ax.figure.colorbar(dots, ax=ax, label=LABELS[goal], extend="min")
    median = "median " if len(tuning.links) + len(tuning.routines) > 1 else ""
    labels = LABELS | {key: median + label for key, label in _AXES.items()}
    ax.set(xlabel=labels[across], ylabel=labels[up])
    if across in ("probe_interval", "activation_time"):
        ax.set_xscale("log")
        ax.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        ax.xaxis.set_major_formatter("{x:g}")
        ax.tick_params(axis="x", which="minor", labelbottom=False)
    return ax


def _in_order(value: Any) -> tuple[bool, list[float]]:
    return value is None, [] if value is None else np.ravel(value).tolist()
