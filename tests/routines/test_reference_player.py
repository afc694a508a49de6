"""The engine against a plain player of the rules, on random testbeds, to the tick."""

import random
from collections import Counter, defaultdict

import pandas as pd
import pytest

import qcalsim
from tests.routines.player import Player, tasks_of, ticks

SHAPES = {
    "link": ["AB"],
    "pair": ["AB", "BC"],
    "chain": ["AB", "BC", "CD", "DE"],
    "star": ["AB", "AC", "AD"],
    "triangle": ["AB", "BC", "CA"],
    "loop with a tail": ["AB", "BC", "CD", "DA", "DE"],
}
WAYS = {
    "fast": {},
    "general": {"events": [{"kind": "outage", "link": ["A", "B"], "time": 1000, "duration": 1}]},
    "attempts": {"engine": "attempt", "attempt_rate": 10},
}


def random_testbed(seed):
    """Most have their times on a coarse grid, so that ties are common."""
    draw = random.Random(seed)
    step = draw.choice([1, 1, 1, 0.1, 1e-9])

    def time(low, high):
        return round(step * draw.randint(round(low / step), round(high / step)), 9)

    def cycle():
        active = draw.choice([6, 12, time(2, 30), time(10, 30)])
        return {
            "activation_time": active,
            "calibration_time": draw.choice([1, time(1, 3)]),
            "offset": draw.choice([0, active, time(0, active)]),
            "drift": {"rate": draw.choice([0, 0.001, 0.004])},
        }

    shape = draw.choice(list(SHAPES.values()))
    nodes = sorted(set("".join(shape)))
    links = [
        {"ends": list(ends), "fidelity": draw.uniform(0.97, 1)}
        | (cycle() if draw.random() < 0.4 else {})
        for ends in draw.sample(shape, len(shape))
    ]
    names = ["phase", "polarisation", "timing", "source"][: draw.randint(1, 4)]
    routines, changes = [], []
    for name in draw.sample(names, len(names)):
        link, node = {"link": list(draw.choice(shape))}, {"node": draw.choice(nodes)}
        place = draw.choice([{}, {}, link, node, node, {"each": "node"}])
        after = [other for other in names[: names.index(name)] if draw.random() < 0.5]
        draw.shuffle(after)
        routines.append({"name": name, "after": after, **place, **cycle()})
        if place in ({}, {"each": "node"}) and draw.random() < 0.6:
            changes.append({"name": name, **(node if place else link), **cycle()})
    owned = any("offset" in link for link in links)
    if owned:  # "fixed" asks for a period of each link that has no routine
        places = [set(r.get("link") or r.get("node", "")) for r in routines]
        for link in links:
            if not any(place <= set(link["ends"]) for place in places):
                link |= cycle()
    pairs = [*shape, *(draw.sample(nodes, 2) for _ in range(2))]
    return {
        "duration": 120,
        "replications": 1,
        "warm_up": 0,
        "attempt_rate": 10**6,
        "links": links,
        "routines": routines + changes,
        "demands": [{"source": a, "destination": b} for a, b in pairs],
        "schedule": {"allocator": "fixed" if owned else "gro"},
    }


def playable(seed):
    """The testbed, with its calibrations shortened if they would leave no time."""
    scenario = random_testbed(seed)
    load = Counter()
    for task in tasks_of(scenario):
        pause = task.keys["calibration_time"]
        load.update(dict.fromkeys(task.links, pause / (pause + task.keys["activation_time"])))
    if max(load.values()) > 0.95:
        for entry in scenario["routines"]:
            entry["calibration_time"] = 0.25
    return scenario


def logged_runs(plan):
    """The ticks at which each routine in each place starts a run, and ends one."""
    starts, ends, states = defaultdict(list), defaultdict(list), {}
    for row in qcalsim.operations_log(plan).itertuples():
        key = (
            None if pd.isna(row.routine) else row.routine,
            frozenset([row.source, row.destination]),
        )
        if ticks(row.time) < ticks(plan.system.scenario.duration):
            if row.state == "calibrating":
                starts[key].append(ticks(row.time))
            elif states.get(key) == "calibrating":
                ends[key].append(ticks(row.time))
        states[key] = row.state
    return {key: (starts[key], ends[key]) for key in starts}


def differences(scenario, player=Player):
    """The kinds of figure on which the engine and the player differ."""
    plan = qcalsim.allocate(scenario)
    rows = qcalsim.simulate(plan).to_dict()["paths"]
    played = player(scenario, [row["route"] for row in rows])
    whole = ticks(scenario["duration"])
    found = set()
    if logged_runs(plan) != {
        (t.name, t.place): (t.starts, t.ends) for t in played.tasks if t.starts
    }:
        found.add("runs")
    for row, path in zip(rows, played.paths, strict=True):
        if round(row["availability"] * whole) != path.up:
            found.add("time up")
        lost = {
            (x["routine"], frozenset(x["link"] or [x["node"]]), x["cause"]): x["share"] * whole
            for x in row["time_lost"]
        }
        if lost != pytest.approx({key: float(x) for key, x in path.lost.items()}, rel=0, abs=0.01):
            found.add("time lost")
        # Pairs are made at attempts, so their mean is within one attempt's drift of the integral.
        within = 0.02 / scenario["attempt_rate"] + 1e-6
        if row["pairs"] and abs(row["mean_fidelity"] - path.mean_fidelity) > within:
            found.add("fidelity")
    return found


@pytest.mark.parametrize("way", WAYS)
def test_the_engine_agrees_with_the_player_to_the_tick(way):
    first = 100 * list(WAYS).index(way)
    for seed in range(first, first + (8 if way == "attempts" else 30)):
        assert not differences(playable(seed) | WAYS[way]), f"seed {seed}"


class TiesGoBackwards(Player):
    def in_order_of_ties(self):
        return self.tasks[::-1]


class IgnoresAfter(Player):
    def is_stale(self, task):
        return False


class RepeatsWhatJustEnded(Player):
    def is_stale(self, task):
        return not task.due


class WaitsForOneLinkOnly(Player):
    def has_its_turn(self, task):
        return self.lines[task.links[0]][0] is task


class CountsANodeOnEachLink(Player):
    def met_by(self, path):
        return [task for link in path.links for task in self.tasks if link in task.links]


class BlamesTheLastInLine(Player):
    def blamed(self, line):
        return line[-1]


@pytest.mark.parametrize(
    ("wrong", "figure"),
    [
        (TiesGoBackwards, "runs"),
        (IgnoresAfter, "time up"),
        (RepeatsWhatJustEnded, "runs"),
        (WaitsForOneLinkOnly, "runs"),
        (CountsANodeOnEachLink, "fidelity"),
        (BlamesTheLastInLine, "time lost"),
    ],
)
def test_the_comparison_fails_for_a_wrong_rule(wrong, figure):
    assert any(figure in differences(playable(seed), wrong) for seed in range(40))
