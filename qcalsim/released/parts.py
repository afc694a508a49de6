"""The members that policies and protocols had before 0.3, which are now their models'.

Each can still be read or called on the part, and a subclass that overrides one still has its way:
its ``planning_model`` puts the override into the model that qcalsim asks.
"""

from __future__ import annotations

import inspect
from collections.abc import Callable
from functools import wraps
from typing import Any

from qcalsim.policies.model import PolicyModel
from qcalsim.protocols.model import ProtocolModel
from qcalsim.released.overrides import method_of, with_overrides

OF_A_POLICY = (
    "keys why_unused allocate description keeps_cycles calibrates follows_plan watches_fidelity "
    "watches_paths uses_allocator takes_activation_time plan_is_estimate is_script "
    "why_no_calibration why_no_formula steady_state link_settings follows_given_periods "
    "starts_from_gro events_per_second usual_activation probe_interval couples_links"
)
OF_A_PROTOCOL = (
    "longest_time events_per_slot keys why_keys_unused check_path is_coincident has_cutoff "
    "purifies has_two_error_rates rate why_no_formula what_sets_rate starts_afresh "
    "product_is_exact start_up_lag worst_storage longest_storage storage_loss fresh_werner "
    "worst_werner drift_budget how_to_guarantee notes has_formula"
)


class _FromModel:
    def __init__(self, name: str) -> None:
        self._name = name

    def __get__(self, part: Any, kind: type) -> Any:
        return getattr(_model_of(object.__new__(kind) if part is None else part), self._name)


def _forwarding(names: str, model: type) -> Any:
    """A class with each of the model's members of those names."""

    def forwarded(name: str) -> Any:
        @wraps(getattr(model, name))
        def method(self: Any, *arguments: Any, **keywords: Any) -> Any:
            own = with_overrides(_model_of(self), self, " ".join(set(names.split()) - {name}))
            return getattr(own, name)(*arguments, **keywords)

        return method if inspect.isfunction(getattr(model, name)) else _FromModel(name)

    return type("_Forwarding", (), {name: forwarded(name) for name in names.split()})


def _model_of(part: Any) -> Any:
    return method_of(part, "model")()


class _Derived:
    """A property that gives way to a user's attribute of the same name."""

    def __init__(self, value: Callable[[Any], bool]) -> None:
        self._value = value

    def __get__(self, part: Any, kind: type) -> Any:
        return self if part is None else self._value(part)


class OldPolicyMembers(_forwarding(OF_A_POLICY, PolicyModel)):  # type: ignore[misc]
    reviews = _Derived(lambda policy: policy._has_review())
    plans_for_itself = _Derived(lambda policy: policy.planning_model(policy).plans_for_itself)

    def routine(self, link: Any) -> tuple[int, float] | tuple[int, float, float] | None:
        """The released name of ``probe_rule``."""
        return self.probe_rule(link)  # type: ignore[no-any-return]


class OldProtocolMembers(_forwarding(OF_A_PROTOCOL, ProtocolModel)):  # type: ignore[misc]
    pass
