from typing import Annotated

import typer

from qcalsim.cli import options


def compare(
    scenario: options.ScenarioName,
    methods: Annotated[
        str | None,
        typer.Option(
            metavar="A,B,...",
            help="The modes and allocators to run; policy is the scenario's own. Default: all.",
        ),
    ] = None,
    baseline: Annotated[
        str | None,
        typer.Option(
            metavar="METHOD",
            help="Measure differences from this. Default: the scenario's own, or else the first.",
        ),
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
    """Run modes and allocators side by side.

    They all meet the same random streams, so their differences are paired.
    """
    from qcalsim.display.terminal import progress_bar
    from qcalsim.studies import comparison

    loaded = options.open_scenario(scenario, settings, seed, out, force)
    with progress_bar("Comparing", quiet) as progress:
        compared = comparison.compare(
            loaded,
            methods,
            baseline=baseline,
            timeline=out is not None,
            workers=workers,
            progress=progress,
            allow_plugins=allow_plugins,
        )

    options.deliver(compared, json, quiet, out, force)
