"""One day of a run in one picture: how the fibre moved, what the links did, and what was lost."""

from __future__ import annotations

from typing import Any

import numpy as np

from qcalsim.analysis.result import Result
from qcalsim.basics.arrays import Floats
from qcalsim.basics.streams import Streams
from qcalsim.display.plots.figures import BLUE, GREY, ORANGE, VERMILION, axes, text
from qcalsim.errors import InputError
from qcalsim.physics.compensator import error_angle
from qcalsim.physics.daily import DAY
from qcalsim.physics.link import Link
from qcalsim.physics.trace import evenly_spread
from qcalsim.physics.werner import ROUNDING
from qcalsim.scenario.scenario import Scenario

_BINS = 48
_LAG = 60.0  # seconds over which the fibre's turn is measured


def plot_day(result: Result, path: int | None = None, ax: Any = None, *, since: float = 0.0) -> Any:
    """One path in the first replication, for a day from ``since`` seconds: its fibres' pace, its
    probes and calibrations, and where time was lost. ``ax`` is three axes. Returns the figure."""
    import matplotlib.pyplot as plt

    timeline, plan, scenario = result.timeline, result.plan, result.scenario
    served = [i for i, each in enumerate(plan.path_plans) if each.served]
    if timeline is None or not since < timeline.end:
        raise InputError("this run has no timeline then; use simulate(scenario, timeline=True)")
    if (path := served[0] if path is None and served else path) not in served or path is None:
        raise InputError(f"there is no such served path to draw; the served paths are {served}")
    chosen = plan.path_plans[path]
    edges = np.linspace(since, min(since + DAY, timeline.end), _BINS + 1)
    hours, width = (scenario.time_of_day + edges) / 3600, edges[1] - edges[0]
    if ax is None:
        _, ax = plt.subplots(3, sharex=True, figsize=(8, 6.5), layout="constrained")
    top, middle, bottom = map(axes, ax)

    paces = [_turned(cycle.link, scenario, edges) for cycle in chosen.cycles]
    top.stairs(np.mean(paces, axis=0), hours, color=GREY, fill=True)
    top.set_ylabel("the fibre's turn\nin a minute (°)")
    top.set_title(f"{text(chosen.name)}, mode {plan.mode}, first replication", fontsize=11)

    places = [i for i, cycle in enumerate(plan.cycles) if any(cycle is c for c in chosen.cycles)]
    segments = timeline.links[timeline.links["link"].isin(places)]
    spells = {
        state: segments[segments["state"] == state]
        for state in ("waiting", "calibrating", "failed")
    }
    waits = (
        "probes and waits" if plan.system.has_queue or scenario.calibration.failure else "probes"
    )
    for state, label, colour in (("waiting", waits, BLUE), ("calibrating", "calibrations", ORANGE)):
        if len(spells[state]):
            counts = np.histogram(spells[state]["start"], edges)[0] * 3600 / width / len(places)
            middle.stairs(counts, hours, color=colour, label=label, linewidth=1.5)
    middle.set(ylabel="an hour,\non each link", ylim=(0, None))

    pairs = timeline.deliveries.query("path == @path")
    bad = pairs["pairs"] * (pairs["fidelity"] < (chosen.demand.min_fidelity or 0) - ROUNDING)
    bad, every = (np.histogram(pairs["time"], edges, weights=x)[0] for x in (bad, pairs["pairs"]))
    calibrating = _covered(spells["calibrating"], edges)
    waiting = _covered(segments[segments["state"].isin(["calibrating", "waiting"])], edges)
    down = _covered(segments[segments["state"] != "active"], edges)
    below, floor = down + (1 - down) * bad / np.maximum(every, 1), np.zeros(_BINS)
    for level, label, colour in (
        (calibrating, "calibrating", ORANGE),
        (waiting, waits, BLUE),
        (down, "outages", "black"),
        (below, "below threshold", VERMILION),
    ):
        if (share := float(np.mean(level - floor))) > 1e-9:
            # The timeline keeps only a sample of the pairs' fidelities.
            shown = (
                f"about {100 * share:.1g}%" if level is below and share < 0.1 else f"{share:.2%}"
            )
            style = {"color": colour, "label": f"{label}, {shown}", "fill": True}
            bottom.stairs(100 * level, hours, baseline=100 * floor, **style)
        floor = level
    bottom.set(ylabel="time lost (%)", xlabel="time of day", xlim=hours[[0, -1]])
    bottom.locator_params(axis="x", steps=[1, 3, 6, 10], nbins=9)
    bottom.xaxis.set_major_formatter(lambda x, _: f"{int(x % 24):02}:{round(x % 1 * 60) % 60:02}")
    for panel in (middle, bottom):
        if panel.get_legend_handles_labels()[0]:
            panel.legend(frameon=False, fontsize=9, loc="best")
    return top.figure


def _covered(spells: Any, edges: Floats) -> Floats:
    """The share of each bin that lies in at least one of these spells."""
    starts, ends = np.sort(spells["start"].to_numpy()), np.sort(spells["end"].to_numpy())
    starts[1:] = np.maximum(starts[1:], ends[:-1])
    total = np.cumsum(np.column_stack((0 * starts, ends - starts)).ravel())
    times = np.column_stack((starts, ends)).ravel()
    return np.diff(np.interp(edges, times, total)) / np.diff(edges) if len(times) else 0 * edges[1:]


def _turned(link: Link, scenario: Scenario, edges: Floats) -> Floats:
    """Degrees on the Poincaré sphere in ``_LAG``, as a root mean square in each bin. A fibre gives
    its own motion in the first replication, and a curve its mean at that time of day."""
    if not link.fibre:
        written = link.settings.actual_drift or link.settings.drift
        drift = written if written and written.daily_pace else link.actual_curve.drift
        curves = (
            link.curve_for(drift.at_time_of_day(scenario.time_of_day + t)) for t in edges[:-1]
        )
        return np.degrees(error_angle(np.exp([-curve.loss(_LAG) for curve in curves])))  # type: ignore[no-any-return]
    random = Streams(scenario.seed, 0).generator("fibre", *link.ends)
    starts = edges[0] + (edges[-1] - edges[0]) * evenly_spread(100 * _BINS)
    moments = np.array([starts, starts + _LAG])
    states = None
    for times, vectors in link.fibre.motion(random, scenario.time_of_day).forward():
        states = np.empty((*moments.shape, vectors.shape[1])) if states is None else states
        later = moments >= times[0]
        states[later] = vectors[times.searchsorted(moments[later], "right") - 1]
        if times[-1] > moments.max():
            break
    assert states is not None
    angles = np.degrees(np.arccos(np.einsum("ij,ij->i", *states).clip(-1, 1)))
    return np.sqrt((angles.reshape(_BINS, -1) ** 2).mean(axis=1))  # type: ignore[no-any-return]
