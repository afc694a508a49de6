"""A sweep over `seed` as means over instances, one for each value of the other keys."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping, Sequence
from statistics import fmean
from typing import Any

import numpy as np

from qcalsim.analysis.instances import paired_ratio
from qcalsim.analysis.intervals import Interval, mean_interval
from qcalsim.basics.plain_data import Row
from qcalsim.errors import InputError, shown, some, suggest
from qcalsim.loading.overrides import split_key
from qcalsim.studies.sweeps.own_objects import name_of

SEED = "seed"
_METHOD_KEYS = ("schedule.allocator", "schedule.mode", "policy")
_UNSERVED = ("infeasible", "unreachable")
Instances = dict[Any, list[Row]]
"""Each seed's rows, one for each path."""


def grouped(rows: Sequence[Row], keys: Sequence[str]) -> list[tuple[Row, Instances]]:
    """Each combination of ``keys`` that was swept, with its instances."""
    groups: dict[str, tuple[Row, Instances]] = {}
    for row in rows:
        values = {key: row[key] for key in keys}
        groups.setdefault(repr(values), (values, defaultdict(list)))[1][row[SEED]].append(row)
    return list(groups.values())


def first_method(rows: Sequence[Row], keys: Sequence[str]) -> Row:
    """The baseline that is shown by default: the first of the methods, if any are swept."""
    return {key: rows[0][key] for key in keys if key in _METHOD_KEYS}


def mean_rows(
    rows: Sequence[Row], keys: Sequence[str], measure: str, baseline: Mapping[str, Any] | None
) -> list[Row]:
    """``keys`` are those that are swept besides the seed."""
    column, groups = _column(rows, measure), grouped(rows, keys)
    base = _baseline(rows, keys, baseline or {})
    by_values = {repr(values): _values(instances, column) for values, instances in groups}
    found = []
    for values, instances in groups:
        own = by_values[repr(values)]
        mean = mean_interval(np.array(list(own.values()))) if own else None
        statuses = [{row.get("status") for row in each} for each in instances.values()]
        row = {**values, "instances": len(own), **_fields(mean, "mean", "")}
        if base:
            other = by_values.get(repr(values | base), {})
            both = [seed for seed in own if seed in other]
            ratio = paired_ratio([own[seed] for seed in both], [other[seed] for seed in both])
            row |= _fields(ratio, "ratio", "ratio_")
        row["infeasible"] = sum(not each.isdisjoint(_UNSERVED) for each in statuses)
        row["failed"] = sum("failed" in each for each in statuses)
        found.append(row)
    return found


def _fields(interval: Interval | None, name: str, prefix: str) -> Row:
    figures = (interval.mean, interval.low, interval.high) if interval else (None,) * 3
    return dict(zip((name, f"{prefix}ci_low", f"{prefix}ci_high"), figures, strict=True))


def is_number(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)


def _column(rows: Sequence[Row], measure: str) -> str:
    """The measure's total over paths, where the table has one."""
    name = str(measure).strip().lower()
    if name == "throughput":
        name = "measured" if "measured" in rows[0] else "predicted"
    for column in (f"total_{name}", name):
        if any(is_number(row.get(column)) for row in rows):
            return column
    known = [key for key in rows[0] if any(is_number(row[key]) for row in rows)]
    raise InputError(f"the sweep has no values of {shown(measure)}{suggest(name, known)}")


def _values(instances: Instances, column: str) -> dict[Any, float]:
    """Each instance's value: the mean over its paths, which all hold the same if it is a total."""
    known = {
        seed: [row[column] for row in rows if is_number(row[column])]
        for seed, rows in instances.items()
    }
    return {seed: fmean(values) for seed, values in known.items() if values}


def _baseline(rows: Sequence[Row], keys: Sequence[str], given: Mapping[str, Any]) -> Row:
    """The baseline with its keys and values as the table has them."""
    if not isinstance(given, Mapping):
        raise InputError('must be a dict such as {"schedule.allocator": "qlo"}', ("baseline",))
    spelled, found = {split_key(key): key for key in keys}, {}
    for name, value in given.items():
        if (key := spelled.get(split_key(name))) is None:
            cause = f"{name!r} is not one of the keys swept besides seed: {some(keys) or 'none'}"
            raise InputError(cause, ("baseline",))
        swept = [row[key] for row in rows]
        if (wanted := name_of(value) or value) not in swept:
            listed = some(list(dict.fromkeys(map(str, swept))))
            raise InputError(f"{key} was never {shown(wanted)}; it was {listed}", ("baseline",))
        found[key] = swept[swept.index(wanted)]
    return found
