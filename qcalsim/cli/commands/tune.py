from typing import Annotated

import typer

from qcalsim.cli import options


def tune(
    scenario: options.ScenarioName,
    objective: Annotated[
        str | None,
        typer.Option(
            metavar="goodput|key-rate", help="What to maximise. Default: the scenario's aim."
        ),
    ] = None,
    cutoffs: Annotated[
        str | None,
        typer.Option(metavar="A,B,...", help="Try only these cut-offs: slots, or none."),
    ] = None,
    activation_times: Annotated[
        str | None,
        typer.Option(metavar="A,B,...", help="Try only these activation times, or planned."),
    ] = None,
    purify: Annotated[
        str | None,
        typer.Option(metavar="A,B,...", help="Try only these rounds of purification, as 0,1,1+1."),
    ] = None,
    guaranteed: Annotated[
        bool, typer.Option("--guaranteed", help="Only plans that keep every pair's threshold.")
    ] = False,
    replications: Annotated[
        int | None, typer.Option(min=1, help="For each trial. Default: the scenario's, up to 10.")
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
    """Find better periods, triggers, cut-offs and settings."""
    from qcalsim.display.terminal import progress_bar
    from qcalsim.studies import tuning

    loaded = options.open_scenario(scenario, settings, seed, out, force)
    with progress_bar("Tuning", quiet) as progress:
        found = tuning.tune(
            loaded,
            tuning.OWN_AIM if objective is None else objective,
            cutoffs=_values(cutoffs),
            activation_times=_values(activation_times),
            purify=purify and [_values(each.replace("+", ",")) for each in purify.split(",")],
            guaranteed=guaranteed,
            replications=replications,
            workers=workers,
            progress=progress,
            allow_plugins=allow_plugins,
        )

    options.deliver(found, json, quiet, out, force)


def _values(text: str | None) -> list[float | str] | None:
    def value(word: str) -> float | str:
        try:
            return float(word)
        except ValueError:
            return word.strip()

    return None if text is None else [value(word) for word in text.split(",") if word.strip()]
