"""What to change first: each change is planned again and simulated, and ranked by its gain."""

from __future__ import annotations

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import TYPE_CHECKING, Any, NotRequired

from typing_extensions import TypedDict

from qcalsim.analysis.aims import GOODPUT, KEY, Aim, aim_of, ranking_of
from qcalsim.analysis.harm import starved, with_harm
from qcalsim.analysis.intervals import Interval, difference_interval
from qcalsim.analysis.measures import MEASURES
from qcalsim.analysis.result import Result
from qcalsim.analysis.shared import held_up_note
from qcalsim.basics.arrays import Floats
from qcalsim.basics.notebook import Displayed
from qcalsim.basics.plain_data import Index, Real, frame, plain
from qcalsim.errors import InputError, shown
from qcalsim.io.folders import Files, csv_text, document_text
from qcalsim.loading.scenarios import Source, load, read_scenario
from qcalsim.notes import for_reader, option
from qcalsim.saved.inputs import replay_files
from qcalsim.studies.override_words import in_words
from qcalsim.studies.pools import Progress
from qcalsim.studies.run import measure_only
from qcalsim.studies.screening import best_planned, most_promising
from qcalsim.studies.upgrades import (
    Change,
    changes_off_the_routes,
    hardware_changes,
    schedule_changes,
)

if TYPE_CHECKING:
    import pandas as pd

MOST_UPGRADES = 15
"""With more upgrades of hardware than this, they are screened."""
SCREENED_UPGRADES = 8
"""How many of them are then simulated."""


class ChangeRow(TypedDict):
    """One change, in JSON and CSV. Rates are over all paths, and gains are in the aim."""

    what: str
    set: dict[str, Any]
    """The overrides that make it."""
    gain: Real
    gain_ci_low: Real | None
    gain_ci_high: Real | None
    kind: str
    """schedule, calibration, drift, source or own."""
    link: Sequence[str] | None
    goodput: Real
    predicted_gain: Real | None
    tied_with: list[Index]
    """The places in the ranking, from 0, of the changes that paired intervals cannot tell from
    it."""
    promise_verdict: str | None
    starved: NotRequired[list[str]]
    """The names of the paths that are served now, and that it would starve or cut off."""
    routine: NotRequired[str | None]
    """The routine that it improves, in all its places."""
    key_rate: NotRequired[Real]


def is_upgrade(change: Mapping[str, Any]) -> bool:
    """Whether a change is to the hardware of a link or a routine."""
    return bool(change["link"] or change.get("routine"))


def is_clear(change: Mapping[str, Any]) -> bool:
    """Whether a change surely gains something."""
    return bool((change["gain_ci_low"] or 0) > 0)


@dataclass(frozen=True, eq=False, repr=False)
class Advice(Displayed):
    """Changes to a scenario, ranked by their gain in its aim."""

    run: Result
    """The scenario as it is."""
    changes: list[ChangeRow]
    """Best first."""
    schedule_matters_most: bool
    """Whether the best schedule clearly gains more than the best upgrade of one link."""
    notes: tuple[str, ...]

    def __repr__(self) -> str:
        best = next(filter(is_clear, self.changes), None)
        return f"<Advice: {with_harm(best['what'], best) if best else 'no clear gain'}>"

    @property
    def goodput(self) -> float:
        """Of the scenario as it is, in pairs a second over all paths."""
        return float(self.run.total["goodput"])

    @property
    def key_rate(self) -> float:
        """The same in secret bits a second."""
        return float(self.run.total["key_rate"])

    @property
    def aim(self) -> Aim:
        """What the gains are in."""
        return ranking_of(self.run.scenario)

    @property
    def warnings(self) -> tuple[str, ...]:
        return self.run.warnings

    @property
    def table(self) -> pd.DataFrame:
        """A row per change, best first."""
        return frame({key: [row[key] for row in self.changes] for key in ChangeRow.__annotations__})  # type: ignore[literal-required]

    def to_dict(self) -> dict[str, Any]:
        """The document that ``qcalsim advise --json`` prints."""
        run, total = self.run, self.run.total
        return plain(
            {
                **{key: total[key] for x in (GOODPUT, KEY) for key in MEASURES[x.name].fields},
                **self.aim.fields(run),
                "aim": aim_of(run.scenario).name,
                "ranked_by": self.aim.name,
                "changes": self.changes,
                "held_up_note": held_up_note(
                    run.plan, run.path_rows, run.link_rows, run.routine_rows
                ),
                "schedule_matters_most": self.schedule_matters_most,
                "seed": run.scenario.seed,
                "replications": run.replication_count,
                "paths": [{key: row[key] for key in _OF_A_PATH} for row in run.path_rows],
                "notes": self.notes,
                "warnings": self.warnings,
            }
        )

    def to_files(self) -> tuple[str, Files]:
        """The kind of folder that ``save`` writes, and its files."""
        files = {"summary.json": document_text(self.to_dict()), "changes.csv": csv_text(self.table)}
        return "advice", files | replay_files(self.run.plan.system.as_written)


_OF_A_PATH = ("source", "destination", "route", "measured", "goodput", "availability", "time_lost")


def advise(
    scenario: Source,
    tries: Sequence[Mapping[str, Any]] = (),
    *,
    workers: int | None = 1,
    progress: Progress | None = None,
    allow_plugins: bool = False,
) -> Advice:
    """Rank changes to a scenario by their gain in its aim, paired on the same random streams.

    It tries every schedule that can be run and, for each link, a calibration twice as quick, a
    drift half as fast and a source with half the error. Each routine is made quicker, and
    steadier, in all its places at once. Each of ``tries`` is a change of your own, as overrides for
    ``load``. On a large network only the most promising upgrades are simulated.
    """
    written = read_scenario(scenario, {"record": None, "sweep": None})
    own = [
        _own_change(written, each) for each in ([tries] if isinstance(tries, Mapping) else tries)
    ]
    base = measure_only(written, workers, allow_plugins)
    if not base.plan.runnable:
        raise InputError(
            f"{base.plan.allocator} gives a bound that no network can run, so there is nothing to "
            "improve on; choose another allocator",
            ("schedule", "allocator"),
            written._origin.name,
        )
    changes, notes = _chosen_changes(base)
    aim = aim_of(written)
    same_effort = {"replications": base.replication_count, "precision": None}
    tried: list[tuple[ChangeRow, Floats]] = []
    for done, change in enumerate(changes := [*own, *changes]):
        if progress:
            progress(done + 1, len(changes) + 1)
        try:
            changed = read_scenario(written, change.overrides | same_effort)
            result = measure_only(changed, workers, allow_plugins)
        except InputError as error:
            if change.kind == "own":
                raise
            notes.append(f"Left out: {change.what}. It cannot run here: {error.cause}.")
            continue
        if not result.plan.runnable:
            notes.append(f"Left out: {change.what}. It is a bound that no network can run.")
            continue
        tried.append((_row(change, base, result), aim.by_replication(result)))
    tried.sort(key=lambda each: -each[0]["gain"])
    for i, j in combinations(range(len(tried)), 2):
        if not _clearly_more(tried[i][1], tried[j][1]):
            tried[i][0]["tied_with"].append(j)
            tried[j][0]["tied_with"].append(i)
    schedules = [values for row, values in tried if row["kind"] == "schedule"]
    hardware = [values for row, values in tried if is_upgrade(row)]
    matters_most = bool(schedules and hardware) and all(
        _clearly_more(schedules[0], values) for values in (*hardware, aim.by_replication(base))
    )
    if base.replication_count == 1:
        notes.append("One replication gives no interval, so no gain is sure. Use more.")
    return Advice(base, [row for row, _ in tried], matters_most, tuple(notes))


def _own_change(scenario: Source, overrides: Mapping[str, Any]) -> Change:
    if not isinstance(overrides, Mapping) or not overrides:
        raise InputError(f'a change to try is a dict such as {{"seed": 2}}, not {shown(overrides)}')
    load(scenario, overrides)  # a mistake should show before any work is done
    return Change(f"Your change: {in_words(overrides)}", dict(overrides), "own")


def _chosen_changes(base: Result) -> tuple[list[Change], list[str]]:
    """What is to be simulated, and notes on what is not."""
    system = base.plan.system
    hardware, notes = hardware_changes(base.plan)
    aside, is_large = changes_off_the_routes(base.plan), len(hardware) > MOST_UPGRADES
    surprises = system.has_random_drift or any(x.settings.actual_drift for x in system.links)
    if is_large:
        count = len(hardware) + len(aside)
        hardware = most_promising(base, [*hardware, *aside], SCREENED_UPGRADES)
        what = "single links and routines" if system.has_routines else "single links"
        notes.append(
            f"Of {count:,} upgrades to {what}, the {len(hardware)} most promising were "
            "simulated, judged by making the plan again. Add any other with "
            f"{for_reader(option('try'), 'tries=')}."
        )
    elif aside:
        hardware += [x for x, gain in best_planned(system, aside, SCREENED_UPGRADES) if gain > 0]
    if is_large and not surprises:
        notes.append("Schedules that probe are left out, since the drift here is as planned.")
    return [*schedule_changes(base.plan, surprises or not is_large), *hardware], notes


def _difference(before: Floats, after: Floats) -> Interval:
    difference = difference_interval(before, after, (1, 1))
    assert difference
    return difference


def _clearly_more(values: Floats, others: Floats) -> bool:
    return (_difference(others, values).low or 0.0) > 0


def _row(change: Change, base: Result, result: Result) -> ChangeRow:
    aim = aim_of(base.scenario)
    gain = _difference(aim.by_replication(base), aim.by_replication(result))
    before, after = aim.predicted(base.plan), aim.predicted(result.plan)
    foreseen = not (base.plan.system.is_dynamic or result.plan.system.is_dynamic)
    return {
        "what": change.what,
        "set": json.loads(json.dumps(plain(change.overrides), default=str)),
        "gain": gain.mean,
        "gain_ci_low": gain.low,
        "gain_ci_high": gain.high,
        "kind": change.kind,
        "link": change.link,
        "goodput": result.total["goodput"],
        "predicted_gain": after - before if foreseen and before is not None and after else None,
        "tied_with": [],
        "promise_verdict": result.promise_verdict,
        "starved": starved(base, result),
        "routine": change.routine,
        "key_rate": result.total["key_rate"],
    }
