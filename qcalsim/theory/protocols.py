"""What the delivery protocol means for a plan."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

from qcalsim.model.link import Link
from qcalsim.model.plan import Cycle, PathPlan
from qcalsim.model.scenario import Scenario
from qcalsim.theory.product import coincident_rate


@dataclass(frozen=True)
class Terms:
    """A path's figures before any drift or calibration."""

    rate: float
    """Pairs a second with every link always active."""
    werner: float
    """The Werner parameter that fresh links are sure to deliver."""


def path_terms(scenario: Scenario, links: Sequence[Link]) -> Terms:
    swap = scenario.swap
    werner = math.prod(link.curve.fresh for link in links) * swap.quality ** (len(links) - 1)
    return Terms(coincident_rate(scenario.attempt_rate, links, swap.success), werner)


@dataclass(frozen=True)
class Prediction:
    throughput: float | None
    """None where no theory gives it."""
    approximate: bool = False


def predict(
    scenario: Scenario, cycles: Sequence[Cycle], rate: float, availability: float
) -> Prediction:
    """A path's throughput under calibration, from its ``Terms.rate``."""
    return Prediction(rate * availability)


def protocol_notes(scenario: Scenario, paths: Sequence[PathPlan]) -> list[str]:
    """What a reader of the plan should know about the protocol."""
    return []
