"""``python -m tools.reference`` writes the reference pages and the JSON Schema from the source."""

from __future__ import annotations

import ast
import inspect
import json
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any, Literal, get_args, get_origin

import typer
from pydantic import BaseModel

import qcalsim
from qcalsim import gym
from qcalsim.cli.app import app
from qcalsim.loading.schema import json_schema
from qcalsim.studies.export_document import schedule_schema

FOLDER = Path(__file__).parent.parent / "docs" / "reference"
_INTERNAL = (
    "_",
    "add_links",
    "add_flow",
    "add_bursts",
    "add_uptime",
    "add_times",
    "add_fidelities",
)
_STAMP = "<!-- Written by `make docs` from the source. Edit the docstrings, not this page. -->\n"


def _cell(text: str | None) -> str:
    return " ".join((text or "").replace("``", "`").split()).replace("|", r"\|")


def _first_paragraph(thing: object) -> str:
    return _cell((inspect.getdoc(thing) or "").split("\n\n")[0])


def _members(annotation: Any) -> Iterator[Any]:
    """The leaves of a type: classes, and the words of a ``Literal``."""
    arguments = get_args(annotation)
    if get_origin(annotation) is Literal:
        yield from arguments
    elif not arguments:
        yield annotation
    else:
        for argument in arguments[:1] if get_origin(annotation) is Annotated else arguments:
            yield from _members(argument)


def _tables_in(field: Any) -> list[type[BaseModel]]:
    leaves = _members(field.annotation)
    return [leaf for leaf in leaves if isinstance(leaf, type) and issubclass(leaf, BaseModel)]


def _key_section(table: type[BaseModel], name: str, seen: dict[type, str]) -> Iterator[str]:
    parent = next((base for base in table.__mro__[1:] if base in seen), None)
    fields = {
        k: f for k, f in table.model_fields.items() if k not in getattr(parent, "model_fields", ())
    }
    words = {
        k: [w for w in _members(f.annotation) if isinstance(w, str)] for k, f in fields.items()
    }
    tag = next((k for k in ("kind", "model") if len(words.get(k, ())) == 1), None)
    seen[table] = name
    title = f"`{name}`" if name else "Top level"
    yield f"## {title}" + (f' with `{tag} = "{words[tag][0]}"`' if tag else "") + "\n"
    about = _first_paragraph(table).removeprefix(f"{title}: ")
    yield (
        about[:1].upper()
        + about[1:]
        + (f" It also takes every key of `{seen[parent]}`." if parent else "")
    )
    yield "\n| Key | Default | Meaning |\n|---|---|---|"
    inner = []
    for key, field in fields.items():
        tables = _tables_in(field)
        listed = get_origin(field.annotation) is tuple
        where = key if name else f"[[{key}]]" if listed else f"[{key}]"
        inner += [(each, where) for each in tables]
        if key == tag or (tables and not name):
            continue
        default = "required" if field.is_required() else "–"
        if isinstance(field.default, str | int | float) and field.default != "":
            default = f"`{json.dumps(field.default).removesuffix('.0')}`"
        choices = ", ".join(f"`{word}`" for word in words[key])
        meaning = _cell(field.description) + (f" One of {choices}." if len(words[key]) > 1 else "")
        yield f"| `{key}` | {default} | {meaning.strip()} |"
    yield ""
    for each, where in inner:
        if each not in seen:
            yield from _key_section(each, where, seen)


def keys() -> Iterator[str]:
    yield "# Scenario keys\n"
    yield "[Scenario files](scenarios.md) gives the syntax, the units of time and the limits.\n"
    yield from _key_section(qcalsim.Scenario, "", {})


def commands() -> Iterator[str]:
    yield "# Commands\n"
    yield "| Exit status | Meaning |\n|---|---|\n| 0 | Done |"
    yield "| 1 | A failed check: `run --check`, `replay` or `paper` |"
    yield "| 2 | Bad input; the message names the file, the place and the cause |"
    yield "| 3 | A run failed its check of itself. The fault is qcalsim's; there is no verdict. |"
    yield "| 130 | Interrupted |\n| 141 | The program reading the output closed the pipe |\n"
    group: Any = typer.main.get_command(app)
    for name, command in group.commands.items():
        arguments = [p for p in command.params if p.param_type_name == "argument"]
        usage = " ".join([name, *(p.metavar or p.name.upper() for p in arguments)])
        yield f"## `qcalsim {usage}`\n"
        yield _cell(command.help) + "\n"
        if command.params:
            yield "| Argument | Meaning |\n|---|---|"
        for p in command.params:
            value = "" if getattr(p, "is_flag", False) else p.metavar or p.name.upper()
            form = value if p in arguments else f"{'/'.join(p.opts + p.secondary_opts)} {value}"
            default = (
                f" Default: {p.default}."
                if value and isinstance(p.default, int | float | str)
                else ""
            )
            yield f"| `{_cell(form)}` | {_cell(p.help)}{default} |"
        yield ""


def _signature(function: Any) -> str:
    signature = inspect.signature(function)
    bare = [
        p.replace(annotation=p.empty) for p in signature.parameters.values() if p.name != "self"
    ]
    return str(signature.replace(parameters=bare, return_annotation=signature.empty))


MOST_USED = (
    *("load", "allocate", "simulate", "compare", "sweep", "fit", "save", "read_run"),
    *("Plan", "Result"),
)
FOR_PLUG_INS = (
    *("CalibrationPolicy", "ControlledLink", "Action", "ServedPath", "Policy", "LinkView"),
    *("DemandView", "DeliveryProtocol", "Flow", "Batch", "Tally", "DriftProcess", "Measure"),
    *("PathStatistics", "Problem", "Path", "Allocation", "Clock", "Link", "Curve"),
    *("Cycle", "Router", "System", "PolicyModel", "ProtocolModel", "check_part"),
)


def api() -> Iterator[str]:
    things = {name: getattr(qcalsim, name) for name in sorted(qcalsim.__all__) if name[0] != "_"}
    tables = [
        name for name, x in things.items() if isinstance(x, type) and issubclass(x, BaseModel)
    ]
    rest = [name for name in things if name not in (*MOST_USED, *FOR_PLUG_INS, *tables)]
    plots = [name for name in rest if name.startswith("plot_")]
    functions = [name for name in rest if inspect.isfunction(things[name]) and name not in plots]
    groups = {
        "The ten names that most people use": MOST_USED,
        "Other functions": functions,
        "Plots": plots,
        "Other classes": [name for name in rest if isinstance(things[name], type)],
        "Writing a plug-in": FOR_PLUG_INS,
    }
    yield "# Python API\n"
    yield "Every name here is imported from `qcalsim`, except those for [learning](#learning)."
    yield "A `scenario` argument is a path, a bundled name, a dict or a `Scenario`. A fault in a"
    yield "scenario or file raises `InputError`.\n"
    for title, names in groups.items():
        yield f"## {title}\n"
        for name in names:
            thing = things[name]
            call = f"`{name}{_signature(thing)}`\n\n" if inspect.isfunction(thing) else ""
            yield f"### `{name}`\n\n{call}{(inspect.getdoc(thing) or '').replace('``', '`')}\n"
            if isinstance(thing, type):
                yield from _attributes(thing)
    yield "## Learning\n"
    yield "These are imported from `qcalsim.gym`, which needs the extra `qcalsim[gym]`."
    yield "[Train an agent](../guides/learning.md) uses both.\n"
    for kind in (gym.CalibrationEnv, gym.AgentPolicy):
        yield f"### `{kind.__name__}`\n\n`{kind.__name__}{_signature(kind.__init__)}`\n"
        yield (inspect.getdoc(kind) or "").replace("``", "`") + "\n"
    yield "## Older members\n"
    yield "These keep working, also when a subclass overrides them. Those of a policy or a protocol"
    yield "are now members of its `model()`.\n\n| Class | Members |\n|---|---|"
    for name, thing in things.items():
        old = [x for x in getattr(thing, "__mro__", ()) if x.__module__.startswith("qcalsim.rel")]
        if members := sorted({x for base in old for x in vars(base) if not x.startswith("_")}):
            yield f"| `{name}` | {', '.join(f'`{member}`' for member in members)} |"
    yield "\n## Scenario tables\n"
    yield "These take the [scenario keys](keys.md) of the same table as keyword arguments:"
    yield ", ".join(f"`{name}`" for name in tables) + "."


def _attributes(kind: type) -> Iterator[str]:
    ours = [base for base in kind.__mro__ if base.__module__.startswith("qcalsim.")]
    bases = [base for base in ours if not base.__module__.startswith("qcalsim.released")]
    body = [node for base in bases for node in ast.parse(inspect.getsource(base)).body[0].body]
    rows = []
    for node, after in zip(body, [*body[1:], None], strict=True):
        if isinstance(node, ast.AnnAssign | ast.Assign):
            target = node.target if isinstance(node, ast.AnnAssign) else node.targets[0]
            described = isinstance(after, ast.Expr) and isinstance(after.value, ast.Constant)
            rows.append((ast.unparse(target), after.value.value if described else ""))
        elif isinstance(node, ast.FunctionDef):
            member = getattr(kind, node.name)
            call = _signature(member) if inspect.isfunction(member) else ""
            rows.append((node.name + call, (ast.get_docstring(node) or "").split("\n\n")[0]))
    rows = [(name, text) for name, text in rows if not name.startswith(_INTERNAL)]
    if described := [(name, text) for name, text in rows if text]:
        yield "| Member | Meaning |\n|---|---|"
        yield from (f"| `{name}` | {_cell(text)} |" for name, text in described)
        yield ""
    if rest := [f"`{name}`" for name, text in rows if not text]:
        yield f"{'Also' if described else 'Members'}: {', '.join(rest)}.\n"


def pages() -> dict[str, str]:
    made = {"keys.md": keys(), "commands.md": commands(), "api.md": api()}
    return {name: _STAMP + "\n".join(lines).rstrip() + "\n" for name, lines in made.items()}


if __name__ == "__main__":
    FOLDER.mkdir(exist_ok=True)
    schema = json.dumps(json_schema(), indent=1, ensure_ascii=False) + "\n"
    schedule = json.dumps(schedule_schema(), indent=1, ensure_ascii=False) + "\n"
    schemas = {"scenario.schema.json": schema, "schedule.schema.json": schedule}
    for page, content in {**pages(), **schemas}.items():
        (FOLDER / page).write_text(content, "utf-8")
