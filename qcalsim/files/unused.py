"""Warnings for keys that are set but that the chosen method does not use."""

from __future__ import annotations

from qcalsim.model.scenario import Scenario
from qcalsim.model.schedule import METHOD_KEYS


def is_set(scenario: Scenario, key: str) -> bool:
    """Whether ``table.key`` differs from its default, in any item if the table is a list."""
    name, field = key.split(".")
    found = getattr(scenario, name)
    tables = found if isinstance(found, tuple) else (found,)
    tables += scenario.links if name == "link" else ()
    return any(getattr(t, field) != type(t).model_fields[field].default for t in tables)


def unused_keys(scenario: Scenario) -> list[str]:
    schedule = scenario.schedule
    warnings = [
        f"{key} is not used by {schedule.method}: it is for {' and '.join(methods)}."
        for key, methods in METHOD_KEYS.items()
        if schedule.method not in methods and is_set(scenario, key)
        if ":" not in schedule.method  # a user's allocator can read any key
    ]
    by_hand = schedule.allocator == "fixed" and schedule.mode != "none"
    if not by_hand and is_set(scenario, "link.activation_time"):
        warnings.append(
            'activation_time is not used: it needs allocator = "fixed" and a mode that calibrates.'
        )
    return warnings
