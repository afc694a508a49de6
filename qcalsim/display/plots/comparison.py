"""A comparison in one picture."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from qcalsim.analysis.aims import aim_of
from qcalsim.basics.plain_data import Row
from qcalsim.display import words
from qcalsim.display.plots.figures import BLUE, GREY, ORANGE, axes, text
from qcalsim.display.summaries.comparison import BOUND, contenders, marks
from qcalsim.errors import InputError
from qcalsim.studies.comparison import Comparison

PANELS = {
    "measured": "throughput\n(pairs/s)",
    "{aim.name}": "{aim.label} against {baseline}\n(%, paired)",
    "{aim.worst_path}": "worst path's {of_a_path}\n({aim.unit})",
    "calibrations_per_hour": "calibrations\nan hour",
    "all_down": "every path down\n(% of time)",
    "mean_fidelity": "mean\nfidelity",
    "availability": "a path is up\n(% of time)",
}
_FIRST_PANELS = 5
_STYLES: dict[str, dict[str, Any]] = {
    "planned to keep every threshold": {"color": BLUE, "marker": "o"},
    "† breaks a threshold": {"color": ORANGE, "marker": "s"},
    f"* {BOUND}": {"color": BLUE, "marker": "o", "markerfacecolor": "white"},
}
_SHADE = "0.92"
_ROOM = np.array([-0.06, 0.5])  # beside the dots, and for their labels


def plot_comparison(comparison: Comparison, ax: Sequence[Any] | None = None) -> Any:
    """A dot per method in five panels: throughput, the paired difference in the aim, the worst
    path, calibrations an hour and the share of time with every path down. Methods stay in the order
    given, and those that cannot be told from the best are shaded. Takes and returns five axes. A
    figure of its own has two more, for mean fidelity and the share of time that a path is up."""
    import matplotlib.pyplot as plt
    from matplotlib.lines import Line2D
    from matplotlib.patches import Patch

    rows, aim, own = comparison.rows, comparison.aim, ax is None
    if ax is None:
        size, widths = (15, 1.7 + 0.36 * len(rows)), [1, 2.2, 1, 1, 1, 1, 1]
        _, ax = plt.subplots(
            1, len(PANELS), figsize=size, width_ratios=widths, layout="constrained"
        )
    panels = np.ravel(np.array(ax, object))
    if len(panels) not in (_FIRST_PANELS, len(PANELS)):
        raise InputError(f"a comparison is drawn on {_FIRST_PANELS} axes, not {len(panels)}")
    kept, broken, bound = _STYLES
    kinds = [bound if not row["runnable"] else kept if row["feasible"] else broken for row in rows]
    base = next(row[aim.name] for row in rows if row["method"] == comparison.baseline)
    usable = contenders(rows)
    best = max(usable, key=lambda row: row[aim.name], default={})
    leaders = [x for x in usable if x is best or x["method"] in best["tied_with"]]
    names = {"aim": aim, "baseline": text(comparison.baseline, 16)}
    names["of_a_path"] = aim_of(comparison.system.scenario).label
    for panel, (field, title) in zip(panels, PANELS.items(), strict=False):
        if (key := field.format(aim=aim)) == aim.name and not base:
            title = "{aim.label}\n({aim.unit})"
        _dots(axes(panel), rows, key, kinds, base if key == aim.name else 0.0)
        panel.set_title(title.format(**names), size=10, loc="left")
        for place in map(rows.index, leaders):
            panel.axhspan(place - 0.5, place + 0.5, color=_SHADE, linewidth=0, zorder=0)
    panels[0].set_yticks(range(len(rows)), [text(row["method"], 28) + marks(row) for row in rows])

    handles: list[Any] = [
        Line2D([], [], linestyle="", label=kind, **style)
        for kind, style in _STYLES.items()
        if kind in kinds and (aim.needs_threshold or len(set(kinds)) > 1)
    ]
    handles += panels[0].get_legend_handles_labels()[0]
    handles += [Patch(color=_SHADE, label="the best, or too close to tell")] if leaders else []
    where = "outside lower center" if own else "lower center"
    panels[0].figure.legend(handles=handles, loc=where, ncols=6, frameon=False, fontsize=9)
    return panels[:_FIRST_PANELS]


def _dots(ax: Any, rows: Sequence[Row], key: str, kinds: Sequence[str], base: float) -> None:
    """With ``base``, the baseline's value, they are paired differences from that."""

    def column(name: str) -> Any:
        return np.array([row.get(name) for row in rows], float) * scale

    places, share = np.arange(len(rows)), key in ("all_down", "availability")
    scale, interval = 100.0 if share else 1.0, "ci" if key == "measured" else f"{key}_ci"
    labels = [words.percent(row[key]) if share else words.rate(row[key]) for row in rows]
    if base:
        key = interval = f"{key}_difference"
        scale, labels = 100 / base, [words.relative(row[key], base) for row in rows]
        ax.axvline(0, color=GREY, linewidth=0.8)
        if np.abs(column(key)).max() > 10:  # so that 1% still shows beside a method that fails
            ax.set_xscale("symlog", linthresh=1)
            ax.xaxis.set_major_formatter("{x:g}")
    ends = values = column(key)
    low, high = column(f"{interval}_low"), column(f"{interval}_high")
    if not np.isnan(low).all():
        ax.hlines(places, low, high, color="black", label="95% interval")
        ends = np.fmax(ends, high)
    if key == "measured" and not np.isnan(predicted := column("predicted")).all():
        ax.plot(predicted, places, "|", color="black", markersize=11, label="predicted")
        ends = np.fmax(ends, predicted)
    for place, value, end, kind, label in zip(places, values, ends, kinds, labels, strict=True):
        ax.plot(value, place, markersize=5, **_STYLES[kind])
        ax.annotate(label, (end, place), (6, 0), textcoords="offset points", va="center", size=9)
    along, last = ax.xaxis.get_transform(), ax.get_xlim()[1]
    left, right = along.transform(np.array(ax.get_xlim()))
    limits = along.inverted().transform(np.array([left, right]) + (right - left) * _ROOM)
    ax.set(xlim=limits, ylim=(len(rows) - 0.5, -0.5), yticks=[])
    if ax.get_xscale() == "linear":
        ax.locator_params(axis="x", nbins=3)
        ax.ticklabel_format(axis="x", useOffset=False)
    else:  # the room for labels spans decades that no method reaches
        ax.set_xticks([tick for tick in ax.get_xticks() if limits[0] <= tick <= max(last, 1)])
        ax.minorticks_off()
    ax.tick_params(axis="y", length=0)
