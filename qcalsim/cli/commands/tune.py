from typing import Annotated

import typer

from qcalsim.cli import options


def tune(
    scenario: options.ScenarioName,
    objective: Annotated[
        str, typer.Option(metavar="goodput|key-rate", help="What to maximise.")
    ] = "goodput",
    cutoffs: Annotated[
        str | None,
        typer.Option(metavar="A,B,...", help="Try only these cut-offs: slots, or none."),
    ] = None,
    activation_times: Annotated[
        str | None,
        typer.Option(metavar="A,B,...", help="Try only these activation times, or planned."),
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
    quiet: options.Quiet = False,
    allow_plugins: options.AllowPlugins = False,
) -> None:
    """Choose a cut-off and an activation time for repeaters with memory."""
    from qcalsim.files.folders import FORMAT_VERSION, csv_text, json_text, write_folder
    from qcalsim.files.resolve import resolve
    from qcalsim.studies import tuning
    from qcalsim.views.figures import png
    from qcalsim.views.terminal import progress_bar, warn
    from qcalsim.views.tuning import plot_tuning, show_tuning

    loaded = options.open_scenario(scenario, settings, seed, out, force)
    with progress_bar("Tuning", quiet) as progress:
        found = tuning.tune(
            loaded,
            objective,
            cutoffs=_values(cutoffs),
            activation_times=_values(activation_times),
            guaranteed=guaranteed,
            replications=replications,
            workers=workers,
            progress=progress,
            allow_plugins=allow_plugins,
        )
    if out:
        files: dict[str, str | bytes] = {
            "scenario.json": json_text(resolve(found.scenario).scenario.to_dict()),
            "summary.json": json_text({"format_version": FORMAT_VERSION, **found.to_dict()}),
            "trials.csv": csv_text(found.table),
            "tuning.png": png(plot_tuning(found)),
        }
        write_folder(out, "tuning", files, force)
    if not quiet:
        warn(found.warnings)
    if json:
        options.print_json(found.to_dict())
    elif not quiet:
        show_tuning(found)
        options.say_saved(out)


def _values(text: str | None) -> list[float | str] | None:
    def value(word: str) -> float | str:
        try:
            return float(word)
        except ValueError:
            return word.strip()

    return None if text is None else [value(word) for word in text.split(",") if word.strip()]
