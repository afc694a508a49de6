"""Finding the user's calibration policy."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from qcalsim.errors import InputError
from qcalsim.loading.plugins import import_plugin, plugin_failure
from qcalsim.policies.polled import DemandView, LinkView, Policy
from qcalsim.scenario.scenario import Scenario

_KEY = ("policy", "plugin")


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
            raise plugin_failure(self.name, _KEY, error) from None


def find_policy(scenario: Scenario, given: Policy | None, allowed: bool) -> Policy | None:
    """``given``, or else an instance of the class that the scenario names."""
    if scenario.policy is None:
        return None
    name, policy = scenario.policy.plugin, given
    if policy is None:
        if not name or ":" not in name:
            raise InputError('must name your policy, as "package.module:Class"', _KEY)
        policy = import_plugin(name, _KEY, allowed, scenario._origin.folder)()
    if isinstance(policy, type) or not callable(getattr(policy, "decide", None)):
        raise InputError("a policy is an object with a method decide(time, links, demands)", _KEY)
    return _Guarded(name, policy) if name and given is None else policy
