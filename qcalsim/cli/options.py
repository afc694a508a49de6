"""The arguments that commands share, so that each means the same everywhere."""

from __future__ import annotations

import json
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

if TYPE_CHECKING:
    from qcalsim.model.scenario import Scenario

ScenarioName = Annotated[
    str, typer.Argument(metavar="SCENARIO", help="A TOML or JSON file, or a bundled name.")
]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON document and nothing else.")]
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
Quiet = Annotated[bool, typer.Option("--quiet", help="No tables, progress or warnings.")]
AllowPlugins = Annotated[
    bool, typer.Option("--allow-plugins", help="Import and run code that the scenario names.")
]


def overrides(settings: list[str] | None, seed: int | None) -> dict[str, Any]:
    from qcalsim.files.overrides import parse_settings

    return parse_settings(settings or ()) | ({} if seed is None else {"seed": seed})


def open_scenario(
    name: str, settings: list[str] | None, seed: int | None, out: Path | None, force: bool
) -> Scenario:
    """The scenario with its overrides, once it is sure that ``out`` can be written."""
    from qcalsim.files.folders import check_target
    from qcalsim.files.scenarios import read_scenario

    scenario = read_scenario(name, overrides(settings, seed))
    if out:
        check_target(out, force)
    return scenario


def print_json(document: Any) -> None:
    print(json.dumps(document, indent=2, allow_nan=False))


def say_saved(out: Path | None) -> None:
    from qcalsim.views.terminal import console, say

    if out:
        say(console(), f"Saved in {out}")
