"""A plain player of routines, written from their rules. It shares no code with qcalsim.

It reads a scenario in which every period and offset is given, and counts in whole nanoseconds.
"""

import math
from collections import Counter
from dataclasses import dataclass, field
from fractions import Fraction
from itertools import pairwise

SECOND = 10**9


def ticks(seconds):
    return round(seconds * SECOND)


@dataclass(eq=False)
class Task:
    """A routine in one place, or a link's own calibration, which has no name."""

    name: str | None
    place: frozenset  # a link's two ends, or one node
    links: list
    keys: dict
    ended: int = 0
    due: bool = False
    starts: list = field(default_factory=list)
    ends: list = field(default_factory=list)

    @property
    def running(self):
        return len(self.starts) > len(self.ends)

    @property
    def next_change(self):
        if self.running:
            return self.starts[-1] + ticks(self.keys["calibration_time"])
        return math.inf if self.due else self.ended + ticks(self.keys["activation_time"])

    @property
    def rate(self):
        return self.keys.get("drift", {}).get("rate", 0)


@dataclass
class Account:
    """What happened to one path."""

    links: list
    up: int = 0
    lost: Counter = field(default_factory=Counter)  # by (routine, place, cause)
    werner_time: float = 0.0

    @property
    def mean_fidelity(self):
        return (1 + 3 * self.werner_time / self.up) / 4


def tasks_of(scenario):
    """In the order that breaks ties: links' own calibrations, then routines as they are listed.

    The rules leave open the order of one routine's places. As in qcalsim, links go by name, and
    nodes as those links mention them.
    """
    by_name = sorted(scenario["links"], key=lambda link: sorted(link["ends"]))
    links = {frozenset(link["ends"]): link for link in by_name}
    nodes = dict.fromkeys(frozenset([node]) for ends in links for node in sorted(ends))
    found = {(None, ends): link for ends, link in links.items() if "calibration_time" in link}
    for entry in scenario["routines"]:
        if "link" in entry or "node" in entry:
            places = [frozenset(entry.get("link") or [entry["node"]])]
        else:
            places = nodes if entry.get("each") == "node" else links
        for place in places:
            found[entry["name"], place] = found.get((entry["name"], place), {}) | entry
    return [
        Task(name, place, [link for link in links if place <= link], keys, -ticks(keys["offset"]))
        for (name, place), keys in found.items()
    ]


class Player:
    """Plays a scenario to its end. Each route is a list of nodes."""

    def __init__(self, scenario, routes):
        self.tasks = tasks_of(scenario)
        self.lines = {frozenset(link["ends"]): [] for link in scenario["links"]}
        self.best = {frozenset(link["ends"]): link["fidelity"] for link in scenario["links"]}
        self.paths = [Account([frozenset(hop) for hop in pairwise(route)]) for route in routes]
        self.now, end = 0, ticks(scenario["duration"])
        while self.now < end:
            self.end_runs()
            for task in self.in_order_of_ties():
                if not task.due and task.next_change == self.now:
                    self.fall_due(task)
            self.start_runs()
            until = min(end, *(task.next_change for task in self.tasks))
            for path in self.paths:
                self.charge(path, until - self.now)
            self.now = until

    def in_order_of_ties(self):
        return self.tasks

    def end_runs(self):
        for task in self.tasks:
            if task.running and task.next_change == self.now:
                task.ends.append(self.now)
                task.ended, task.due = self.now, False
                for link in task.links:
                    self.lines[link].remove(task)

    def fall_due(self, task):
        for other in self.in_order_of_ties():
            named = other.name in task.keys.get("after", ())
            if named and set(other.links) & set(task.links) and self.is_stale(other):
                self.fall_due(other)
        task.due = True
        for link in task.links:
            self.lines[link].append(task)

    def is_stale(self, task):
        return not task.due and task.ended != self.now

    def start_runs(self):
        for task in self.tasks:
            if task.due and not task.running and self.has_its_turn(task):
                task.starts.append(self.now)

    def has_its_turn(self, task):
        return all(self.lines[link][0] is task for link in task.links)

    def charge(self, path, span):
        firsts = [self.blamed(self.lines[link]) for link in path.links if self.lines[link]]
        for task in firsts:
            cause = "calibrating" if task.running else "waiting"
            path.lost[task.name, task.place, cause] += Fraction(span, len(firsts))
        if not firsts:
            path.up += span
            path.werner_time += span * self.mean_werner(path, span)

    def blamed(self, line):
        return line[0]

    def mean_werner(self, path, span):
        """Over the coming ``span``, under exponential drift."""
        met = self.met_by(path)
        fresh = math.prod((4 * self.best[link] - 1) / 3 for link in path.links)
        aged = sum(task.rate * (self.now - task.ended) for task in met) / SECOND
        fall = sum(task.rate for task in met) * span / SECOND
        return fresh * math.exp(-aged) * (-math.expm1(-fall) / fall if fall else 1)

    def met_by(self, path):
        return [task for task in self.tasks if set(task.links) & set(path.links)]
