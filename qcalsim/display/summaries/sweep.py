"""The summary of a sweep."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from typing import Any

from qcalsim import notes
from qcalsim.analysis.verdicts import judgement, worst
from qcalsim.display import words
from qcalsim.display.blocks import Block, Line, Table
from qcalsim.display.summaries.instances import mean_sentences, mean_table
from qcalsim.display.summaries.time_lost import table_by_routine
from qcalsim.display.sweep_words import (
    labeller,
    lead,
    leading_check,
    loses_pairs,
    setting,
    short_names,
    sweep_remarks,
)
from qcalsim.loading.overrides import split_key
from qcalsim.studies.sweeps.table import SweepResult

_MOST_POINTS = 30
_MOST_FAILURES = 5


def summary(result: SweepResult, measure: str | None = None) -> Iterator[Block]:
    measure = measure or result.main_measure
    first, *others = (mean_sentences if result.usual_means else lead)(result, measure)
    yield Line(first, strong=True)
    yield from map(Line, others)
    yield from [mean_table(result, measure)] if result.usual_means else _points(result)
    yield from map(Line, sweep_remarks(result))
    if verdicts := Counter(
        words.verdict({**row, "verdict": worst([row["verdict"], row.get("key_rate_verdict")])})
        for row in result.rows
        if row.get("verdict")
    ):
        counts = ", ".join(f"{name} {count:,}" for name, count in sorted(verdicts.items()))
        yield Line(f"Verdicts, one for each point and path: {counts}.")


def _points(result: SweepResult) -> Iterator[Block]:
    points = defaultdict(list)
    for row in result.rows:
        points[row["point"]].append(row)
    work = "simulated" if result.simulated else "predicted"
    reused = f" ({result.reused:,} already done)" if result.reused else ""
    counted = words.counted(result.points, "point")
    yield Line(f"{counted} {work}{reused}. Totals over all paths, in {result.aim.rate}.")
    headers = [*short_names(result.keys), "predicted"]
    if result.simulated:
        goodput = ["goodput"] if result.aim.needs_threshold and loses_pairs(result) else []
        headers += ["measured", "95% interval", *goodput, "verdict"]
    headers.append("status")
    name_of, keys = labeller(result), len(result.keys)
    lines = [
        [
            *(_clipped(name_of(rows[0], key)) for key in result.keys),
            *_cells(result, rows, headers[keys:]),
        ]
        for rows in list(points.values())[:_MOST_POINTS]
    ]
    last = len(headers) - 1
    left = (*range(keys), last - result.simulated, last)
    yield Table("", headers, lines, left=left, optional=[keys + 2] if result.simulated else [])
    shown = [(line[:keys], rows) for line, rows in zip(lines, points.values(), strict=False)]
    yield from filter(None, [table_by_routine(headers[:keys], shown)])
    if len(points) > _MOST_POINTS:
        yield Line(f"The first {_MOST_POINTS} are shown.")


def failure_lines(result: SweepResult) -> list[str]:
    lines = []
    for row in result.failures[:_MOST_FAILURES]:
        values = ", ".join(f"{k} = {setting(row[k])}" for k in result.keys if row[k] is not None)
        lines.append(f"point {row['point']} ({values}) failed: {row['error']}")
    if (more := len(result.failures) - _MOST_FAILURES) > 0:
        lines.append(f"{more:,} more failed; see the error column of results.csv.")
    return lines


def overruled(result: SweepResult, settings: Iterable[str]) -> list[str]:
    """A warning for each of the keys in ``settings`` that every point sets again."""
    always = {split_key(k): k for k in result.keys if all(r[k] is not None for r in result.rows)}
    return [
        f"the {name} that was given is not used, since every point sets its own. To change "
        f"their values, use {notes.setting('sweep.' + always[key], '[...]')}."
        for name in settings
        if (key := split_key(name)) in always
    ]


def _clipped(label: str) -> str:
    return label if len(label) <= 60 else label[:59] + "…"


def _cells(result: SweepResult, rows: list[dict[str, Any]], headers: list[str]) -> list[str]:
    row = leading_check(result, rows[0])
    cells = {
        **{
            key: words.rate(row.get(f"total_{key}")) for key in ("predicted", "measured", "goodput")
        },
        "95% interval": words.span(row.get("total_ci_low"), row.get("total_ci_high")),
        "verdict": "–" if row["path"] is None else judgement(rows),
        "status": ", ".join(sorted({each["status"] or "–" for each in rows})),
    }
    return [cells[header] for header in headers]
