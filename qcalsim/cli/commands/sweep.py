from pathlib import Path
from typing import Annotated

import typer

from qcalsim.cli import options


def sweep(
    scenario: options.ScenarioName,
    out: Annotated[
        Path, typer.Option(metavar="DIR", help="Save in this folder, or carry on from it.")
    ],
    simulate: Annotated[
        bool | None,
        typer.Option(
            "--simulate/--predict-only",
            help="Simulate each point, or only predict. Default: as sweep.simulate says.",
            show_default=False,
        ),
    ] = None,
    plot: Annotated[
        str | None,
        typer.Option(metavar="MEASURE", help="The column to plot. Default: total throughput."),
    ] = None,
    against: Annotated[
        str | None, typer.Option(metavar="KEY", help="The swept key to plot it against.")
    ] = None,
    workers: options.Workers = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask cluster instead.")
    ] = None,
    json: options.Json = False,
    force: Annotated[
        bool, typer.Option("--force", help="Discard what is saved in --out and start afresh.")
    ] = False,
    settings: options.Settings = None,
    seed: options.Seed = None,
    plot_format: options.PlotFormat = "png",
    quiet: options.Quiet = False,
    allow_plugins: options.AllowPlugins = False,
    model: options.OwnModel = None,
) -> None:
    """Run each point of [sweep], into DIR/results.csv."""
    from qcalsim.display.plots.sweep import measures, sweep_pictures
    from qcalsim.display.summaries.sweep import failure_lines, overruled, summary
    from qcalsim.display.terminal import say, sweep_progress
    from qcalsim.errors import InputError, SimulatorError
    from qcalsim.io.folders import add_files, locked
    from qcalsim.io.text import user_path
    from qcalsim.studies.sweeps import study

    loaded = options.open_scenario(scenario, settings, seed, None, force)
    try:
        with sweep_progress(quiet) as progress:
            result = study.sweep(
                loaded,
                out,
                simulate=simulate,
                model=model,
                workers=workers,
                client=scheduler,
                overwrite=force,
                progress=progress,
                allow_plugins=allow_plugins,
            )
    except KeyboardInterrupt:
        again = "command, without --force," if force else "command"
        say(f"The same {again} carries on from {out}.", stderr=True)
        raise
    own_fault = any(row["error_code"] == SimulatorError.__name__ for row in result.failures)
    if len(result.failures) == result.points and not own_fault:
        raise InputError(f"every point failed; {failure_lines(result)[0]}", file=scenario)
    unused = overruled(result, options.overrides(settings, seed))
    warnings = [*unused, *result.warnings[:10], *failure_lines(result)]
    measure = plot if plot in measures(result) else None
    options.deliver(result, json, quiet, summary=lambda x: summary(x, measure), warnings=warnings)
    pictures = sweep_pictures(result, plot, against)
    with locked(user_path(out)):
        add_files(user_path(out), "sweep", pictures)
    if not (json or quiet):
        tables = ["results.csv", "means.csv"] if result.usual_means else ["results.csv"]
        say(f"Saved in {out}: {', '.join([*tables, *pictures])}")
    if own_fault:
        raise SimulatorError("some points failed their checks, and results.csv says how")
