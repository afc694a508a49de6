"""Whole scenarios drawn from a seed, with every feature and, now and then, extreme values."""

import random
from itertools import combinations, pairwise

from qcalsim import Routine

MODES = ["none", "spc", "uspc", "uspc", "uspc", "aligned", "recorded"]
MODES += ["triggered", "triggered", "triggered", "adaptive"]
ALLOCATORS = ["ref", "qlo", "min", "gro", "gro", "num", "slsqp", "fixed"]
OWN = "tests.fuzz.own_parts:"
DAILY = {"07:00": 3, "19:00": 0.5}
EXTRAS = ("routines", "key", "brightness")


def random_scenario(seed, folder, extras=EXTRAS):
    """``folder`` holds the files of ``write_inputs``. With fewer ``extras``, the scenario is the
    same but for those."""
    draw = _Draw(seed)
    draw.folder, draw.apart = folder, random.Random(-seed)
    draw.of_logs = random.Random(f"logs {seed}")
    scenario = draw.scenario()
    draw.seed(f"routines {seed}")
    if "routines" in extras and draw.random() < 0.4:
        scenario = draw.with_routines(scenario)
    draw.seed(f"key {seed}")
    if "key" in extras and draw.random() < 0.3:
        scenario = draw.with_key(scenario)
    if "brightness" in extras and draw.random() < 0.25:
        scenario = draw.with_brightness(scenario)
    return scenario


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

    def file(self, name):
        """The keys that name it. It draws apart, so that each seed keeps its scenario."""
        if self.apart.random() < 0.2:
            return {"path": str((self.folder / name).with_suffix(".xlsx")), "sheet": "Other"}
        return {"path": str(self.folder / name)}

    def scenario(self):
        self.wildness = self.one(0, 0, 0.05, 0.3)
        self.busy = self.one(0, 0.1, 0.4)
        self.is_sure = self.random() < 0.5  # every attempt succeeds, so counts match exactly
        network, schedule, protocol = self.network(), self.schedule(), self.protocol()
        if self.random() < self.busy and self.counts_pairs:
            schedule["sharing"] = "round-robin"
        self.mode = mode = schedule["mode"]
        common = self.link(schedule["allocator"] == "fixed")
        alike = self.random() < 0.4
        own_periods = common["activation_time"] is not None and mode != "spc"
        links = [{"ends": ends, **({} if alike else self.link(own_periods))} for ends in self.ends]
        policy = self.maybe(0.1 * (mode in ("none", "spc", "uspc", "aligned")), self.policy())
        return _given(
            {
                "seed": self.randrange(1000),
                "duration": self.value([10], [1e-9, 0.01, 0.7]),
                "warm_up": self.maybe(0.1, self.one(0, 3)),
                "start_date": self.maybe(
                    0.7, self.one("2026-03-02 06:59:56", "2026-03-02 18:59:55")
                ),
                "timezone": self.apart.choice([None] * 9 + ["Europe/Berlin"]),
                **self.effort(),
                "attempt_rate": self.value([40, 33.3], [1e-6, 0.5, 700]),
                "engine": self.maybe(0.05, "attempt"),
                "network": network,
                "link": common,
                "links": links,
                "swap": self.swap(),
                "demands": [self.demand() for _ in range(self.randint(1, 4))],
                **self.more_demands(),
                "schedule": schedule,
                "protocol": protocol,
                "policy": policy,
                "events": [self.event() for _ in range(4) if self.random() < self.busy],
                "calibration": None if mode == "recorded" else self.calibration(),
                "random_drift": self.maybe(0.2, {"step": self.value([0.5, 0.13], [1e9])}),
                "triggered": self.triggered() if mode in ("triggered", "adaptive") else None,
                "recorded": self.log() if mode == "recorded" else self.maybe(0.02, self.log()),
                "limits": {"events": 100_000, "links": 50, "demands": 50, "pairs": 10**6},
                **(self.maybe(0.1, self.only_shown()) or {}),
            }
        )

    def with_routines(self, scenario):
        entries, names = [], ["phase", "timing", "source"][: self.randint(1, 3)]
        by_hand = scenario["schedule"].get("allocator") == "fixed"
        for name in names:
            link, node = {"link": self.choice(self.ends)}, {"node": self.choice(self.nodes)}
            place = self.one({}, {}, {"each": "node"}, link, node, node)
            earlier = names[: names.index(name)]
            after = self.maybe(0.4, earlier and self.sample(earlier, self.randint(1, len(earlier))))
            entries.append({"name": name, **place, **self.routine(by_hand), "after": after or None})
            if not place and self.random() < 0.3:
                entries.append({"name": name, **link, "calibration_time": 0.3})
        self.shuffle(entries)
        if self.random() < 0.4 and not scenario["events"]:  # links with only routines
            kept = ("ends", "success", "length", "loss", "heralding", "memories", "fidelity")
            bare = [{k: x for k, x in link.items() if k in kept} for link in scenario["links"]]
            scenario |= {"link": {k: x for k, x in scenario["link"].items() if k in kept}}
            scenario |= {"links": bare}
        everywhere = [x["name"] for x in entries if not {"link", "node", "each"} & x.keys()]
        rows = [*scenario["events"], *scenario.get("recorded", {}).get("entries", ())]
        for row in rows if everywhere else ():
            if self.random() < 0.4 and not row.get("reroute"):
                row["routine"] = self.choice(everywhere)
        return scenario | {"routines": _given(entries)}

    def routine(self, by_hand):
        keys = self.link(by_hand or self.random() < 0.25)
        keys["calibration_time"] = self.value([0.1, 0.25, 0.5], [0, 1e-9, 1e9])
        if keys["activation_time"]:
            keys["min_fidelity"] = None
            keys["drift"] = self.one(None, {"rate": 0.002})
        return {key: value for key, value in keys.items() if key in Routine.model_fields}

    def with_key(self, scenario):
        key = {
            "protocol": self.one(None, "bb84", "six-state"),
            "sifting": self.maybe(0.5, self.value([0.5], [1e-300, 1])),
            "error_correction": self.maybe(0.5, self.value([1.16], [1, 10])),
        }
        aim = self.maybe(0.85, {"objective": "key-rate"}) or {}
        if aim and scenario["schedule"]["mode"] == "uspc" and self.random() < 0.5:
            aim["allocator"] = None
        limits = self.maybe(0.5, {"min_fidelity": None, "max_below_threshold": None}) or {}
        demands = [demand | limits for demand in scenario["demands"]]
        changed = {"schedule": scenario["schedule"] | aim, "demands": demands}
        return _given(scenario | changed | {"key": self.maybe(0.6, key)})

    def with_brightness(self, scenario):
        fixed = {"success": None, "fidelity": None}
        common = self.maybe(0.5, fixed | self.source()) or {}
        own = [self.maybe(0.5, fixed | self.source()) for _ in scenario["links"]]
        links = [x | (new or {}) for x, new in zip(scenario["links"], own, strict=True)]
        return _given(scenario | {"link": scenario["link"] | common, "links": links})

    def source(self):
        """Its points are in no order."""
        points = range(self.one(1, 2, 2, 4))
        settings = self.maybe(0.7, self.sample([-3, 0, 1e-9, 25, 250, 1e9], len(points)))
        chances = [self.value([1, 0.8, 0.4], [0, 1e-300]) for _ in points]
        brightness = {
            "success": [1 if self.is_sure else chance for chance in chances],
            "fidelity": [self.value([1, 0.99, 0.98, 0.977], [0.2500001, 0.9]) for _ in points],
            "setting": settings,
        }
        return {"brightness": brightness, "setting": self.maybe(0.2, self.choice(settings or [0]))}

    def effort(self):
        return self.one(
            *[{"replications": self.one(1, 2, 3)}] * 18,
            {"replications": 2, "precision": 0.05, "max_replications": 4, "tolerance": 0.1},
            {"replications": 2, "settle": False},
        )

    def only_shown(self):
        node = {"name": self.nodes[0], "aliases": ["first"], "position": [1, 2]}
        record = {"timeline": True, "pairs": True}
        measures = [OWN + "Excellent"]
        return {"description": "Drawn", "nodes": [node], "record": record, "measures": measures}

    def network(self):
        """Sets the nodes, and the ends of the links that get settings of their own."""
        size, network = self.randint(1, 5), None
        self.ends = list(pairwise(range(size + 1)))
        kind = self.maybe(0.1, self.one("chain", "file", "file", "grid", "grid", "topohub"))
        if kind == "chain":
            network = {"links": size}
        elif kind == "grid":
            network = {"size": 2, "terminals": self.one(True, False)}
            self.ends = [("0_0", "0_1"), ("0_1", "1_1"), ("0_0", "1_0")]
        elif kind == "topohub":
            network, self.ends = {"name": "topozoo/Arpanet196912"}, [("SRI", "UCLA")]
        elif kind == "file":
            network = {**self.file("network.csv"), "format": "edge-list"}
            network |= {"length_from": "span", "length_unit": "m", "coordinates": "drawing"}
            self.ends = [(0, 1), (1, 2), (2, 3)]
        else:
            chords = [pair for pair in combinations(range(size + 1), 2) if pair not in self.ends]
            self.ends += self.sample(chords, min(self.one(0, 1, 2), len(chords)))
            self.ends += self.maybe(0.05, [(8, 9)]) or []
        self.nodes = sorted({node for pair in self.ends for node in pair})
        return network and {"kind": kind, **network}

    def more_demands(self):
        stream = {"arrival_rate": 0.5, "holding_time": 2, "nodes": self.maybe(0.3, self.nodes[:2])}
        stream |= {"min_fidelity": 0.9, "pairs": self.maybe(0.3 * self.counts_pairs, 20)}
        drawn = {"count": 1, "min_fidelity": 0.9, "nodes": self.maybe(0.5, self.nodes)}
        sources = [{"requests": stream}] * 2 + [{"random_demands": drawn}] * (len(self.nodes) > 3)
        if 0 in self.nodes:
            sources.append({"requests": {**self.file("requests.csv")}})
            sources.append({"demand_file": {**self.file("demands.csv"), "min_fidelity": 0.9}})
        return self.maybe(self.busy / 2, self.choice(sources)) or {}

    def swap(self):
        return {
            "success": 1 if self.is_sure else self.value([1, 0.7], [0, 1e-200]),
            "two_qubit": self.value([1, 0.995], [0, 0.5]),
            "single_qubit": self.maybe(0.1, 0.998),
            "measurement": self.maybe(0.1, 0.998),
        }

    def calibration(self):
        failure = self.maybe(self.busy / 2, self.value([0.3], [0.99]))
        target = self.maybe(self.busy / 2, self.value([0.975], [0.9999]))
        return {
            "failure": failure,
            "retry_delay": failure and self.maybe(0.5, self.span()),
            "max_concurrent": self.maybe(self.busy / 2, self.one(1, 1, 2, 100)),
            "target": target,
            "gain": target and self.maybe(0.6, self.value([2], [1e-3, 1e6])),
            "timeout": self.maybe(self.busy / 4, self.one(1.1, 2)),
        }

    def schedule(self):
        mode = self.choice(MODES)
        allocators = [*ALLOCATORS, OWN + "two_seconds"]
        allocator = self.choice(allocators) if mode == "uspc" else self.maybe(0.15, "fixed")
        return {
            "mode": mode,
            "allocator": allocator,
            "routing": self.maybe(0.2, "length"),
            "routes": self.maybe(0.3, 3),
            "objective": self.maybe(0.3, "fair"),
            "clock_error": self.maybe(0.25, self.value([0.05, 0.4], [1e-9, 1e3, 1e9])),
            "effort": self.one(0, 0.02),
        }

    def policy(self):
        return self.one(
            {"plugin": OWN + "ProbeFirst", "options": {"good": 0.96}},
            {"plugin": OWN + "OldestFirst", "interval": self.one(0.5, 1.3)},
        )

    def protocol(self):
        """Sets whether it stores pairs, and whether it goes beyond one memory and one clock."""
        kind = self.one("coincident", "coincident", "coincident", "swap-asap", "nested")
        self.stores = kind != "coincident"
        self.is_general = self.stores and self.random() < 0.5
        self.counts_pairs = self.is_general or not self.stores
        if not self.stores and self.random() < 0.04:
            self.counts_pairs = False
            return {"plugin": OWN + "Thinned", "options": {"kept": 1 if self.is_sure else 0.8}}
        cutoffs = [None, 0, 2, 10, [2, 4, 6] if kind == "nested" else 5]
        keys = {
            "kind": kind,
            **self.one(*[{"cutoff_slots": self.value(cutoffs, [2**53])}] * 4, {"cutoff": 0.1}),
            "coherence_time": self.value([None, 20, 100], [1e-9, 1e9]),
            "drop_on_calibration": self.random() < 0.3,
        }
        if not self.is_general:
            return keys
        rounds = self.maybe(0.3, self.one([1], [0, 1] if kind == "nested" else [1]))
        return keys | {
            "dephasing_time": self.maybe(0.3, 50),
            "purify": rounds,
            "purification": rounds and self.one("dejmps", "bbpssw"),
            "signalling": self.maybe(0.3, True),
            "use_first": self.maybe(0.3, self.one("oldest", "newest")),
        }

    def curve(self):
        time = self.value([30, 100], [1e-9, 1e-2, 1e9])
        floor = self.value([None, None, 0.5, 0.93], [0, 0.97])
        return self.one(
            *[{"rate": self.value([0, 0.005, 0.01, 0.03], [1e-300, 1e-12, 5, 1e12])}] * 6,
            {"rate": 1 / time, "floor": floor, "amplitude": self.maybe(0.2, 0.8)},
            {"model": "stretched", "time": time, "shape": self.value([0.7, 2], [0.01, 200])},
            {"model": "double-exponential", "time1": 3, "time2": time, "weight": 0.03},
            {"model": "table", "times": [0, 1, 3, 6], "fidelities": [0.99, 0.99, 0.95, 0.8]},
        )

    def drift(self):
        """Fibres come in few kinds, since a plan takes long over each new one."""
        wander = {"model": "wander", "speed": 0.08, "turn_time": 2, "time_step": 0.25}
        rich = {"jitter": 0.02, "jitter_power": 1, "bursts": 0.4, "burst_time": 5}
        trace = {"model": "trace", **self.file("stokes.csv")}
        rare = self.one(
            wander
            | self.one({}, rich | {"polarisations": 6, "convention": "bell"}, {"daily": DAILY}),
            trace | self.one({}, {"start": 9, "convention": "bell"}),
            {"model": "plugin", "plugin": OWN + "Knocks", "options": {"rate": 0.02}},
            {"model": "table", **self.file("curve.csv")},
        )
        return self.maybe(0.06, rare) or self.curve() | {"daily": self.maybe(0.08, DAILY)}

    def link(self, by_hand):
        probes = 0.1 * (self.mode == "triggered")
        return {
            "success": 1 if self.is_sure else self.value([1, 0.8, 0.4], [0, 1e-300, 1e-9]),
            "length": self.value([1, 2, 5, 6000 * self.is_general or 3], [0, 1e200]),
            "loss": self.maybe(0.1 * (not self.is_sure and not self.is_general), 0.2),
            "heralding": self.maybe(0.5 * self.is_general, self.one("midpoint", "end", "none")),
            "memories": self.maybe(0.5 * self.is_general, self.one(2, 4)),
            "fidelity": self.value([1, 0.99, 0.98], [0.97]),
            "min_fidelity": self.value([None, None, 0.9, 0.95], [0, 0.25, 0.9699999]),
            "drift": self.drift(),
            "actual_drift": self.maybe(0.03, self.drift()),
            "calibration_time": self.value([0.25, 0.5, 1], [0, 0, 1e-12, 1e-9, 1e9]),
            "calibration_spread": self.maybe(0.08, self.value([0.1, 0.5], [1e-200, 1e-9, 1e9])),
            "activation_time": self.value([1, 1.5, 3], [1e-9, 1e9]) if by_hand else None,
            "offset": self.maybe(0.06, self.value([0, 0.7, 3.2], [1e9])),
            "probe_interval": self.maybe(probes, 0.4),
            **(self.maybe(probes, self.one({"trigger": 0.95}, {"trigger_qber": 0.03})) or {}),
        }

    def demand(self):
        route = self.maybe(0.05, self.choice(self.ends))
        source, destination = route or self.sample(self.nodes, 2)
        start, span = self.time(), self.span()
        threshold = self.value([None, 0.8, 0.9, 0.93, 0.96], [0, 0.25, 0.99, 1])
        timings = [
            {"start": start},
            {"start": start, "stop": min(start + span, 1e9)},
            {"arrival_rate": self.value([0.4], [1e-200]), "holding_time": span},
        ]
        if self.counts_pairs:
            timings.append({"start": start, "pairs": self.value([25], [1, 10**12])})
        return {
            "source": source,
            "destination": destination,
            "min_fidelity": threshold,
            "max_below_threshold": self.maybe(
                0.04 * bool(threshold), self.value([0.05], [1e-9, 0.999])
            ),
            "route": route,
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
            {"kind": "drift", "drift": self.curve(), "replan": self.random() < 0.8},
            {"kind": "fidelity-drop", "drop": self.value([0.05], [0, 1])},
            {"kind": "calibration"},
        )
        link, node = {"link": self.choice(self.ends)}, {"node": self.choice(self.nodes)}
        return {"time": self.time(), **kind, **self.one(link, link, node, {})}

    def triggered(self):
        return {
            "interval": self.maybe(0.3, self.value([0.2, 2], [1e9])),
            "probe_time": self.maybe(0.3, self.value([0.05], [0, 1e9])),
            "probe_noise": self.maybe(0.2, self.value([0.005], [0.5])),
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
                "age": self.of_logs.choice([None] * 4 + [0, 2.5]),
                "cause": self.of_logs.choice([None, None, "outage", "probing", "waiting"]),
            }

        rows = {"entries": [entry() for _ in range(self.randint(1, 10))]}
        in_a_file = self.maybe(0.1 * (0 in self.nodes), {**self.file("operations.csv")})
        return (in_a_file or rows) | {"outages": self.maybe(0.2, False)}


def _given(value):
    if isinstance(value, dict):
        return {key: _given(item) for key, item in value.items() if item is not None}
    return [_given(item) for item in value] if isinstance(value, list | tuple) else value
