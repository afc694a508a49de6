"""Telling a user's override of a released member from an attribute of their own."""

from __future__ import annotations

import copy
import inspect
from functools import partial
from typing import Any, TypeVar

Model = TypeVar("Model")

_KINDS: dict[str, Any] = {
    "keys": tuple,
    "longest_time": int | float,
    "why_no_calibration": str | None,
}
"""What a member may be, where its default does not show that."""


def with_overrides(model: Model, part: Any, names: str) -> Model:
    """A copy of the model, with those of the members ``names`` that the part overrides."""
    model = copy.copy(model)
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


def probe_rule_of(policy: Any) -> Any:
    """The policy's ``probe_rule``, or its override of that under the released name."""
    if _overrides(policy.routine, policy.probe_rule, "routine"):
        return policy.routine  # which passes the call on, unless it is overridden
    return policy.probe_rule
