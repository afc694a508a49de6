"""The arguments that commands share, so that each means the same everywhere."""

from __future__ import annotations

import json
import sys
from collections.abc import Callable, Iterable
from contextlib import redirect_stdout
from contextvars import ContextVar
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, TextIO

import typer

if TYPE_CHECKING:
    from qcalsim.display.blocks import Block
    from qcalsim.scenario.scenario import Scenario

_json_out: ContextVar[TextIO | None] = ContextVar("json_out", default=None)


def _keep_stdout(context: typer.Context, wanted: bool) -> bool:
    """Keep standard output for the JSON document: what a plug-in prints goes to standard error."""
    if wanted:
        context.call_on_close(partial(_json_out.reset, _json_out.set(sys.stdout)))
        context.with_resource(redirect_stdout(sys.stderr))
    return wanted


def _save_plots_as(context: typer.Context, name: str) -> str:
    from qcalsim.display.plots.files import saved_as

    if (name := name.lower()) not in ("png", "pdf", "svg"):
        raise typer.BadParameter("must be png, pdf or svg")
    context.with_resource(saved_as(name))
    return name


PlotFormat = Annotated[
    str,
    typer.Option(
        metavar="png|pdf|svg",
        callback=_save_plots_as,
        help="Of saved plots. pdf and svg are laid out for one column of a paper.",
    ),
]
ScenarioName = Annotated[
    str, typer.Argument(metavar="SCENARIO", help="A TOML or JSON file, or a bundled name.")
]
SavedFolder = Annotated[Path, typer.Argument(metavar="DIR", help="A folder saved with --out.")]
Json = Annotated[
    bool,
    typer.Option("--json", callback=_keep_stdout, help="Print one JSON document and nothing else."),
]
Out = Annotated[Path | None, typer.Option(metavar="DIR", help="Save the results in this folder.")]
Force = Annotated[bool, typer.Option("--force", help="Replace results already saved in --out.")]
Settings = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Override a scenario key. Repeatable."),
]
Seed = Annotated[int | None, typer.Option(help="Override the scenario's seed.")]
Workers = Annotated[
    int | None, typer.Option(min=1, help="Processes to use. Default: all cores, for a large job.")
]
Quiet = Annotated[
    bool, typer.Option("--quiet", help="No tables, progress or warnings. A check's outcome stays.")
]
AllowPlugins = Annotated[
    bool, typer.Option("--allow-plugins", help="Import and run code that the scenario names.")
]
OwnModel = Annotated[
    str | None,
    typer.Option(metavar="MODULE:FUNCTION", help="Judge your own throughput model instead."),
]


def overrides(settings: list[str] | None, seed: int | None) -> dict[str, Any]:
    from qcalsim.loading.overrides import parse_settings

    return parse_settings(settings or ()) | ({} if seed is None else {"seed": seed})


def open_scenario(
    name: str, settings: list[str] | None, seed: int | None, out: Path | None, force: bool
) -> Scenario:
    """The scenario with its overrides, once it is sure that ``out`` can be written."""
    from qcalsim.loading.scenarios import read_scenario

    scenario = read_scenario(name, overrides(settings, seed))
    check_out(out, force)
    return scenario


def check_out(out: Path | None, force: bool) -> None:
    from qcalsim.io.folders import check_target
    from qcalsim.io.text import user_path

    if out:
        check_target(user_path(out), force)


def own_model(name: str | None) -> Any:
    """The function that ``--model`` names. Naming it on the command line allows it."""
    from qcalsim.loading.plugins import import_plugin

    return import_plugin(name, ("--model",), True, Path.cwd()) if name else None


def print_json(document: Any) -> None:
    print(json.dumps(document, indent=2, allow_nan=False), file=_json_out.get())


def deliver(
    outcome: Any,
    json: bool,
    quiet: bool,
    out: Path | None = None,
    force: bool = False,
    *,
    summary: Callable[[Any], Iterable[Block]] | None = None,
    warnings: Iterable[str] | None = None,
) -> None:
    """Print an outcome, then save it: a full disk costs no tables, and a closed pipe no folder.

    By default it is shown with its usual summary and its own warnings.
    """
    from qcalsim.display.kinds import summary as usual_summary
    from qcalsim.display.terminal import say, show, warn

    unprinted = None
    try:
        if not quiet:
            warn(outcome.warnings if warnings is None else warnings)
        if json:
            print_json(outcome.to_dict())
        elif not quiet:
            show((summary or usual_summary)(outcome))
    except OSError as error:
        unprinted = error
    if out:
        from qcalsim.display.kinds import pictures
        from qcalsim.studies.saving import save

        save(outcome, out, overwrite=force, extra=pictures(outcome))
    if unprinted:
        raise unprinted
    if out and not (json or quiet):
        say(f"Saved in {out}")
