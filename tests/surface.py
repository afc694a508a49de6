"""Everything that a user's program can depend on: names, arguments, flags, keys and JSON fields."""

import dataclasses
import inspect
import tempfile
import typing

import typer
from pydantic import BaseModel

import qcalsim
from qcalsim.cli.app import app

# Requests, turns and an outage put every optional field into a run's JSON.
BUSY = {
    "duration": 10,
    "replications": 2,
    "network": {"kind": "chain", "links": 2},
    "link": {"calibration_time": 1, "drift": {"rate": 0.01}, "length": 1, "loss": 0.2},
    "demands": [{"source": 0, "destination": 2, "min_fidelity": 0.9, "start": 1}],
    "events": [{"time": 5, "kind": "outage", "duration": 1}],
    "schedule": {"sharing": "round-robin"},
}
MEMORY = BUSY | {"schedule": {}, "events": [], "protocol": {"kind": "nested", "cutoff_slots": 2}}


def arguments(function):
    """Each with its place, if it can be given by position, and its default, if that is plain."""
    found = set()
    for i, each in enumerate(inspect.signature(function).parameters.values()):
        place = f"#{i}" if each.kind == each.POSITIONAL_OR_KEYWORD else ""
        plain = isinstance(each.default, str | int | float | None)
        found.add(f"{each.name}{place}" + (f"={each.default!r}" if plain else ""))
    return found


def python_names():
    for name in qcalsim.__all__:
        thing = getattr(qcalsim, name)
        yield name
        if inspect.isfunction(thing):
            yield from (f"{name}({argument})" for argument in arguments(thing))
        elif isinstance(thing, type):
            members = {member for member in dir(thing) if not member.startswith("_")}
            members -= set(dir(BaseModel)) | set(dir(ValueError))
            if dataclasses.is_dataclass(thing):
                yield from (f"{name}({argument})" for argument in arguments(thing))
                members |= {field.name for field in dataclasses.fields(thing)}
            for member in members | set(getattr(thing, "model_fields", ())):
                yield f"{name}.{member}"
                if inspect.isfunction(method := getattr(thing, member, None)):
                    yield from (f"{name}.{member}({argument})" for argument in arguments(method))


def flags():
    for name, command in typer.main.get_command(app).commands.items():
        yield name
        for parameter in command.params:
            if parameter.param_type_name == "option":
                yield from (f"{name} {flag}" for flag in parameter.opts + parameter.secondary_opts)


def keys(annotation=qcalsim.Scenario, prefix=""):
    """Dotted keys, and the fixed words that each takes."""
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        for name, field in annotation.model_fields.items():
            yield prefix + name
            yield from keys(field.annotation, f"{prefix}{name}.")
    elif typing.get_origin(annotation) is typing.Literal:
        yield from (f"{prefix[:-1]}={word}" for word in typing.get_args(annotation))
    else:
        for argument in typing.get_args(annotation):
            yield from keys(argument, prefix)


def fields(document, prefix):
    if isinstance(document, dict):
        for name, value in document.items():
            yield f"{prefix}.{name}"
            yield from fields(value, f"{prefix}.{name}")
    elif isinstance(document, list):
        for item in document:
            yield from fields(item, prefix)


def json_fields():
    run = qcalsim.simulate(BUSY)
    with tempfile.TemporaryDirectory() as folder:
        qcalsim.save(run, folder)
        outcomes = {
            "run": run,
            "memory": qcalsim.simulate(MEMORY),
            "allocate": run.plan,
            "compare": qcalsim.compare(BUSY, ["gro", "spc"]),
            "tune": qcalsim.tune(MEMORY, cutoffs=[1], activation_times=[None]),
            "sweep": qcalsim.sweep(BUSY, over={"link.success": [0.5]}, workers=1),
            "replay": qcalsim.replay(folder, {"link.success": 0.5}),
            "fit": qcalsim.fit("innsbruck"),
            "topology": qcalsim.read_topology("topozoo/Abilene"),
            "advise": qcalsim.advise(BUSY),
            "export": qcalsim.export(BUSY, since="2026-01-01", until="2026-01-01 00:01"),
        }
    for name, outcome in outcomes.items():
        yield from fields(outcome.to_dict(), name)


def surface():
    parts = {"python": python_names, "flags": flags, "keys": keys, "json": json_fields}
    found = {name: sorted(set(listed())) for name, listed in parts.items()}
    return found | {"bundled": sorted(qcalsim.examples())}
