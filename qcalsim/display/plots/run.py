"""The pictures of a run."""

from __future__ import annotations

from typing import Any

import numpy as np

from qcalsim.analysis.aims import aim_of
from qcalsim.analysis.link_lanes import lane_order, lane_states, stopped_by_routines
from qcalsim.analysis.measures import MEASURES
from qcalsim.analysis.result import Result
from qcalsim.basics.fields import duration_as_seconds
from qcalsim.display import words
from qcalsim.display.plots.figures import (
    GREY,
    PALETTE,
    PURPLE,
    VERDICT_STYLE,
    axes,
    text,
    time_axis,
)
from qcalsim.errors import InputError
from qcalsim.simulation.timeline import FIDELITY_COLUMNS

MOST_NAMED_PATHS = 30
MOST_MARKS = 600
MOST_CALIBRATIONS = 60
_MOST_NAMED_LANES = 12  # with routines, whose lanes must be told from links'
_ENOUGH_LINKS = 4  # to show how duty cycles multiply


def plot_validation(result: Result, ax: Any = None) -> Any:
    """Each path's measured throughput and 95% interval, relative to its prediction.

    If no path has a prediction to judge, it shows the measurements alone.
    """
    paths = zip(result.plan.path_plans, result.path_rows, strict=True)
    rows = [(path.name, row) for path, row in paths if row["predicted"] and row["verdict"]]
    if not rows:
        return _plot_measured(result, ax)
    ax = _by_path(ax, [name for name, _ in rows])
    tolerance = 100 * result.scenario.tolerance
    ax.axvspan(-tolerance, tolerance, color="0.92", label=f"tolerance, ±{tolerance:g}%")
    ax.axvline(0, color=GREY, linewidth=1)
    for verdict, (colour, marker) in VERDICT_STYLE.items():
        places = [i for i, (_, row) in enumerate(rows) if row["verdict"] == verdict]
        if places:
            mean, low, high = (_off(rows, places, k) for k in ("measured", "ci_low", "ci_high"))
            ax.hlines(places, low, high, color=colour)
            ax.plot(mean, places, marker, color=colour, label=verdict)
    exact = [i for i, (_, row) in enumerate(rows) if row["exact"] is not None]
    if exact:
        label = "exact for the run's phases"
        ax.plot(_off(rows, exact, "exact"), exact, "|", color="black", markersize=13, label=label)
    for i, (_, row) in enumerate(rows if len(rows) <= MOST_NAMED_PATHS else ()):
        values = f"{words.rate(row['measured'])} / {words.rate(row['predicted'])} per s"
        ax.annotate(values, (1.02, i), xycoords=("axes fraction", "data"), va="center")
    label = "measured − predicted, % of predicted (95% interval)"
    if absent := len(result.path_rows) - len(rows):
        label += f"\nNot shown: {words.counted(absent, 'path')} with no prediction to judge"
    ax.set_xlabel(label)
    ax.set_title(f"Measured against predicted throughput: {result.judgement}", pad=28)
    ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=5, frameon=False, fontsize=9)
    return ax


def _plot_measured(result: Result, ax: Any) -> Any:
    ax = _by_path(ax, [path.name for path in result.plan.path_plans])
    mean, low, high = (
        np.array([row[key] for row in result.path_rows], float)
        for key in ("measured", "ci_low", "ci_high")
    )
    ax.hlines(range(len(mean)), low, high, color=GREY)
    ax.plot(mean, range(len(mean)), "o", color=GREY)
    if len(mean) and 0 < 30 * mean.min() < mean.max():
        ax.set_xscale("log")
    else:
        ax.set_xlim(left=0)
    ax.set_xlabel("pairs a second (95% interval)")
    ax.set_title("Measured throughput: no path has a prediction to judge")
    return ax


def plot_measures(result: Result, ax: Any = None) -> Any:
    """Each path's goodput or key, mean fidelity and share of time up, with their 95% intervals.

    ``ax`` is three axes. Returns the figure.
    """
    rows = result.path_rows
    if ax is None:
        import matplotlib.pyplot as plt

        size = 10, 2 + 0.3 * min(len(rows), MOST_NAMED_PATHS)
        _, ax = plt.subplots(1, 3, figsize=size, sharey=True, layout="constrained")
    _by_path(ax[0], [words.path_name(row) for row in rows])
    names = aim_of(result.scenario).name, "mean_fidelity", "availability"
    for panel, name in zip(ax, names, strict=True):
        measure = MEASURES[name]
        mean, low, high = (np.array([r.get(key) for r in rows], float) for key in measure.fields)
        axes(panel).hlines(range(len(rows)), low, high, color=PALETTE[0])
        panel.plot(mean, range(len(rows)), "o", color=PALETTE[0], markersize=4)
        panel.set_xlabel(
            "share of time up" if measure.shown_as == "share" else words.heading(measure)
        )
        panel.ticklabel_format(axis="x", useOffset=False)
        panel.locator_params(axis="x", nbins=4)
    ax[0].figure.suptitle("What each path measured, with 95% intervals")
    return ax[0].figure


def _by_path(ax: Any, names: list[str]) -> Any:
    """Axes with a row for each path, the first at the top."""
    ax = axes(ax, (9, 2.2 + 0.3 * min(len(names), MOST_NAMED_PATHS)))
    if len(names) <= MOST_NAMED_PATHS:
        ax.set_yticks(range(len(names)), [text(name) for name in names])
    else:
        ax.set_ylabel("path")
    ax.set_ylim(max(len(names), 1) - 0.4, -0.6)
    return ax


def _off(rows: list[tuple[str, dict[str, Any]]], places: list[int], key: str) -> Any:
    values = np.array([(rows[i][1][key], rows[i][1]["predicted"]) for i in places], float)
    return 100 * (values[:, 0] / values[:, 1] - 1)


def plot_timeline(
    result: Result,
    path: int | None = None,
    ax: Any = None,
    *,
    since: float | None = None,
    until: float | None = None,
) -> Any:
    """One path in the first replication: link fidelities, calibrations and deliveries.

    By default it shows a path of several links, if there is one, for a few of its cycles. If
    requests or events change things, it shows the whole run, or as much as can be read, around the
    first failure if there is one. ``since`` and ``until`` choose the seconds. The links of every
    route taken are drawn.
    """
    timeline, plan = result.timeline, result.plan
    if timeline is None:
        raise InputError("this run has no timeline; use simulate(scenario, timeline=True)")
    served = [i for i, each in enumerate(plan.path_plans) if each.served]
    if path is None and served:
        used = timeline.paths["path"]
        path = max(served, key=lambda i: min(len(plan.path_plans[i].links), _ENOUGH_LINKS))
        path = int(used.iloc[0]) if result.epoch_count not in (None, 1) and len(used) else path
    if path is None or path not in served:
        raise InputError(f"there is no such served path to draw; the served paths are {served}")
    chosen = plan.path_plans[path]
    periods = [cycle.period for cycle in chosen.cycles if cycle.repeats] or [timeline.end]
    few_cycles = min(3 * max(periods), 12 * min(periods))
    if len(chosen.cycles) > len(chosen.links):  # long enough for the rarest routine, if legible
        few_cycles = max(few_cycles, min(1.2 * max(periods), 30 * min(periods)))
    eventful = result.epoch_count not in (None, 1) or chosen.demand.is_request
    since, until = duration_as_seconds(since), duration_as_seconds(until)
    begin = since or 0.0
    end = min(timeline.end, until or (timeline.end if eventful else begin + few_cycles))
    if not 0 <= begin < end:
        raise InputError(f"there is nothing to draw from {begin:g} s to {end:g} s")
    cycles = list(chosen.cycles)
    for route in dict.fromkeys(timeline.paths.query("path == @path and start < @end")["route"]):
        if route != chosen.route:
            cycles += [plan.cycles[i] for i in plan.system.along(route)]
    cycles = list({id(cycle): cycle for cycle in cycles}.values())

    ax = axes(ax, (10, 4.8))
    numbers = {id(cycle): i for i, cycle in enumerate(plan.cycles)}
    place = {cycle.link: numbers[id(cycle)] for cycle in cycles}
    segments = lane_states(timeline.links)
    segments = segments[segments["link"].isin(place.values())]
    segments = stopped_by_routines(
        segments, [x.link.ends for x in plan.cycles], len(plan.link_rows)
    )
    if eventful and since is None and until is None:
        begin, end = _legible(segments, timeline.paths.query("path == @path")["start"], end)
    segments = segments.query("start < @end and end > @begin")
    lanes = []
    traced = [part for part in place if part.node or not part.routine]
    few, colour = len(traced) <= len(PALETTE), PALETTE[0]
    named = few or (any(x.routine for x in place) and len(place) <= _MOST_NAMED_LANES)
    every = "each link, and node's routine" if any(part.node for part in place) else "each link"
    for part, name in lane_order(list(place)):
        own = segments[segments["link"] == place[part]]
        up = own[own["state"] == "active"]
        if part not in traced:  # its link's curve counts it, and lends it a colour
            lanes.append((f"{text(name, 24)} runs" if named else "", colour, own, "calibrating"))
            continue
        number = traced.index(part)
        colour = PALETTE[number] if few else PALETTE[0]
        gap = np.full((len(up), 1), np.nan)
        times = np.linspace(up["start"].to_numpy(), up["end"].to_numpy(), len(FIDELITY_COLUMNS))
        fidelity = np.hstack([up[list(FIDELITY_COLUMNS)], gap])
        label = text(part.name, 36) if few else every if number == 0 else None
        ax.plot(np.hstack([times.T, gap]).ravel(), fidelity.ravel(), color=colour, label=label)
        lit, state = ("runs", "calibrating") if part.routine else ("up", "active")
        lanes.append((f"{text(name, 24)} {lit}" if named else "", colour, own, state))
    _shade_pauses(ax, segments)

    pairs = timeline.deliveries.query("path == @path and @begin <= time < @end")
    marks = _evenly(pairs)
    label = "delivered pairs (a sample)" if pairs["pairs"].sum() > len(marks) else "delivered pairs"
    ax.plot(marks["time"], marks["fidelity"], ".", color="black", markersize=3.5, label=label)
    if chosen.demand.min_fidelity:
        ax.axhline(chosen.demand.min_fidelity, color=GREY, linestyle="--", label="threshold")
    _draw_lanes(ax, lanes)
    ax.set(xlim=(begin, end), ylabel="fidelity of a new pair")
    time_axis(ax, "time", end, begin)
    ax.set_title(f"{text(chosen.name)}, first replication")
    ax.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False, fontsize=9)
    return ax


def _shade_pauses(ax: Any, segments: Any) -> None:
    """One shade wherever any link pauses, however many do, and another wherever one probes."""
    probing = segments["state"] == "probing"
    pauses = segments[segments["state"].isin(["calibrating", "waiting"])]
    waits = (pauses["state"] == "waiting").any()
    for spans, colour, label in (
        (segments[probing], PURPLE, "a link probes"),
        (pauses, "0.9", "a link calibrates or waits" if waits else "a link calibrates"),
    ):
        _fill(ax, spans, 0, 1, colour, transform=ax.get_xaxis_transform(), zorder=0, label=label)


def _draw_lanes(ax: Any, lanes: list[tuple[str, Any, Any, str]]) -> None:
    """Under the curves, a lane for each link or routine. Each is its name, its colour, its
    segments and the state in which it has that colour. It is black while failed."""
    low, high = ax.get_ylim()
    ticks = [tick for tick in ax.get_yticks() if low <= tick <= high]
    pitch = (high - low) * min(0.08, (0.8 if lanes[0][0] else 0.5) / len(lanes))
    middles = low - pitch * (np.arange(len(lanes)) + 1)
    label: str | None = "a link has failed"
    for middle, (_, colour, own, state) in zip(middles, lanes, strict=True):
        lane = (middle - 0.35 * pitch, middle + 0.35 * pitch)
        _fill(ax, own[own["state"] == state], *lane, colour)
        if len(failed := own[own["state"] == "failed"]):
            _fill(ax, failed, *lane, "black", label=label)
            label = None
    ax.axhline(low - 0.3 * pitch, color=GREY, linewidth=0.8)
    ax.set_yticks(ticks)
    if lanes[0][0]:
        ax.set_yticks(middles, [name for name, *_ in lanes], minor=True)
    else:
        routines = ",\neach routine runs" * any(state != "active" for *_, state in lanes)
        ax.set_yticks([middles.mean()], [f"each link up{routines}"], minor=True)
    ax.tick_params(axis="y", which="minor", length=0, labelsize=9)
    ax.set_ylim(middles[-1] - 0.7 * pitch, high)


def _fill(ax: Any, segments: Any, low: float, high: float, colour: Any, **style: Any) -> None:
    """Fill the time that the segments cover. They are one shape, with no edge and not snapped to
    pixels, so that each pixel's tone is its share of that time at any zoom."""
    from matplotlib.patches import PathPatch
    from matplotlib.path import Path

    if not len(segments):
        return
    start, end = segments.sort_values("start")[["start", "end"]].to_numpy().T
    end = np.maximum.accumulate(end)
    gaps = start[1:] > end[:-1]
    start, end = start[np.append(True, gaps)], end[np.append(gaps, True)]
    times = np.column_stack([start, start, end, end])
    corners = np.dstack([times, np.broadcast_to([low, high, high, low], times.shape)])
    shape = Path.make_compound_path_from_polys(corners)
    ax.add_artist(PathPatch(shape, facecolor=colour, linewidth=0, snap=False, **style))


def _evenly(pairs: Any) -> Any:
    """Rows that each stand for about as many pairs, so that their density is the rate."""
    sizes = np.sort(pairs["pairs"].to_numpy())
    if not len(sizes):
        return pairs
    usual = sizes[sizes.cumsum().searchsorted(sizes.sum() / 2)]
    steps = pairs["pairs"].cumsum().to_numpy() // max(sizes.sum() / MOST_MARKS, usual)
    return pairs[np.diff(steps, prepend=0) > 0]


def _legible(segments: Any, served: Any, end: float) -> tuple[float, float]:
    """A stretch with few enough calibrations to tell apart."""
    pauses = np.unique(segments.query("state == 'calibrating'")["start"])
    if len(pauses) <= MOST_CALIBRATIONS:
        return 0.0, end
    failures = segments.query("state == 'failed'")["start"]
    focus = failures.min() if len(failures) else served.min() if len(served) else 0.0
    before = MOST_CALIBRATIONS // 2 if len(failures) else 1
    first = int(np.clip(pauses.searchsorted(focus) - before, 0, len(pauses) - MOST_CALIBRATIONS))
    edges = [0.0, *pauses.tolist(), end]
    return edges[first], edges[first + MOST_CALIBRATIONS + 1]
