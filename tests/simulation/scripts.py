"""Builders and readers for runs in which things happen."""

import pytest

import qcalsim

both_engines = pytest.mark.parametrize("engine", ["window", "attempt"])


def event(time, kind, **keys):
    return {"time": time, "kind": kind, **keys}


def ring(demand=None, **keys):
    """One demand from a to b, which can also go by c. Nothing drifts."""
    return {
        "duration": 10,
        "attempt_rate": 100,
        "link": {"fidelity": 0.99},
        "links": [{"ends": list(ends)} for ends in ("ab", "ac", "bc")],
        "demands": [{"source": "a", "destination": "b", **(demand or {})}],
        **keys,
    }


def run(scenario, **options):
    """One replication, with everything recorded."""
    detail = {"replications": 1, "record": {"timeline": True, "pairs": True}}
    return qcalsim.simulate(scenario | detail, **options)


def states(result, link=0):
    """Each change of the link's state, as (time, state)."""
    rows = result.timeline.links.query("link == @link")
    rows = rows[rows["state"] != rows["state"].shift()]
    return list(zip(rows["start"], rows["state"], strict=True))


def up(result, path=0, routes=False):
    """The spans in which the path was up."""
    spans = []
    for _, start, end, route in result.timeline.paths.query("path == @path").to_numpy():
        if spans and spans[-1][1:] == (start, route):
            start = spans.pop()[0]
        spans.append((start, end, route))
    return spans if routes else [span[:2] for span in spans]
