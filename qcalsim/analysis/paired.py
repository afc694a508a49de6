"""Differences between two runs on the same random streams, replication by replication."""

from __future__ import annotations

from collections import defaultdict, deque
from collections.abc import Iterator
from operator import attrgetter
from typing import Any, NotRequired

import numpy as np
from typing_extensions import TypedDict

from qcalsim.analysis.intervals import difference_interval
from qcalsim.analysis.result import Result
from qcalsim.basics.arrays import Floats
from qcalsim.basics.plain_data import Index, Real
from qcalsim.scenario.demand import Demand

_MEASURES = ("throughput", "goodput", "availability", "mean_fidelity")
_NAMES = ("source", "destination", "start")
_REQUEST = ["replication", "path", "number", "arrival"]


class DifferenceRow(TypedDict):
    """One measure of a what-if, in JSON and CSV. With no ``path``, it is the whole network's."""

    path: Index | None
    source: str | None
    destination: str | None
    start: NotRequired[Real | None]
    measure: str
    before: Real | None
    after: Real | None
    difference: Real | None
    ci_low: Real | None
    ci_high: Real | None


def paired_differences(before: Result, after: Result) -> list[dict[str, Any]]:
    """A row per measure, for the whole network (no ``path``) and then for each path in both runs.

    ``difference`` is after minus before, with Student's 95% interval over replications. Runs that
    spread their phases differently cannot be paired, and their intervals are combined instead.
    """
    groups = before.samples.group, after.samples.group
    count = min(len(before.samples), len(after.samples)) if groups[0] == groups[1] else None
    old, new = _by_path(before, count), _by_path(after, count)
    whole = [(name, old[name].sum(axis=1), new[name].sum(axis=1)) for name in _MEASURES[:2]]
    down = [np.where(s.wanted, s.all_down, np.nan)[:count] for s in (before.samples, after.samples)]
    whole.append(("all_down", down[0], down[1]))
    nowhere, same = dict.fromkeys(("path", *_NAMES)), same_paths(before, after)
    rows = [nowhere | _row(*each, groups) for each in (*whole, *_by_request(before, after, same))]
    for i, j in sorted(same.items()):
        demand = after.scenario.demands[i]
        where = {"path": i, **{key: getattr(demand, key) for key in _NAMES}}
        rows += [where | _row(name, old[name][:, j], new[name][:, i], groups) for name in _MEASURES]
    return rows


def same_paths(before: Result, after: Result) -> dict[int, int]:
    """For each path of ``after``, its place in ``before``: that of the same demand, or else of one
    with the same ends and start, or else the next that is left with the same ends."""
    old, new = dict(enumerate(before.scenario.demands)), dict(enumerate(after.scenario.demands))
    same = {}
    ends = "source", "destination"
    for key in (attrgetter(*Demand.model_fields), attrgetter(*ends, "start"), attrgetter(*ends)):
        waiting: defaultdict[Any, deque[int]] = defaultdict(deque)
        for j, demand in old.items():
            waiting[key(demand)].append(j)
        for i, demand in list(new.items()):
            if twins := waiting[key(demand)]:
                same[i] = twins.popleft()
                del new[i], old[same[i]]
    return same


def _by_path(result: Result, count: int | None) -> dict[str, Floats]:
    table, duration = result.replications, result.scenario.duration
    table["throughput"] = table["pairs"] / duration
    table["goodput"] = (table["pairs"] - table["below_threshold"]) / duration
    shape = len(result.samples), len(result.path_rows)
    return {name: table[name].to_numpy(float).reshape(shape)[:count] for name in _MEASURES}


def _by_request(
    before: Result, after: Result, same: dict[int, int]
) -> Iterator[tuple[str, Floats, Floats]]:
    """Each replication's mean. A time is compared only for requests that have it in both runs."""
    old, new = before.requests, after.requests
    if old is None or new is None:
        return
    new = new.assign(path=new["path"].map(same).fillna(-1).astype(int))
    both = old.merge(new, on=_REQUEST, suffixes=("_old", "_new"))
    for side in ("old", "new"):
        both[f"completed_{side}"] = both[f"outcome_{side}"] == "completed"
    for name in ("completed", "waiting_time", "completion_time"):
        columns = [f"{name}_old", f"{name}_new"]
        means = both[["replication", *columns]].astype(float).dropna().groupby("replication").mean()
        if len(means):
            yield name, means[columns[0]].to_numpy(), means[columns[1]].to_numpy()


def _row(measure: str, old: Floats, new: Floats, groups: tuple[int, int]) -> dict[str, Any]:
    if groups[0] == groups[1]:
        old, new = (np.where(np.isfinite(old + new), each, np.nan) for each in (old, new))
    figures: tuple[float | None, ...] = (None,) * 5
    if change := difference_interval(old, new, groups):
        means = (float(each[np.isfinite(each)].mean()) for each in (old, new))
        figures = (*means, change.mean, change.low, change.high)
    names = ("before", "after", "difference", "ci_low", "ci_high")
    return {
        "measure": measure,
        **dict(zip(names, figures, strict=True)),
        "replications": int(min(np.isfinite(old).sum(), np.isfinite(new).sum())),
    }
