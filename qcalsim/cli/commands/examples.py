import shutil
import sys
import textwrap
import tomllib
from typing import Annotated

import typer

from qcalsim.cli import options
from qcalsim.errors import InputError, suggest


def examples(
    name: Annotated[str | None, typer.Argument(metavar="[NAME]", help="One to print.")] = None,
    json: options.Json = False,
) -> None:
    """List the bundled scenarios, or print one to edit."""
    from qcalsim.loading import bundled

    known = bundled.examples()
    if name is None and json:
        options.print_json({"examples": [{"name": n, "description": d} for n, d in known.items()]})
    elif name is None:
        indent = max(map(len, known)) + 2
        room = shutil.get_terminal_size().columns - indent if sys.stdout.isatty() else 1000
        for each, description in known.items():
            lines = textwrap.wrap(description, max(room, 20))
            print(each.ljust(indent) + ("\n" + " " * indent).join(lines))
    elif name.lower() not in known:
        hint = suggest(name, known) or f"; they are {', '.join(known)}"
        raise InputError(f"no bundled scenario is called {name!r}{hint}")
    else:
        text = bundled.bundled_paths()[name.lower()].read_text("utf-8")
        if json:
            options.print_json(tomllib.loads(text))
        else:
            sys.stdout.write(text)
