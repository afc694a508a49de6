"""A sweep over instances, as means: its table, its sentences, and the means as a sweep to draw."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from qcalsim.display import words
from qcalsim.display.blocks import MOST_ROWS, Table
from qcalsim.display.sweep_words import labeller, measure_words, short_names
from qcalsim.studies.sweeps.means import SEED, first_method, grouped
from qcalsim.studies.sweeps.table import SweepResult


def averaged(
    result: SweepResult, measures: Sequence[str], baseline: Mapping[str, Any] | None = None
) -> SweepResult:
    """A sweep without the seed, whose rows hold each measure's mean and interval. With a baseline
    they hold the ratio to that."""
    keys = tuple(key for key in result.keys if key != SEED)
    blank = {"path": 0, "source": "all", "destination": "paths", "error": None}
    rows = [
        {"point": i, **values, **blank, **({} if keys else {"instances": str(len(instances))})}
        for i, (values, instances) in enumerate(grouped(result.rows, keys))
    ]
    value, prefix = ("ratio", "ratio_") if baseline else ("mean", "")
    for measure in measures:
        name = f"{measure.removeprefix('total_')} {value}"
        for row, mean in zip(rows, result.mean_rows(measure, baseline), strict=True):
            row[name] = mean[value]
            row |= {f"{name}_ci_{end}": mean[f"{prefix}ci_{end}"] for end in ("low", "high")}
    return SweepResult(keys or ("instances",), result.simulated, result.seed, rows)


def mean_sentences(result: SweepResult, measure: str) -> list[str]:
    """The highest mean, and what was done with instances that were infeasible or failed."""
    means, (name, unit) = result.mean_rows(measure), measure_words(measure)
    keys, name_of = [key for key in result.keys if key != SEED], labeller(result)
    best = max(means, key=lambda row: -float("inf") if row["mean"] is None else row["mean"])
    place = ", ".join(f"{key} = {name_of(best, key)}" for key in keys)
    over = f"over {words.counted(best['instances'], 'instance')}"
    said = [f"{name} averages {words.rate(best['mean'])}{unit} {over}."]
    if len(means) > 1:
        said = [f"{name} averages up to {words.rate(best['mean'])}{unit} {over}, at {place}."]
    if count := sum(row["infeasible"] for row in means):
        said.append(
            f"At {words.counted(count, 'point')} a path cannot be served. Those instances are "
            "kept, with nothing from that path."
        )
    if count := sum(row["failed"] for row in means):
        said.append(
            f"{words.counted(count, 'point')} failed. Those instances are left out of their "
            "means, and of any ratio that needs them."
        )
    return said


def mean_table(result: SweepResult, measure: str) -> Table:
    """Against the first method listed, if methods were swept."""
    keys, name_of = [key for key in result.keys if key != SEED], labeller(result)
    baseline = first_method(result.rows, keys)
    means = result.mean_rows(measure, baseline)
    headers = [*short_names(keys), "instances", "mean", "95% interval"]
    rows = [
        [
            *(name_of(row, key)[:60] for key in keys),
            f"{row['instances']:,}",
            words.rate(row["mean"]),
            words.span(row["ci_low"], row["ci_high"]),
        ]
        for row in means[:MOST_ROWS]
    ]
    if baseline:
        base = ", ".join(name_of(baseline, key) for key in baseline)
        headers += [f"against {'no policy' if base == '–' else base}", "95% interval, paired"]
        for cells, row in zip(rows, means, strict=False):
            if all(row[key] == value for key, value in baseline.items()):
                cells += ["baseline", "–"]
                continue
            ratio, low, high = (row[f"ratio{end}"] for end in ("", "_ci_low", "_ci_high"))
            cells.append("–" if ratio is None else words.relative(ratio - 1, 1))
            cells.append(
                "–" if low is None else " to ".join(words.relative(x - 1, 1) for x in (low, high))
            )
    return Table("Means over instances", headers, rows, left=range(len(keys)), total=len(means))
