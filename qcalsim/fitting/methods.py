"""Telling the three kinds of log apart, and fitting each by its own method."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from qcalsim.errors import InputError, shown
from qcalsim.fitting.cycles import fit_cycles
from qcalsim.fitting.decay import correlated_run
from qcalsim.fitting.free_running import fit_free_running
from qcalsim.fitting.model_fit import CLOSE_WITHIN, TRUSTED_WITHIN, Findings
from qcalsim.fitting.one_decay import fit_decay, rise
from qcalsim.fitting.readings import DriftLog, Readings, average, noise, recording
from qcalsim.fitting.resets import (
    FEWEST_RESETS,
    Cycles,
    Uptime,
    cycles_of_uptime,
    find_cycles,
    is_saw_tooth,
    recovery,
)
from qcalsim.fitting.result import PAIR_FORMULAS, DriftFit
from qcalsim.fitting.strays import Screened, screened
from qcalsim.notes import option

METHODS = ("decay", "cycles", "wander")
CONVENTIONS = ("average", "bell")
_FEWEST_STATES = 200  # for a log to be free-running
_MOST_SEARCHED = 100_000  # Stokes readings that are searched for resets
_SHORT_FOR_A_FIBRE = 3600  # seconds


def fit_log(
    log: DriftLog,
    window: float | None = None,
    convention: str | None = None,
    floor: float | None = None,
    method: str | None = None,
    uptime: Sequence[Uptime] | None = None,
) -> DriftFit:
    """``uptime`` holds the ways in which an uptime log could line up with this one."""
    convention, method = _convention(log, convention), _word("method", method, METHODS)
    readings = curve = average(log.traces)
    if convention == "bell" and log.quantity not in PAIR_FORMULAS:
        errors = None if curve.reference_error is None else 1.5 * curve.reference_error
        curve = Readings(curve.times, (3 * curve.fidelities - 1) / 2, errors)
    if uptime is not None and method not in (None, "cycles"):
        raise InputError(f"is for the method cycles, not {method}", ("uptime",))
    part = _until(curve, window)
    asked, unused = method, []
    method = method or ("cycles" if uptime is not None else None)
    if log.quantity == "stokes":  # a free fibre's sudden turns are no strays
        method = method or _kind(log, part)
    curve, left_out = Screened(curve, {}) if method == "wander" else screened(curve)
    part = _until(curve, window)
    method = method or _kind(log, part)
    if method == "decay":
        findings = fit_decay(curve, window, floor, log.file)
        if not asked and not findings.doubts and _is_a_passing_turn(log, part, findings):
            doubt = (
                "the log is too short: it shows one random turn of a free-running fibre, and the "
                "next would be unlike it. Record for some hours; or, if this fall does repeat, "
                f"pass {option('method', 'decay')}"
            )
            findings = replace(findings, doubts=(doubt,), warnings=())
    elif uptime is not None:
        best = max(uptime, key=lambda each: recovery(part, cycles_of_uptime(part, each)))
        said = f"The uptime log is lined up with the drift log {best.how}."
        log = replace(log, lined_up=" ".join(filter(None, [log.lined_up, said])))
        findings = fit_cycles(part, _listed_cycles(part, best, log.file), log.clock, floor)
        unused = [*best.warnings]
    elif method == "cycles":
        findings = fit_cycles(part, _found_cycles(part, log.file), log.clock, floor)
    else:
        findings = _free_running(log, window, convention)
        unused = [
            f"{option('floor')} is not used: a free-running fibre has no floor to fit"
        ] * bool(floor)
    missed, wrong = _failed_checks(findings) if method != "decay" else ([], [])
    doubts = findings.doubts or tuple(wrong)
    warnings = (*doubts, *log.warnings, *_left_out(left_out), *_coverage(log, readings, convention))
    return DriftFit(
        log,
        readings,
        findings.curve,
        findings.points,
        convention,
        findings.models,
        (*warnings, *unused, *findings.warnings, *missed),
        method,
        not doubts,
        findings.checks,
        findings.facts,
        findings.by_age,
        doubts,
        left_out,
    )


def _left_out(left_out: dict[str, list[float]]) -> Iterator[str]:
    for cause, times in left_out.items():
        rows = "1 junk row was" if len(times) == 1 else f"{len(times):,} junk rows were"
        first = ", ".join(f"{time:.10g}" for time in times[:3]) + ", …" * (len(times) > 3)
        yield f"{rows} left out of the fit, with {cause} (at {first} s into the log)"


def _kind(log: DriftLog, curve: Readings) -> str:
    if len(curve.times) < 20:
        return "decay"
    searched = curve
    if log.quantity == "stokes":
        searched = _until(curve, float(curve.times[:_MOST_SEARCHED][-1]))
    cycles = find_cycles(searched)
    if cycles and is_saw_tooth(searched, cycles) and _returns_to_start(log, searched, cycles):
        return "cycles"
    if log.quantity != "stokes" or len(curve.times) < _FEWEST_STATES:
        return "decay"
    return "wander" if _is_crooked(log, len(curve.times)) or rise(curve) else "decay"


def _is_a_passing_turn(log: DriftLog, curve: Readings, findings: Findings) -> bool:
    """Whether a polarimeter has caught a piece of a random motion, and no decay that would repeat:
    the log is brief and partial, however well a curve fits it; or it is one of those, and strays
    from the curve for long stretches or hardly falls."""
    brief, partial = curve.times[-1] <= _SHORT_FOR_A_FIBRE, len(log.traces) == 1
    if log.quantity != "stokes" or not (brief or partial):
        return False
    if brief and partial:
        return True
    residuals = curve.fidelities - findings.models[0].fidelity(curve.times)
    slight = curve.times[-1] < _SHORT_FOR_A_FIBRE / 6 and curve.fidelities.min() > 0.9
    return slight or findings.models[0].model == "table" or correlated_run(residuals) > 1


def _returns_to_start(log: DriftLog, curve: Readings, cycles: Cycles) -> bool:
    """A polarimeter behind a compensator is brought back to its first reading, from well beyond its
    jitter. A free fibre that shakes is not."""
    if log.quantity != "stokes":
        return True
    after, before = (1 - curve.fidelities[at] for at in (cycles.first, cycles.stop - 1))
    covered = cycles.stop[-1] - cycles.first[0] > len(curve.times) / 2
    return bool(covered and len(after) > 5 and np.quantile(after, 0.9) < np.median(before) / 3)


def _is_crooked(log: DriftLog, count: int) -> bool:
    """Whether the state clearly moves, and keeps changing its direction by more than the noise of
    the readings explains. One smooth decay goes on much as it went, at any scale."""
    first = next(iter(log.traces.values())).states
    assert first is not None
    states = first[:count][:: count // _MOST_SEARCHED + 1]
    scatter = noise(states[:20_000].T)
    for parts in (40, 400):
        run = len(states) // parts
        means = states[: run * parts].reshape(parts, run, 3).mean(axis=1) if run else states[:1]
        if np.ptp(means, axis=0).max() > 0.1:
            moves, bends = (np.median(np.abs(np.diff(means, n, axis=0))) for n in (1, 2))
            if bends > max(0.4 * moves, 6 * scatter / np.sqrt(run)):
                return True
    return False


def _until(curve: Readings, window: float | None) -> Readings:
    kept = slice(None if window is None else curve.times.searchsorted(window + 1e-9, "right"))
    states = None if curve.states is None else curve.states[kept]
    return Readings(curve.times[kept], curve.fidelities[kept], None, states)


def _listed_cycles(curve: Readings, uptime: Uptime, file: str) -> Cycles:
    cycles = cycles_of_uptime(curve, uptime)
    if not (cycles.stop - cycles.first > 2).any():
        cause = "the link is never up for three readings in a row"
    elif _misses_resets(curve, cycles):
        cause = "its calibrations are not where the fidelity recovers"
    else:
        return cycles
    advice = (
        f"do the two logs share a clock? If one keeps local time, give its {option('timezone')}"
    )
    raise InputError(f"{cause}, when lined up {uptime.how}; {advice}", ("uptime",), file)


def _misses_resets(curve: Readings, cycles: Cycles) -> bool:
    """Whether most of the log's plain resets fall well inside these cycles."""
    found = find_cycles(curve) if len(curve.times) >= 20 else None
    if not found or not is_saw_tooth(curve, found):
        return False
    resets = found.first[1:]
    own = (cycles.first.searchsorted(resets, "right") - 1).clip(0)
    margin = np.maximum((cycles.stop - cycles.first)[own] // 10, 2)
    inside = (resets > cycles.first[own] + margin) & (resets < cycles.stop[own] - margin)
    covered = (resets >= cycles.first[0]) & (resets <= cycles.stop[-1])
    return bool(inside.sum() > covered.sum() / 2)


def _found_cycles(curve: Readings, file: str) -> Cycles:
    if len(curve.times) >= 20 and (found := find_cycles(curve)):
        return found
    raise InputError(
        f"under {FEWEST_RESETS} recalibrations stand out from the noise; give their times with "
        f"{option('uptime')}, or use {option('method', 'decay')}",
        file=file,
    )


def _free_running(log: DriftLog, window: float | None, convention: str) -> Findings:
    if log.quantity != "stokes":
        cause = f"wander needs Stokes readings, and this log holds {log.quantity} readings"
        raise InputError(cause, ("method",), log.file)
    traces = {name: _until(trace, window) for name, trace in log.traces.items()}
    if (count := min(len(trace.times) for trace in traces.values())) < _FEWEST_STATES // 4:
        cause = f"wander needs {_FEWEST_STATES // 4} readings or more, and there are {count}"
        raise InputError(cause, file=log.file)
    clock = log.clock and log.clock.after(float(next(iter(traces.values())).times[0]))
    states = recording(replace(log, traces=traces))
    return fit_free_running(states, clock, "bell" if convention == "bell" else "average")


def _failed_checks(findings: Findings) -> tuple[list[str], list[str]]:
    """A warning if the model is not close to its log, or a doubt if it is far from it."""
    worst = max(findings.checks, key=lambda check: check.factor, default=None)
    if not worst or worst.factor <= CLOSE_WITHIN:
        return [], []
    said = (
        f"the model and the log differ by a factor of {worst.factor:.2g} under '{worst.schedule}'"
    )
    if worst.factor <= TRUSTED_WITHIN:
        return [f"{said}; allow for that in what you plan with it"], []
    return [], [f"{said}; record for longer, or try another {option('method')}"]


def _word(key: str, asked: str | None, known: Sequence[str]) -> str | None:
    word = None if asked is None else str(asked).strip().lower()
    if word is not None and word not in known:
        choices = f"{', '.join(map(repr, known[:-1]))} or {known[-1]!r}"
        raise InputError(f"must be {choices}, not {shown(asked)}", (key,))
    return word


def _convention(log: DriftLog, asked: str | None) -> str:
    word = _word("convention", asked, CONVENTIONS)
    if log.quantity in PAIR_FORMULAS:
        if word == "average":
            cause = f"'average' does not apply: a {log.quantity} column describes the pair itself"
            raise InputError(cause, ("convention",), log.file)
        return "bell"
    plain = log.quantity == "fidelity" and len(log.traces) == 1
    return word or ("given" if plain else "average")


def _coverage(log: DriftLog, readings: Readings, convention: str) -> Iterator[str]:
    count = len(log.traces)
    if count == 1 and log.quantity == "stokes":
        bell = ", and (3F − 1)/2 holds only for a six-state average" if convention == "bell" else ""
        yield (
            "the log holds only one polarisation: a rotation about that state goes unseen, so "
            f"the link may drift faster than this fit says{bell}"
        )
    elif count not in (1, 6):
        yield (
            f"the log holds {count} polarisations ({', '.join(log.traces)}), not the six of "
            "H, V, D, A, R and L, so the average may weigh some rotations more than others"
        )
    if count > 1 and readings.times[-1] < 0.8 * log.span:
        shortest = min(log.traces, key=lambda name: np.ptp(log.traces[name].times))
        yield (
            f"the average ends at {readings.times[-1]:.4g} s of {log.span:.4g} s, since the "
            f"readings of {shortest} cover no more"
        )
