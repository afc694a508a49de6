"""The ``qcalsim`` command."""

from __future__ import annotations

import importlib
import os
import sys
from typing import Annotated, Any, NoReturn

import typer
from typer.core import TyperGroup

from qcalsim.display import spelling
from qcalsim.display.words import printable
from qcalsim.errors import InputError, SimulatorError
from qcalsim.notes import on_command_line
from qcalsim.version import __version__

COMMANDS = (
    "run",
    "advise",
    "allocate",
    "compare",
    "topology",
    "fit",
    "tune",
    "export",
    "replay",
    "sweep",
    "paper",
    "report",
    "course",
    "examples",
    "schema",
)
BAD_INPUT, OWN_FAULT, INTERRUPTED, PIPE_CLOSED = 2, 3, 130, 141


class _Commands(TyperGroup):
    def invoke(self, ctx: Any) -> Any:
        """Left to Typer, a closed pipe would exit with 1, the status of a failed check."""
        try:
            try:
                return super().invoke(ctx)
            finally:
                sys.stdout.flush()
        except BrokenPipeError:
            _drop_output()
            sys.exit(PIPE_CLOSED)
        except InputError as error:
            _fail(f"error: {error}", BAD_INPUT)
        except SimulatorError as error:
            _fail(f"error: {error}", OWN_FAULT)
        except OSError as error:
            if not error.filename:
                _drop_output()
            _fail(f"error: {error.filename or 'output'}: {error.strerror or error}", BAD_INPUT)
        except KeyboardInterrupt:
            _fail("interrupted", INTERRUPTED)


def _drop_output() -> None:
    """Python tries once more to write what is left as it exits, and complains if it cannot."""
    if sys.stdout is sys.__stdout__:
        os.dup2(os.open(os.devnull, os.O_WRONLY), 1)


app = typer.Typer(
    cls=_Commands,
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
            stream.reconfigure(errors=spelling.HANDLER)
    with on_command_line():
        app(arguments, prog_name="qcalsim")
