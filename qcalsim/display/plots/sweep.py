"""Any measure of a sweep against any swept key."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from qcalsim.analysis.aims import KEY
from qcalsim.analysis.measures import MEASURES
from qcalsim.basics.plain_data import Row
from qcalsim.display.plots.figures import GREY, PALETTE, axes, text
from qcalsim.display.plots.files import plot_files
from qcalsim.display.summaries.instances import averaged
from qcalsim.display.sweep_words import apart_from, equation, labeller, loses_pairs, short_names
from qcalsim.display.words import path_name
from qcalsim.errors import InputError, suggest
from qcalsim.loading.overrides import split_key
from qcalsim.studies.sweeps import own_objects
from qcalsim.studies.sweeps.means import SEED, is_number
from qcalsim.studies.sweeps.table import SweepResult

_MARKERS = "os^Dv"
_MOST_NAMED = 18  # series in a legend
_MOST_MARKED = 60  # points on a line
SAME_FOR_EVERY_PATH = ("replications", "all_down", "calibrations_per_hour")
_RATES = ("predicted", "measured", "exact")
_TIMES = ("shortest_activation", "duration", "calibration_spread")


def measures(result: SweepResult) -> list[str]:
    """The columns that can be plotted."""
    names = [name for name in result.rows[0] if name not in ("point", "path", "point_seed")]
    return [
        name
        for name in names
        if (name not in result.keys or name == "replications")
        and any(is_number(row[name]) for row in result.rows)
    ]


def plot_sweep(
    result: SweepResult,
    measure: str | None = None,
    against: str | None = None,
    ax: Any = None,
    *,
    path: int | None = None,
    baseline: Mapping[str, Any] | None = None,
) -> Any:
    """A line for each path and each combination of the other swept keys.

    By default it shows total throughput against the key with the most values: or secret key if
    that is the aim, or goodput if some pairs are below threshold. Measured throughput and key are
    drawn with their 95% intervals, over the prediction.
    If seeds were swept it draws the means over them, unless ``against="seed"``; or,
    with a ``baseline`` as for ``SweepResult.means``, the ratios to that.
    """
    given = against
    measure, against = choose_axes(result, measure, against, path)
    if baseline or (result.has_instances and (against != SEED or given is None)):
        return _plot_means(result, measure, against, ax, path, baseline)
    series = _series(result, measure, against, path)
    name_of = labeller(result)
    found = {name_of(row, against): row[against] for own in series.values() for row in own}
    values, slots = list(found.values()), {name: i for i, name in enumerate(found)}
    numeric = all(map(is_number, values))
    judged = measure in ("measured", "total_measured")
    beside = [measure.replace("measured", name) for name in ("predicted", "ci_low", "ci_high")]
    forecast = re.sub("^(total_)?", r"\1predicted_", measure)
    if not result.aim.needs_threshold and measure.endswith(result.aim.name):
        judged = forecast in result.rows[0]
        beside = [forecast, f"{measure}_ci_low", f"{measure}_ci_high"]
    has_interval = not judged and f"{measure}_ci_low" in result.rows[0]
    named = len(series) <= _MOST_NAMED
    joined = numeric and min(map(len, series.values())) > 1
    legend_lines = sum(1 + label.count("\n") for label in series) if named else 0
    ax = axes(ax, (9, max(4.8, 0.6 + 0.2 * legend_lines)))
    for i, (label, rows) in enumerate(series.items()):
        if numeric:
            rows = sorted(rows, key=lambda row: row[against])
            x = _column(rows, against)
        else:
            shift = 0.5 * ((i + 0.5) / len(series) - 0.5)
            x = np.array([slots[name_of(row, against)] + shift for row in rows])
        colour = PALETTE[i % len(PALETTE)] if named else PALETTE[0]
        marked = judged or not numeric or len(rows) <= _MOST_MARKED
        style = {"color": colour, "alpha": 1 if named else 0.4}
        ax.plot(
            x,
            _column(rows, measure),
            marker=_MARKERS[i % len(_MARKERS) if named else 0] if marked else "",
            markersize=5 if len(rows) <= _MOST_MARKED else 2,
            linestyle="-" if numeric and not judged else "",
            label=label if named and label else None,
            **style,
        )
        if judged:
            predicted, low, high = (_column(rows, name) for name in beside)
            ax.vlines(x, low, high, **style)
            ring = {"marker": "o", "mfc": "none", "ms": 11, "linestyle": ""}
            ax.plot(x, predicted, lw=1, **style, **({"ls": "--"} if joined else ring))
        elif has_interval:
            low, high = (_column(rows, f"{measure}_ci_{end}") for end in ("low", "high"))
            ax.vlines(x, low, high, **style)
    if not numeric:
        crowded = sum(map(len, slots)) > 50
        tilt = {"rotation": 30, "ha": "right"} if crowded else {}
        ax.set_xticks(range(len(slots)), [text(name, 40) for name in slots], **tilt)
        ax.set_xlim(-0.5, len(slots) - 0.5)
    elif logarithmic(values):
        ax.set_xscale("log")
    elif all(isinstance(value, int) for value in values):
        ax.locator_params(axis="x", integer=True)
    drawn = _column([row for rows in series.values() for row in rows], measure)
    if (drawn > 0).all() and drawn.max() > 300 * drawn.min():
        ax.set_yscale("log")
    ax.set_xlabel(text(against) + unit_of(against))
    ax.set_ylabel(text(measure.replace("_", " ")) + unit_of(measure))
    remarks = {
        "Marks: measured, with 95% intervals.": judged,
        f"{'Dashed lines' if joined else 'Rings'}: predicted.": judged,
        "Bars are 95% intervals.": has_interval,
        f"{len(series):,} series.": not named,
        f"Failed points: {len(result.failures):,}.": result.failures,
        "Some pairs are below threshold.": judged and loses_pairs(result),
    }
    ax.set_title(
        " ".join(remark for remark, holds in remarks.items() if holds),
        loc="left",
        fontsize=10,
        color=GREY,
    )
    if named and any(series):
        ax.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False, fontsize=9)
    return ax


def _plot_means(
    result: SweepResult,
    measure: str,
    against: str,
    ax: Any,
    path: int | None,
    baseline: Mapping[str, Any] | None,
) -> Any:
    if path is not None:
        result = replace(result, rows=[row for row in result.rows if row["path"] in (path, None)])
    means = averaged(result, [measure], baseline)
    name = next(key for key in measures(means) if not key.endswith(("ci_low", "ci_high")))
    ax = plot_sweep(means, name, None if against == SEED else against, ax)
    what = text(measure.removeprefix("total_").replace("_", " "))
    what += " throughput" if what in _RATES else ""
    if baseline:
        base = ", ".join(str(own_objects.name_of(value) or value) for value in baseline.values())
        ax.set_ylabel(f"{what} / that of {text(base)}")
        ax.axhline(1, color=GREY, lw=0.8, ls=":", zorder=0)
    else:
        ax.set_ylabel(what + unit_of(measure))
    count = len({row[SEED] for row in result.rows})
    failed = f" Failed points: {len(result.failures):,}." if result.failures else ""
    title = f"Means of {count:,} instances, with 95% intervals.{failed}"
    ax.set_title(title, loc="left", fontsize=10, color=GREY)
    return ax


def sweep_pictures(
    result: SweepResult, measure: str | None = None, against: str | None = None
) -> dict[str, bytes]:
    """One plot, under its file name. There is none if nothing was asked for or can be drawn."""
    if measure is None and _default_measure(result, None) not in measures(result):
        return {}
    measure, key = choose_axes(result, measure, against, None)
    name = re.sub(r"[^\w.-]+", "_", f"{measure}-against-{key}")
    return plot_files({name: plot_sweep(result, measure, against)})


def _default_measure(result: SweepResult, path: int | None) -> str:
    measure = "measured" if result.simulated else "predicted"
    return f"total_{measure}" if path is None else measure


def choose_axes(
    result: SweepResult, measure: str | None, against: str | None, path: int | None
) -> tuple[str, str]:
    if measure is None:
        main = result.main_measure if result.main_measure in measures(result) else None
        measure = main and (main if path is None else main.removeprefix("total_"))
    measure = (measure or "throughput").strip().lower()
    if measure == "throughput":
        measure = _default_measure(result, path)
    if measure not in (known := measures(result)):
        hint = suggest(measure, known) or f"; it has {', '.join(known) or 'none'}"
        raise InputError(f"the sweep has no values of {measure!r} to plot{hint}")

    def merit(key: str) -> tuple[bool, bool, int]:
        values = [row[key] for row in result.rows]
        count = len(set(map(repr, values)))
        return count > 1 and key != "seed", all(map(is_number, values)), count

    if against is None:
        return measure, max(result.keys, key=merit)
    names = zip((*short_names(result.keys), *result.keys), result.keys * 2, strict=True)
    keys = {split_key(name): key for name, key in names}
    if split_key(against) not in keys:
        hint = suggest(against, result.keys) or f"; the swept keys are {', '.join(result.keys)}"
        raise InputError(f"{against!r} was not swept{hint}")
    return measure, keys[split_key(against)]


def _series(
    result: SweepResult, measure: str, against: str, path: int | None
) -> dict[str, list[Row]]:
    if measure.startswith("total_") or measure in SAME_FOR_EVERY_PATH:
        path = 0
    rows = [row for row in result.rows if row["path"] is not None and path in (None, row["path"])]
    if not rows:
        raise InputError(f"the sweep has no path {path}; they are counted from 0")
    others, name_of = apart_from(rows, result.keys, against), labeller(result)
    short = dict(zip(others, short_names(others), strict=True))
    ends = defaultdict(set)
    for row in rows:
        ends[row["path"]].add(path_name(row))
    names = {
        i: f"path {i}: {min(seen)}" if len(seen) == 1 else f"path {i}" for i, seen in ends.items()
    }
    series = defaultdict(list)
    for row in rows:
        parts = [equation(short[key], name_of(row, key)) for key in others]
        if len(names) > 1:
            parts.append(names[row["path"]])
        series[tuple(parts)].append(row)
    labelled: dict[str, list[Row]] = {}
    for key, members in series.items():
        label = "\n".join(text(part, 40) for part in key)
        label = label.replace("\n", ", ") if len(label) <= 48 else label
        labelled[f"{label} ({len(labelled) + 1})" if label in labelled else label] = members
    return labelled


def _column(rows: list[Row], name: str) -> Any:
    return np.array([row[name] for row in rows], float)


def logarithmic(values: list[float]) -> bool:
    """Whether the values are spread more evenly on a log scale, and over a wide range."""
    low, middle, high = np.quantile(values, [0, 0.5, 1])
    return bool(low > 0 and high >= 30 * low and middle < 0.25 * high)


def unit_of(name: str) -> str:
    last = name.rpartition(".")[2].removeprefix("total_")
    if last in _RATES:
        return " (pairs a second)"
    last = last.removeprefix("predicted_") if last.endswith(KEY.name) else last
    if last in MEASURES and (unit := MEASURES[last].unit):
        return f" ({unit.replace('/s', ' a second')})"
    if last == "length":
        return " (km)"
    return " (s)" if last in _TIMES or last.endswith("time") else ""
