"""The summary of an exported schedule."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any

from qcalsim.display import words
from qcalsim.display.blocks import Block, Line, Table, lines
from qcalsim.notes import option
from qcalsim.studies.export import Export

MOST_ROWS = 40
_COLUMNS: dict[str, tuple[str, Callable[[Any], str]]] = {
    "time_of_day": ("from", str),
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
    document, rows = export.document, export.rows
    since = f", from {document.start_date}" if document.start_date else ""
    yield Line(f"Schedule: mode {document.mode}{since}", strong=True)
    shown = {k: column for k, column in _COLUMNS.items() if any(r[k] is not None for r in rows)}
    cells = [
        [f"{row['source']}–{row['destination']}"]
        + ["–" if row[key] is None else text(row[key]) for key, (_, text) in shown.items()]
        for row in rows[:MOST_ROWS]
    ]
    yield Table("", ["link", *(label for label, _ in shown.values())], cells)
    if len(rows) > MOST_ROWS:
        yield Line(f"The first {MOST_ROWS} of {len(rows):,} rows are shown.")
    if document.windows is not None:
        yield Line(f"{words.counted(len(document.windows), 'calibration')} between those dates.")
    yield from lines(document.notes)
    yield Line(f"{option('out')} saves all of it as JSON and CSV, with the JSON's schema.")
