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
    plot_format: options.PlotFormat = "png",
    quiet: options.Quiet = False,
    allow_plugins: options.AllowPlugins = False,
    check: Annotated[
        bool,
        typer.Option(
            "--check", help="Exit with 1 unless every path agrees and no promise is broken."
        ),
    ] = False,
    model: options.OwnModel = None,
    details: Annotated[
        bool, typer.Option("--details", help="Also print every table, check and caveat.")
    ] = False,
) -> None:
    """Say what is delivered, and check the prediction."""
    from qcalsim.display.summaries.answer import verdict_line, with_details, with_pointer
    from qcalsim.display.terminal import on_one_screen, progress_bar, show
    from qcalsim.studies.run import simulate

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

    summary = with_details if details else lambda each: on_one_screen(with_pointer(each))
    options.deliver(result, json, quiet, out, force, summary=summary)
    if not json:
        show([verdict_line(result.judgement)])
    if check and result.judgement != "agrees":
        raise typer.Exit(1)
