from typing import Annotated

import typer

from qcalsim.cli import options


def _time(help: str) -> typer.models.OptionInfo:
    return typer.Option(metavar="TIME", help=help)


def fit(
    log: Annotated[
        list[str],
        typer.Argument(
            metavar="LOG...",
            help="A polarimeter log, or a table of time against fidelity, QBER or visibility: one "
            "file, several, or a folder. innsbruck is a bundled synthetic log.",
        ),
    ],
    method: Annotated[
        str | None,
        typer.Option(
            metavar="decay|cycles|wander",
            help="One fall after a calibration, a saw-tooth of many, or a fibre left alone. "
            "Default: told from the log.",
        ),
    ] = None,
    uptime: Annotated[
        str | None,
        typer.Option(metavar="FILE", help="A table of time and state that gives the calibrations."),
    ] = None,
    window: Annotated[
        str | None, _time("Fit only this much, such as 20000 or '5 h'. Default: all.")
    ] = None,
    start: Annotated[
        str | None,
        _time("Begin this long after the first reading: for a decay, at the calibration."),
    ] = None,
    interval: Annotated[
        str | None, _time("The time between rows, in place of a time column.")
    ] = None,
    convention: Annotated[
        str | None,
        typer.Option(
            metavar="average|bell",
            help="The pair's fidelity: the six-state average F, as in the paper (the default), "
            "or the Bell-pair fidelity (3F - 1)/2.",
        ),
    ] = None,
    floor: Annotated[
        float | None, typer.Option(help="Hold the floor at this fidelity, such as 0.25.")
    ] = None,
    columns: Annotated[
        str | None,
        typer.Option(metavar="A,B,...", help="Name the columns in order: 'time [ms],,qber'."),
    ] = None,
    timezone: Annotated[
        str | None,
        typer.Option(
            metavar="ZONE", help="Of dates that state none, and of the time of day: Europe/Berlin."
        ),
    ] = None,
    sheet: Annotated[str | None, typer.Option(metavar="NAME", help="A workbook's sheet.")] = None,
    json: options.Json = False,
    out: options.Out = None,
    force: options.Force = False,
    plot_format: options.PlotFormat = "png",
    quiet: options.Quiet = False,
) -> None:
    """Fit a drift model to measurements. --out saves the plot."""
    from qcalsim.display.terminal import progress_bar
    from qcalsim.studies import fitting

    options.check_out(out, force)
    with progress_bar("Fitting", quiet):
        fitted = fitting.fit(
            log,
            method=method,
            uptime=uptime,
            window=window,
            start=start or 0,
            interval=interval,
            convention=convention,
            floor=floor,
            columns=columns,
            timezone=timezone,
            sheet=sheet,
        )

    options.deliver(fitted, json, quiet, out, force)
