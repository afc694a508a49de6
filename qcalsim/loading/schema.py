"""The scenario's JSON Schema, for editors."""

from __future__ import annotations

from typing import Any

from qcalsim.scenario.scenario import Scenario

# pydantic leaves its own words for a limit that is added to an already validated type.
_LIMITS = {"gt": "exclusiveMinimum", "ge": "minimum", "lt": "exclusiveMaximum", "le": "maximum"}


def _standard(part: Any) -> Any:
    if isinstance(part, dict):
        return {_LIMITS.get(key, key): _standard(value) for key, value in part.items()}
    return [_standard(item) for item in part] if isinstance(part, list) else part


def json_schema() -> dict[str, Any]:
    schema = _standard(Scenario.model_json_schema())
    schema["properties"]["$schema"] = {"type": "string"}
    return {"$schema": "https://json-schema.org/draft/2020-12/schema", **schema}
