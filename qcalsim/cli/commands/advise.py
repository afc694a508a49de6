from typing import Annotated

import typer

from qcalsim.cli import options


def advise(
    scenario: options.ScenarioName,
    tries: Annotated[
        list[str] | None,
        typer.Option("--try", metavar="KEY=VALUE", help="Rank this change too. Repeatable."),
    ] = None,
    json: options.Json = False,
    out: options.Out = None,
    force: options.Force = False,
    settings: options.Settings = None,
    seed: options.Seed = None,
    workers: options.Workers = None,
    plot_format: options.PlotFormat = "png",
    quiet: options.Quiet = False,
    allow_plugins: options.AllowPlugins = False,
) -> None:
    """Rank what you could change, by its gain.

    It tries each schedule and, for each link, a quicker calibration, a slower drift and a better
    source. Each is planned again and simulated on the same random streams.
    """
    from qcalsim.display.terminal import progress_bar
    from qcalsim.loading.overrides import parse_settings
    from qcalsim.studies import advice

    loaded = options.open_scenario(scenario, settings, seed, out, force)
    own = [parse_settings([each], "--try") for each in tries or ()]
    with progress_bar("Trying changes", quiet) as progress:
        found = advice.advise(
            loaded, own, workers=workers, progress=progress, allow_plugins=allow_plugins
        )

    options.deliver(found, json, quiet, out, force)
