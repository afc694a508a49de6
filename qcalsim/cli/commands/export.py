from typing import Annotated

import typer

from qcalsim.cli import options


def export(
    scenario: options.ScenarioName,
    since: Annotated[
        str | None,
        typer.Option("--since", "--from", metavar="DATE", help="List the calibrations from then."),
    ] = None,
    until: Annotated[
        str | None,
        typer.Option("--until", "--to", metavar="DATE", help="And until then, as 2026-03-02."),
    ] = None,
    operations: Annotated[
        bool,
        typer.Option("--operations", help="Also save one whole replication as operations.csv."),
    ] = False,
    json: options.Json = False,
    out: options.Out = None,
    force: options.Force = False,
    settings: options.Settings = None,
    seed: options.Seed = None,
    quiet: options.Quiet = False,
    allow_plugins: options.AllowPlugins = False,
) -> None:
    """Write each link's cycle or trigger for a controller."""
    from qcalsim.errors import InputError
    from qcalsim.studies.export import export

    if operations and not out:
        raise InputError("--operations writes operations.csv, so give its folder with --out")
    loaded = options.open_scenario(scenario, settings, seed, out, force)
    schedule = export(
        loaded, since=since, until=until, operations=operations, allow_plugins=allow_plugins
    )
    options.deliver(schedule, json, quiet, out, force)
