"""A drift fit in the terminal."""

from __future__ import annotations

import math
from pathlib import Path

from qcalsim.display import words
from qcalsim.display.terminal import console, say, table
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


def show_fit(fitted: DriftFit) -> None:
    out, log, summary = console(), fitted.log, fitted.to_dict()
    inputs = f" of {', '.join(summary['projections'])}" if summary["projections"] else ""
    say(out, f"{Path(log.file).name}: {log.format}", "bold")
    say(
        out,
        f"{words.counted(log.samples, 'reading')}{inputs} over {words.time(log.span)}; "
        f"{words.counted(summary['junk_rows'], 'junk row')}. Fidelity ends at "
        f"{words.fidelity(summary['last_fidelity'])}; its lowest is "
        f"{words.fidelity(summary['lowest_fidelity'])}.",
    )
    say(out, f"Fitted: {words.counted(fitted.points, 'point')} up to {words.time(fitted.window)}.")
    say(out, f"Convention ({fitted.convention}): {fitted.meaning}.")
    if fitted.convention == "average":
        say(out, "For the Bell-pair fidelity, which is lower, pass --convention bell.")
    rows = []
    for fit in fitted.models:
        lead = [fit.model, f"{fit.aic - fitted.models[0].aic:,.1f}", f"{fit.rms:.2g}"]
        for name, value in fit.parameters.items():
            rows.append([*lead, name, estimate(name, value, fit.uncertainties[name])])
            lead = ["", "", ""]
    headers = ["model", "ΔAIC", "rms", "parameter", "value ± standard error"]
    table(out, headers, rows, left=(0, 3, 4), optional=(2,))
    close = [fit.model for fit in fitted.models[1:] if fit.aic - fitted.models[0].aic < 2]
    tie = f", though {' and '.join(close)} cannot be ruled out" if close else ""
    say(out, f"Best by AIC: {fitted.best}{tie}. Paste this under [link]:", "bold")
    out.print(fitted.line, soft_wrap=True)  # never wrapped, so that it can be copied
