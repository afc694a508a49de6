"""Which paths a table shows when there are too many for all."""

from __future__ import annotations

from collections.abc import Sequence

from qcalsim.analysis.verdicts import path_verdict
from qcalsim.basics.plain_data import Row

_SHOWN = 15


def chosen_paths(paths: Sequence[Row], most: int) -> tuple[Sequence[Row], str | None]:
    """All of them if there are at most ``most``. Otherwise those that fail a check, worst first,
    and then the busiest; with a sentence that says so."""
    if len(paths) <= most:
        return paths, None
    failing = sorted(filter(_fails, paths), key=_how_badly, reverse=True)
    if len(failing) >= _SHOWN:
        return failing[:_SHOWN], (
            f"Of {len(paths):,} paths, {len(failing):,} fail a check. These are the worst {_SHOWN}."
        )
    rest, room = [path for path in paths if not _fails(path)], _SHOWN - len(failing)
    busiest = sorted(range(len(rest)), key=lambda i: -rest[i]["pairs"])[:room]
    shown = [*failing, *(rest[i] for i in sorted(busiest))]
    if not failing:
        return shown, f"These are the {_SHOWN} busiest of {len(paths):,} paths."
    which = "one that fails" if len(failing) == 1 else f"{len(failing)} that fail"
    return shown, f"Of {len(paths):,} paths, these are the {which} a check, and then the busiest."


def _fails(path: Row) -> bool:
    return path.get("promise_verdict") == "broken" or path_verdict(path) == "disagrees"


def _how_badly(path: Row) -> tuple[bool, float]:
    """Broken promises are worst, and then the largest departures from a prediction."""
    if path.get("promise_verdict") == "broken":
        return True, path["share_below"] / path["max_below_threshold"]
    predicted, measured = path["predicted"] or 0.0, path["measured"]
    if path["verdict"] != "disagrees":
        name = "key_rate" if path.get("key_rate_verdict") == "disagrees" else "goodput"
        predicted, measured = path.get(f"predicted_{name}") or 0.0, path[name]
    return False, abs(measured - predicted) / (max(measured, predicted) or 1.0)
