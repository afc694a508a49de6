"""A drift log in many files: finding them, putting them in order, and joining them."""

from __future__ import annotations

import glob
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import UTC
from itertools import pairwise
from pathlib import Path

import numpy as np

from qcalsim.basics.arrays import Floats
from qcalsim.basics.wall_clock import DAY, WallClock, zones_in_words
from qcalsim.errors import InputError, some
from qcalsim.fitting.readings import DriftLog, Readings, stokes_trace
from qcalsim.io.logs.drift_log import DARK, LogOptions, NoGoodRow, read_file
from qcalsim.io.tables.summer_time import check_summer_time
from qcalsim.io.tables.times import Calendar, past_midnight
from qcalsim.notes import option
from qcalsim.physics.link import natural

SUFFIXES = (".csv", ".tsv", ".txt", ".dat", ".log", ".lvm", ".xlsx")
"""Of the files in a folder that are taken for logs. Each may be followed by .gz."""
_NOT_LOGS = ("readme", "license", "licence", "notice", ".", "~$")
_STRAY = 10.0  # seconds by which the start times in headers may overlap


def log_files(path: Path) -> list[Path]:
    """A file itself, a folder's logs, or the files that a pattern matches, in order of name."""
    try:
        if path.is_dir():
            found = [file for file in path.iterdir() if _is_log(file)]
            cause = f"the folder holds no log: no file's name ends in {', '.join(SUFFIXES)} or .gz"
        elif not path.exists() and (pattern := _as_pattern(path)):
            found = [file for file in map(Path, glob.glob(pattern)) if file.is_file()]
            cause = "no file matches this pattern"
        else:
            return [path]
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}", file=str(path)) from None
    if not found:
        raise InputError(cause, file=str(path))
    return sorted(found, key=lambda file: natural(str(file)))


def _is_log(file: Path) -> bool:
    name = file.name.lower()
    named = name.endswith((*SUFFIXES, ".gz")) and not name.startswith(_NOT_LOGS)
    return named and file.is_file()


def _as_pattern(path: Path) -> str | None:
    """Folders that exist are taken as they are, even if their names hold brackets."""
    folder = next((parent for parent in path.parents if parent.exists()), Path())
    rest = str(path.relative_to(folder))
    return str(Path(glob.escape(str(folder)), rest)) if set("*?[") & set(rest) else None


def read_logs(
    files: Sequence[Path], options: LogOptions | None = None, start: float = 0.0
) -> DriftLog:
    """One log in any number of files, from ``start`` seconds after its first reading."""
    options = options or LogOptions()
    calendar = Calendar(options.zone)
    if len(files) == 1:
        return calendar.settled(lambda: read_file(files[0], options, calendar, start)).log
    parts, warnings = calendar.settled(lambda: _read_parts(files, options, calendar))
    for part in parts:
        if (part.quantity, part.inputs) != (parts[0].quantity, parts[0].inputs):
            cause = f"it holds {part.holds}, but {parts[0].name} holds {parts[0].holds}"
            raise InputError(f"{cause}, so they are not parts of one log", file=str(part.path))
    offsets, how = _put_in_order(parts, warnings)
    traces = {name: _joined(parts, offsets - start, name) for name in list(parts[0].series)}
    junk = {f"{cause} in {p.name}": lines for p in parts for cause, lines in p.junk.items()}
    sayers = defaultdict(list)
    for part in parts:
        for warning in part.warnings:
            sayers[warning].append(part.name)
    warnings += [f"{some(names)}: {warning}" for warning, names in sayers.items()]
    first = parts[0]
    described = str(first.path.parent), first.format, first.quantity
    clock, begins = first.clock and first.clock.after(start), first.column_start
    said = how and f"The {len(parts):,} files are lined up by {how}, from {first.name}."
    return DriftLog(
        *described,
        traces,
        junk,
        tuple(warnings),
        clock,
        len(parts),
        None if begins is None else begins + start,
        said,
    )


@dataclass
class _Part:
    """What is kept of one file until all are read."""

    path: Path
    format: str
    quantity: str
    series: dict[str, tuple[Floats, Floats]]
    """Times, and fidelities or rows of Stokes vectors, for each input polarisation."""
    span: float
    step: float
    junk: dict[str, list[int]]
    warnings: tuple[str, ...]
    clock: WallClock | None
    column_start: float | None
    kind: str
    power: float

    @property
    def name(self) -> str:
        return self.path.name

    @property
    def inputs(self) -> set[str]:
        return set(self.series)

    @property
    def holds(self) -> str:
        return " of ".join(filter(None, [f"{self.quantity} readings", ", ".join(self.series)]))


def _read_parts(
    files: Sequence[Path], options: LogOptions, calendar: Calendar
) -> tuple[list[_Part], list[str]]:
    """A file is dark by the light of the whole log, and one with no good row is left out."""
    useless: list[NoGoodRow] = []

    def read(path: Path, power: float = 0.0) -> list[_Part]:
        try:
            log, kind, power = read_file(path, options, calendar, alone=False, power=power)
        except NoGoodRow as error:
            useless.append(error)
            return []
        series = {
            name: (each.times, each.fidelities if each.states is None else each.states)
            for name, each in log.traces.items()
        }
        step = log.span / max(log.samples - 1, 1)
        described = path, log.format, log.quantity, series, log.span, step, dict(log.junk)
        return [_Part(*described, log.warnings, log.clock, log.column_start, kind, power)]

    parts = [part for path in files for part in read(path)]
    power = float(np.quantile([part.power for part in parts] or [0.0], 0.75))
    parts = [
        kept
        for part in parts
        for kept in (read(part.path, power) if part.power < DARK * power else [part])
    ]
    if not parts:
        raise useless[0]
    names = some(Path(error.file or "").name for error in useless)
    return parts, [f"these files hold only junk rows, and were left out: {names}"] * bool(useless)


def _beginnings(parts: Sequence[_Part]) -> Iterator[tuple[str, Floats, float]]:
    """The ways to tell when each part begins, the surest first: what it goes by, the seconds, and
    by how much the parts may then overlap."""
    kinds, starts = {part.kind for part in parts}, [part.column_start for part in parts]
    if None not in starts and len(kinds) == 1:
        readings = np.array(starts, float)
        if (
            kinds == {"clock"}
            and np.diff(np.sort(readings)).max() > DAY / 2
            and readings.max() < DAY
        ):
            readings = past_midnight(readings)
            if not 0 <= np.diff(readings).min() <= np.diff(readings).max() <= DAY / 2:
                raise InputError(
                    "these files have clock readings with no date, and may cross midnight; add a "
                    "date to their times, or name them so that they sort in order of time",
                    file=str(parts[0].path.parent),
                )
        yield "their time columns", readings, 0.0
    if len(clocks := [part.clock for part in parts if part.clock]) == len(parts):
        source = "dates" if kinds == {"dated"} else "start dates"
        how = f"their {source}, {zones_in_words(clock.zone for clock in clocks)}"
        yield how, np.array([clock.start for clock in clocks]), _STRAY * (kinds != {"dated"})


def _put_in_order(parts: list[_Part], warnings: list[str]) -> tuple[Floats, str | None]:
    """Sorts ``parts`` by time. Gives when each begins, and what that goes by. If nothing says, they
    go end to end."""
    clash = None
    for how, beginnings, slack in _beginnings(parts):
        order = beginnings.argsort(kind="stable")
        ordered, offsets = [parts[i] for i in order], [0.0]
        if "date" in how:
            _check_zones(ordered, beginnings[order], warnings)
        for (before, part), begins in zip(pairwise(ordered), beginnings[order[1:]], strict=True):
            free, begins = offsets[-1] + before.span, begins - beginnings.min()
            if begins < free - slack - 1e-6:
                clash = before, part
                break
            offsets.append(max(begins, free + before.step * bool(slack)))
        else:
            parts[:] = ordered
            return np.round(offsets, 6 if parts[0].clock else 9), how
    restarts = all(p.clock is None and (p.column_start or 0.0) <= 20 * p.step for p in parts)
    if clash and not restarts:
        cause = f"its readings overlap in time with those of {clash[0].name}; leave one out"
        raise InputError(cause, file=str(clash[1].path))
    warnings.append(
        "the files do not say when each begins, so they are joined end to end in order of name"
    )
    return np.cumsum([0.0, *(part.span + part.step for part in parts[:-1])]), None


def _check_zones(parts: Sequence[_Part], starts: Floats, warnings: list[str]) -> None:
    """Files that state no zone may hide a change of the clocks between them."""
    zones = {part.clock.zone for part in parts if part.clock}
    if None in zones and zones - {None, UTC}:
        warnings.append(
            f"some of the files state no zone, and are taken as UTC; see {option('timezone')}"
        )
    if zones == {None}:
        edges = np.column_stack((starts, starts + [part.span for part in parts])).ravel()
        check_summer_time(
            edges,
            lambda cause, i: InputError(cause, file=str(parts[i // 2].path)),
            min(part.step for part in parts),
        )


def _joined(parts: Sequence[_Part], offsets: Floats, name: str) -> Readings:
    series = [part.series.pop(name) for part in parts]
    times = np.concatenate([own + at for (own, _), at in zip(series, offsets, strict=True)])
    first = int(np.round(times, 9, out=times).searchsorted(0.0))
    if first == len(times):
        raise InputError("is after the last reading", ("start",), str(parts[-1].path))
    values = np.empty((len(times), *series[0][1].shape[1:]))
    np.concatenate([own for _, own in series], out=values)
    series.clear()
    times, values = times[first:], values[first:]
    return stokes_trace(times, values.T) if values.ndim > 1 else Readings(times, values)
