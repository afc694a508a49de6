"""Builders that many tests share."""

import json
import typing
from dataclasses import dataclass
from pathlib import Path

import pytest
from hypothesis import strategies as st
from pydantic import BaseModel

from qcalsim.display.plots.files import plot_files
from qcalsim.io.logs.drift_log import LogOptions
from qcalsim.io.logs.log_files import read_logs
from qcalsim.io.tables.times import read_times

ROOT = Path(__file__).parent.parent
SHARED = ROOT.parent / "shared"
needs_shared = pytest.mark.skipif(not SHARED.is_dir(), reason="the reference folder is absent")


def png(plot):
    """It closes the figure."""
    return plot_files({"plot": plot})["plot.png"]


def chain(n=2, threshold=None, link=None, **keys):
    """A scenario: one demand across ``n`` drifting links."""
    return {
        "duration": 20,
        "replications": 2,
        "attempt_rate": 100,
        "network": {"kind": "chain", "links": n},
        "link": {"fidelity": 0.99, "calibration_time": 1, "drift": {"rate": 0.01}, **(link or {})},
        "demands": [{"source": "0", "destination": str(n), "min_fidelity": threshold}],
        **keys,
    }


def fixed(n=2, active=3, pause=1, offsets=None, threshold=None, link=None, **keys):
    """``chain`` with given periods and, if wanted, given offsets."""
    placed = [{"ends": [i, i + 1], "offset": x} for i, x in enumerate(offsets or ())]
    link = {"activation_time": active, "calibration_time": pause, **(link or {})}
    return chain(
        n, threshold, link, **{"links": placed, "schedule": {"allocator": "fixed"}, **keys}
    )


@st.composite
def networks(draw, drifts=None):
    """Small scenarios with unlike links, shared by demands that may be impossible."""
    n = draw(st.integers(1, 5))
    rates = st.sampled_from([0, 0.01, 0.03]) | st.floats(0.002, 0.05)
    links = [
        {
            "ends": [i, i + 1],
            "success": draw(st.floats(0.3, 1)),
            "fidelity": draw(st.floats(0.97, 1)),
            "min_fidelity": draw(st.none() | st.floats(0.6, 0.96)),
            "calibration_time": draw(st.sampled_from([0.5]) | st.floats(0.2, 3)),
            "drift": draw(rates.map(lambda rate: {"rate": rate}) if drifts is None else drifts),
        }
        for i in range(n)
    ]
    ends = st.lists(st.integers(0, n), min_size=2, max_size=2, unique=True)
    demands = [
        {"source": a, "destination": b, "min_fidelity": draw(st.none() | st.floats(0.5, 0.97))}
        for a, b in draw(st.lists(ends, min_size=1, max_size=4))
    ]
    swap = {"success": draw(st.floats(0.5, 1)), "two_qubit": draw(st.floats(0.98, 1))}
    keys = {
        "duration": 40,
        "replications": 2,
        "attempt_rate": 200,
        "seed": draw(st.integers(0, 99)),
    }
    return {"links": links, "demands": demands, "swap": swap, **keys}


@dataclass
class Outcome:
    """What a command did."""

    status: int
    out: str
    err: str

    @property
    def json(self):
        def refuse(word):
            raise AssertionError(f"{word} is not strict JSON")

        return json.loads(self.out, parse_constant=refuse)


def tables_in(annotation):
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation
    for argument in typing.get_args(annotation):
        yield from tables_in(argument)


def keys_of(table, prefix=""):
    """The dotted name of every key of a scenario's table."""
    for name, field in table.model_fields.items():
        inner = list(tables_in(field.annotation))
        if not inner or (prefix, name) == ("sweep.", "spans"):
            yield prefix + name
        elif name in ("drift", "actual_drift") and prefix + name != "link.drift":
            yield prefix + name  # the keys inside it are those of link.drift
        else:
            for each in inner:
                yield from keys_of(each, f"{prefix}{name}.")


def read_log(path, interval=None, start=0.0, columns=None):
    return read_logs([path], LogOptions(interval, columns), start)


def seconds(table, column):
    return read_times(table, column).seconds
