from typing import Annotated

import typer

from qcalsim.cli import options


def replay(
    folder: options.SavedFolder,
    settings: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="KEY=VALUE", help="What if this were changed? Repeatable."),
    ] = None,
    json: options.Json = False,
    out: options.Out = None,
    force: options.Force = False,
    seed: options.Seed = None,
    workers: options.Workers = None,
    plot_format: options.PlotFormat = "png",
    quiet: options.Quiet = False,
    allow_plugins: options.AllowPlugins = False,
    model: Annotated[
        str | None,
        typer.Option(metavar="MODULE:FUNCTION", help="The throughput model that the run judged."),
    ] = None,
) -> None:
    """Run a saved folder again, or ask what if.

    It checks that the results are identical. With --set, it also gives the paired differences
    that the change makes.
    """
    from qcalsim.display.summaries.replay import outcome
    from qcalsim.display.terminal import progress_bar, show
    from qcalsim.errors import InputError
    from qcalsim.io.folders import read_manifest
    from qcalsim.io.text import user_path
    from qcalsim.studies import replay as study

    if out:
        if user_path(out).resolve() == user_path(folder).resolve():
            raise InputError("this is the folder being replayed; choose another", file=str(out))
        if read_manifest(user_path(folder))["kind"] == "sweep":
            raise InputError("a replayed sweep is not saved; use qcalsim sweep", file="--out")
    options.check_out(out, force)
    objects = {"model": options.own_model(model)} if model else {}
    with progress_bar("Replaying", quiet) as progress:
        done = study.replay(
            folder,
            options.overrides(settings, seed),
            workers=workers,
            progress=progress,
            allow_plugins=allow_plugins,
            **objects,
        )

    options.deliver(done, json, quiet, out, force)
    if quiet and not json:
        show(outcome(done))
    if not done.identical:
        raise typer.Exit(1)
