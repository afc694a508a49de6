"""Reading the logs that links replay, and saying what rules were applied to them."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

from qcalsim.errors import InputError, counted, some
from qcalsim.fitting.readings import recording
from qcalsim.io.text import user_path
from qcalsim.physics.daily import DAY
from qcalsim.physics.link import Link
from qcalsim.physics.trace import HOLE, Recording, ReplayedFibre, Trace, drift_together
from qcalsim.scenario.system import System

_SAME_HOUR = 900  # seconds by which start_date may differ from the log's own time of day


class _Log(NamedTuple):
    recording: Recording
    date: float | None
    warnings: tuple[str, ...]


def replayed_fibre(keys: Trace, key: str, folder: Path) -> ReplayedFibre:
    """``key`` is the link's key that names the log."""
    found = _log(keys, folder).recording
    if keys.start >= found.span:
        cause = f"must be before the log's last reading, at {found.span:,.6g} s"
        raise InputError(cause, (key, "start"))
    return ReplayedFibre(found, keys.start, keys.convention)


def with_traces_noted(system: System, warnings: list[str]) -> System:
    """Adds the logs' warnings. A scenario with no `start_date` takes that of its first log."""
    from qcalsim.io.logs.log_date import as_start_date

    scenario, said, dates = system.scenario, [], []
    for keys in dict.fromkeys(keys for link in system.links for keys in _traces(link)):
        log = _log(keys, scenario._origin.folder)
        said += [f"{keys.path}: {warning}." for warning in log.warnings]
        dates += [log.date + keys.start] if log.date else []
    warnings += [*dict.fromkeys(said), *_rules_applied(system)]
    if dates and not scenario.start_date:
        dated = scenario.model_copy(update={"start_date": as_start_date(dates[0])})
        return replace(system, scenario=dated)
    if dates and any(link.curve.drift.daily_pace for link in system.links):
        apart = (dates[0] - scenario.time_of_day) % DAY
        if _SAME_HOUR < apart < DAY - _SAME_HOUR:
            warnings.append(
                f"The log is replayed from {as_start_date(dates[0])}, but the daily pattern "
                f"follows start_date, {scenario.start_date}. Leave start_date out to use the log's."
            )
    return system


def _traces(link: Link) -> Iterator[Trace]:
    for keys, curve in (
        (link.settings.actual_drift, link.actual_curve),
        (link.settings.drift, link.curve),
    ):
        if isinstance(keys, Trace) and isinstance(curve.drift, ReplayedFibre):
            yield keys


def _rules_applied(system: System) -> Iterator[str]:
    duration = system.scenario.duration
    replayed = {x.name: x.fibre for x in system.links if isinstance(x.fibre, ReplayedFibre)}
    left = {name: fibre.recording.span - fibre.start for name, fibre in replayed.items()}
    if one := [name for name, fibre in replayed.items() if fibre.recording.vectors.shape[1] == 3]:
        yield (
            f"The log of {some(one)} holds only one polarisation: a rotation about that state goes "
            "unseen, so the link may drift faster than this run says."
        )
    has_thresholds = any(demand.min_fidelity for demand in system.scenario.demands)
    if has_thresholds and drift_together(replayed.values()):
        yield (
            "Several links replay the same part of one log, so they drift together. Plans take "
            "links to be independent, and expect too few pairs below threshold on a path over two "
            "of them. Give each link's trace its own start."
        )
    if short := [name for name in left if left[name] + replayed[name].step < duration]:
        yield (
            f"The run outlasts the log of {some(short)}, which ends {min(left.values()):,.6g} s "
            "in. From there it is played backwards, then forwards again, so the time of day is "
            "no longer right. Lower duration to replay only what was measured."
        )
    spells = {name: fibre.unknown_spells(duration) for name, fibre in replayed.items()}
    if holes := [spell for own in spells.values() for spell in own]:
        yield (
            f"The log of {some(name for name in spells if spells[name])} has "
            f"{counted(len(holes), 'hole')} of over {HOLE} readings, the first "
            f"{min(holes)[0]:,.6g} s into the run, for {sum(s for _, s in holes):,.4g} s in all. "
            "Nothing is known of the fibre then, so the link is down, as in an outage."
        )


def _log(keys: Trace, folder: Path) -> _Log:
    from qcalsim.io.logs.log_files import log_files

    files = log_files(folder / user_path(keys.path.replace("\\", "/")))
    stats = [(file.stat().st_size, file.stat().st_mtime_ns) for file in files if file.is_file()]
    return _read(tuple(file.absolute() for file in files), tuple(stats))


@lru_cache(maxsize=8)
def _read(files: tuple[Path, ...], _stats: tuple[tuple[int, int], ...]) -> _Log:
    """Each plan of a study resolves its scenario afresh, but a log is read again only if its
    files have changed."""
    from qcalsim.io.logs.log_files import read_logs

    try:
        log = read_logs(files)
    except InputError as error:
        if "--" not in error.cause:
            raise
        cause = f"{error.cause}. Those options are for `qcalsim fit`; to replay it, mend the file"
        raise InputError(cause, file=error.file, line=error.line) from None
    if log.quantity != "stokes":
        raise InputError(
            f"a trace needs Stokes readings, since a calibration can come at any time, and this "
            f'holds {log.quantity} readings. Use `qcalsim fit` on it, or mode = "recorded"',
            file=log.file,
        )
    return _Log(recording(log), log.date, log.warnings)
