"""A timeline has a link's own states apart from its routines'. Pictures need them together."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from qcalsim.basics.arrays import Floats, Ints
from qcalsim.physics.link import Link
from qcalsim.physics.werner import to_fidelity, to_werner
from qcalsim.simulation.timeline import FIDELITY_COLUMNS

if TYPE_CHECKING:
    import pandas as pd

_BY_BLAME = ("failed", "calibrating", "waiting", "probing", "active")


def lane_states(states: pd.DataFrame) -> pd.DataFrame:
    """``Timeline.links`` with "probing" as a state. Folders before version 0.3 tell no probes."""
    if "probing" not in states:
        return states
    return states.assign(state=states["state"].where(~states["probing"].astype(bool), "probing"))


def stopped_by_routines(
    states: pd.DataFrame, places: Sequence[Sequence[str]], links: int
) -> pd.DataFrame:
    """``lane_states`` in which a link is down whenever a routine stops it, and its fidelity counts
    its own routines' drift, though not its nodes'. ``places`` are the ends of the ``links`` links,
    and then of the routines. Only those that have rows in ``states`` are taken."""
    import pandas as pd

    if len(places) == links or not len(states):
        return states
    rows = {int(number): own for number, own in states.groupby("link")}  # type: ignore[call-overload]
    at: dict[frozenset[str], list[pd.DataFrame]] = {}
    for number in filter(rows.__contains__, range(links, len(places))):
        at.setdefault(frozenset(places[number]), []).append(rows[number])
    for number in filter(rows.__contains__, range(links)):
        own = at.get(frozenset(places[number]), [])
        of_nodes = [part for end in places[number] for part in at.get(frozenset([end]), [])]
        if own or of_nodes:
            rows[number] = _merged([rows[number], *own], of_nodes).assign(link=number)
    return pd.concat(rows.values(), ignore_index=True)


def lane_order(parts: Sequence[Link]) -> list[tuple[Link, str]]:
    """A path's parts with short names: each link above its routines, and then its nodes'."""
    lanes = []
    for link in (part for part in parts if not part.routine):
        own = [x for x in parts if x.routine and not x.node and x.stops == link.stops]
        lanes += [(link, link.name), *((x, str(x.routine)) for x in own)]
    several = len({part.node for part in parts if part.node}) > 1
    return lanes + [(x, f"{x.node}: " * several + str(x.routine)) for x in parts if x.node]


def _merged(drifting: Sequence[pd.DataFrame], others: Sequence[pd.DataFrame]) -> pd.DataFrame:
    import pandas as pd

    parts = [*drifting, *others]
    start = np.unique(np.concatenate([part["start"] for part in parts]))
    end = np.append(start[1:], parts[0]["end"].iloc[-1])
    rows = [part["start"].to_numpy().searchsorted(start, "right") - 1 for part in parts]
    ranks = [
        x["state"].map(_BY_BLAME.index).to_numpy()[i] for x, i in zip(parts, rows, strict=True)
    ]
    state = np.array(_BY_BLAME)[np.min(ranks, axis=0)]
    times = np.linspace(start, end, len(FIDELITY_COLUMNS))
    werner = np.prod([_werner(x, i, times) for x, i in zip(drifting, rows, strict=False)], axis=0)
    fidelity = np.where(state == "active", to_fidelity(werner), np.nan)
    columns = dict(zip(FIDELITY_COLUMNS, fidelity, strict=True))
    return pd.DataFrame({"state": state, "start": start, "end": end, **columns})


def _werner(part: pd.DataFrame, rows: Ints, times: Floats) -> Floats:
    """Between the samples of the part's ``rows``, which hold the columns of ``times``."""
    start, end = (part[key].to_numpy()[rows] for key in ("start", "end"))
    samples, last = part[list(FIDELITY_COLUMNS)].to_numpy(float), len(FIDELITY_COLUMNS) - 1
    place = last * (times - start) / np.maximum(end - start, 1e-12)
    before = place.astype(int).clip(0, last - 1)
    low, high = samples[rows, before], samples[rows, before + 1]
    return np.asarray(to_werner(low + (high - low) * (place - before)))
