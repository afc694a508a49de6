"""Modes and allocators side by side, on the same random streams."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, NotRequired

from qcalsim.analysis.aims import GOODPUT, KEY, Aim, aim_of, lost_share, ranking_of
from qcalsim.analysis.checks import CheckRow
from qcalsim.analysis.intervals import difference_interval
from qcalsim.analysis.measures import MEASURES, Measure
from qcalsim.analysis.result import Result
from qcalsim.analysis.verdicts import Verdict
from qcalsim.basics.arrays import Floats
from qcalsim.basics.notebook import Displayed
from qcalsim.basics.plain_data import Index, Real, frame, plain
from qcalsim.errors import InputError, suggest
from qcalsim.io.folders import Files, csv_text, document_text, json_text
from qcalsim.loading.own_code import is_policy
from qcalsim.loading.resolve import resolve
from qcalsim.loading.scenarios import Source, read_scenario
from qcalsim.loading.unused import conditional_keys, unused_keys, why_unused
from qcalsim.planning.problem import Allocator
from qcalsim.policies.base import CalibrationPolicy
from qcalsim.policies.polled import Policy
from qcalsim.registry import ALLOCATORS, MODES
from qcalsim.saved.inputs import replay_files
from qcalsim.saved.runs import run_tables, timeline_end
from qcalsim.scenario.scenario import Scenario
from qcalsim.scenario.system import System
from qcalsim.studies.hindsight import HINDSIGHT, Hindsight, hindsight, replays_a_log
from qcalsim.studies.pools import Progress
from qcalsim.studies.run import simulate

if TYPE_CHECKING:
    import pandas as pd

METHODS = ("none", "spc", "ref", "qlo", "min", "gro", "num", "aligned")
PROBING_METHODS = ("triggered", "adaptive")
"""Compared too by default, under random drift."""
_BY_THRESHOLD = ("ref", "qlo", "min", "gro", *PROBING_METHODS)
_READ_BY_ALLOCATORS = ("schedule.", "demands.", "link.activation_time")
COMPARED = ("goodput", "key_rate", "mean_fidelity", "availability")
"""The measures that a method's row has, with their intervals."""
OWN_POLICY = "policy"
"""The method that stands for the scenario's `[policy]`."""
Method = Allocator | CalibrationPolicy | Policy | str


class MethodRow(CheckRow):
    """What a method's row has besides its measures, in JSON and CSV."""

    method: str
    runnable: bool
    feasible: bool
    replications: Index
    judgement: NotRequired[str]
    score: Real | None
    worst_path: Real | None
    calibrations_per_hour: Real
    all_down: Real
    difference: Real
    difference_low: Real | None
    difference_high: Real | None
    goodput_difference: NotRequired[Real]
    goodput_difference_low: NotRequired[Real | None]
    goodput_difference_high: NotRequired[Real | None]
    lost: NotRequired[Real | None]
    tied_with: NotRequired[list[str] | None]
    """The methods that the paired intervals of the aim cannot tell from this one."""
    predicted_key_rate: NotRequired[Real | None]
    key_rate_verdict: NotRequired[Verdict | None]
    worst_path_key_rate: NotRequired[Real | None]


@dataclass(frozen=True, eq=False, repr=False)
class Comparison(Displayed):
    """A run of each method, on the same random streams."""

    system: System
    results: dict[str, Result]
    refused: dict[str, str]
    """Methods that cannot run on this scenario, each with the reason."""
    baseline: str
    """The method that differences are measured from."""
    hindsight: Hindsight | None = None

    def __repr__(self) -> str:
        return f"<Comparison of {', '.join(self.results)}>"

    @property
    def aim(self) -> Aim:
        """What the methods are ranked by. Its ``name`` is a field of every row."""
        return ranking_of(self.system.scenario)

    @property
    def rows(self) -> list[dict[str, Any]]:
        """A row per method, and last one for any bound from hindsight."""
        rows = [self._row(method, result) for method, result in self.results.items()]
        return [*rows, self._bound_row(self.hindsight, rows[0])] if self.hindsight else rows

    @property
    def notes(self) -> list[str]:
        """Which methods use each key that is set and that not all of them use."""
        notes, every = [self.hindsight.note] if self.hindsight else [], self._users()
        if idle := [x for x in idle_methods(self.system) if x in METHODS and x not in self.results]:
            notes.append(
                f"With no threshold, {', '.join(idle)} would never calibrate. Give the demands a "
                "min_fidelity to compare them too."
            )
        if any(link.has_free_setting for link in self.system.hops):
            systems = {label: result.plan.system for label, result in self.results.items()}
            if others := [k for k, x in systems.items() if not x.policy_model.ways_to_stop(x)]:
                notes.append(f"Under {', '.join(others)}, sources are at the settings num chose.")
        if len(self.results) > 1 and all(each.scenario.policy for each in self.results.values()):
            notes.append(
                "Your policy drives the links under every method; the methods only suggest periods "
                f"to it. To compare it with them, list {OWN_POLICY} among the methods."
            )
        if unpaired := [
            label
            for label, result in self.results.items()
            if result.samples.group != self.results[self.baseline].samples.group
        ]:
            notes.append(
                f"The differences of {', '.join(unpaired)} are not paired, since those runs were "
                f"settled with other phases than {self.baseline}. Set replications to pair them."
            )
        for key, users in every.items():
            if every.get(f"[{key.partition('.')[0]}]") == users:
                continue  # the note on its table says it
            others = [label for label in self.results if label not in users]
            if key.startswith(("link.calibration_time", "routines.")) and others == ["none"]:
                continue  # that goes without saying
            if 0 < len(others) < len(users):
                notes.append(f"{key} does not apply to {' or '.join(others)}.")
            elif users and others:
                notes.append(f"{key} applies only to {' and '.join(users)}.")
        return notes

    @property
    def warnings(self) -> list[str]:
        """The scenario's, but a key counts as unused only if no method here uses it."""
        about_own_method = unused_keys(self.system)
        found = [warning for warning in self.system.warnings if warning not in about_own_method]
        for result in self.results.values():
            unused = unused_keys(result.plan.system)
            found += [warning for warning in result.warnings if warning not in unused]
        return [
            *dict.fromkeys(found),
            *(
                f"{key} is not used by any method compared."
                for key, users in self._users().items()
                if not users
            ),
        ]

    @property
    def table(self) -> pd.DataFrame:
        """A row per method, with totals over all paths."""
        return frame(self.rows)

    def to_dict(self) -> dict[str, Any]:
        """The document that ``qcalsim compare --json`` prints."""
        scenario, paths = self.system.scenario, {k: r.path_rows for k, r in self.results.items()}
        bound = {}
        if self.hindsight:
            paths[HINDSIGHT] = self.hindsight.paths
            bound[HINDSIGHT] = {"grid": self.hindsight.grid, "exact": self.hindsight.exact}
        return plain(
            {
                "seed": scenario.seed,
                "duration": scenario.duration,
                "baseline": self.baseline,
                "aim": aim_of(scenario).name,
                "ranked_by": self.aim.name,
                "methods": [{**row, "paths": paths[row["method"]]} for row in self.rows],
                **bound,
                "refused": self.refused,
                "notes": self.notes,
                "warnings": self.warnings,
            }
        )

    def result_files(self) -> Files:
        """Every table of a run, with a column that names the method."""
        import pandas as pd

        summary = self.to_dict()
        parts: defaultdict[str, dict[str, pd.DataFrame]] = defaultdict(dict)
        for row, (method, result) in zip(summary["methods"], self.results.items(), strict=False):
            row |= timeline_end(result)
            for name, table in run_tables(result).items():
                parts[name][method] = table
        files: Files = {
            "scenario.json": json_text(self.system.scenario.to_dict()),
            "summary.json": document_text(summary),
            "comparison.csv": csv_text(self.table),
        }
        for name, tables in parts.items():
            files[name] = csv_text(pd.concat(tables, names=["method"]).reset_index(level=0))
        return files

    def to_files(self) -> tuple[str, Files]:
        """The kind of folder that ``save`` writes, and its files."""
        files, methods = self.result_files(), {}
        for label, result in self.results.items():
            methods[label] = method_name(result.plan.system)
            if result.scenario.policy and not all(r.scenario.policy for r in self.results.values()):
                methods[label] = OWN_POLICY
            if ":" in methods[label]:  # its plug-in's module is one of the inputs
                files |= replay_files(result.plan.system.as_written)
        methods |= {HINDSIGHT: HINDSIGHT} if self.hindsight else {}
        python = ["methods"] if any(result.custom for result in self.results.values()) else []
        facts = {"python": python, "methods": methods, "baseline": self.baseline}
        return "comparison", files | replay_files(self.system.as_written, **facts)

    def _users(self) -> dict[str, list[str]]:
        return {
            key: [label for label, result in self.results.items() if _uses(result, key)]
            for key in conditional_keys(self.system.scenario)
        }

    def _row(self, method: str, result: Result) -> dict[str, Any]:
        plan, total = result.plan, result.total
        base = self.results[self.baseline]
        groups = base.samples.group, result.samples.group
        difference = difference_interval(base.rates.sum(axis=1), result.rates.sum(axis=1), groups)
        assert difference
        served = [r for r, p in zip(result.path_rows, plan.path_plans, strict=True) if p.served]
        return {
            "method": method,
            "mode": plan.mode,
            "allocator": plan.allocator,
            "runnable": plan.runnable,
            "feasible": plan.feasible,
            "replications": result.replication_count,
            **{key: total[key] for key in ("predicted", "measured", "ci_low", "ci_high")},
            "verdict": result.verdict,
            "judgement": result.judgement,
            "promise_verdict": result.promise_verdict,
            **{name: total[name] for each in COMPARED for name in MEASURES[each].fields},
            **{
                name: total[name]
                for each in plan.system.measures
                for name in each.fields
                if name in total
            },
            "score": plan.score,
            "upper_bound": plan.upper_bound,
            "worst_path": min((row["goodput"] for row in served), default=None),
            "calibrations_per_hour": total["calibrations_per_hour"],
            "all_down": total["all_down"],
            "difference": difference.mean,
            "difference_low": difference.low,
            "difference_high": difference.high,
            **self._gain(GOODPUT, result),
            "lost": lost_share(plan, total["goodput"]),
            "tied_with": [x for x in self.results if x != method and self._are_tied(method, x)],
            "predicted_key_rate": total["predicted_key_rate"],
            "key_rate_verdict": result.key_rate_verdict,
            KEY.worst_path: min((row[KEY.name] for row in served), default=None),
            **self.aim.fields(result),
            **self._gain(self.aim, result),
        }

    def _gain(self, aim: Aim, result: Result) -> dict[str, float | None]:
        base = self.results[self.baseline]
        groups = base.samples.group, result.samples.group
        gain = difference_interval(aim.by_replication(base), aim.by_replication(result), groups)
        assert gain
        name = f"{aim.name}_difference"
        return {name: gain.mean, f"{name}_low": gain.low, f"{name}_high": gain.high}

    def _are_tied(self, one: str, other: str) -> bool:
        groups = self.results[one].samples.group, self.results[other].samples.group
        apart = difference_interval(self._by_replication[one], self._by_replication[other], groups)
        return apart is None or abs(apart.mean) <= apart.half_width

    @cached_property
    def _by_replication(self) -> dict[str, Floats]:
        return {method: self.aim.by_replication(result) for method, result in self.results.items()}

    def _bound_row(self, bound: Hindsight, like: Mapping[str, Any]) -> dict[str, Any]:
        """It has the fields of the others, empty where nothing was simulated."""
        base, counts = self.results[self.baseline], [path["calibrations"] for path in bound.paths]
        hours = self.system.scenario.duration / 3600
        return dict.fromkeys(like) | {
            "method": HINDSIGHT,
            "runnable": False,
            "feasible": True,
            "replications": 0,
            "goodput": bound.goodput,
            "worst_path": min((path["goodput"] for path in bound.paths), default=None),
            "calibrations_per_hour": sum(counts) / hours if bound.exact else None,
            "goodput_difference": bound.goodput - base.total["goodput"],
            "lost": lost_share(base.plan, bound.goodput),
        }


def compare(
    scenario: Source,
    methods: Sequence[str] | Mapping[str, Method] | None = None,
    *,
    baseline: str | None = None,
    measures: Sequence[Measure] = (),
    timeline: bool = False,
    workers: int | None = 1,
    progress: Progress | None = None,
    allow_plugins: bool = False,
) -> Comparison:
    """Run each method: a mode, an allocator, or (in a mapping, under a label) your own allocator
    or policy. The method "policy" is the scenario's `[policy]`; the others then run without it.

    By default: none, spc, the paper's five allocators, aligned, and the scenario's own method.
    Under random drift also triggered and adaptive, and on a replayed log the bound "hindsight".
    They are ranked by the scenario's aim. For key with no threshold, the methods that need one are
    left out.
    Each takes those keys of the scenario that it uses; ``notes`` says where they differ.
    Differences are from ``baseline``: by default the scenario's own method, or else the first.
    ``measures`` are your own, and ``timeline`` turns on ``record.timeline``.
    """
    scenario = read_scenario(scenario, {"record.timeline": True} if timeline else None)
    system = resolve(scenario)
    own = method_name(system)
    usual = [*METHODS, own, *(PROBING_METHODS if system.has_random_drift else ())]
    usual = [name for name in usual if name == own or name not in idle_methods(system)]
    can_bound = aim_of(scenario).needs_threshold
    usual += [HINDSIGHT] * (can_bound and replays_a_log(system))
    chosen = usual if methods is None else methods
    if isinstance(chosen, Mapping):
        labelled = dict(chosen)
    else:
        names = chosen.split(",") if isinstance(chosen, str) else chosen
        labelled = {_tidy(name): name for name in names}
    bounds = [
        label for label, x in labelled.items() if isinstance(x, str) and _tidy(x) == HINDSIGHT
    ]
    if bounds and not can_bound:
        raise InputError(f"{HINDSIGHT} bounds goodput, and not {aim_of(scenario).label}")
    if bounds:  # a bound needs a method to stand beside
        labelled = {k: x for k, x in labelled.items() if k not in bounds} or {own: own}
    if not labelled:
        raise InputError("there is no method to compare")
    if baseline is not None and baseline not in labelled:
        baseline = _tidy(baseline)
        if baseline not in labelled:
            raise InputError(
                f"must be one of {', '.join(labelled)}, not {baseline!r}", ("baseline",)
            )
    variants = _variants(scenario, labelled, own)
    results, refused = {}, {}
    for step, (label, method) in enumerate(labelled.items()):
        given: Any = None if isinstance(method, str) else method
        try:
            results[label] = simulate(
                variants[label],
                None if is_policy(given) else given,
                policy=given if is_policy(given) else None,
                measures=measures,
                workers=workers,
                progress=progress and partial(_report, progress, step, len(labelled)),
                allow_plugins=allow_plugins,
            )
        except InputError as error:
            if methods is not None or label in (own, baseline):
                raise
            refused[label] = error.cause
    baseline = baseline or (own if own in results else next(iter(results)))
    bound = None
    try:
        bound = hindsight(results[baseline].plan) if bounds else None
    except InputError as error:
        if methods is not None:
            raise
        refused[HINDSIGHT] = error.cause
    return Comparison(system, results, refused, baseline, bound)


def idle_methods(system: System) -> list[str]:
    """Those that go by a threshold, in a scenario whose aim needs none and that has none."""
    scenario = system.scenario
    limits = [x.min_fidelity for x in scenario.demands]
    limits += [link.settings.min_fidelity for link in system.links]
    if aim_of(scenario).needs_threshold or any(limits):
        return []
    has_triggers = any(link.trigger for link in system.links)
    return [name for name in _BY_THRESHOLD if not (name == "triggered" and has_triggers)]


def method_name(system: System) -> str:
    """Periods given by hand must not pass for the ones that a mode would choose."""
    by_hand = system.scenario.schedule.allocator == "fixed" and system.policy_model.calibrates
    return (
        f"{system.method}-fixed"
        if by_hand and not system.policy_model.uses_allocator
        else system.method
    )


def _tidy(name: object) -> str:
    if not isinstance(name, str):
        raise InputError('give a function under a label, as in methods={"mine": function}')
    return name.strip() if ":" in name else name.strip().lower()


def _uses(result: Result, key: str) -> bool:
    own = "allocator" in result.custom and key.startswith(_READ_BY_ALLOCATORS)
    return own or not why_unused(result.plan.system, key)


def _variants(scenario: Scenario, methods: Mapping[str, Method], own: str) -> dict[str, Scenario]:
    """The scenario that each method runs."""
    listed = [
        label for label, x in methods.items() if isinstance(x, str) and _tidy(x) == OWN_POLICY
    ]
    if listed and not scenario.policy:
        raise InputError(f"the method {OWN_POLICY} needs a [policy] table in the scenario")
    plain = read_scenario(scenario, {"policy": None}) if listed else scenario
    return {
        label: scenario if label in listed else _variant(plain, method, own)
        for label, method in methods.items()
    }


def _variant(scenario: Scenario, method: Method, own: str) -> Scenario:
    name = _tidy(method) if isinstance(method, str) else "gro"
    if name == own:
        return scenario
    if name in MODES:
        return read_scenario(scenario, {"schedule.mode": name, "schedule.allocator": None})
    if name not in ALLOCATORS and ":" not in name:
        known = (*MODES, *ALLOCATORS, HINDSIGHT)
        hint = suggest(name, known) or f"; choose from {', '.join(known)}"
        raise InputError(f"unknown method {name!r}{hint}")
    return read_scenario(scenario, {"schedule.mode": "uspc", "schedule.allocator": name})


def _report(progress: Progress, step: int, steps: int, done: int, total: int) -> None:
    progress(step * total + done, steps * total)
