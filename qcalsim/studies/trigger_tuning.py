"""Choosing each link's trigger and probe interval, by simulation."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import product
from typing import Any

from qcalsim.analysis.aims import lost_share
from qcalsim.analysis.harm import starved
from qcalsim.analysis.result import Result
from qcalsim.basics.plain_data import Row, plain
from qcalsim.errors import InputError, some
from qcalsim.loading.names import Names
from qcalsim.loading.resolve import resolve
from qcalsim.loading.scenarios import read_scenario
from qcalsim.notes import unused_keys_in
from qcalsim.physics.link import Link
from qcalsim.physics.trace import Trace
from qcalsim.physics.werner import to_fidelity, to_qber
from qcalsim.planning.plan import Plan
from qcalsim.scenario.scenario import Scenario
from qcalsim.studies.hindsight import replays_a_log
from qcalsim.studies.planning import allocate
from qcalsim.studies.pools import Progress
from qcalsim.studies.trials import Trials, measured_row
from qcalsim.studies.tuning_result import Tuning

# A link's setting is a point on a grid of half-powers of 2. Its trigger is at 2^(x/2) of the loss
# that GRO gives it, and its interval is 2^(y/2) of GRO's activation time.
Point = tuple[float, float]
_LOSSES, _INTERVALS = (-8.0, 3.0), (-16.0, 0.0)
_FIRST = tuple(product((-5.0, -3.0, -1.0, 1.0), (-13.0, -10.0, -7.0, -4.0)))
_AIM = 0.7  # of a promise, since the best of many short trials is partly lucky
_MOST_APART = 8  # links that are also tuned one by one


@dataclass(frozen=True, eq=False, repr=False)
class TriggerTuning(Tuning):
    """What ``tune`` found for links that probe. ``best`` and ``given`` are measured on other hours
    of a log than the trials, or else on fresh random streams."""

    links: list[Row]
    """Each link's `trigger`, `trigger_qber` and `probe_interval` in the best setting tried."""
    at_edge: list[str]
    """The settings that lie at an end of the range that was searched."""

    def to_dict(self) -> dict[str, Any]:
        return super().to_dict() | plain({"links": self.links, "at_edge": self.at_edge})


def tune_triggers(
    scenario: Scenario, goal: str, trials: Trials, progress: Progress | None
) -> TriggerTuning:
    """All links move together over a grid, then closer in; a few are then each moved alone."""
    periodic = {"schedule.mode": "uspc", "schedule.allocator": "gro", "policy": None}
    plan = allocate(read_scenario(scenario, periodic), allow_plugins=trials.allow_plugins)
    used = {cycle.link.ends: cycle for path in plan.path_plans for cycle in path.cycles}
    links = [(cycle.link, cycle.activation_time) for cycle in used.values() if cycle.repeats]
    if not links:
        cause = "no link drifts towards a threshold, so there is no trigger to tune"
        raise InputError(f'{cause}; for a cut-off, set protocol.kind = "swap-asap" or "nested"')
    tuned_on, tested_on, parts = _parts(scenario, plan)
    rows: dict[tuple[Point, ...], Row] = {}

    def chosen(points: tuple[Point, ...]) -> list[Row]:
        return [_setting(*link, point) for link, point in zip(links, points, strict=True)]

    def score(points: tuple[Point, ...]) -> tuple[float, float]:
        if points not in rows:
            own = chosen(points)
            rows[points] = _typical(own) | _row(
                trials.search(tuned_on, _overrides(tuned_on, own)), _AIM
            )
            if progress:
                progress(len(rows), max(len(rows) + 1, 40))
        return _merit(rows[points], goal)

    best = max(((point,) * len(links) for point in _FIRST), key=score)
    best = _climb(best, range(len(links)), (2.0, 1.0, 0.5), score)
    for i in range(len(links)) if 1 < len(links) <= _MOST_APART else ():
        best = _climb(best, range(i, i + 1), (1.0,), score)

    own = chosen(best)
    after, before = (trials.confirm(tested_on, x) for x in (_overrides(tested_on, own), {}))
    confirmed = _typical(own) | _row(after) | {"starved": starved(before, after)}
    given = dict.fromkeys(_typical(own)) | _row(before)
    keep_given = _merit(confirmed, goal) <= _merit(given, goal) and before.plan.runnable
    at_edge = list(_edges(own, best))
    notes = [parts]
    if at_edge:
        notes.append(
            f"At the edge of what was searched, so a better value may lie beyond: {some(at_edge)}."
        )
    if confirmed["over_promise"] and given["over_promise"]:
        notes.append(
            "Neither the best setting nor the scenario as given keeps max_below_threshold in that "
            'test. Tune on a longer run, or use mode = "adaptive".'
        )
    if keep_given:
        notes.append("The settings and the scenario that are saved are those that were given.")
    settings = _as_given(scenario) if keep_given else _overrides(scenario, own)
    ranked = [rows[points] for points in sorted(rows, key=score, reverse=True)]
    tuned = read_scenario(scenario, settings)
    warnings = tuple(
        x
        for x in resolve(scenario).warnings
        if "demands.max_below_threshold" not in unused_keys_in([x])
    )
    found = goal, ranked, confirmed, given, settings, tuned, tuple(notes), warnings, own, at_edge
    return TriggerTuning(*found, keep_given=keep_given)


def _merit(row: Row, goal: str) -> tuple[float, float]:
    """Keeping the promises, or coming nearer to that, counts before the objective."""
    return -row["over_promise"], row[goal]


def _climb(
    best: tuple[Point, ...], moved: range, steps: tuple[float, ...], score: Callable[[Any], Any]
) -> tuple[Point, ...]:
    """Move these links' settings together, while a neighbouring point is better."""

    def shifted(by: Point) -> tuple[Point, ...]:
        return tuple(
            (_within(x + by[0], _LOSSES), _within(y + by[1], _INTERVALS)) if i in moved else (x, y)
            for i, (x, y) in enumerate(best)
        )

    for step in steps:
        moves = (
            (step / 2, 0),
            (-step / 2, 0),
            (0, step),
            (0, -step),
            (step / 2, -step),
            (-step / 2, step),
        )
        while score(better := max(map(shifted, moves), key=score)) > score(best):
            best = better
    return best


def _within(value: float, limits: Point) -> float:
    return min(max(value, limits[0]), limits[1])


def _setting(link: Link, activation: float, point: Point) -> Row:
    loss = max(link.curve.loss(activation), 1e-4) * 2 ** (point[0] / 2)
    trigger = round(to_fidelity(link.curve.fresh * math.exp(-loss)), 6 if loss < 0.01 else 4)
    trigger = max(trigger, 0.2501)
    interval = max(float(f"{activation * 2 ** (point[1] / 2):.2g}"), 1e-9)
    return {
        "ends": link.ends,
        "trigger": trigger,
        "trigger_qber": to_qber(trigger),
        "probe_interval": interval,
    }


def _typical(links: list[Row]) -> Row:
    """The median link's settings."""
    keys = ("trigger", "probe_interval")
    median = {key: sorted(link[key] for link in links)[len(links) // 2] for key in keys}
    return median | {"trigger_qber": to_qber(median["trigger"])}


def _edges(links: list[Row], points: tuple[Point, ...]) -> Iterator[str]:
    for link, (loss, interval) in zip(links, points, strict=True):
        for name, at_edge in (
            ("trigger", loss in _LOSSES),
            ("probe interval", interval in _INTERVALS),
        ):
            if at_edge:
                yield f"the {name} of {'–'.join(link['ends'])}"


def _as_given(scenario: Scenario) -> dict[str, Any]:
    """The keys that ``_overrides`` sets, with the values that they have already."""
    entries = [entry.model_dump(mode="json", exclude_none=True) for entry in scenario.links]
    return {"schedule.mode": scenario.schedule.mode, "links": entries}


def _overrides(scenario: Scenario, links: list[Row]) -> dict[str, Any]:
    """They put each link's settings into its entry under `[[links]]`, adding one if need be."""
    names = Names(resolve(scenario).scenario.nodes)
    place = {
        frozenset(names.find(end, ()) for end in entry.ends): i
        for i, entry in enumerate(scenario.links)
    }
    settings: dict[str, Any] = {"schedule.mode": "triggered"}
    settings |= {"policy": None} if scenario.policy else {}
    entries = _as_given(scenario)["links"]
    for link in links:
        own = {"trigger": link["trigger"], "probe_interval": link["probe_interval"]}
        if (i := place.get(frozenset(link["ends"]))) is None:
            entries.append({"ends": list(link["ends"]), **own})
        else:
            entries[i] = {k: v for k, v in entries[i].items() if k != "trigger_qber"} | own
    return settings | {"links": entries}


def _parts(scenario: Scenario, plan: Plan) -> tuple[Scenario, Scenario, str]:
    """The scenario to tune on, the one to report on, and what to say of them."""
    if not replays_a_log(plan.system):
        note = (
            "The first two rows are measured on fresh random streams, since the best trial of a "
            "search is partly lucky."
        )
        return scenario, scenario, note
    half = scenario.duration / 2
    later: dict[str, Any] = {"duration": half}
    tables = [("link", scenario.link), *((f"links.{i}", x) for i, x in enumerate(scenario.links))]
    for (name, table), key in product(tables, ("drift", "actual_drift")):
        if isinstance(drift := getattr(table, key), Trace):
            later[f"{name}.{key}.start"] = plan.system.trace_starts.get(drift, drift.start) + half
    if plan.system.scenario.start_date:
        later["start_date"] = plan.system.scenario.wall_clock.date(half)
    note = (
        f"It was tuned on the first {half:,.6g} s of the run's log. The first two rows are "
        "measured on the next stretch of the same length, which the search never saw."
    )
    return read_scenario(scenario, {"duration": half}), read_scenario(scenario, later), note


def _row(result: Result, aim: float = 1.0) -> Row:
    """``aim`` is the share of a promise that counts as keeping it."""
    total, over = result.total, 0.0
    for path, planned in zip(result.path_rows, result.plan.path_plans, strict=True):
        if (promise := planned.demand.max_below_threshold) and path["pairs"]:
            over = max(over, path["below_threshold"] / path["pairs"] - aim * promise)
            if all(link.actual_curve is link.curve for link in planned.links):
                over = max(over, (planned.share_below or 0.0) - promise)  # which has no luck in it
    return measured_row(result) | {
        "lost": lost_share(result.plan, total["goodput"]),
        "share_below": total["below_threshold"] / total["pairs"] if total["pairs"] else None,
        "over_promise": over,
        "calibrations_per_hour": total["calibrations_per_hour"],
    }
