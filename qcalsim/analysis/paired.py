"""Differences between two runs on the same random streams, replication by replication."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np

from qcalsim.analysis.intervals import mean_interval
from qcalsim.analysis.result import Result
from qcalsim.model.arrays import Floats

_MEASURES = ("throughput", "goodput", "availability", "mean_fidelity")
_REQUEST = ["replication", "path", "number"]


def paired_differences(before: Result, after: Result) -> list[dict[str, Any]]:
    """A row per measure, for the whole network (no ``path``) and then for each path in both runs.

    ``difference`` is after minus before, with Student's 95% interval over replications.
    """
    count = min(len(before.samples), len(after.samples))
    old, new = _by_path(before, count), _by_path(after, count)
    whole = [(name, old[name].sum(axis=1), new[name].sum(axis=1)) for name in _MEASURES[:2]]
    down = [np.array(each.samples.all_down[:count]) for each in (before, after)]
    whole.append(("all_down", down[0], down[1]))
    nowhere = dict.fromkeys(("path", "source", "destination"))
    rows = [nowhere | _row(*each) for each in (*whole, *_by_request(before, after))]
    earlier = path_places(before)
    for (source, destination, repeat), i in path_places(after).items():
        if (j := earlier.get((source, destination, repeat))) is not None:
            where = {"path": i, "source": source, "destination": destination}
            rows += [where | _row(name, old[name][:, j], new[name][:, i]) for name in _MEASURES]
    return rows


def path_places(result: Result) -> dict[tuple[str, str, int], int]:
    """Each path's place, under its ends and the number of earlier paths with the same ends."""
    seen: Counter[tuple[str, str]] = Counter()
    places = {}
    for i, row in enumerate(result.path_rows):
        ends = row["source"], row["destination"]
        places[*ends, seen[ends]] = i
        seen[ends] += 1
    return places


def _by_path(result: Result, count: int) -> dict[str, Floats]:
    table, duration = result.replications, result.scenario.duration
    table["throughput"] = table["pairs"] / duration
    table["goodput"] = (table["pairs"] - table["below_threshold"]) / duration
    shape = len(result.samples), len(result.path_rows)
    return {name: table[name].to_numpy(float).reshape(shape)[:count] for name in _MEASURES}


def _by_request(before: Result, after: Result) -> Iterator[tuple[str, Floats, Floats]]:
    """Each replication's mean. A time is compared only for requests that have it in both runs."""
    old, new = before.requests, after.requests
    if old is None or new is None:
        return
    same = [*_REQUEST, "source", "destination", "arrival"]
    both = old.merge(new, on=same, suffixes=("_old", "_new"))
    for side in ("old", "new"):
        both[f"completed_{side}"] = both[f"outcome_{side}"] == "completed"
    for name in ("completed", "waiting_time", "completion_time"):
        columns = [f"{name}_old", f"{name}_new"]
        means = both[["replication", *columns]].astype(float).dropna().groupby("replication").mean()
        if len(means):
            yield name, means[columns[0]].to_numpy(), means[columns[1]].to_numpy()


def _row(measure: str, old: Floats, new: Floats) -> dict[str, Any]:
    known = np.isfinite(old) & np.isfinite(new)
    figures: tuple[float | None, ...] = (None,) * 5
    if known.any():
        change = mean_interval(new[known] - old[known])
        means = float(old[known].mean()), float(new[known].mean())
        figures = (*means, change.mean, change.low, change.high)
    names = ("before", "after", "difference", "ci_low", "ci_high")
    return {
        "measure": measure,
        **dict(zip(names, figures, strict=True)),
        "replications": int(known.sum()),
    }
