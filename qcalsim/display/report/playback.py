"""The recorded timeline, packed for the page's player and cut to fit."""

from __future__ import annotations

import json
from collections import defaultdict
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from qcalsim.analysis.link_lanes import stopped_by_routines
from qcalsim.basics.plain_data import Row
from qcalsim.display import cycle_rows, words
from qcalsim.display.blocks import MOST_ROWS
from qcalsim.display.words import path_name
from qcalsim.saved.reader import SavedReader
from qcalsim.simulation.history import ACTIVITIES
from qcalsim.simulation.timeline import FIDELITY_COLUMNS

MOST_MARKS = 30_000
FIDELITY_STEPS = 100_000
"""Fidelities are stored as whole numbers of these parts, each as a change from the one before."""


class Playback:
    def __init__(self, saved: SavedReader, summary: Row, scenario: Row) -> None:
        self._summary, self._events = summary, scenario["events"]
        self._recorded = summary["timeline_end"]
        links, paths = summary["links"], len(summary["paths"])
        self._number = {(frozenset(x["ends"]), x["copy_for"]): i for i, x in enumerate(links)}
        places = list(map(cycle_rows.place_of, (*links, *summary.get("routines", ()))))
        self._states = saved.link_states(len(places), self._recorded)
        table = saved.whole_table("timeline_links.csv")
        self._tells_probes = table is not None and "probing" in table  # since version 0.3
        if table is not None and self._tells_probes:
            probing = table["probing"][self._states.index].astype(str).str.lower() == "true"
            self._states.loc[probing, "state"] = "probing"
        self._lanes = stopped_by_routines(self._states, places, len(links))
        self._routines = _routines(summary.get("routines", ()), links)
        requested = any("requests" in path for path in summary["paths"])
        pairs = up = None
        if not self._short(self._recorded):
            first = saved.first_replication()
            pairs = first["pairs"]
            if not requested:  # a request's availability is of its own time only
                up = first["availability"] * summary["duration"]
        self._spans = saved.path_spans(paths, {ends for ends, _ in self._number}, up)
        self._marks = saved.deliveries(paths, pairs)
        self._requests = {}
        if requested:
            columns = {"path": range(paths), "replication": float, "arrival": float}
            table = saved.table("requests.csv", {**columns, "end": float | None})
            table = table.fillna({"end": summary["duration"]})  # it was still open
            random = [i for i, demand in enumerate(scenario["demands"]) if "arrival_rate" in demand]
            self._requests = dict.fromkeys(random, table[:0]) | dict(list(table.groupby("path")))

    def fitted(self, room: int) -> tuple[dict[str, Any] | None, str | None]:
        """As much as fits in ``room`` bytes, from the start, and what to say if that is not all."""
        end, marks = self._recorded, max(min(MOST_MARKS, room // 100), 1)
        starts = np.sort(np.concatenate([self._lanes["start"], self._spans["start"]]))
        while (size := len(compact(data := self._packed(end, marks)))) > room:
            kept = int(np.searchsorted(starts, end) * 0.97 * max(room, 0) / size)
            end = float(f"{min(starts[kept], 0.98 * end):.3g}")
            if not end:
                return None, "The timeline is left out: none of it fits in a file of this size."
        if not self._short(end):
            return data, None
        whole, recorded = words.time(self._summary["duration"]), words.time(self._recorded)
        cut = f"The timeline is cut to the first {words.time(end)} of {whole}"
        if end < self._recorded:
            cut += f", to keep this file small; timeline_links.csv has {recorded}."
        else:
            cut += ": the run was too long to record in full."
        return data, f"{cut} Every other figure covers the whole run."

    def activations(self) -> list[float]:
        """The seconds from one calibration of a link or a routine to its next, with its probes.
        Those that a failure or an end of the record cut short are left out."""
        states = self._states
        calibrating = states["state"] == "calibrating"
        begun = calibrating.groupby(states["link"]).cumsum()
        whole = (begun > 0) & (begun < begun.groupby(states["link"]).transform("max"))
        cycle = [states["link"], begun]
        whole &= ~(states["state"] == "failed").groupby(cycle).transform("any")
        up = states[whole & states["state"].isin(["active", "probing"])].groupby(cycle)
        return list(up["end"].max() - up["start"].min())

    def _short(self, end: float) -> bool:
        return bool(end < self._summary["duration"] - 1e-9)

    def _packed(self, end: float, most_marks: int) -> dict[str, Any]:
        states, spans = (table[table["start"] < end] for table in (self._lanes, self._spans))
        marks = self._marks[self._marks["time"] <= end]
        listed = range(min(len(self._summary["paths"]), MOST_ROWS))
        seen = {*listed, *spans["path"].unique().tolist(), *marks["path"].unique().tolist()}
        paths = {i: self._path(i) for i in sorted(seen)}
        for i, own in spans.groupby("path"):
            path, routes = paths[i], list(dict.fromkeys(own["route"]))
            path["routes"] = [self._along(i, route) for route in routes]
            path["route"] = [routes.index(route) for route in own["route"]]
            path["start"], path["end"] = own["start"].tolist(), own["end"].tolist()
        for i, own in self._requests.items():
            if i in paths:
                first = own[(own["replication"] == 0) & (own["arrival"] < end)]
                paths[i]["requests"] = first[["arrival", "end"]].to_numpy().tolist()
        stride = len(marks) // most_marks + 1
        for i, own in marks.groupby("path"):
            kept = np.arange(len(own) - 1, -1, -stride)[::-1]
            paths[i]["time"] = own["time"].to_numpy()[kept].tolist()
            paths[i]["fidelity"] = own["fidelity"].to_numpy()[kept].round(5).tolist()
            paths[i]["pairs"] = own["pairs"].cumsum().to_numpy(np.int64)[kept].tolist()
        return {
            "end": end,
            "states": ACTIVITIES,
            "tells_probes": self._tells_probes,
            "samples": len(FIDELITY_COLUMNS),
            "steps": FIDELITY_STEPS,
            "links": _links(states),
            "routines": self._routines,
            "paths": [path for path in paths.values() if path["routes"]],
            "events": [[e["time"], _event(e)] for e in self._events if e["time"] < end][:MOST_ROWS],
        }

    def _path(self, number: int) -> dict[str, Any]:
        """A path that has done nothing yet."""
        path = self._summary["paths"][number]
        return {
            "number": number,
            "name": words.printable(path_name(path)),
            "threshold": path["min_fidelity"],
            "routes": [self._along(number, path["route"])] if path["route"] else [],
            **{key: [] for key in ("start", "end", "route", "time", "fidelity", "pairs")},
        }

    def _along(self, path: int, route: Sequence[str]) -> list[int]:
        """A route's links: the path's own copies, where it has them."""
        hops = map(frozenset, pairwise(route))
        found = (self._number.get((hop, path), self._number.get((hop, None))) for hop in hops)
        return [link for link in found if link is not None]


def compact(data: Any) -> str:
    """JSON that can stand inside a script element, whatever its strings hold."""
    text = json.dumps(data, separators=(",", ":"), allow_nan=False)
    return text.replace("<", "\\u003c")


def _links(states: Any) -> list[dict[str, Any]]:
    """For each link, the times between its states, those states, and its fidelity while active."""
    code = states["state"].map(ACTIVITIES.index).to_numpy()
    start, end = states["start"].to_numpy(), states["end"].to_numpy()
    samples = states[list(FIDELITY_COLUMNS)].to_numpy()
    links = []
    for rows in states.groupby("link").indices.values():
        steps = np.rint(samples[rows[code[rows] == ACTIVITIES.index("active")]] * FIDELITY_STEPS)
        links.append(
            {
                "times": [*start[rows].tolist(), float(end[rows[-1]])],
                "states": "".join(map(str, code[rows].tolist())),
                "fidelity": np.diff(steps.ravel().astype(int), prepend=0).tolist(),
            }
        )
    return links


def _routines(routines: Sequence[Row], links: Sequence[Row]) -> list[dict[str, Any]]:
    """Each routine's names, and the numbers of the links that it stops."""
    at = defaultdict(list)
    for i, link in enumerate(links):
        for place in (link["ends"], link["ends"][:1], link["ends"][1:]):
            at[frozenset(place)].append(i)
    return [
        {
            "name": words.printable(routine["name"]),
            "title": words.printable(cycle_rows.name_of(routine)),
            "node": routine["node"] and words.printable(routine["node"]),
            "stops": at[frozenset(cycle_rows.place_of(routine))],
        }
        for routine in routines
    ]


def _event(event: Row) -> str:
    where = "–".join(event.get("link", ())) or event.get("node") or "every link"
    if routine := event.get("routine"):
        where = routine if where == "every link" else f"{routine}, {where}"
    return words.printable(f"{event['kind'].replace('-', ' ')}: {where}")
