"""What the delivery protocol means for a plan."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

from qcalsim.physics.link import Link
from qcalsim.physics.werner import allowed_loss, to_fidelity
from qcalsim.planning.plan import Cycle, PathPlan
from qcalsim.scenario.protocol import levels
from qcalsim.scenario.scenario import Scenario
from qcalsim.theory.product import coincident_rate
from qcalsim.theory.waiting import Waiting, waiting

_LARGEST_SHORTFALL = 0.1  # of a run's pairs; past it the run is too short for the renewal theorem
_NEGLIGIBLE = 0.05  # of the tolerance


@dataclass(frozen=True)
class Terms:
    """A path's figures before any drift or calibration."""

    rate: float
    """Pairs a second with every link always active. With memory it may be a rough estimate."""
    werner: float
    """The Werner parameter that fresh links are sure to deliver. Storage is set aside if a
    cut-off bounds it."""


def path_terms(scenario: Scenario, links: Sequence[Link]) -> Terms:
    werner = fresh_werner(scenario, links)
    if not scenario.protocol.stores:
        return Terms(coincident_rate(scenario.attempt_rate, links, scenario.swap.success), werner)
    loss = storage_loss(scenario, len(links))
    allowance = loss if loss < math.inf else 0.0
    rate = scenario.attempt_rate * _waiting(scenario, links).rate
    return Terms(rate, werner * math.exp(-allowance))


def storage_loss(scenario: Scenario, links: int) -> float:
    """The most that storage takes from ``ln(werner)``; infinite for decay with no cut-off."""
    decay = scenario.protocol.decay(scenario.attempt_rate)
    return decay * scenario.protocol.worst_storage(links) if decay else 0.0


def storage_reason(scenario: Scenario, links: Sequence[Link], threshold: float) -> str:
    """Why a path that delivers good pairs has no guarantee, and the cut-off that would give one."""
    fresh, loss = fresh_werner(scenario, links), storage_loss(scenario, len(links))
    protocol = scenario.protocol.model_copy(update={"cutoff_slots": 1})
    each = protocol.decay(scenario.attempt_rate) * protocol.worst_storage(len(links))
    longest = max(math.ceil(allowed_loss(fresh, threshold) / each) - 1, 0)
    return (
        f"fresh links give fidelity {to_fidelity(fresh):.6g}, but storage up to the cut-off can "
        f"lower that to {to_fidelity(fresh * math.exp(-loss)):.6g}, so some pairs may miss its "
        f"{threshold:g}; for a guarantee, set protocol.cutoff_slots to {longest} or less"
    )


@dataclass(frozen=True)
class Prediction:
    throughput: float | None
    """None where no theory gives it."""
    approximate: bool = False
    guaranteed: bool = True
    """Whether any fidelity can be promised."""


def predict(
    scenario: Scenario,
    cycles: Sequence[Cycle],
    rate: float,
    availability: float,
    measured: bool = False,
) -> Prediction:
    """A path's long-run throughput under calibration, from its ``Terms.rate`` or a ``measured``
    one."""
    if not scenario.protocol.worst_storage(len(cycles)):
        return Prediction(rate * availability, scenario.schedule.mode == "triggered")
    guaranteed = storage_loss(scenario, len(cycles)) < math.inf
    if not all(cycle.activation_time for cycle in cycles):
        return Prediction(0.0, guaranteed=guaranteed)
    if not measured and not has_rate_formula(scenario, [cycle.link for cycle in cycles]):
        return Prediction(None, True, guaranteed)
    return Prediction(rate * availability, not _only_paused(scenario, cycles), guaranteed)


def has_rate_formula(scenario: Scenario, links: Sequence[Link]) -> bool:
    """Whether ``Terms.rate`` is exact for these links, and not a rough estimate."""
    return not scenario.protocol.stores or _waiting(scenario, links).exact


def finite_run_share(scenario: Scenario, path: PathPlan, seconds: float) -> float | None:
    """The share of its long-run throughput that a path delivers in ``seconds`` from empty.

    A run ends on an unfinished delivery, which counts for nothing. The share is 1 where that is
    far inside the tolerance. Where the time is too short for the renewal theorem, it comes from
    the path's measured waits, and is None if there are none.
    """
    if not (scenario.protocol.stores and path.throughput and seconds > 0):
        return 1.0
    slots = seconds * scenario.attempt_rate * (path.availability or 1.0)
    links, measured = [cycle.link for cycle in path.cycles], path.measured_rate
    lag = measured.lag if measured else _waiting(scenario, links).lag
    if lag / slots > _LARGEST_SHORTFALL:
        return measured.share_within(slots) if measured else None
    return 1 - lag / slots if lag / slots > _NEGLIGIBLE * scenario.tolerance else 1.0


def protocol_notes(scenario: Scenario, paths: Sequence[PathPlan]) -> list[str]:
    """What a reader of the plan should know about the protocol."""
    protocol, served = scenario.protocol, [path for path in paths if path.served]
    if not protocol.stores:
        return []
    longest = max((len(path.route) - 1 for path in paths if path.route), default=1)
    notes = []
    if protocol.cutoff_slots is None and longest > 1:
        notes.append(
            "With no cut-off a pair can decay in memory for any time, so there is no guarantee "
            "that pairs meet a threshold. Set protocol.cutoff_slots for one."
            if protocol.coherence_time
            else "Memories are perfect here. Once protocol.coherence_time is set, or if the plan "
            "changes during a run, there is no guarantee of fidelity without a cut-off."
        )
    if isinstance(protocol.cutoff_slots, tuple) and len(protocol.cutoff_slots) > levels(longest):
        notes.append(
            f"No path uses more than the first {levels(longest)} of protocol.cutoff_slots."
        )
    if any(path.approximate and protocol.worst_storage(len(path.cycles)) for path in served):
        notes.append(
            "Under calibration, the uncalibrated rate times the share of time with every link "
            "active is only an approximation for repeaters with memory, since stored pairs carry "
            "over. A verdict on it says whether the approximation holds here; the measurement "
            "stands either way."
        )
    if any(path.throughput is None for path in served):
        notes.append(
            "No formula gives the rate of more than two links with a cut-off or with swaps that "
            "fail, so the plan has no prediction for such a path. A run measures that rate "
            "without calibration first, and predicts from it."
        )
    if measured := [path for path in served if path.measured_rate]:
        errors = [path.measured_rate.relative_error() for path in measured if path.measured_rate]
        found = f"to within {max(errors):.1%}" if max(errors) < 1 else "but gave too few pairs"
        which = measured[0].name + (f" and {len(measured) - 1:,} more" if measured[1:] else "")
        notes.append(
            f"For {which}, the rate without calibration comes from no formula. It was measured in "
            f"a separate run with other random streams, {found}, and the verdict allows for that."
        )
    shares = [finite_run_share(scenario, path, scenario.duration) for path in served]
    if None in shares:
        notes.append(
            "A replication is too short for some chains to fill, so it delivers less than their "
            "long-run rate. Use a duration of many waiting times."
        )
    elif (lowest := min(filter(None, shares), default=1.0)) < 1:
        notes.append(
            "A replication starts with empty memories and ends on an unfinished delivery. That "
            f"costs up to {1 - lowest:.2%} of the long-run rate, which a run's prediction allows "
            "for."
        )
    return notes


def fresh_werner(scenario: Scenario, links: Sequence[Link]) -> float:
    """The Werner parameter that just-calibrated links deliver, with no time in memory."""
    return math.prod(link.curve.fresh for link in links) * scenario.swap.quality ** (len(links) - 1)


def _waiting(scenario: Scenario, links: Sequence[Link]) -> Waiting:
    return waiting(scenario.protocol, [link.success for link in links], scenario.swap.success)


def _only_paused(scenario: Scenario, cycles: Sequence[Cycle]) -> bool:
    """Whether calibration does no more than stop the whole chain's clock."""
    if scenario.schedule.mode in ("triggered", "recorded"):  # their cycles are only summaries
        return False
    if not any(cycle.repeats and cycle.calibration_time for cycle in cycles):
        return not (scenario.protocol.drop_on_calibration and any(c.repeats for c in cycles))
    if scenario.protocol.cutoff_slots is not None or scenario.protocol.drop_on_calibration:
        return False
    first = cycles[0]
    in_step = not first.clock.error if first.clock else first.offset is not None
    timetables = {(c.activation_time, c.calibration_time, c.offset, c.clock) for c in cycles}
    return in_step and len(timetables) == 1 and not any(c.link.calibration_spread for c in cycles)
