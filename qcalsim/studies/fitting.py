"""From a drift log to a drift model."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from datetime import tzinfo
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

from qcalsim.basics import fields
from qcalsim.basics.blas import one_blas_thread
from qcalsim.basics.frames import frames_forgotten
from qcalsim.basics.plain_data import frame
from qcalsim.basics.ticks import LONGEST_TIME
from qcalsim.basics.wall_clock import to_zone
from qcalsim.errors import InputError, shown
from qcalsim.fitting.methods import fit_log
from qcalsim.fitting.result import DriftFit
from qcalsim.io.folders import csv_text, document_text
from qcalsim.io.logs.drift_log import LogOptions
from qcalsim.io.logs.log_files import log_files, read_logs
from qcalsim.io.logs.uptime import read_uptime
from qcalsim.io.text import table_path
from qcalsim.loading import bundled

if TYPE_CHECKING:
    import pandas as pd

    Table: TypeAlias = str | os.PathLike[str] | pd.DataFrame

BUNDLED_LOGS = {"innsbruck": "innsbruck-synthetic.csv"}


@one_blas_thread()
def fit(
    log: Table | Iterable[Table],
    *,
    method: str | None = None,
    uptime: Table | None = None,
    window: float | str | None = None,
    start: float | str = 0,
    interval: float | str | None = None,
    convention: str | None = None,
    floor: float | None = None,
    columns: str | Sequence[str] | None = None,
    timezone: str | tzinfo | None = None,
    sheet: str | None = None,
) -> DriftFit:
    """Learn a link's drift from a log, and check the model against that log.

    ``log`` is a file, a folder, a pattern, a DataFrame, a list of those, or ``"innsbruck"`` for
    the bundled synthetic log.
    ``method`` is ``"decay"``, ``"cycles"`` or ``"wander"``; by default the log
    decides. ``uptime`` is an operations log that says when the link was recalibrated.

    Times are seconds, or text such as ``"5 h"``. Readings are used from ``start`` after the first,
    for the length of ``window``. ``interval`` is the time between rows, in place of a time column.
    ``convention`` is ``"average"``, the paper's, or ``"bell"``, for ``(3F − 1)/2``. ``floor``
    holds the floor at a value. ``columns`` names the columns in order, in place of the header.
    ``timezone``, such as ``"Europe/Berlin"``, is that of dates that state none, and of the time of
    day. ``sheet`` chooses a workbook's sheet.
    """
    window = _checked("window", window, fields.seconds, lambda x: x > 0, "above 0")
    interval = _checked("interval", interval, fields.seconds, lambda x: x >= 1e-9, "1 ns or more")
    since = _checked("start", start, fields.seconds, lambda x: x > -LONGEST_TIME, "nearer to 0")
    floor = _checked("floor", floor, fields.number, lambda x: 0 <= x < 1, "from 0 to below 1")
    names = [name.strip() for name in columns.split(",")] if isinstance(columns, str) else columns
    given: list[Any] = list(log) if isinstance(log, list | tuple | Iterator) else [log]
    if not given:
        raise InputError("there is no log to fit")
    try:
        zone = None if timezone is None else to_zone(str(timezone))
    except ValueError as error:
        raise InputError(str(error), ("timezone",)) from None
    with frames_forgotten():
        files = list(dict.fromkeys(file for each in given for file in log_files(_path(each))))
        read = read_logs(files, LogOptions(interval, names, zone, sheet), since or 0.0)
        spells = (
            None if uptime is None else read_uptime(table_path(uptime), read, since or 0.0, zone)
        )
    return fit_log(read, window, convention, floor, method, spells)


def _path(log: Table) -> Path:
    path = table_path(log)
    name = str(path).lower()
    return (
        bundled.FOLDER / BUNDLED_LOGS[name] if name in BUNDLED_LOGS and not path.is_file() else path
    )


def _checked(
    name: str, value: Any, read: Callable[[Any], float], good: Callable[[float], bool], rule: str
) -> float | None:
    if value is None:
        return None
    try:
        number = read(value)
    except ValueError as error:
        raise InputError(str(error), (name,)) from None
    if not good(number):
        raise InputError(f"must be {rule}, not {shown(value)}", (name,))
    return number


def fit_files(fitted: DriftFit) -> dict[str, str | bytes]:
    """What a saved fit holds."""
    table, line = fitted.tabulated(), fitted.line or "# No fit can be trusted; see summary.json."
    if fitted.line and (seconds := fitted.facts.get("calibration_time")):
        line += f"\ncalibration_time = {seconds:.3g}"
    return {
        "summary.json": document_text(fitted.to_dict()),
        "drift.toml": f"# Fitted to {fitted.meaning}.\n{line}\n",
        "points.csv": csv_text(fitted.table),
        "table.csv": csv_text(frame({"time": table.times, "fidelity": table.fidelities})),
    }
