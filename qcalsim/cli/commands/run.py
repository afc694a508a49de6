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
        bool, typer.Option("--check", help="Exit with status 1 unless the verdict is agrees.")
    ] = False,
    model: Annotated[
        str | None,
        typer.Option(metavar="MODULE:FUNCTION", help="Judge your own throughput model instead."),
    ] = None,
) -> None:
    """Plan calibration, simulate it, and check the predicted throughput."""
    from qcalsim.files.plugins import import_plugin
    from qcalsim.studies.run import simulate
    from qcalsim.studies.saving import save
    from qcalsim.views.run_plots import run_pictures
    from qcalsim.views.run_table import show_run, show_verdict
    from qcalsim.views.terminal import progress_bar, warn

    loaded = options.open_scenario(scenario, settings, seed, out, force)
    own_model = import_plugin(model, ("--model",), True, Path.cwd()) if model else None
    with progress_bar("Simulating", quiet) as progress:
        result = simulate(
            loaded,
            model=own_model,
            timeline=out is not None,
            workers=workers,
            progress=progress,
            allow_plugins=allow_plugins,
        )
    if not quiet:
        warn(result.plan.system.warnings)
    if json:
        options.print_json(result.to_dict())
    elif not quiet:
        show_run(result)
    if out:
        save(result, out, overwrite=force, extra=run_pictures(result))
    if not json:
        options.say_saved(None if quiet else out)
        show_verdict(result.verdict)
    if check and result.verdict != "agrees":
        raise typer.Exit(1)
