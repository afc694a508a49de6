"""The members that policies and protocols had before 0.3, which are now their models'.

Each can still be read or called on the part, and a subclass that overrides one still has its way:
``policy_model`` and ``protocol_model`` put the override into the model that qcalsim asks.
"""

from __future__ import annotations

import copy
import inspect
from collections.abc import Callable
from functools import partial, wraps
from typing import Any, Self

from qcalsim.errors import InputError
from qcalsim.policies.model import PolicyModel
from qcalsim.protocols.model import ProtocolModel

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
_KINDS: dict[str, Any] = {
    "keys": tuple,
    "longest_time": int | float,
    "why_no_calibration": str | None,
}
"""What a member may be, where its default does not show that."""


class _FromModel:
    def __init__(self, name: str) -> None:
        self._name = name

    def __get__(self, part: Any, kind: type) -> Any:
        return getattr(model_of(object.__new__(kind) if part is None else part), self._name)


def _forwarding(names: str, model: type) -> Any:
    """A class with each of the model's members of those names."""

    def forwarded(name: str) -> Any:
        @wraps(getattr(model, name))
        def method(self: Any, *arguments: Any, **keywords: Any) -> Any:
            own = _adapted(self, " ".join(set(names.split()) - {name}))
            return getattr(own, name)(*arguments, **keywords)

        return method if inspect.isfunction(getattr(model, name)) else _FromModel(name)

    return type("_Forwarding", (), {name: forwarded(name) for name in names.split()})


def _adapted(part: Any, names: str, model: Any = None) -> Any:
    """The part's model, with those of ``names`` that the part overrides."""
    model = copy.copy(model or model_of(part))
    holders = [part, *(kind for kind in type(part).__mro__ if kind.__name__ != "_Forwarding")]
    for name in names.split():
        defined = any(name in getattr(holder, "__dict__", ()) for holder in holders)
        if defined and _overrides(getattr(part, name), getattr(model, name), name):
            setattr(model, name, getattr(part, name))
    return model


def _overrides(own: object, released: object, name: str) -> bool:
    """Whether a part's attribute can stand for the released member of its name. Anything else,
    such as a number called ``rate``, is the user's own."""
    if not callable(released):
        return isinstance(own, _KINDS.get(name) or type(released))
    required = [x for x in inspect.signature(released).parameters.values() if x.default is x.empty]
    try:
        inspect.signature(own).bind(*required)  # type: ignore[arg-type]
    except (TypeError, ValueError):
        return False
    return True


def method_of(part: Any, name: str) -> Any:
    """A part's method, even where the user keeps something else under its name, such as a neural
    network called ``model``."""
    methods = (vars(kind).get(name) for kind in type(part).__mro__)
    return partial(next(filter(inspect.isfunction, methods)), part)


def model_of(part: Any) -> Any:
    return method_of(part, "model")()


class _Derived:
    """A property that gives way to a user's attribute of the same name."""

    def __init__(self, value: Callable[[Any], bool]) -> None:
        self._value = value

    def __get__(self, part: Any, kind: type) -> Any:
        return self if part is None else self._value(part)


def _has_review(policy: Any) -> bool:
    return not type(policy).review.__module__.endswith("qcalsim.policies.base") or callable(
        vars(policy).get("review")
    )


class OldPolicyMembers(_forwarding(OF_A_POLICY, PolicyModel)):  # type: ignore[misc]
    reviews = _Derived(_has_review)
    plans_for_itself = _Derived(lambda policy: policy_model(policy, policy).plans_for_itself)

    def for_one_replication(self) -> Self:
        try:
            return copy.deepcopy(self)
        except TypeError as error:
            cause = f"each replication needs its own copy of it, but it cannot be copied: {error}"
            raise InputError(cause, ("policy",)) from None

    def for_pickling(self) -> Any:
        return self


class OldProtocolMembers(_forwarding(OF_A_PROTOCOL, ProtocolModel)):  # type: ignore[misc]
    pass


def policy_model(policy: Any, mode: Any) -> PolicyModel:
    """A policy that takes its plan from the scenario's ``mode`` also takes what describes that."""
    model = copy.copy(model_of(policy))
    model.reviews = policy.reviews if isinstance(policy.reviews, bool) else _has_review(policy)
    of_mode = model_of(mode)
    if type(model).allocate is PolicyModel.allocate:
        for name in ("uses_allocator", "takes_activation_time", "follows_given_periods"):
            setattr(model, name, getattr(of_mode, name))
    adapted: PolicyModel = _adapted(policy, OF_A_POLICY, model)
    adapted.keys = (*adapted.keys, *(of_mode.keys if policy is not mode else ()))
    return adapted


def protocol_model(protocol: Any) -> ProtocolModel:
    return _adapted(protocol, OF_A_PROTOCOL)  # type: ignore[no-any-return]
