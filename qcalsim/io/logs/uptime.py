"""A link's states over time, as operations logs and uptime logs write them."""

from __future__ import annotations

import math
from datetime import tzinfo
from pathlib import Path

import numpy as np

from qcalsim.basics.arrays import Floats
from qcalsim.basics.wall_clock import DAY, utc_offset, zones_in_words
from qcalsim.errors import InputError, shown
from qcalsim.fitting.readings import DriftLog
from qcalsim.fitting.resets import Uptime
from qcalsim.io.tables.numbers import MISSING
from qcalsim.io.tables.table import Table, read_table
from qcalsim.io.tables.times import Calendar, past_midnight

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


def read_uptime(path: Path, log: DriftLog, start: float, zone: tzinfo | None) -> list[Uptime]:
    """One link's spells of being up, in each way that they could line up with the drift log. The
    log's time 0 is ``start`` after its first reading."""
    table = read_table(path, (*TIME_COLUMNS, *STATE_COLUMNS, *LINK_COLUMNS))
    column, words = table.require(*TIME_COLUMNS), table.require(*STATE_COLUMNS)
    if (link := table.find(*LINK_COLUMNS)) is not None and len(set(table.text(link))) > 1:
        raise table.error("it holds several links; keep the rows of the one that was logged")
    calendar = Calendar(zone)
    calendar.days |= {log.date // DAY * DAY} if log.date else set()
    times, kind, own_zone = calendar.settled(lambda: calendar.read(table, column))
    table.refuse_missing(column, times)
    if kind == "dated":
        if not log.clock:
            raise table.error("its times are dates, but the drift log's are not; date both")
        zones = log.clock.zone or own_zone, own_zone or log.clock.zone  # a bare one is the other's
        bare = [
            utc_offset(zones[i], log.clock.start) * (not own)
            for i, own in enumerate((log.clock.zone, own_zone))
        ]
        zeros = {f"by their dates, {zones_in_words(zones)}": log.clock.start - bare[0] + bare[1]}
    else:
        times = past_midnight(times) if kind == "clock" else times
        shared = log.clock.time_of_day() if log.clock and kind == "clock" else log.column_start
        if shared is not None and kind == "clock":
            shared += DAY * round((times.min() - shared) / DAY)
        zeros = {"on the one clock that both keep": shared, "from the log's first reading": start}  # type: ignore[dict-item]
    return [
        Uptime(_spells(table, words, np.round(times - zero, 6)), how, table.file_warnings())
        for how, zero in zeros.items()
        if zero is not None
    ]


def _spells(table: Table, words: int, times: Floats) -> list[tuple[float, float, float]]:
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
