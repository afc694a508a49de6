"""Reading the logs that links replay, and saying what rules were applied to them."""

from __future__ import annotations

from collections.abc import Iterator
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

from qcalsim.basics.wall_clock import DAY, WallClock, to_zone
from qcalsim.errors import InputError, counted, some
from qcalsim.fitting.readings import recording
from qcalsim.io.text import user_path
from qcalsim.notes import no_options
from qcalsim.physics.link import Link
from qcalsim.physics.trace import HOLE, Recording, ReplayedFibre, Trace, drift_together
from qcalsim.scenario.scenario import Scenario
from qcalsim.scenario.system import System

_SAME_HOUR = 900  # seconds by which start_date may differ from the log's own time of day


class TraceLog(NamedTuple):
    recording: Recording
    clock: WallClock | None
    warnings: tuple[str, ...]
    lined_up: str | None


def replayed_fibre(keys: Trace, key: str, scenario: Scenario) -> ReplayedFibre:
    """``key`` is the link's key that names the log."""
    found = read_trace_log(keys, scenario).recording
    if keys.start >= found.span:
        cause = f"must be before the log's last reading, at {found.span:,.6g} s"
        raise InputError(cause, (key, "start"))
    return ReplayedFibre(found, keys.start, keys.convention)


def trace_warnings(system: System) -> list[str]:
    """Those of the logs that links replay, and of the rules that were applied to them."""
    scenario, said = system.scenario, []
    follows_day = any(link.curve.drift.daily_pace for link in system.links)
    for keys in dict.fromkeys(keys for link in system.links for keys in _traces(link)):
        log = read_trace_log(keys, scenario)
        said += [f"{keys.path}: {warning}." for warning in log.warnings]
        if follows_day and log.clock:
            apart = (log.clock.time_of_day(keys.start) - scenario.time_of_day) % DAY
            said += [
                f"The log is replayed from {log.clock.date(keys.start)}, but the daily pattern "
                f"follows start_date, {scenario.start_date}. Leave start_date out to use the log's."
            ] * bool(_SAME_HOUR < apart < DAY - _SAME_HOUR)
    return [*dict.fromkeys(said), *_rules_applied(system)]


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


def read_trace_log(keys: Trace, scenario: Scenario) -> TraceLog:
    from qcalsim.io.logs.log_files import log_files

    files = log_files(scenario._origin.folder / user_path(keys.path.replace("\\", "/")))
    stats = [(file.stat().st_size, file.stat().st_mtime_ns) for file in files if file.is_file()]
    return _read(
        tuple(file.absolute() for file in files), keys.sheet, scenario.timezone, tuple(stats)
    )


@lru_cache(maxsize=8)
def _read(
    files: tuple[Path, ...],
    sheet: str | None,
    zone: str | None,
    _stats: tuple[tuple[int, int], ...],
) -> TraceLog:
    """Each plan of a study resolves its scenario afresh, but a log is read again only if its
    files have changed."""
    from qcalsim.io.logs.drift_log import LogOptions
    from qcalsim.io.logs.log_files import read_logs

    with no_options():
        log = read_logs(files, LogOptions(zone=to_zone(zone) if zone else None, sheet=sheet))
    if log.quantity != "stokes":
        raise InputError(
            f"a trace needs Stokes readings, since a calibration can come at any time, and this "
            f'holds {log.quantity} readings. Use `qcalsim fit` on it, or mode = "recorded"',
            file=log.file,
        )
    return TraceLog(recording(log), log.clock, log.warnings, log.lined_up)
