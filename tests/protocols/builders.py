"""Scenarios for repeaters with memory. A slot is a millisecond."""

import numpy as np

import qcalsim

KINDS = ("swap-asap", "nested")


def repeater(kind, chances, swap=1.0, cutoff=None, slots=1000, link=None, protocol=None, **keys):
    """A chain whose links succeed with ``chances``. Unless told otherwise, it never calibrates."""
    return {
        "duration": slots / 1000,
        "replications": 1,
        "attempt_rate": 1000,
        "link": link or {},
        "links": [{"ends": [i, i + 1], "success": p} for i, p in enumerate(chances)],
        "swap": {"success": swap},
        "demands": [{"source": 0, "destination": len(chances)}],
        "schedule": {"allocator": "fixed"}
        if "activation_time" in (link or {})
        else {"mode": "none"},
        "protocol": {"kind": kind, "cutoff_slots": cutoff, **(protocol or {})},
        **keys,
    }


def deliveries(scenario, **overrides):
    """The slot, from 0, and the Werner parameter of every delivered pair."""
    pairs = qcalsim.simulate(qcalsim.load(scenario, {"record.pairs": True, **overrides})).pairs
    return np.rint(pairs["time"].to_numpy() * 1000), (4 * pairs["fidelity"].to_numpy() - 1) / 3


def mean_and_error(values):
    return np.mean(values), np.std(values, ddof=1) / np.sqrt(len(values))


def errors_apart(one, other):
    """How many standard errors lie between the means of two samples."""
    (a, a_error), (b, b_error) = mean_and_error(one), mean_and_error(other)
    return abs(a - b) / np.hypot(a_error, b_error)
