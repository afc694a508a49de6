"""The summary of a drift fit."""

from __future__ import annotations

import math
from collections.abc import Iterator
from pathlib import Path

from qcalsim.display import words
from qcalsim.display.blocks import Block, Line, Table
from qcalsim.fitting.result import DriftFit


def estimate(name: str, value: float, error: float | None) -> str:
    """A value with the decimals that its standard error supports."""
    unit = " s" if name.startswith("time") else " /s" if name == "rate" else ""
    if error is None:
        return f"{value:.3g}{unit} (not fixed by the log)"
    if not error:
        return f"{value:g}{unit} (held)"
    decimals = max(0, 1 - math.floor(math.log10(error)))
    if decimals > 8:
        return f"{value:.6g} ± {error:.2g}{unit}"
    return f"{value:,.{decimals}f} ± {error:,.{decimals}f}{unit}"


def summary(fitted: DriftFit) -> Iterator[Block]:
    log, document = fitted.log, fitted.to_dict()
    inputs = f" of {', '.join(document['projections'])}" if document["projections"] else ""
    yield Line(f"{Path(log.file).name}: {log.format}", strong=True)
    yield Line(
        f"{words.counted(log.samples, 'reading')}{inputs} over {words.time(log.span)}; "
        f"{words.counted(document['junk_rows'], 'junk row')}. Fidelity ends at "
        f"{words.fidelity(document['last_fidelity'])}; its lowest is "
        f"{words.fidelity(document['lowest_fidelity'])}.",
    )
    yield Line(
        f"Fitted: {words.counted(fitted.points, 'point')} up to {words.time(fitted.window)}."
    )
    yield Line(f"Convention ({fitted.convention}): {fitted.meaning}.")
    if fitted.convention == "average":
        yield Line("For the Bell-pair fidelity, which is lower, pass --convention bell.")
    rows = []
    for fit in fitted.models:
        lead = [fit.model, f"{fit.aic - fitted.models[0].aic:,.1f}", f"{fit.rms:.2g}"]
        for name, value in fit.parameters.items():
            rows.append([*lead, name, estimate(name, value, fit.uncertainties[name])])
            lead = ["", "", ""]
    headers = ["model", "ΔAIC", "rms", "parameter", "value ± standard error"]
    yield Table("", headers, rows, left=(0, 3, 4), optional=(2,))
    close = [fit.model for fit in fitted.models[1:] if fit.aic - fitted.models[0].aic < 2]
    tie = f", though {' and '.join(close)} cannot be ruled out" if close else ""
    yield Line(f"Best by AIC: {fitted.best}{tie}. Paste this under [link]:", strong=True)
    yield Line(fitted.line, to_copy=True)
