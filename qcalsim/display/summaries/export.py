"""The summary of an exported schedule."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from typing import Any

from qcalsim.basics.plain_data import Row
from qcalsim.display import cycle_rows, words
from qcalsim.display.blocks import Block, Line, Table, lines
from qcalsim.notes import option
from qcalsim.physics.link import label
from qcalsim.studies.export import Export

MOST_ROWS = 40
UNEVEN = (
    "A range means that runs are unevenly spaced. The saved pattern lists each activation time in "
    "turn."
)
_COLUMNS: dict[str, tuple[str, Callable[[Any], str]]] = {
    "time_of_day": ("from", str),
    "setting": ("source's setting", words.setting),
    "period": ("runs every", words.rough_time),
    "activation_time": ("active for", words.time),
    "calibration_time": ("calibrates for", words.time),
    "offset": ("offset", words.time),
    "clock": ("clock", str),
    "probe_interval": ("probes every", words.time),
    "trigger": ("trigger", words.fidelity),
    "trigger_qber": ("as QBER", "{:.2%}".format),
    "target": ("target", words.fidelity),
    "timeout": ("time-out", words.time),
}


def summary(export: Export) -> Iterator[Block]:
    document, rows = export.document, schedule_rows(export.rows, export.routine_rows)
    since = f", from {document.start_date}" if document.start_date else ""
    yield Line(f"Schedule: mode {document.mode}{since}", strong=True)
    shown = {k: column for k, column in _COLUMNS.items() if any(r.get(k) is not None for r in rows)}
    cells = [
        [label((row["source"], row["destination"]), row.get("routine"))]
        + [_cell(row, key) for key in shown]
        for row in rows[:MOST_ROWS]
    ]
    yield Table("", [first_heading(rows), *(heading for heading, _ in shown.values())], cells)
    if any(row.get("pattern") for row in rows):
        yield Line(UNEVEN)
    if len(rows) > MOST_ROWS:
        yield Line(f"The first {MOST_ROWS} of {len(rows):,} rows are shown.")
    if document.windows is not None:
        counts = [words.counted(len(document.windows), "calibration")]
        counts += [words.counted(len(document.outages), "outage")] if document.outages else []
        yield Line(f"{' and '.join(counts)} between those dates.")
    if document.paths:
        paths = [path.model_dump() for path in document.paths]
        yield delivery_table(paths[:MOST_ROWS])
        if len(paths) > MOST_ROWS:
            yield Line(f"The first {MOST_ROWS} of {len(paths):,} paths are shown.")
        yield Line(delivery_words(dated=document.windows is not None))
    if export.logged:
        seconds = words.time(export.logged.system.scenario.duration)
        yield Line(f"operations.csv lists all that the links do in one replication, of {seconds}.")
    yield from lines(document.notes)
    yield Line(f"{option('out')} saves all of it as JSON and CSV, with the JSON's schema.")


def schedule_rows(links: Sequence[Row], routines: Sequence[Row]) -> list[Row]:
    """Beside routines, every row has its period, and a link with nothing to do has no row."""
    if not routines:
        return list(links)
    keys = "activation_time", "trigger", "setting"
    rows = [*(x for x in links if any(x.get(key) is not None for key in keys)), *routines]
    return [{**x, "period": x.get("activation_time") and cycle_rows.period(x)} for x in rows]


def first_heading(rows: Sequence[Row]) -> str:
    kinds = dict.fromkeys("routine" if row.get("routine") else "link" for row in rows)
    return " or ".join(kinds) or "link"


def _cell(row: Row, key: str) -> str:
    if row.get(key) is None:
        return "–"
    return cycle_rows.active_for(row) if key == "activation_time" else _COLUMNS[key][1](row[key])


def delivery_words(dated: bool) -> str:
    when = "between those dates" if dated else "over the scenario's duration"
    return (
        f"That is each path's time up {when}. The plan averages over all offsets and a long time, "
        "and leaves out queues and events."
    )


def delivery_table(paths: Sequence[Row]) -> Table:
    """How long each path is up on the timetable, and in the plan."""
    cells = [
        [
            words.path_name(path),
            *(words.percent(path[key]) for key in ("availability", "planned_availability")),
        ]
        for path in paths
    ]
    return Table("", ["path", "up on this timetable", "the plan's average"], cells)
