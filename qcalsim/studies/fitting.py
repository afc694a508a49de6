"""From a drift log to a drift model."""

from __future__ import annotations

import os
from collections.abc import Callable, Sequence
from typing import Any

from qcalsim.basics import fields
from qcalsim.basics.blas import one_blas_thread
from qcalsim.basics.plain_data import frame
from qcalsim.basics.ticks import LONGEST_TIME
from qcalsim.errors import InputError, shown
from qcalsim.fitting.result import DriftFit, fit_log
from qcalsim.io.folders import csv_text, document_text
from qcalsim.io.logs.drift_log import read_log
from qcalsim.io.text import user_path
from qcalsim.loading import bundled

BUNDLED_LOGS = {"innsbruck": "innsbruck-synthetic.csv"}


@one_blas_thread()
def fit(
    log: str | os.PathLike[str],
    *,
    window: float | str | None = None,
    start: float | str = 0,
    interval: float | str | None = None,
    convention: str | None = None,
    floor: float | None = None,
    columns: str | Sequence[str] | None = None,
) -> DriftFit:
    """Fit single, double and stretched exponentials to a log, and choose one by AIC.

    ``log`` is a file, or ``"innsbruck"`` for the bundled synthetic log. Times are seconds, or text
    such as ``"5 h"``. The calibration is ``start`` after the first reading, and ages up to
    ``window`` are fitted. ``interval`` is the time between rows, in place of a time column.
    ``convention`` is ``"average"``, the paper's, or ``"bell"``, for ``(3F − 1)/2``. ``floor``
    holds the floor at a value. ``columns`` names the columns in order, in place of the header.
    """
    window = _checked("window", window, fields.seconds, lambda x: x > 0, "above 0")
    interval = _checked("interval", interval, fields.seconds, lambda x: x >= 1e-9, "1 ns or more")
    since = _checked("start", start, fields.seconds, lambda x: x > -LONGEST_TIME, "nearer to 0")
    floor = _checked("floor", floor, fields.number, lambda x: 0 <= x < 1, "from 0 to below 1")
    names = [name.strip() for name in columns.split(",")] if isinstance(columns, str) else columns
    path = user_path(log)
    if not path.is_file() and str(log).lower() in BUNDLED_LOGS:
        path = bundled.FOLDER / BUNDLED_LOGS[str(log).lower()]
    return fit_log(read_log(path, interval, since or 0.0, names), window, convention, floor)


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
    table = fitted.tabulated()
    return {
        "summary.json": document_text(fitted.to_dict()),
        "drift.toml": f"# Fitted to {fitted.meaning}.\n{fitted.line}\n",
        "points.csv": csv_text(fitted.table),
        "table.csv": csv_text(frame({"time": table.times, "fidelity": table.fidelities})),
    }
