"""`hindsight`: the most goodput that any timetable could have had from a replayed log."""

from __future__ import annotations

import math
from dataclasses import dataclass

from qcalsim.basics.plain_data import Row
from qcalsim.errors import InputError
from qcalsim.physics.trace import ReplayedFibre
from qcalsim.physics.werner import to_werner
from qcalsim.planning.plan import PathPlan, Plan
from qcalsim.scenario.events import DriftChange
from qcalsim.scenario.system import System

HINDSIGHT = "hindsight"
_USUAL_GRID = 1.0  # seconds
_MOST_POINTS = 400_000


@dataclass(frozen=True)
class Hindsight:
    """A bound that cannot be run: it knows the log's future, and needs no probes."""

    grid: float
    """Calibrations begin only at multiples of these seconds."""
    paths: list[Row]
    exact: bool
    """Whether some timetable reaches it, as on a single link."""

    @property
    def goodput(self) -> float:
        return math.fsum(path["goodput"] for path in self.paths)

    @property
    def note(self) -> str:
        what = "the best timetable for this very log" if self.exact else "a proved bound"
        how = "" if self.exact else " Each path loses at least what its worst link would alone."
        return (
            f"hindsight is {what}, for links that start fresh and begin calibrations at multiples "
            f"of {self.grid:g} s. It knows the future, so it cannot be run.{how}"
        )


def replays_a_log(system: System) -> bool:
    return any(isinstance(link.fibre, ReplayedFibre) for link in system.links)


def hindsight(plan: Plan) -> Hindsight:
    """On the plan's routes.

    A path is good only while each of its links is up, and good enough with all the others at their
    best. So it loses at least what the best timetable of any one of its links loses.
    """
    from qcalsim.theory.hindsight import best_timetable

    system, duration = plan.system, plan.system.scenario.duration
    system.refuse_routines("hindsight")
    _check(system)
    grid, rows = _grid(system), []
    served = [path for path in plan.path_plans if path.served]
    for path in served:
        lost, calibrations = 0.0, 0
        for cycle in path.cycles if path.demand.min_fidelity else ():
            link, fibre = cycle.link, cycle.link.fibre
            if isinstance(fibre, ReplayedFibre):
                states = fibre.states(duration)
                overlap = fibre.overlap_for(_least_factor(system, path))
                best = best_timetable(states, duration, overlap, link.calibration_time, grid)
                lost, calibrations = max((lost, calibrations), (best.lost, len(best.calibrations)))
        rows.append(
            {
                "source": path.demand.source,
                "destination": path.demand.destination,
                "goodput": path.rate * (1 - lost / duration),
                "lost": lost / duration,
                "calibrations": calibrations if len(path.cycles) == 1 else None,
            }
        )
    links = [cycle.link.ends for path in served for cycle in path.cycles]
    apart = len(links) == len(served) == len(set(links))
    return Hindsight(grid, rows, apart and not system.events)


def _least_factor(system: System, path: PathPlan) -> float:
    """On one link's best Werner parameter, for the path to be good."""
    best = system.scenario.swap.quality ** (len(path.cycles) - 1)
    best *= math.prod(to_werner(cycle.link.curve.best) for cycle in path.cycles)
    least = to_werner(path.demand.min_fidelity or 0.0) / best
    return least if len(path.cycles) == 1 or least > 1 / 9 else -1.0  # two under 0 can make 1/9


def _grid(system: System) -> float:
    """A second, or finer for quick calibrations, as far as the log and the run's length allow."""
    links = [link for link in system.links if link.fibre]
    quickest = min(link.calibration_time or _USUAL_GRID for link in links)
    step = min(link.actual_curve.drift.step or 0.0 for link in links)
    finest = max(min(_USUAL_GRID, quickest), step, system.scenario.duration / _MOST_POINTS)
    return float(f"{finest:.2g}")


def _check(system: System) -> None:
    scenario, keys = system.scenario, system.scenario.calibration
    reasons = {
        'a link with a drift of model = "trace"': not replays_a_log(system),
        "the coincident protocol": not system.protocol_model.is_coincident,
        "demands that stay for the whole run": system.has_requests,
        "calibrations that take a fixed time and restore the best fidelity": keys.target
        or keys.timeout
        or any(link.calibration_spread for link in system.links),
        "links that keep their drift and their routes": any(
            isinstance(event, DriftChange) or getattr(event, "reroute", False)
            for event in scenario.events
        ),
    }
    for needed, missing in reasons.items():
        if missing:
            raise InputError(f"{HINDSIGHT} needs {needed}")
