"""What a change costs single paths, which a gain in the total hides."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping
from typing import Any

from qcalsim.analysis.result import Result
from qcalsim.errors import some

_LEFT = 0.05  # a path that keeps no more than this share of its goodput, or key, is starved
_ENOUGH_PAIRS = 20  # from fewer, a fall to none may be chance


def starved(before: Result, after: Result) -> list[str]:
    """The names of the paths that are served ``before``, and starved or cut off ``after``."""
    successors = defaultdict(list)  # a change may add, remove or reorder demands
    for path in after.path_rows:
        successors[frozenset((path["source"], path["destination"]))].append(path)
    names, aim = [], before.scenario.schedule.aim
    for path, planned in zip(before.path_rows, before.plan.path_plans, strict=True):
        same_ends = successors[frozenset((path["source"], path["destination"]))]
        later = same_ends.pop(0) if same_ends else None
        good_pairs = path["pairs"] - path["below_threshold"]
        if not good_pairs or path["status"] == "starved":
            continue
        if later is None or later["status"] == "starved":
            names.append(planned.name)
        elif path[aim] and later[aim] <= _LEFT * path[aim]:
            unserved = later["status"] in ("infeasible", "unreachable")
            names += [planned.name] if unserved or good_pairs >= _ENOUGH_PAIRS else []
    return names


def harm(row: Mapping[str, Any]) -> str:
    """What the row of a change or a setting says that it harms, such as "starves A → B"."""
    harms = [f"starves {some(row['starved'], 2)}"] if row.get("starved") else []
    harms += ["breaks a promise"] if row.get("promise_verdict") == "broken" else []
    return " and ".join(harms)


def with_harm(name: str, row: Mapping[str, Any]) -> str:
    return f"{name} ({harm(row)})" if harm(row) else name
