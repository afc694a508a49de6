"""The protocols in which nodes store pairs while they wait for the rest of the path."""

from __future__ import annotations

import copy
from collections.abc import Callable, Sequence

import simpy

from qcalsim.errors import InputError
from qcalsim.physics.link import LIGHT_IN_FIBRE, Link
from qcalsim.planning.sharing import Turns
from qcalsim.protocols.base import DeliveryProtocol
from qcalsim.protocols.engines.stepping import SteppingEngine
from qcalsim.protocols.general_model import GeneralModel
from qcalsim.protocols.memory_sharing import share_memories
from qcalsim.protocols.slotted_model import SlottedModel
from qcalsim.scenario.protocol import Protocol
from qcalsim.scenario.scenario import Scenario
from qcalsim.scenario.system import System
from qcalsim.simulation.flow import Engine, Flow
from qcalsim.simulation.quota import Quota


class Repeaters(DeliveryProtocol):
    """Repeaters run on the quicker slotted engine, unless the scenario needs the general one."""

    counts_pairs_for_requests = shares_links = True
    longest_batch = None
    swaps_in_halves: bool
    """Whether a node waits for both halves of its segment, or swaps as soon as it can."""
    _general: GeneralModel | None = None

    def suited_to(self, scenario: Scenario) -> DeliveryProtocol:
        keys = scenario.protocol
        heralds_or_multiplexes = any(
            x.heralding not in (None, "none") or (x.memories or 1) > 1
            for x in (scenario.link, *scenario.links)
        )
        shared = scenario.schedule.sharing == "round-robin"
        counted = any(demand.pairs for demand in scenario.demands)
        non_werner = keys.dephasing_time or any(keys.purify or ())
        suited = copy.copy(self)
        if heralds_or_multiplexes or shared or counted or non_werner or keys.signalling:
            suited._general = GeneralModel(self.swaps_in_halves, keys)
        return suited

    def model(self) -> SlottedModel:
        return self._general or SlottedModel(self.swaps_in_halves)

    def engine(self, scenario: Scenario) -> Engine:
        from qcalsim.protocols.engines.events import EventEngine  # these load numba
        from qcalsim.protocols.engines.skipping import SkippingEngine

        return (EventEngine if self._general else SkippingEngine)(scenario, self.swaps_in_halves)

    def reference_engine(
        self, scenario: Scenario, env: simpy.Environment, flows: Sequence[Flow]
    ) -> Engine:
        return SteppingEngine(scenario, env, flows, self.swaps_in_halves)

    def quota(
        self,
        scenario: Scenario,
        env: simpy.Environment,
        flow: Flow,
        pairs: int,
        filled: Callable[[], None],
        catch_up: Callable[[], object],
    ) -> Quota:
        from qcalsim.protocols.engines.events import EventEngine
        from qcalsim.protocols.engines.foresight import Foresight

        engine = EventEngine(scenario, self.swaps_in_halves)
        return Foresight(env, pairs, filled, flow, engine, catch_up)

    def share(self, scenario: Scenario, paths: Sequence[Sequence[Link]]) -> list[Turns]:
        model = GeneralModel(self.swaps_in_halves, scenario.protocol)
        chains = [model.chain(scenario, links) for links in paths if links]
        shares = iter(share_memories(chains, [model.rough_wait(scenario, x) for x in chains]))
        return [next(shares) if links else Turns() for links in paths]

    def check(self, system: System) -> list[str]:
        if system.scenario.protocol.signalling:
            for link in system.hops:
                if link.settings.length is None:
                    cause = f"needs the length of every link, and link {link.name} has none"
                    raise InputError(cause, ("protocol", "signalling"))
        warnings, attempt_rate = super().check(system), system.scenario.attempt_rate
        longest = max(system.hops, key=_unheralded_length)
        length = _unheralded_length(longest)
        if length and attempt_rate > LIGHT_IN_FIBRE / length * (1 + 1e-9):
            most = float(f"{LIGHT_IN_FIBRE / length:.2g}")
            warnings.append(
                f"attempt_rate is {attempt_rate:,.10g}, but a memory must wait to hear whether its "
                f"attempt succeeded. On link {longest.name} ({length:.4g} km), heralding allows "
                f"about {most:,.10g} attempts a second, so rates are overstated. Set "
                'link.heralding = "midpoint" to make each attempt wait for its herald.'
            )
        return warnings + _default_rate_warning(system)


class SwapAsap(Repeaters):
    """A node swaps as soon as it holds two pairs (Iñesta et al., arXiv:2207.06533)."""

    swaps_in_halves = False

    @classmethod
    def check_keys(cls, keys: Protocol) -> None:
        for key in ("cutoff_slots", "cutoff"):
            if isinstance(getattr(keys, key), tuple):
                raise InputError("swap-asap takes one number; a list is for nested", (key,))
        if any((keys.purify or ())[1:]):
            cause = 'swap-asap purifies single links only; for longer pairs set kind = "nested"'
            raise InputError(cause, ("purify",))


class Nested(Repeaters):
    """Each half of a path is finished before the two are swapped (Li, Coopmans and Elkouss)."""

    swaps_in_halves = True


def _unheralded_length(link: Link) -> float:
    return 0.0 if link.is_heralded else link.settings.length or 0.0


def _default_rate_warning(system: System) -> list[str]:
    """A warning if the default `attempt_rate`, and not light, sets the pace of a heralded link."""
    rate = system.scenario.attempt_rate
    held = [link for link in system.hops if link.is_heralded and link.herald_time * rate < 1]
    if not held or rate != type(system.scenario).model_fields["attempt_rate"].default:
        return []
    link = min(held, key=lambda link: link.herald_time)
    by_light = f"{1 / link.herald_time:,.0f}" if link.herald_time else "any number"
    return [
        f"attempt_rate has its default of {rate:,.0f} a second, which limits each memory. On link "
        f"{link.name}, heralding alone would allow {by_light}, so the default sets the rate and "
        "heralding does not. Set attempt_rate to what your hardware can do."
    ]
