"""The paper's protocol: every link generates, and every node swaps, in the same attempt."""

from __future__ import annotations

from collections.abc import Sequence

import simpy

from qcalsim.errors import InputError
from qcalsim.physics.cycle import Cycle
from qcalsim.physics.link import Link
from qcalsim.protocols.base import DeliveryProtocol
from qcalsim.protocols.engines.attempt import AttemptEngine
from qcalsim.protocols.engines.window import WindowEngine
from qcalsim.protocols.model import ProtocolModel
from qcalsim.scenario.protocol import Protocol
from qcalsim.scenario.scenario import Scenario
from qcalsim.scenario.system import System
from qcalsim.simulation.flow import Engine, Flow


class Coincident(DeliveryProtocol):
    counts_pairs_for_requests = shares_links = True
    longest_batch = None

    def engine(self, scenario: Scenario) -> Engine:
        return WindowEngine(scenario)

    def reference_engine(
        self, scenario: Scenario, env: simpy.Environment, flows: Sequence[Flow]
    ) -> Engine:
        return AttemptEngine(scenario, env, flows)

    @classmethod
    def check_keys(cls, keys: Protocol) -> None:
        """Refuse a key for memories with no `kind`: this default protocol is then likely a slip."""
        given = [key for key, value in keys.given().items() if key != "kind" and value is not False]
        if given and "kind" not in keys.model_fields_set:
            raise InputError(
                'needs a protocol with memory; set kind = "swap-asap" or "nested"', (given[0],)
            )

    def model(self) -> ProtocolModel:
        return _ProductFormula()


class _ProductFormula(ProtocolModel):
    is_coincident = True
    why_keys_unused = "the coincident protocol stores nothing"

    def events_per_slot(self, scenario: Scenario, chances: Sequence[float]) -> float:
        return 0.0  # it draws whole windows at once

    def has_formula(self, scenario: Scenario, links: Sequence[Link]) -> bool:
        return True

    def product_is_exact(self, system: System, cycles: Sequence[Cycle]) -> bool:
        return True
