"""A comparison in one picture."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from qcalsim.display import words
from qcalsim.display.plots.figures import BLUE, ORANGE, axes, text
from qcalsim.display.summaries.comparison import BOUND, marks
from qcalsim.errors import InputError
from qcalsim.studies.comparison import Comparison

PANELS = {
    "measured": "throughput\n(pairs/s)",
    "goodput": "goodput\n(pairs/s)",
    "worst_path": "worst path's goodput\n(pairs/s)",
    "calibrations_per_hour": "calibrations\nan hour",
    "all_down": "every path down\n(% of time)",
    "mean_fidelity": "mean\nfidelity",
    "availability": "a path is up\n(% of time)",
}
_FIRST_PANELS = 5
_STYLES: dict[str, dict[str, Any]] = {
    "planned to keep every threshold": {"color": BLUE},
    "† breaks a threshold": {"color": ORANGE},
    f"* {BOUND}": {"facecolor": "white", "edgecolor": BLUE, "hatch": "////"},
}


def plot_comparison(comparison: Comparison, ax: Sequence[Any] | None = None) -> Any:
    """A bar per method in five panels: throughput, goodput, the worst path, calibrations an hour
    and the share of time with every path down. Takes and returns five axes. A figure of its own has
    two more, for mean fidelity and the share of time that a path is up."""
    import matplotlib.pyplot as plt
    from matplotlib.patches import Patch

    rows, own = sorted(comparison.rows, key=lambda row: -row["goodput"]), ax is None
    if ax is None:
        size = (14, 1.7 + 0.36 * len(rows))
        _, ax = plt.subplots(1, len(PANELS), figsize=size, layout="constrained")
    panels = np.ravel(np.array(ax, object))
    if len(panels) not in (_FIRST_PANELS, len(PANELS)):
        raise InputError(f"a comparison is drawn on {_FIRST_PANELS} axes, not {len(panels)}")
    kept, broken, bound = _STYLES
    kinds = [bound if not row["runnable"] else kept if row["feasible"] else broken for row in rows]
    for panel, (key, title) in zip(panels, PANELS.items(), strict=False):
        _bars(axes(panel), rows, key, kinds)
        panel.set_title(title, fontsize=10, loc="left")
    panels[0].set_yticks(range(len(rows)), [text(row["method"], 28) + marks(row) for row in rows])

    handles: list[Any] = [Patch(label=k, **style) for k, style in _STYLES.items() if k in kinds]
    handles += panels[0].get_legend_handles_labels()[0]
    place = "outside lower center" if own else "lower center"
    panels[0].figure.legend(handles=handles, loc=place, ncols=5, frameon=False, fontsize=9)
    return panels[:_FIRST_PANELS]


def _bars(ax: Any, rows: Sequence[dict[str, Any]], key: str, kinds: Sequence[str]) -> None:
    def column(name: str) -> Any:
        return np.array([row[name] for row in rows], float)

    places, share = np.arange(len(rows)), key in ("all_down", "availability")
    scale = 100 if share else 1
    ends = values = np.nan_to_num(column(key)) * scale
    for place, value, kind in zip(places, values, kinds, strict=True):
        ax.barh(place, value, height=0.7, **_STYLES[kind])
    interval = "ci" if key == "measured" else f"{key}_ci"
    if f"{interval}_low" in rows[0] and not np.isnan(column(f"{interval}_low")).all():
        low, high = column(f"{interval}_low") * scale, column(f"{interval}_high") * scale
        ax.hlines(places, low, high, color="black", label="95% interval")
        ends = np.fmax(ends, high)
    if key == "measured" and not np.isnan(predicted := column("predicted")).all():
        ax.plot(predicted, places, "|", color="black", markersize=11, label="predicted")
        ends = np.fmax(ends, predicted)
    for place, end, row in zip(places, ends, rows, strict=True):
        label = words.percent(row[key]) if share else words.rate(row[key])
        ax.annotate(label, (end, place), (4, 0), textcoords="offset points", va="center", size=9)
    ax.set(xlim=(0, 1.5 * ends.max() or 1), ylim=(len(rows) - 0.4, -0.6), yticks=[])
    ax.locator_params(axis="x", nbins=3)
    ax.tick_params(axis="y", length=0)
