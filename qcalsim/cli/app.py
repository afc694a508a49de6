"""The ``qcalsim`` command."""

from __future__ import annotations

import importlib
import os
import sys
from typing import Annotated, NoReturn

import typer

from qcalsim.errors import InputError
from qcalsim.version import __version__
from qcalsim.views.words import printable

COMMANDS = (
    "run",
    "allocate",
    "compare",
    "topology",
    "fit",
    "tune",
    "replay",
    "sweep",
    "paper",
    "report",
    "examples",
    "schema",
)
BAD_INPUT, INTERRUPTED = 2, 130

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for _name in COMMANDS:
    app.command()(getattr(importlib.import_module(f"qcalsim.cli.commands.{_name}"), _name))


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"qcalsim {__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
) -> None:
    """Plan, simulate and validate the calibration of drifting quantum-network links.

    Start with: qcalsim run surfnet
    """


def _fail(message: str, status: int) -> NoReturn:
    print(printable(message), file=sys.stderr)
    sys.exit(status)


def main(arguments: list[str] | None = None) -> None:
    os.environ["MPLBACKEND"] = "agg"  # plots go to files; never look for a screen
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")
    try:
        app(arguments, prog_name="qcalsim")
    except InputError as error:
        _fail(f"error: {error}", BAD_INPUT)
    except OSError as error:
        _fail(f"error: {error.filename or 'output'}: {error.strerror or error}", BAD_INPUT)
    except KeyboardInterrupt:
        _fail("interrupted", INTERRUPTED)
