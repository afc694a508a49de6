"""Whole scenarios drawn from a seed, with every feature and, now and then, extreme values."""

import random
from itertools import combinations, pairwise

MODES = ["none", "spc", "uspc", "uspc", "uspc", "aligned", "triggered", "recorded"]
ALLOCATORS = ["ref", "qlo", "min", "gro", "num", "slsqp", "fixed"]


def random_scenario(seed):
    return _Draw(seed).scenario()


class _Draw(random.Random):
    def one(self, *values):
        return self.choice(values)

    def maybe(self, chance, value):
        return value if self.random() < chance else None

    def value(self, usual, extreme):
        return self.choice(extreme if self.random() < self.wildness else usual)

    def time(self):
        """On a coarse grid, so that things coincide."""
        return self.value([half / 2 for half in range(20)], [0, 1e-9, 9.999999999, 10, 1e9])

    def span(self):
        return self.value([0.5, 1, 2, 3.3], [1e-9, 1e-3, 1e9])

    def scenario(self):
        self.wildness = self.one(0, 0, 0.05, 0.3)
        size = self.randint(1, 5)
        self.ends = list(pairwise(range(size + 1)))
        chords = [pair for pair in combinations(range(size + 1), 2) if pair not in self.ends]
        self.ends += self.sample(chords, min(self.one(0, 1, 2), len(chords)))
        self.ends += self.maybe(0.05, [(8, 9)]) or []
        self.nodes = sorted({node for pair in self.ends for node in pair})
        self.busy = self.one(0, 0.1, 0.4)
        schedule, protocol = self.schedule(), self.protocol()
        self.stores = protocol["kind"] != "coincident"
        if not self.stores and self.random() < self.busy:
            schedule["sharing"] = "round-robin"
        mode, common = schedule["mode"], self.link(schedule["allocator"] == "fixed")
        alike, own_periods = (
            self.random() < 0.4,
            "activation_time" in _given(common) and mode != "spc",
        )
        failure = self.maybe(self.busy / 2, self.value([0.3], [0.99]))
        calibration = {
            "failure": failure,
            "retry_delay": failure and self.maybe(0.5, self.span()),
            "max_concurrent": self.maybe(self.busy / 2, self.one(1, 2, 100)),
        }
        swap = {
            "success": self.value([1, 1, 0.7], [0, 1e-200]),
            "two_qubit": self.value([1, 0.995], [0, 0.5]),
        }
        return _given(
            {
                "seed": self.randrange(1000),
                "duration": self.value([10], [1e-9, 0.01, 0.7]),
                "replications": self.one(1, 3, 6),
                "attempt_rate": self.value([40, 33.3], [1e-6, 0.5, 700]),
                "engine": self.maybe(0.05, "attempt"),
                "link": common,
                "links": [
                    {"ends": ends, **({} if alike else self.link(own_periods))}
                    for ends in self.ends
                ],
                "swap": swap,
                "demands": [self.demand() for _ in range(self.randint(1, 4))],
                "requests": self.maybe(
                    self.busy / 4, {"arrival_rate": 0.5, "holding_time": 2, "min_fidelity": 0.9}
                ),
                "schedule": schedule,
                "protocol": protocol,
                "events": [self.event() for _ in range(4) if self.random() < self.busy],
                "calibration": None if mode == "recorded" else calibration,
                "random_drift": self.maybe(self.busy / 3, {"step": self.value([0.5], [1e9])}),
                "triggered": self.triggered() if mode == "triggered" else None,
                "recorded": self.log() if mode == "recorded" else None,
                "limits": {"events": 100_000},
            }
        )

    def schedule(self):
        mode = self.choice(MODES)
        allocator = self.choice(ALLOCATORS) if mode == "uspc" else self.maybe(0.15, "fixed")
        return {
            "mode": mode,
            "allocator": allocator,
            "routing": self.maybe(0.2, "length"),
            "routes": self.maybe(0.3, 3),
            "objective": self.maybe(0.3, "fair"),
            "clock_error": self.maybe(0.25, self.value([0.05, 0.4], [1e-9, 1e3, 1e9])),
            "effort": self.one(0, 0.02),
        }

    def protocol(self):
        kind = self.one("coincident", "coincident", "coincident", "swap-asap", "nested")
        cutoffs = [None, 0, 2, 10, [2, 4, 6] if kind == "nested" else 5]
        return {
            "kind": kind,
            "cutoff_slots": self.value(cutoffs, [2**53]),
            "coherence_time": self.value([None, 20, 100], [1e-9, 1e9]),
            "drop_on_calibration": self.random() < 0.3,
        }

    def drift(self):
        time = self.value([30, 100], [1e-9, 1e-2, 1e9])
        floor = self.value([None, None, 0.5, 0.93], [0, 0.97])
        return self.one(
            *[{"rate": self.value([0, 0.005, 0.01, 0.03], [1e-300, 1e-12, 5, 1e12])}] * 4,
            {"rate": 1 / time, "floor": floor, "amplitude": self.maybe(0.2, 0.8)},
            {"model": "stretched", "time": time, "shape": self.value([0.7, 2], [0.01, 200])},
            {"model": "double-exponential", "time1": 3, "time2": time, "weight": 0.03},
            {"model": "table", "times": [0, 1, 3, 6], "fidelities": [0.99, 0.99, 0.95, 0.8]},
        )

    def link(self, by_hand):
        return {
            "success": self.value([1, 1, 0.8, 0.4], [0, 1e-300, 1e-9]),
            "length": self.value([1, 2, 5], [0, 1e200]),
            "loss": self.maybe(0.1, 0.2),
            "fidelity": self.value([1, 0.99, 0.98], [0.97]),
            "min_fidelity": self.value([None, None, 0.9, 0.95], [0, 0.25, 0.9699999]),
            "drift": self.drift(),
            "actual_drift": self.maybe(0.03, self.drift()),
            "calibration_time": self.value([0.25, 0.5, 1], [0, 0, 1e-12, 1e-9, 1e9]),
            "calibration_spread": self.maybe(0.08, self.value([0.1, 0.5], [1e-200, 1e-9, 1e9])),
            "activation_time": self.value([1, 1.5, 3], [1e-9, 1e9]) if by_hand else None,
            "offset": self.maybe(0.06, self.value([0, 0.7, 3.2], [1e9])),
        }

    def demand(self):
        source, destination = self.sample(self.nodes, 2)
        start, span = self.time(), self.span()
        timings = [
            {"start": start},
            {"start": start, "stop": min(start + span, 1e9)},
            {"arrival_rate": self.value([0.4], [1e-200]), "holding_time": span},
        ]
        if not self.stores:
            timings.append({"start": start, "pairs": self.value([25], [1, 10**12])})
        return {
            "source": source,
            "destination": destination,
            "min_fidelity": self.value([None, 0.8, 0.9, 0.93, 0.96], [0, 0.25, 0.99, 1]),
            "weight": self.maybe(0.15, self.value([3], [1e-9, 1e9])),
            "min_rate": self.maybe(0.15, self.value([2, 15], [0, 1e-200, 1e200])),
            **(self.maybe(self.busy, self.choice(timings)) or {}),
        }

    def event(self):
        flag = [True, False]
        kind = self.one(
            {
                "kind": "outage",
                "duration": self.maybe(0.8, self.span()),
                "reroute": self.choice(flag),
                "recalibrate": self.choice(flag),
            },
            {"kind": "drift", "drift": self.drift(), "replan": self.random() < 0.8},
            {"kind": "fidelity-drop", "drop": self.value([0.05], [0, 1])},
            {"kind": "calibration"},
        )
        link, node = {"link": self.choice(self.ends)}, {"node": self.choice(self.nodes)}
        return {"time": self.time(), **kind, **self.one(link, link, node, {})}

    def triggered(self):
        return {
            "interval": self.maybe(0.3, self.value([0.2, 2], [1e9])),
            "probe_time": self.maybe(0.3, self.value([0.05], [0, 1e9])),
            "trigger": self.maybe(0.3, self.value([0.96], [0.2500001])),
            "early_trigger": self.maybe(0.3, self.value([0.975], [0, 1])),
        }

    def log(self):
        def entry():
            return {
                "time": self.time(),
                "link": self.choice(self.ends),
                "state": self.one("up", "up", "calibrating", "down", None),
                "fidelity": self.maybe(0.3, self.value([0.95], [0, 1])),
            }

        return {"entries": [entry() for _ in range(self.randint(1, 10))]}


def _given(value):
    if isinstance(value, dict):
        return {key: _given(item) for key, item in value.items() if item is not None}
    return [_given(item) for item in value] if isinstance(value, list | tuple) else value
