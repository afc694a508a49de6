from pathlib import Path
from typing import Annotated

import typer

from qcalsim.cli import options


def replay(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A folder saved with --out.")],
    settings: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="KEY=VALUE", help="What if this were changed? Repeatable."),
    ] = None,
    json: options.Json = False,
    out: options.Out = None,
    force: options.Force = False,
    seed: options.Seed = None,
    workers: options.Workers = None,
    quiet: options.Quiet = False,
    allow_plugins: options.AllowPlugins = False,
    model: Annotated[
        str | None,
        typer.Option(metavar="MODULE:FUNCTION", help="The throughput model that the run judged."),
    ] = None,
) -> None:
    """Run a saved folder again and check that it is identical, or ask what if with --set."""
    from qcalsim.analysis.result import Result
    from qcalsim.errors import InputError
    from qcalsim.files.folders import check_target, read_manifest
    from qcalsim.files.plugins import import_plugin
    from qcalsim.studies import replay as study
    from qcalsim.views.replay_table import show_replay, show_what_if
    from qcalsim.views.run_plots import run_pictures
    from qcalsim.views.terminal import progress_bar, warn

    if out:
        if out.resolve() == folder.resolve():
            raise InputError("this is the folder being replayed; choose another", file=str(out))
        if read_manifest(folder)["kind"] == "sweep":
            raise InputError("a replayed sweep is not saved; use qcalsim sweep", file="--out")
        check_target(out, force)
    objects = {"model": import_plugin(model, ("--model",), True, Path.cwd())} if model else {}
    with progress_bar("Replaying", quiet) as progress:
        done = study.replay(
            folder,
            options.overrides(settings, seed),
            workers=workers,
            progress=progress,
            allow_plugins=allow_plugins,
            **objects,
        )
    if not quiet:
        warn(done.warnings)
    if json:
        options.print_json(done.to_dict())
    else:
        if done.what_if and not quiet:
            show_what_if(done)
        if not (quiet and done.identical):
            show_replay(done)
    if out:
        run = done.what_if or done.outcome
        drawn = isinstance(run, Result) and run.timeline is not None
        done.save(out, overwrite=force, extra=run_pictures(run) if drawn else None)  # type: ignore[arg-type]
        options.say_saved(None if json or quiet else out)
    if not done.identical:
        raise typer.Exit(1)
