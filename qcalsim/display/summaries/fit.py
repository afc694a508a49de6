"""The summary of a drift fit."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from pathlib import Path

from qcalsim.basics.plain_data import Row
from qcalsim.display import words
from qcalsim.display.blocks import Block, Line, Table, lines
from qcalsim.fitting.model_fit import ScheduleCheck
from qcalsim.fitting.result import DriftFit
from qcalsim.notes import option


def estimate(name: str, value: float, error: float | None) -> str:
    """A value and two standard errors, with the decimals that those support."""
    unit = " s" if name.startswith("time") else " /s" if name == "rate" else ""
    if error is None:
        return f"{value:.3g}{unit} (not fixed by the log)"
    if not error:
        return f"{value:g}{unit} (held)"
    error *= 2
    decimals = max(0, 1 - math.floor(math.log10(error)))
    if decimals > 8:
        return f"{value:.6g} ± {error:.2g}{unit}"
    return f"{value:,.{decimals}f} ± {error:,.{decimals}f}{unit}"


_VALUE = "value ± 95% error"
KINDS = {
    "decay": "one decay after a calibration",
    "cycles": "a saw-tooth, with many recalibrations",
    "wander": "a free-running fibre, taken from every start time",
}


def summary(fitted: DriftFit) -> Iterator[Block]:
    log, document = fitted.log, fitted.to_dict()
    yield from [Line(f"Best fit: {fitted.best}", True)] if fitted.trusted else _no_line(fitted)
    inputs = f" of {', '.join(document['projections'])}" if document["projections"] else ""
    files = f", in {log.files:,} files" if log.files > 1 else ""
    yield Line(f"{Path(log.file).absolute().name}: {log.format}{files}", strong=True)
    yield Line(
        f"{words.counted(log.samples, 'reading')}{inputs} over {words.time(log.span)}; "
        f"{words.counted(document['junk_rows'], 'junk row')}. Fidelity ends at "
        f"{words.fidelity(document['last_fidelity'])}; its lowest is "
        f"{words.fidelity(document['lowest_fidelity'])}.",
    )
    if log.lined_up:
        yield Line(log.lined_up)
    yield Line(
        f"Method ({fitted.method}): {KINDS[fitted.method]}. {option('method')} chooses another."
    )
    yield Line(f"Convention ({fitted.convention}): {fitted.meaning}.")
    if fitted.convention == "average":
        yield Line(
            "That flatters an entangled pair, whose fidelity falls 1.5 times as far, so a promise "
            f"kept this way is about doubled. For real pairs, pass {option('convention', 'bell')}."
        )
    yield from {"decay": _decay, "cycles": _cycles, "wander": _wander}[fitted.method](fitted)
    if fitted.checks:
        yield _check_table(fitted.checks)
        yield from lines(_check_remarks(fitted.facts))
    if fitted.line is None:
        if fitted.checks:
            yield Line(
                "Agreement on the fitted readings is no forecast: there is no line to paste."
            )
        return
    yield Line("Paste this under [link], or in one link's [[links]] entry:", strong=True)
    if fitted.fidelity:
        yield Line(f"fidelity = {fitted.fidelity:.5g}", to_copy=True)
    yield Line(fitted.line, to_copy=True)
    if seconds := fitted.facts.get("calibration_time"):
        between = " to ".join(f"{x:.3g}" for x in fitted.facts["calibration_time_range"] or ())
        remark = f"  # the log allows {between} s" * bool(between)
        yield Line(f"calibration_time = {seconds:.3g}{remark}", to_copy=True)
    if "daily" in fitted.parameters:
        zone = f'in timezone = "{fitted.timezone}"' if fitted.timezone else "the log's own"
        yield Line(f"Times of day are {zone}. A scenario's start_date says when a run begins.")


def _no_line(fitted: DriftFit) -> Iterator[Block]:
    """The cause, and what to do."""
    for doubt in fitted.doubts:
        yield Line(f"{doubt[0].upper()}{doubt[1:]}.", True, "bad")
    if fitted.log.quantity == "stokes" and fitted.method != "cycles":
        yield Line(
            "So there is no line to paste, but the log itself can be replayed: give a link "
            'the drift { model = "trace", path = "…" }, with the path of this log.'
        )
    else:
        yield Line("So there is no line to paste.")


def _decay(fitted: DriftFit) -> Iterator[Block]:
    points = words.counted(fitted.points, "point")
    yield Line(f"Fitted: {points} up to {words.time(fitted.window)}.")
    formulas = [fit for fit in fitted.models if fit.aic is not None]
    gaps = [(fit.aic or 0.0) - min(other.aic or 0.0 for other in formulas) for fit in formulas]
    rows = []
    for fit, gap in zip(formulas, gaps, strict=True):
        lead = [fit.model, f"{gap:,.1f}", f"{fit.rms:.2g}"]
        for name, value in fit.parameters.items():
            rows.append([*lead, name, estimate(name, value, fit.uncertainties[name])])
            lead = ["", "", ""]
    headers = ["model", "ΔAIC", "rms", "parameter", _VALUE]
    yield Table("", headers, rows, left=(0, 3, 4), optional=(2,))
    close = [fit.model for fit, gap in zip(formulas[1:], gaps[1:], strict=True) if gap < 2]
    if gaps[0]:
        yield Line(
            f"Best formula: {formulas[0].model}. The evidence for one with more parameters is "
            "too weak."
        )
    else:
        tie = f", though {' and '.join(close)} cannot be ruled out" if close else ""
        yield Line(f"Best by AIC: {formulas[0].model}{tie}.")


def _cycles(fitted: DriftFit) -> Iterator[Block]:
    facts, pause = fitted.facts, fitted.facts["calibration_time"]
    calibrations = f"take {words.time(pause)}" if pause else "are over between two readings"
    yield Line(
        f"{words.counted(facts['cycles'], 'cycle')}. Calibrations {calibrations}, and restore a "
        f"fidelity of {facts['best_fidelity']:.4f}."
    )
    rows = [
        [name, estimate(name, fitted.parameters[name], error)]
        for name, error in fitted.uncertainties.items()
    ]
    yield Table("", [fitted.best, _VALUE], rows, left=(0, 1))
    if daily := fitted.parameters.get("daily"):
        paces = ", ".join(f"{pace:g} from {time}" for time, pace in daily.items())
        yield Line(f"That is at the quickest time of day. The pace is {paces}.")
    if facts["strays"]:
        yield Line("Cycles stray from this curve at random. Add [random_drift] to simulate that.")


def _wander(fitted: DriftFit) -> Iterator[Block]:
    facts, paces = fitted.facts, fitted.parameters.get("daily")
    passes = f"passes {facts['threshold']:.4g} after {words.time(facts['age_at_threshold'])}"
    error = words.time(float(f"{facts['age_at_threshold_error']:.2g}"))
    yield Line(f"The mean fidelity {passes}, give or take {error}.")
    if paces:
        yield Line(
            f"The pace is highest from {paces.index(max(paces)):02}:00, at "
            f"{max(paces) / min(paces):.3g} times that from {paces.index(min(paces)):02}:00."
        )


def _check_table(checks: Sequence[ScheduleCheck]) -> Table:
    columns = {
        "lost": words.percent,
        "below_threshold": words.percent,
        "calibrations_per_day": words.rate,
    }
    shown = [name for name in columns if getattr(checks[0].log, name) is not None]
    labels = {
        "below_threshold": "pairs below threshold",
        "calibrations_per_day": "calibrations a day",
    }
    headers = ["schedule", "on", *(labels.get(name, name) for name in shown)]
    rows = []
    for check in checks:
        for lead, side in ((check.schedule, "log"), ("", "model")):
            figures = getattr(check, side)
            rows.append([lead, side, *(columns[name](getattr(figures, name)) for name in shown)])
        if check.lost_on_one_day:
            rows[-2].append("")
            rows[-1].append(" to ".join(map(words.percent, check.lost_on_one_day)))
    headers += ["lost on one day"] * bool(checks[0].lost_on_one_day)
    return Table("The model against the log that it was fitted to", headers, rows, left=(0, 1))


def _check_remarks(facts: Row) -> Iterator[str]:
    if costs := facts.get("checked_with"):
        yield (
            f"Lost is the time down or under a fidelity of {facts['threshold']:.4g}, with "
            f"calibrations of {words.time(costs['calibration_time'])} and probes of "
            f"{words.time(costs['probe_time'])}."
        )
        source = (
            "as in this log, and a longer one may show more"
            if facts["day_factor_is_measured"]
            else "as on the NIST–Maryland link; this log is too short to show its own"
        )
        factor = facts["day_factor"]
        yield f"The range is for days whose pace differs by a factor of {factor:g}, {source}."
