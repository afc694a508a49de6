"""The summary of a scenario: the keys that it sets."""

from __future__ import annotations

import json
from collections.abc import Iterator
from typing import Any

from qcalsim.display import words
from qcalsim.display.blocks import Block, Line, Table
from qcalsim.scenario.scenario import Scenario

MOST_ENTRIES = 8
LONGEST_VALUE = 120


def summary(scenario: Scenario) -> Iterator[Block]:
    yield Line(f"Scenario: {scenario.description}" if scenario.description else "Scenario", True)
    yield Line(
        f"{words.counted(scenario.replications, 'replication')} of "
        f"{words.time(scenario.duration)}; mode {scenario.schedule.mode}. Times are in seconds, "
        "and keys that are not listed have their defaults."
    )
    given = scenario.model_dump(mode="json", exclude_none=True, exclude_unset=True)
    given.pop("description", None)
    yield Table("Keys", ["key", "value"], list(_keys(given)), left=(0, 1))


def _keys(given: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, str]]:
    """Dotted keys, as ``load`` takes them; an entry of a list stays on one row."""
    for name, value in given.items():
        key = prefix + name
        if isinstance(value, dict):
            yield from _keys(value, f"{key}.")
        elif isinstance(value, list) and value and isinstance(value[0], dict):
            yield from ((f"{key}.{i}", _value(v)) for i, v in enumerate(value[:MOST_ENTRIES]))
            if len(value) > MOST_ENTRIES:
                yield key, f"and {len(value) - MOST_ENTRIES:,} more"
        else:
            yield key, _value(value)


def _value(value: Any) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{key} = {_value(each)}" for key, each in value.items()) + " }"
    text = f"{value:.10g}" if isinstance(value, float) else json.dumps(value, ensure_ascii=False)
    return text if len(text) <= LONGEST_VALUE else text[: LONGEST_VALUE - 1] + "…"
