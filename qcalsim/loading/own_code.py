"""The user's own allocator, policy, protocol, drift and measures.

Each is either a Python object, or named in the scenario as "package.module:name". Importing one
runs its code, so that must be allowed.
"""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

from qcalsim.analysis.checks import NOT_SERVED
from qcalsim.analysis.measures import MEASURES, Measure
from qcalsim.errors import InputError, Key, shown
from qcalsim.loading.plugins import import_plugin, plugin_failure
from qcalsim.loading.traces import replayed_fibre
from qcalsim.physics.drift import DriftProcess, MeanDrift, PluginDrift
from qcalsim.physics.trace import Trace
from qcalsim.planning.problem import Allocator
from qcalsim.policies.base import CalibrationPolicy
from qcalsim.policies.model import PolicyModel
from qcalsim.policies.polled import DemandView, LinkView, Policy, PolledPolicy
from qcalsim.protocols.base import DeliveryProtocol
from qcalsim.registry import PROTOCOLS, built_in
from qcalsim.scenario.scenario import Scenario

Part = TypeVar("Part")
_POLICY_KEY = ("policy", "plugin")
_OTHER_COLUMNS = (
    "source",
    "destination",
    "route",
    "status",
    "reason",
    "note",
    "min_fidelity",
    "predicted_goodput",
    "goodput_verdict",
)


@dataclass(frozen=True)
class OwnCode:
    """What was given in Python, and what may be done about the names in a scenario."""

    allocator: Allocator | None = None
    policy: CalibrationPolicy | Policy | None = None
    protocol: DeliveryProtocol | None = None
    drift: DriftProcess | None = None
    measures: Sequence[Measure] = ()
    allow_plugins: bool = False
    only_checking: bool = False
    """Whether the scenario is only being checked, so that stand-ins do for what it names."""

    @property
    def from_python(self) -> tuple[str, ...]:
        """The names of the parts that were given as objects."""
        parts = ("allocator", "policy", "protocol", "drift")
        given = tuple(name for name in parts if getattr(self, name) is not None)
        return (*given, "measures") if self.measures else given

    def allocator_for(self, scenario: Scenario, policy: PolicyModel) -> Allocator | None:
        schedule = scenario.schedule
        if not policy.uses_allocator:
            if self.allocator:
                cause = f"an allocator needs uspc, not {schedule.mode}"
                raise InputError(cause, ("schedule", "mode"))
            return None
        if self.allocator or ":" not in schedule.allocator or self.only_checking:
            return self.allocator
        key, folder = ("schedule", "allocator"), scenario._origin.folder
        return import_plugin(schedule.allocator, key, self.allow_plugins, folder)

    def policy_for(self, scenario: Scenario, mode: CalibrationPolicy) -> CalibrationPolicy:
        """A policy that may not be imported gets a stand-in, since a plan can do without it."""
        keys = scenario.policy
        if keys is None:
            return mode
        if not mode.model().keeps_cycles:
            cause = f"cannot be used with {scenario.schedule.mode}, which is a policy itself"
            raise InputError(f'{cause}; set schedule.mode to "uspc"', ("policy",))
        if self.policy is not None:
            return _as_policy(self.policy, ("policy=",))
        if self.only_checking or not self.allow_plugins or ":" not in (keys.plugin or ""):
            return PolledPolicy()
        made = self._make(keys.plugin or "", keys.options, _POLICY_KEY, scenario._origin.folder)
        policy = _as_policy(made, _POLICY_KEY)
        return policy if policy is made else PolledPolicy(_Guarded(keys.plugin or "", made))

    def protocol_for(self, scenario: Scenario) -> DeliveryProtocol:
        keys, key = scenario.protocol, ("protocol", "plugin")
        if self.protocol is not None:
            return _checked(self.protocol, DeliveryProtocol, ("protocol",))
        if keys.plugin is None:
            protocol: DeliveryProtocol = built_in(PROTOCOLS, keys.kind)()
            return protocol
        if self.only_checking:
            return DeliveryProtocol()
        made = self._make(keys.plugin, keys.options, key, scenario._origin.folder)
        return _checked(made, DeliveryProtocol, key)

    def drift_for(
        self, written: MeanDrift | None, key: str, scenario: Scenario
    ) -> MeanDrift | None:
        """What stands for a link's `drift` or `actual_drift`, as ``key`` says."""
        if key == "drift" and self.drift is not None:
            return _checked_drift(self.drift, key)
        if isinstance(written, Trace):
            return replayed_fibre(written, key, scenario)
        if not isinstance(written, PluginDrift) or self.only_checking:
            return written
        return _checked_drift(
            self._make(written.plugin, written.options, (key,), scenario._origin.folder), key
        )

    def measures_for(self, scenario: Scenario) -> tuple[Measure, ...]:
        given = [self.measures] if isinstance(self.measures, Measure) else list(self.measures)
        for i, named in enumerate(() if self.only_checking else scenario.measures or ()):
            given.append(self._make(named, None, ("measures", i), scenario._origin.folder))
        taken = {field for measure in MEASURES.values() for field in measure.fields}
        taken |= {*NOT_SERVED.row(), *_OTHER_COLUMNS}
        for measure in given:
            name = getattr(_checked(measure, Measure, ("measures",)), "name", None)
            if not isinstance(name, str) or not re.fullmatch(r"[a-z][a-z0-9_]*", name):
                cause = f"{type(measure).__name__} needs a name of small letters, digits and _"
                raise InputError(cause, ("measures",))
            if name in taken:
                raise InputError(f"there is a column {name!r} already", ("measures",))
            taken.add(name)
        return tuple(given)

    def _make(self, name: str, options: dict[str, Any] | None, key: Key, folder: Path) -> Any:
        if ":" not in name:
            raise InputError(f'must be written "package.module:Class", not {shown(name)}', key)
        return import_plugin(name, key, self.allow_plugins, folder)(**options or {})


CHECKING = OwnCode(only_checking=True)


def is_policy(method: object) -> bool:
    """Whether a user's method is a policy of either kind, and not an allocator or a name."""
    return isinstance(method, CalibrationPolicy) or hasattr(method, "decide")


def refuse_missing_policy(scenario: Scenario, policy: CalibrationPolicy) -> None:
    """A run cannot do with a stand-in, so say why the policy was not imported."""
    if isinstance(policy, PolledPolicy) and policy.decider is None and scenario.policy:
        if ":" in (name := scenario.policy.plugin or ""):
            import_plugin(name, _POLICY_KEY, False, Path())
        raise InputError('must name your policy, as "package.module:Class"', _POLICY_KEY)


def _checked(given: object, kind: type[Part], key: Key) -> Part:
    if not isinstance(given, kind):
        what = f"the class {given.__name__} itself" if isinstance(given, type) else shown(given)
        raise InputError(
            f"must be an object of a subclass of qcalsim.{kind.__name__}, not {what}", key
        )
    return given


def _checked_drift(given: object, key: str) -> DriftProcess:
    drift = _checked(given, DriftProcess, (key,))
    if drift.step is not None and not (isinstance(drift.step, int | float) and drift.step >= 1e-9):
        raise InputError(f"its step must be seconds above 0, not {shown(drift.step)}", (key,))
    return drift


def _as_policy(given: Any, key: Key) -> CalibrationPolicy:
    if isinstance(given, type):
        raise InputError(f"give an object, as in {given.__name__}(), and not the class", key)
    if isinstance(given, CalibrationPolicy):
        return given
    if not callable(getattr(given, "decide", None)):
        raise InputError(
            "a policy is an object with a method decide(time, links, demands), or of a subclass of "
            "qcalsim.CalibrationPolicy",
            key,
        )
    return PolledPolicy(given)


@dataclass(frozen=True)
class _Guarded:
    """A policy named in a file. Its failures are the file's, so they show no traceback."""

    name: str
    policy: Policy

    def decide(
        self, time: float, links: Sequence[LinkView], demands: Sequence[DemandView]
    ) -> Iterable[LinkView] | None:
        try:
            answer = self.policy.decide(time, links, demands)
            return list(answer) if isinstance(answer, Iterable) else answer
        except (Exception, SystemExit) as error:
            raise plugin_failure(self.name, _POLICY_KEY, error) from None
