"""A link's states over time, as operations logs and uptime logs write them."""

from __future__ import annotations

import math
from pathlib import Path

from qcalsim.errors import InputError, shown
from qcalsim.io.logs.log_date import local_date
from qcalsim.io.logs.run_clock import RunClock, Timed
from qcalsim.io.tables.numbers import MISSING
from qcalsim.io.tables.table import read_table

TIME_COLUMNS = ("time", "timestamp", "datetime", "t", "date")
STATE_COLUMNS = ("state", "status", "event")
LINK_COLUMNS = ("link", "ends", "edge", "fibre", "fiber")
_STATES = {
    **dict.fromkeys(["up", "active", "ok", "on", "online", "1", "true"], "up"),
    **dict.fromkeys(["calibrating", "calibration", "calibrate", "cal"], "calibrating"),
    **dict.fromkeys(["down", "failed", "outage", "off", "offline", "0", "false"], "down"),
    **dict.fromkeys(MISSING),
}


def read_state(word: str) -> str | None:
    """up, calibrating or down; None for an empty cell."""
    if word.casefold() not in _STATES:
        raise InputError(f"{shown(word)} is not a state; use up, calibrating or down")
    return _STATES[word.casefold()]


def read_uptime(path: Path, date: float | None, start: float) -> list[tuple[float, float, float]]:
    """One link's spells of being up: when each began and ended, and the seconds that it was out of
    use before. Times count from the drift log's time 0, which is ``start`` after its first reading
    and, if that is known, at ``date``."""
    table = read_table(path, (*TIME_COLUMNS, *STATE_COLUMNS, *LINK_COLUMNS))
    timed, words = Timed(table, table.require(*TIME_COLUMNS)), table.require(*STATE_COLUMNS)
    if (link := table.find(*LINK_COLUMNS)) is not None and len(set(table.text(link))) > 1:
        raise table.error("it holds several links; keep the rows of the one that was logged")
    clock = RunClock([timed], None)
    times = clock.starts(timed)
    if clock.start_date is None:
        times = times - start
    elif date is None:
        raise table.error("its times are dates, but the drift log's are not; give seconds in both")
    else:
        times = times + (local_date(table, timed.start, clock.origin, 0.0) or 0.0) - date

    spells: list[tuple[float, float, float]] = []
    up_since, down_since, pause = None, math.nan, math.nan
    cells = table.text(words)
    for row in times.argsort(kind="stable").tolist():
        try:
            state, time = read_state(cells[row]), float(times[row])
        except InputError as error:
            raise table.error(error.cause, row) from None
        if state == "up" and up_since is None:
            up_since, pause = time, time - down_since
        elif state not in ("up", None) and (up_since is not None or math.isnan(down_since)):
            spells += [] if up_since is None else [(up_since, time, pause)]
            up_since, down_since = None, time
    return spells + ([] if up_since is None else [(up_since, math.inf, pause)])
