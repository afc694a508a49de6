"""One day of a run in one picture: how the fibre moved, what the links did, and what was lost."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np

from qcalsim.analysis.link_lanes import lane_states, stopped_by_routines
from qcalsim.analysis.result import Result
from qcalsim.analysis.time_lost import CAUSES
from qcalsim.basics.arrays import Floats
from qcalsim.basics.fields import duration_as_seconds
from qcalsim.basics.plain_data import Row
from qcalsim.basics.streams import Streams
from qcalsim.basics.wall_clock import DAY
from qcalsim.display.cycle_rows import name_of, place_of
from qcalsim.display.plots.figures import BLUE, GREY, ORANGE, SKY, VERMILION, axes, text
from qcalsim.errors import InputError
from qcalsim.physics.compensator import error_angle
from qcalsim.physics.link import Link
from qcalsim.physics.trace import evenly_spread
from qcalsim.physics.werner import ROUNDING
from qcalsim.scenario.scenario import Scenario

_BINS = 48
_MOST_LINKS = 12
_LINES = ("solid", "dashed", "dotted", "dashdot")
_COLOURS: dict[str, str] = dict(zip(CAUSES, (ORANGE, BLUE, SKY, "black", VERMILION), strict=True))
_LAG = 60.0  # seconds over which the fibre's turn is measured


def plot_day(result: Result, path: int | None = None, ax: Any = None, *, since: float = 0.0) -> Any:
    """One path in the first replication, for a day from ``since`` seconds: its fibres' pace, its
    probes and calibrations, and where time was lost. ``ax`` is three axes, or four to show each
    link's part in the whole run's lost time too. Returns the figure."""
    import matplotlib.pyplot as plt

    timeline, plan, scenario = result.timeline, result.plan, result.scenario
    served = [i for i, each in enumerate(plan.path_plans) if each.served]
    since = duration_as_seconds(since)
    if timeline is None or not since < timeline.end:
        raise InputError("this run has no timeline then; use simulate(scenario, timeline=True)")
    if (path := served[0] if path is None and served else path) not in served or path is None:
        raise InputError(f"there is no such served path to draw; the served paths are {served}")
    chosen = plan.path_plans[path]
    edges = np.linspace(since, min(since + DAY, timeline.end), _BINS + 1)
    hours, width = (
        (scenario.wall_clock.time_of_day(since) + edges - since) / 3600,
        edges[1] - edges[0],
    )
    if ax is None:
        heights = [1, 1, 1, 0.15 + 0.14 * min(len(chosen.cycles), _MOST_LINKS)]
        _, ax = plt.subplots(4, figsize=(8, 8.5), height_ratios=heights, layout="constrained")
        for panel in ax[:2]:
            panel.sharex(ax[2])
            panel.tick_params(labelbottom=False)
    top, middle, bottom, *by_link = map(axes, ax)
    if by_link:
        hourly = {
            name_of(link): link["calibrations"] * 3600 / scenario.duration
            for link in (*result.link_rows, *result.routine_rows)
        }
        _draw_by_link(by_link[0], result.path_rows[path].get("time_lost") or (), hourly)

    paces = {cycle.link: _turned(cycle.link, scenario, edges) for cycle in chosen.cycles}
    if result.routine_rows:  # a link may leave all its drift to its routines
        paces = {part: pace for part, pace in paces.items() if pace.any()} or paces
    _draw_paces(top, list(paces), list(paces.values()), hours)
    top.set_title(f"{text(chosen.name)}, mode {plan.mode}, first replication", fontsize=11)

    places = [i for i, cycle in enumerate(plan.cycles) if any(cycle is c for c in chosen.cycles)]
    segments = lane_states(timeline.links[timeline.links["link"].isin(places)])
    for cause, name in (("probing", "probes"), ("calibrating", "calibrations")):
        if len(starts := segments["start"][segments["state"] == cause]):
            counts = np.histogram(starts, edges)[0] * 3600 / width
            middle.stairs(counts, hours, color=_COLOURS[cause], label=name, linewidth=1.5)
    middle.set(
        ylabel="an hour, over\nall its links" if len(places) > 1 else "an hour", ylim=(0, None)
    )

    links = len(plan.link_rows)
    segments = stopped_by_routines(segments, [cycle.link.ends for cycle in plan.cycles], links)
    down = segments[(segments["state"] != "active") & (segments["link"] < links)]
    causes = down["state"].to_numpy()
    pairs = timeline.deliveries.query("path == @path")
    bad = pairs["pairs"] * (pairs["fidelity"] < (chosen.demand.min_fidelity or 0) - ROUNDING)
    bad, every = (np.histogram(pairs["time"], edges, weights=x)[0] for x in (bad, pairs["pairs"]))
    lost = {cause: _share_of_bins(down, causes == cause, edges) for cause in CAUSES[:-1]}
    lost["below-threshold"] = (1 - sum(lost.values())) * bad / np.maximum(every, 1)
    floor = np.zeros(_BINS)
    for cause, own in lost.items():
        if (share := float(own.mean())) > 1e-9:
            sampled = cause == "below-threshold" and share < 0.1  # the timeline keeps few pairs
            shown = f"about {100 * share:.1g}%" if sampled else f"{share:.2%}"
            style = {"color": _COLOURS[cause], "label": f"{cause.replace('-', ' ')}, {shown}"}
            bottom.stairs(100 * (floor + own), hours, baseline=100 * floor, fill=True, **style)
        floor = floor + own
    bottom.set(ylabel="time lost (%)", xlabel="time of day", xlim=hours[[0, -1]])
    bottom.locator_params(axis="x", steps=[1, 3, 6, 10], nbins=9)
    bottom.xaxis.set_major_formatter(lambda x, _: f"{int(x % 24):02}:{round(x % 1 * 60) % 60:02}")
    for panel in (top, middle, bottom):
        if count := len(panel.get_legend_handles_labels()[0]):
            panel.set_ylim(0, panel.get_ylim()[1] * (1.2 if count <= 3 else 1.4))
            panel.legend(frameon=False, fontsize=9, loc="upper left", ncols=3, borderaxespad=0.1)
    return top.figure


def _draw_paces(ax: Any, links: Sequence[Link], paces: Sequence[Floats], hours: Floats) -> None:
    """A line for each of a few unlike links, and otherwise the links' mean."""
    alike = np.allclose(paces, paces[0])
    if alike or len(links) > len(_LINES):
        ax.stairs(np.mean(paces, axis=0), hours, color=GREY, fill=True)
    else:
        for link, pace, line in zip(links, paces, _LINES, strict=False):
            style = {"color": GREY, "linestyle": line, "linewidth": 1.5}
            ax.stairs(pace, hours, baseline=None, label=text(link.name, 32), **style)
    whose = "the fibre's turn" if alike or len(links) <= len(_LINES) else "the fibres' mean turn"
    if any(link.routine for link in links):
        whose = (
            "drift, as a turn" if alike or len(links) <= len(_LINES) else "mean drift, as a turn"
        )
    ax.set_ylabel(f"{whose}\nin a minute (°)")


def _share_of_bins(down: Any, chosen: Any, edges: Floats) -> Floats:
    """The share of each bin that the ``chosen`` ones of the links' spells ``down`` cost the path. A
    moment when several links are down is split equally among them."""
    if not len(down):
        return np.zeros(len(edges) - 1)
    times = np.concatenate([down["start"], down["end"]])
    order, steps = times.argsort(kind="stable"), np.repeat([1, -1], len(down))
    every, own = (x[order].cumsum()[:-1] for x in (steps, steps * np.tile(chosen, 2)))
    total = np.append(0.0, np.cumsum(np.diff(times[order]) * own / np.maximum(every, 1)))
    return np.diff(np.interp(edges, times[order], total)) / np.diff(edges)


def _draw_by_link(ax: Any, time_lost: Sequence[Row], hourly: dict[str, float]) -> None:
    """A bar for each of the links that cost most, in the colours of the causes. ``hourly`` has
    each link's calibrations an hour."""
    by_link: defaultdict[str, dict[str, float]] = defaultdict(dict)
    counts = {}
    for lost in time_lost:
        name = text(name_of(lost)) if place_of(lost) else "no link"
        by_link[name][lost["cause"]] = 100 * lost["share"]
        if place_of(lost):
            counts[name] = f"{hourly[name_of(lost)]:,.1f} calibrations an hour"
    names = sorted(by_link, key=lambda name: sum(by_link[name].values()))[-_MOST_LINKS:]
    left = np.zeros(len(names))
    for cause, colour in _COLOURS.items():
        shares = [by_link[name].get(cause, 0.0) for name in names]
        ax.barh(range(len(names)), shares, left=left, color=colour)
        left += shares
    for place, name in enumerate(names):
        ax.text(left[place], place, f"  {counts.get(name, '')}", va="center", size=8)
    ax.set_yticks(range(len(names)), names)
    part = "routine" if any(lost.get("routine") for lost in time_lost) else "link"
    ax.set(
        xlabel=f"time lost by {part}, over all replications (%)", xlim=(0, 1.5 * max([*left, 1e-9]))
    )


def _turned(link: Link, scenario: Scenario, edges: Floats) -> Floats:
    """Degrees on the Poincaré sphere in ``_LAG``, as a root mean square in each bin. A fibre gives
    its own motion in the first replication, and a curve its mean at that time of day."""
    if not link.fibre:
        written = link.settings.actual_drift or link.settings.drift
        drift = written if written and written.daily_pace else link.actual_curve.drift
        curves = (
            link.curve_for(drift.at_time_of_day(scenario.wall_clock.time_of_day(t)))
            for t in edges[:-1]
        )
        return np.degrees(error_angle(np.exp([-curve.loss(_LAG) for curve in curves])))  # type: ignore[no-any-return]
    random = Streams(scenario.seed, 0).generator("fibre", *link.stream)
    starts = edges[0] + (edges[-1] - edges[0]) * evenly_spread(100 * _BINS)
    moments = np.array([starts, starts + _LAG])
    states = None
    for times, vectors in link.fibre.motion(random, scenario.wall_clock).forward():
        states = np.empty((*moments.shape, vectors.shape[1])) if states is None else states
        later = moments >= times[0]
        states[later] = vectors[times.searchsorted(moments[later], "right") - 1]
        if times[-1] > moments.max():
            break
    assert states is not None
    angles = np.degrees(np.arccos(np.einsum("ij,ij->i", *states).clip(-1, 1)))
    return np.sqrt((angles.reshape(_BINS, -1) ** 2).mean(axis=1))  # type: ignore[no-any-return]
