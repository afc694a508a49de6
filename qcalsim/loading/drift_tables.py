"""Tabulated drift: reading a table's file into the scenario, and warning of what is changed."""

from __future__ import annotations

from datetime import tzinfo
from functools import cache
from pathlib import Path
from typing import TypeVar

import numpy as np

from qcalsim.basics.fields import Section
from qcalsim.basics.ticks import LONGEST_TIME
from qcalsim.basics.wall_clock import to_zone
from qcalsim.errors import InputError, Key, dotted
from qcalsim.physics.drift import Table
from qcalsim.scenario.scenario import Scenario

Holder = TypeVar("Holder", bound=Section)

_TIME = ("time", "times", "age", "t", "elapsed", "timestamp", "seconds", "date")
_FIDELITY = ("fidelity", "fidelities", "f")


def inline_tables(scenario: Scenario, warnings: list[str]) -> Scenario:
    """The scenario with the rows of each drift table in place of its ``path``."""
    folder, zone = (
        scenario._origin.folder,
        to_zone(scenario.timezone) if scenario.timezone else None,
    )
    read = cache(lambda path, sheet: _read(folder / path, sheet, zone, warnings))
    seen: set[int] = set()

    def inlined(holder: Holder, place: Key) -> Holder:
        for key in ("drift", "actual_drift"):
            table = holder.__dict__.get(key)
            if not isinstance(table, Table):
                continue
            if table.path is not None:
                table = read(table.path, table.sheet).model_copy(update={"daily": table.daily})
                holder = holder.model_copy(update={key: table})
            if id(table) not in seen:
                seen.add(id(table))
                warnings.extend(_rises(table, (*place, key)))
        return holder

    routines = (inlined(x, ("routines", i)) for i, x in enumerate(scenario.routines or ()))
    return scenario.model_copy(
        update={
            "routines": tuple(routines) or None,
            "link": inlined(scenario.link, ("link",)),
            "links": tuple(inlined(x, ("links", i)) for i, x in enumerate(scenario.links)),
            "events": tuple(inlined(x, ("events", i)) for i, x in enumerate(scenario.events)),
        }
    )


def _rises(table: Table, key: Key) -> list[str]:
    rise, time = table.largest_rise()
    if not rise:
        return []
    return [
        f"The table in {dotted(key)} rises, but only calibration restores a link. Each value is "
        f"lowered to the least before it, by up to {rise:.3g} (at {time:g} s). For noisy "
        "readings, `qcalsim fit` gives an unbiased curve."
    ]


def _read(path: Path, sheet: str | None, zone: tzinfo | None, warnings: list[str]) -> Table:
    from qcalsim.io.tables.table import read_table
    from qcalsim.io.tables.times import date_column, past_midnight, read_times

    table = read_table(path, _TIME + _FIDELITY, headerless=True, sheet=sheet)
    if not table.names and table.width != 2:
        raise table.error("needs columns named time and fidelity, or just two columns")
    time, fidelity = (table.require(*_TIME), table.require(*_FIDELITY)) if table.names else (0, 1)
    if spare := table.spare((time, fidelity, date_column(table, time))):
        warnings.append(f"{path.name}: these columns are not used: {spare}.")
    (times, kind, _), values = read_times(table, time, zone), table.shares(fidelity)
    rows = np.flatnonzero(~np.isnan(times + values))
    if len(rows) < 2:
        raise InputError("a drift table needs at least 2 rows", file=table.file)
    if len(rows) < len(table):
        line = table.lines[np.isnan(times + values).argmax()]
        warnings.append(
            f"{path.name}: skipped {len(table) - len(rows):,} of {len(table):,} rows for want of "
            f"a time or a fidelity, the first on line {line}."
        )
    times, values = times[rows], values[rows]
    warnings += table.file_warnings()
    if kind != "elapsed":
        if (clock := kind == "clock") and times[0]:
            warnings.append(f"{path.name}: ages count from the first row's clock reading.")
        times = np.round((past_midnight(times) if clock else times) - times[0], 6)
    elif times[0] > times[-1] - times[0] > 0:
        warnings.append(
            f"{path.name}: its times are taken as ages, so the link is as in its first row until "
            f"{times[0]:g} s. If it was calibrated then, make the times start at 0."
        )
    for wrong, column, cause in (
        ((values < 0) | (values > 1), fidelity, "must be from 0 to 1"),
        (np.diff(times, prepend=-np.inf) <= 0, time, "must be later than the row before"),
        ((times < 0) | (times > LONGEST_TIME), time, f"must be an age, 0 to {LONGEST_TIME:g} s"),
    ):
        if wrong.any():
            raise table.error(cause, int(rows[wrong.argmax()]), column)
    return Table(times=tuple(times.tolist()), fidelities=tuple(values.tolist()))
