from pathlib import Path
from typing import Annotated

import typer

from qcalsim.cli import options


def run(
    scenario: options.ScenarioName,
    json: options.Json = False,
    out: options.Out = None,
    force: options.Force = False,
    settings: options.Settings = None,
    seed: options.Seed = None,
    workers: options.Workers = None,
    quiet: options.Quiet = False,
    allow_plugins: options.AllowPlugins = False,
    check: Annotated[
        bool, typer.Option("--check", help="Exit with status 1 unless every path agrees.")
    ] = False,
    model: Annotated[
        str | None,
        typer.Option(metavar="MODULE:FUNCTION", help="Judge your own throughput model instead."),
    ] = None,
) -> None:
    """Plan calibration, simulate it, and check the prediction."""
    from qcalsim.display.plots.run import run_pictures
    from qcalsim.display.summaries.run import show_run, show_verdict
    from qcalsim.display.terminal import progress_bar
    from qcalsim.studies.run import simulate
    from qcalsim.studies.saving import save

    loaded = options.open_scenario(scenario, settings, seed, out, force)
    own_model = options.own_model(model)
    with progress_bar("Simulating", quiet) as progress:
        result = simulate(
            loaded,
            model=own_model,
            timeline=out is not None,
            workers=workers,
            progress=progress,
            allow_plugins=allow_plugins,
        )

    def keep(folder: Path) -> None:
        save(result, folder, overwrite=force, extra=run_pictures(result))

    options.deliver(result, show_run, result.warnings, json, quiet, out, keep)
    if not json:
        show_verdict(result.judgement)
    if check and result.verdict != "agrees":
        raise typer.Exit(1)
