"""Summaries for Jupyter: what the terminal says, laid out as HTML."""

from __future__ import annotations

import json
from collections.abc import Callable, Iterable, Iterator
from html import escape
from typing import Any

from rich.console import Console
from rich.table import Table
from rich.text import Text

from qcalsim.analysis.result import Result
from qcalsim.analysis.verdicts import judgement
from qcalsim.display import words
from qcalsim.display.plots.figures import BLUE, ORANGE, VERMILION
from qcalsim.display.plots.tuning import show_tuning
from qcalsim.display.summaries.comparison import show_comparison
from qcalsim.display.summaries.fit import show_fit
from qcalsim.display.summaries.plan import show_plan
from qcalsim.display.summaries.replay import show_replay, show_what_if
from qcalsim.display.summaries.run import show_run, show_verdict
from qcalsim.display.summaries.sweep import failure_lines, show_sweep
from qcalsim.display.summaries.topology import show_topology
from qcalsim.display.terminal import DIVERTED, console, say, table, warn
from qcalsim.fitting.result import DriftFit
from qcalsim.planning.plan import Plan
from qcalsim.scenario.scenario import Scenario
from qcalsim.scenario.topology import Topology
from qcalsim.studies.comparison import Comparison
from qcalsim.studies.replay import Replay
from qcalsim.studies.sweeps.table import SweepResult
from qcalsim.studies.tuning import Tuning

MOST_ENTRIES = 8
LONGEST_VALUE = 120
# Colour only ever marks the edge of a word, which then reads well in a light or a dark theme.
_EDGES = {"green": BLUE, "yellow": ORANGE, "red": VERMILION}
# These classes keep MathJax 2, 3 and 4 from typesetting a name such as `$x^$`.
_NO_MATHS = "tex2jax_ignore mathjax_ignore"


class _Transcript(Console):
    """Takes the terminal's place, and keeps the lines and tables that a view prints."""

    def __init__(self) -> None:
        super().__init__(width=10_000, force_jupyter=False)
        self.parts: list[Text | Table] = []

    def print(self, *objects: Any, **_: Any) -> None:
        self.parts.extend(objects)


def html(subject: object) -> str:
    """The summary of a scenario, or of anything that a study returns."""
    view = next(_VIEWS[kind] for kind in type(subject).__mro__ if kind in _VIEWS)
    transcript = _Transcript()
    token = DIVERTED.set(transcript)
    try:
        view(subject)
    finally:
        DIVERTED.reset(token)
    parts = (
        _table(part) if isinstance(part, Table) else _element("p", part, "margin:0.4em 0")
        for part in transcript.parts
    )
    return f'<div class="qcalsim {_NO_MATHS}">{"".join(parts)}</div>'


def _element(tag: str, content: Any, style: str) -> str:
    marks = str(content.style).split() if isinstance(content, Text) else []
    # A viewer may ignore the classes, but no formula reaches across an element's edge.
    inner = escape(str(content)).replace("\n", "<br>")
    inner = inner.replace("\\", "<span>\\</span>").replace("$", "<span>$</span>")
    if "bold" in marks:
        inner = f"<strong>{inner}</strong>"
    for colour in (_EDGES[mark] for mark in marks if mark in _EDGES):
        inner = f'<span style="border-left:4px solid {colour};padding-left:0.4em">{inner}</span>'
    return f'<{tag} style="{style}">{inner}</{tag}>'


def _table(grid: Table) -> str:
    styles = [f"text-align:{column.justify}" for column in grid.columns]

    def row(tag: str, cells: Iterable[Any]) -> str:
        cells = (_element(tag, cell, style) for cell, style in zip(cells, styles, strict=True))
        return f"<tr>{''.join(cells)}</tr>"

    head = row("th", (column.header for column in grid.columns))
    rows = zip(*(column.cells for column in grid.columns), strict=True)
    body = "".join(row("td", cells) for cells in rows)
    return f'<table style="margin:0.6em 0"><thead>{head}</thead><tbody>{body}</tbody></table>'


def _plan(plan: Plan) -> None:
    show_plan(plan)
    warn(plan.warnings)


def _result(result: Result) -> None:
    show_verdict(result.judgement)
    show_run(result)
    warn(result.warnings)


def _comparison(comparison: Comparison) -> None:
    if usable := [row for row in comparison.rows if row["runnable"] and row["feasible"]]:
        best = max(usable, key=lambda row: row["goodput"])
        say(
            console(),
            "Highest measured goodput, of the plans that can run and keep every threshold: "
            f"{best['method']}, {words.rate(best['goodput'])} pairs/s",
            "bold",
        )
    show_comparison(comparison)
    warn(comparison.warnings)


def _fit(fitted: DriftFit) -> None:
    say(console(), f"Best fit: {fitted.best}", "bold")
    warn(fitted.warnings)
    show_fit(fitted)


def _sweep(result: SweepResult) -> None:
    if rows := [row for row in result.rows if row.get("measured") is not None]:
        show_verdict(judgement((row["verdict"], row["predicted"]) for row in rows))
    show_sweep(result)
    warn([*failure_lines(result), *result.warnings])


def _tuning(tuning: Tuning) -> None:
    best, given = (words.rate(row[tuning.objective]) for row in (tuning.best, tuning.given))
    goal = tuning.objective.replace("_", " ")
    say(console(), f"Tuned {goal}: {best}, against {given} as given", "bold")
    show_tuning(tuning)
    warn(tuning.warnings)


def _replay(replay: Replay) -> None:
    show_replay(replay)
    if replay.what_if:
        show_what_if(replay)
    warn(replay.warnings)


def _topology(topology: Topology) -> None:
    show_topology(topology)
    warn(topology.warnings)


def _scenario(scenario: Scenario) -> None:
    out, schedule = console(), scenario.schedule
    say(out, f"Scenario: {scenario.description}" if scenario.description else "Scenario", "bold")
    say(
        out,
        f"{words.counted(scenario.replications, 'replication')} of "
        f"{words.time(scenario.duration)}; mode {schedule.mode}. Times are in seconds, and keys "
        "that are not listed have their defaults.",
    )
    given = scenario.model_dump(mode="json", exclude_none=True, exclude_unset=True)
    given.pop("description", None)
    table(out, ["key", "value"], _keys(given), left=(0, 1))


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


_VIEWS: dict[type, Callable[[Any], None]] = {
    Plan: _plan,
    Result: _result,
    Comparison: _comparison,
    DriftFit: _fit,
    SweepResult: _sweep,
    Tuning: _tuning,
    Replay: _replay,
    Topology: _topology,
    Scenario: _scenario,
}
