"""A sweep in words, for the terminal, its plots and its report alike."""

from __future__ import annotations

import json
import re
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from qcalsim.analysis.aims import KEY
from qcalsim.basics.plain_data import Row
from qcalsim.display import words
from qcalsim.display.summaries.key import ESTIMATE, key_check
from qcalsim.studies.sweeps.table import SweepResult

Labeller = Callable[[Row, str], str]

_MOST_REMARKS = 8
_LEADS = {
    "total_key_rate": ("Secret key", " bits a second"),
    "total_predicted_key_rate": ("Predicted secret key", " bits a second"),
    "total_goodput": ("Goodput", " pairs a second"),
    "total_measured": ("Throughput", " pairs a second"),
    "total_predicted": ("Predicted throughput", " pairs a second"),
}


def setting(value: Any) -> str:
    """A swept value, as people read it."""
    if isinstance(value, float):
        return f"{value:.6g}"
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False, default=str)


def short_names(keys: Sequence[str]) -> list[str]:
    """The last part of each key, if that tells them apart. A routine's key keeps its routine."""
    last = [_short(key) for key in keys]
    return last if len(set(last)) == len(last) else list(keys)


def _short(key: str) -> str:
    table, _, rest = key.partition(".")
    if table == "routines" and rest:
        return rest if rest[0].isalpha() else key
    return key.rpartition(".")[2]


def labeller(result: SweepResult) -> Labeller:
    """Gives a row's value of a swept key a name that no other value of that key has."""
    names = {key: _labels({repr(row[key]): row[key] for row in result.rows}) for key in result.keys}
    return lambda row, key: names[key][repr(row[key])]


def equation(key: str, label: str) -> str:
    """The label of a table already names its parts."""
    return label if " = " in label else f"{key} = {label}"


def _labels(values: dict[str, Any]) -> dict[str, str]:
    """Tables and lists go by the parts in which they differ."""
    parts = {name: dict(_leaves(value)) for name, value in values.items() if _is_table(value)}
    every = dict.fromkeys(key for own in parts.values() for key in own)
    differing = [key for key in every if len({repr(own.get(key)) for own in parts.values()}) > 1]
    short = dict(zip(differing, short_names(differing), strict=True))
    labels = {}
    for name, value in values.items():
        own = parts.get(name, {})
        said = ", ".join(f"{short[key]} = {setting(own[key])}" for key in differing if key in own)
        labels[name] = "–" if value is None else said or setting(value)
    return labels if len(set(labels.values())) == len(labels) else {name: name for name in values}


def _is_table(value: Any) -> bool:
    return isinstance(value, dict) or (isinstance(value, list) and any(map(_is_table, value)))


def _leaves(value: Any, prefix: str = "") -> Iterator[tuple[str, Any]]:
    if not _is_table(value):
        yield prefix, value
        return
    for key, item in value.items() if isinstance(value, dict) else enumerate(value):
        yield from _leaves(item, f"{prefix}.{key}" if prefix else str(key))


def apart_from(rows: Sequence[Row], keys: Sequence[str], against: str) -> list[str]:
    """The keys that take several values at one value of ``against``, and so part its series."""
    places = len({repr(row[against]) for row in rows})
    return [k for k in keys if len({(repr(row[against]), repr(row[k])) for row in rows}) > places]


def loses_pairs(result: SweepResult) -> bool:
    return any(row.get("below_threshold") for row in result.rows)


def leading_check(result: SweepResult, row: Row) -> Row:
    """What a row predicts and measured of the sweep's aim, under the names that throughput has."""
    if result.aim is not KEY:
        return row
    totals = {key.removeprefix("total_"): x for key, x in row.items() if key.startswith("total_")}
    return {**row, **key_check(row), **{f"total_{k}": x for k, x in key_check(totals).items()}}


def where(result: SweepResult, row: Row, name_of: Labeller) -> str:
    """A row's point, by its values."""
    keys = zip(result.keys, short_names(result.keys), strict=True)
    given = ((key, name) for key, name in keys if row[key] is not None)
    return ", ".join(equation(name, name_of(row, key)[:80]) for key, name in given)


def measure_words(measure: str) -> tuple[str, str]:
    """A column's name at the start of a sentence, and the unit that follows its value."""
    return _LEADS.get(measure, (measure.replace("_", " ").capitalize(), ""))


def lead(result: SweepResult, measure: str | None = None) -> list[str]:
    """Where a measure is highest and lowest. By default it is the sweep's main measure."""
    name, unit = measure_words(measure := measure or result.main_measure)
    if not (known := [row for row in result.rows if row.get(measure) is not None]):
        return [f"No point of this sweep has a {name.lower()}."]
    low, high = (pick(known, key=lambda row: row[measure]) for pick in (min, max))
    least, most = (words.rate(row[measure]) for row in (low, high))
    if least == most:
        return [f"{name} is {most}{unit} throughout."]
    name_of = labeller(result)
    return [
        f"{name} runs from {least} to {most}{unit}.",
        f"It is highest at {where(result, high, name_of)}.",
    ]


def sweep_remarks(result: SweepResult) -> list[str]:
    """What a run of each point would say beside its table, each thing once."""
    points: defaultdict[str, set[int]] = defaultdict(set)
    below = "Pairs fall below their threshold, and only goodput leaves them out."
    for row in result.rows:
        if row.get("below_threshold"):
            points[below].add(row["point"])
    for row in result.rows:
        missed = row.get("approximate") and row.get("verdict") == "disagrees"
        why = row.get("note") if missed or words.verdict(row) == words.NOT_JUDGED else None
        notes = str(row.get("notes") or "").removesuffix(row.get("effort_note") or "").strip()
        for text in filter(None, (notes, why)):
            for sentence in re.split(r"(?<=\.) (?=[A-Z])", str(text)):
                points[sentence].add(row["point"])
    count = result.points
    if result.aim is KEY:
        points[ESTIMATE] = {row["point"] for row in result.rows}
    said = [
        sentence if len(own) == count else f"At {len(own):,} of {count:,} points: {sentence}"
        for sentence, own in points.items()
    ]
    if len(said) > _MOST_REMARKS:
        return [*said[:_MOST_REMARKS], "The notes column of results.csv has more."]
    return said
