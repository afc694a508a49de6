"""What a path is predicted to deliver, and what is guaranteed, under the system's protocol."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

from qcalsim.physics.cycle import Cycle
from qcalsim.physics.hops import hops_of
from qcalsim.physics.link import Link
from qcalsim.physics.werner import to_fidelity
from qcalsim.planning.plan import PathPlan
from qcalsim.scenario.system import System

_LARGEST_SHORTFALL = 0.1  # a run that loses more of its pairs is too short for renewal theory
_NEGLIGIBLE = 0.05  # a shortfall under this share of the scenario's tolerance is ignored


def why_no_guarantee(system: System, links: Sequence[Link], threshold: float) -> str:
    """Explain how storage alone can take some of a path's pairs below its threshold."""
    protocol, scenario = system.protocol_model, system.scenario
    fresh = protocol.fresh_werner(scenario, links)
    worst = protocol.worst_werner(scenario, links, [0.0] * len(links))
    return (
        f"fresh links give fidelity {to_fidelity(fresh):.6g}, but storage up to the cut-off can "
        f"lower that to {to_fidelity(worst):.6g}, so some pairs may miss its {threshold:g}"
        + protocol.how_to_guarantee(scenario, links, threshold)
    )


@dataclass(frozen=True)
class Prediction:
    throughput: float | None
    """None where no theory gives it."""
    approximate: bool
    guaranteed: bool
    """Whether any fidelity can be promised."""


def predict(
    system: System,
    cycles: Sequence[Cycle],
    rate: float,
    availability: float,
    measured: bool = False,
) -> Prediction:
    """Predict a path's long-run throughput under calibration. ``rate`` is its rate without
    calibration, from the protocol's formula unless it is ``measured``."""
    protocol, scenario = system.protocol_model, system.scenario
    links = hops_of([cycle.link for cycle in cycles])
    guaranteed = protocol.storage_loss(scenario, links) < math.inf
    stores = protocol.longest_storage(scenario, links)
    if stores and not all(cycle.activation_time for cycle in cycles):
        return Prediction(0.0, False, guaranteed)
    if not measured and not protocol.has_formula(scenario, links):
        return Prediction(None, True, guaranteed)
    paused = any(cycle.repeats for cycle in cycles[len(links) :])  # by a routine
    exact = protocol.product_is_exact(system, cycles[: len(links)])
    approximate = not exact or (paused and bool(stores or protocol.purifies))
    return Prediction(rate * availability, approximate, guaranteed)


def finite_run_share(system: System, path: PathPlan, seconds: float) -> float | None:
    """The share of its long-run throughput that a path delivers in ``seconds`` from empty.

    A run ends on an unfinished delivery, which counts for nothing. The share is 1 where that is
    far inside the tolerance. Where the time is too short for the renewal theorem, it comes from
    the path's measured waits, and is None if there are none.
    """
    scenario, measured = system.scenario, path.measured_rate
    if system.protocol_model.is_coincident or not path.throughput or seconds <= 0:
        return 1.0
    slots = seconds * scenario.attempt_rate * (path.availability or 1.0)
    lag = measured.lag if measured else system.protocol_model.start_up_lag(scenario, path.links)
    shortfall = lag / slots
    if shortfall > _LARGEST_SHORTFALL:
        return measured.share_within(slots) if measured else None
    return 1 - shortfall if shortfall > _NEGLIGIBLE * scenario.tolerance else 1.0


def prediction_notes(system: System, paths: Sequence[PathPlan]) -> list[str]:
    """Return the plan's notes on the protocol and its predictions."""
    protocol, scenario = system.protocol_model, system.scenario
    notes, served = protocol.notes(scenario, paths), [path for path in paths if path.served]
    if protocol.is_coincident:
        return notes
    if any(path.throughput is None for path in served):
        notes.append(
            f"{protocol.why_no_formula}, so the plan has no prediction for such a path. A run "
            "measures the rate with calibration off first, and bases its prediction on that."
        )
    if measured := [path for path in served if path.measured_rate]:
        error = max(path.measured_rate.relative_error() for path in measured if path.measured_rate)
        found = f"to within {error:.1%}" if error < 1 else "but gave too few pairs"
        others = f" and {len(measured) - 1:,} more" if len(measured) > 1 else ""
        notes.append(
            f"For {measured[0].name}{others}, the rate without calibration comes from no formula. "
            f"It was measured in a separate run with other random streams, {found}, and the "
            "verdict allows for that."
        )
    shares = [finite_run_share(system, path, scenario.duration) for path in served]
    if None in shares:
        notes.append(
            "A replication is too short for some chains to fill their memories, so it delivers "
            "less than their long-run rate. Use a duration of many times the wait for one pair."
        )
    elif (lowest := min(filter(None, shares), default=1.0)) < 1:
        notes.append(
            "A replication starts with empty memories and ends on an unfinished delivery. That "
            f"costs up to {1 - lowest:.2%} of the long-run rate, which a run's prediction allows "
            "for."
        )
    return notes
