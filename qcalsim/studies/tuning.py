"""Improving a scenario's own kind of schedule, and its sources' settings, by simulation."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import Any

from qcalsim.analysis.aims import AIMS, aim_of
from qcalsim.analysis.harm import starved
from qcalsim.basics.plain_data import Row
from qcalsim.errors import InputError, shown, some
from qcalsim.loading.error_places import locating_errors
from qcalsim.loading.resolve import resolve
from qcalsim.loading.scenarios import Source, read_scenario
from qcalsim.notes import option, unused_keys_in
from qcalsim.planning.plan import Plan
from qcalsim.scenario.system import System
from qcalsim.studies.hindsight import replays_a_log
from qcalsim.studies.pools import Progress
from qcalsim.studies.trials import Trials
from qcalsim.studies.tuning_dials import Dials, Periods, Triggers, one_time, with_qber
from qcalsim.studies.tuning_repeaters import as_given, listed_times, search_repeaters
from qcalsim.studies.tuning_result import Tuning
from qcalsim.studies.tuning_search import Candidate, Search

SEARCH_REPLICATIONS = 10
_ALIKE = 0.999  # a setting that gives this share of another's is no worse
_NO_TRIGGER = dict.fromkeys(("trigger", "probe_interval", "trigger_qber"))


class _Default(str):
    """Tells an argument that was left out from the same word given."""


OWN_AIM = _Default("goodput")


def tune(
    scenario: Source,
    objective: str = OWN_AIM,
    *,
    cutoffs: Iterable[Any] | None = None,
    activation_times: Iterable[float | str | None] | None = None,
    purify: Iterable[Any] | None = None,
    guaranteed: bool = False,
    replications: int | None = None,
    workers: int | None = 1,
    progress: Progress | None = None,
    allow_plugins: bool = False,
) -> Tuning:
    """Find the settings with the most ``"goodput"`` or ``"key-rate"``; with ``objective`` left
    out, of the scenario's own aim. It tunes the periods of a periodic schedule, the triggers and
    probe intervals of any other, a repeater's cut-off and rounds, and the sources' settings.

    It tries a coarse grid and closes in on the best point. Give ``cutoffs``,
    ``activation_times`` or ``purify`` to try just those; None among them is no cut-off, or the
    scenario's own schedule. ``guaranteed`` accepts only plans sure to keep every threshold.
    Each trial has ``replications``: by default the scenario's, up to 10.
    """
    scenario = read_scenario(scenario)
    goal = objective.strip().lower().replace("-", "_")
    if goal not in AIMS:
        raise InputError(f"the objective must be goodput or key-rate, not {shown(objective)}")
    goal = aim_of(scenario).name if objective is OWN_AIM else goal
    system = resolve(scenario)
    times = None if activation_times is None else listed_times(activation_times)
    for_repeaters = system.protocol_model.has_cutoff or cutoffs is not None or purify is not None
    _refuse_options(system, for_repeaters, times, guaranteed)

    splits_a_log = replays_a_log(system) and not for_repeaters
    if replications is None:
        replications = 1 if splits_a_log else min(scenario.replications, SEARCH_REPLICATIONS)
    trials = Trials(scenario, replications, splits_a_log, workers, allow_plugins)
    # Key gives no reason of its own to keep a threshold, but one that is given still holds.
    holds = goal == aim_of(scenario).name != "goodput" and _is_periodic(system)
    holds &= any(x.min_fidelity and not x.max_below_threshold for x in system.scenario.demands)
    search = Search(trials, goal, guaranteed or holds, not for_repeaters, progress)

    if for_repeaters:
        search_repeaters(search, cutoffs, times, purify)
        given = as_given(scenario)
    else:
        given = Candidate({}, _NO_TRIGGER)
        for time in times or ():
            overrides = one_time(scenario, time) if time else {}
            search.score(Candidate(overrides, _NO_TRIGGER | {"activation_time": time}))
    with locating_errors(scenario._origin):
        _turn_dials(search, system, search.ranked[0][0] if search.ranked else given, bool(times))
    allowed = search.rank(search.ranked[0][1])[0]
    if not allowed and (guaranteed or not search.ranked[0][1]["keeps_floors"]):
        kept = "threshold and link floor" if guaranteed else "link floor"
        raise InputError(f"no setting tried is sure to keep every {kept}; try smaller values")
    return _conclude(search, system, given)


def _is_periodic(system: System) -> bool:
    return system.policy_model.keeps_cycles and system.policy_model.calibrates


def _refuse_options(
    system: System, for_repeaters: bool, times: list[float | None] | None, guaranteed: bool
) -> None:
    if any(times or ()) and not system.policy_model.takes_activation_time:
        alone = "tune the cut-off alone" if for_repeaters else "leave it out"
        raise InputError(f"mode {system.scenario.schedule.mode} takes no activation time; {alone}")
    if any(times or ()) and system.has_routines:
        cause = "one activation time does not suit several routines"
        raise InputError(f"{cause}; leave out {option('activation_times')} to tune each")
    if guaranteed and not for_repeaters and not _is_periodic(system):
        raise InputError(
            f"no trigger is sure to keep a threshold; leave out {option('guaranteed')}"
        )


def _turn_dials(search: Search, system: System, base: Candidate, times_given: bool) -> None:
    """Tune, link by link, what ``base`` leaves open."""
    has_sources = any(link.has_free_setting for link in system.hops)
    has_memory = system.protocol_model.has_cutoff
    kind = Dials
    if _is_periodic(system) and not times_given:
        on_the_grid = system.policy_model.takes_activation_time and not system.has_routines
        kind = Dials if has_memory and on_the_grid and not has_sources else Periods
    elif not has_memory and not times_given:
        kind = Triggers
    if kind is Dials and not has_sources:
        return
    scenario = read_scenario(search.trials.scenario, base.overrides)
    dials = kind(scenario, search.goal == "key_rate", search.trials.allow_plugins)
    has_threshold = any(demand.min_fidelity for demand in system.scenario.demands)
    if kind is Periods and has_threshold and not dials.scheduled:
        dials = Periods(scenario, True, search.trials.allow_plugins)  # `ref` ignores thresholds
    if dials.parts:
        search.turn(dials, base)
    elif not search.ranked:
        cause = "no link drifts towards a threshold, so there is no period or trigger to tune"
        raise InputError(f'{cause}; for a cut-off, set protocol.kind = "swap-asap" or "nested"')


def _conclude(search: Search, system: System, own: Candidate) -> Tuning:
    """Run the best trial and the scenario as given afresh, and choose between them."""
    trials, ranked, best = search.trials, search.ranked, search.ranked[0][0]
    after = trials.confirm(best.overrides)
    before = after if best.overrides == own.overrides else trials.confirm(own.overrides)
    confirmed = search.row(best, after) | {"starved": starved(before, after)}
    given = dict.fromkeys(best.shown.keys() - {"purify"}) | search.row(own, before)
    if search.with_margin and _is_periodic(system) and given["promise_verdict"] != "broken":
        given["over_promise"] = 0.0  # a plan aims at the promise itself, so half its runs pass it
    no_better = search.rank(confirmed) <= search.rank(given)
    keep_given = before is after or (no_better and before.plan.runnable)
    unchanged = own.overrides or {"schedule.mode": trials.scenario.schedule.mode}
    settings = unchanged if keep_given else best.overrides
    links, routines = _parts(best, after.plan)
    return Tuning(
        search.goal,
        [row for _, row in ranked],
        confirmed,
        {key: given[key] for key in (*confirmed, *given) if key in given},
        settings,
        read_scenario(trials.scenario, settings),
        tuple(_notes(search, before.plan, confirmed, given, keep_given)),
        tuple(
            warning
            for warning in system.warnings
            if not search.with_margin
            or "demands.max_below_threshold" not in unused_keys_in([warning])
        ),
        keep_given=keep_given,
        links=links,
        routines=routines,
        at_edge=list(best.at_edge),
        confirmation=trials.confirmation(settings),
    )


def _parts(best: Candidate, plan: Plan) -> tuple[list[Row], list[Row]]:
    """A row for each link and each routine that was tuned. Its activation time is the one that was
    run, which a timetable may have shortened."""
    links, routines = [], []
    for cycle in plan.cycles:
        part = cycle.link
        if (values := best.values.get(part.ends)) is None:
            continue
        row = _NO_TRIGGER | with_qber(values)
        row = {key: x for key, x in row.items() if key not in ("calibration_time", "offset")}
        if "activation_time" in row:
            row["activation_time"] = cycle.activation_time
        if part.routine:
            place = {"link": None if part.node else tuple(part.ends), "node": part.node}
            routines.append({"name": part.routine, **place, **row})
        else:
            links.append({"ends": part.ends, **row})
    return links, routines


def _notes(search: Search, plan: Plan, best: Row, given: Row, keep_given: bool) -> Iterator[str]:
    goal, trials = search.goal, search.trials
    if trials.splits_a_log:
        yield (
            f"It was tuned on the first {trials.scenario.duration / 2:,.6g} s of the run's log. "
            "The first two rows are measured on the next stretch of the same length, which the "
            "search never saw."
        )
    if not best[goal] and not given[goal]:
        yield "No setting gave any goodput or key, so none is best. Is the duration long enough?"
        return
    if at_edge := some(search.ranked[0][0].at_edge):
        yield f"At the edge of what was searched, so a better value may lie beyond: {at_edge}."
    has_threshold = any(path.demand.min_fidelity for path in plan.path_plans)
    if goal == "goodput" and not has_threshold:
        yield "No demand has a min_fidelity, so every pair counts as good, however poor."
    if (
        has_threshold
        and not best.get("trigger")
        and not (given if keep_given else best)["guaranteed"]
    ):
        yield (
            f"Some pairs may fall below threshold. {option('guaranteed')} keeps to plans where "
            "none can."
        )
    if best.get("trigger") and goal != "goodput" and best["share_below"] and not keep_given:
        yield "Pairs below a threshold count towards key. max_below_threshold limits their share."
    if best.get("over_promise") and given.get("over_promise"):
        yield (
            "Neither the best setting nor the scenario as given keeps max_below_threshold in that "
            'test. Tune on a longer run, or use mode = "adaptive".'
        )
    low, high = best[f"{goal}_low"], given[f"{goal}_high"]
    if keep_given and best[goal] < _ALIKE * given[goal]:
        yield "The best setting tried is worse than the scenario as given. Other values may not be."
    elif not keep_given and best[goal] > given[goal] and (low is None or low <= high):
        yield "It is not clearly better than the scenario as given. More replications may tell."
