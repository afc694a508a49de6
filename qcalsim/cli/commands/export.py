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
    json: options.Json = False,
    out: options.Out = None,
    force: options.Force = False,
    settings: options.Settings = None,
    seed: options.Seed = None,
    quiet: options.Quiet = False,
    allow_plugins: options.AllowPlugins = False,
) -> None:
    """Write each link's cycle or trigger for a controller."""
    from qcalsim.studies.export import export

    loaded = options.open_scenario(scenario, settings, seed, out, force)
    schedule = export(loaded, since=since, until=until, allow_plugins=allow_plugins)
    options.deliver(schedule, json, quiet, out, force)
