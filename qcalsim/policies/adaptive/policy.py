"""The adaptive policy: it watches each path's loss as a whole, and acts on its links together."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from functools import lru_cache, partial
from typing import Any

from qcalsim.basics.ticks import LONGEST_TIME, TICKS_PER_SECOND, to_ticks
from qcalsim.basics.wall_clock import DAY
from qcalsim.physics.curve import Curve
from qcalsim.physics.cycle import Cycle
from qcalsim.physics.werner import to_werner
from qcalsim.policies.adaptive.belief import Belief, Growth, growth_of
from qcalsim.policies.adaptive.model import AdaptiveModel
from qcalsim.policies.adaptive.rule import LOSSES, STEPS, Motion, Rule, best_rule
from qcalsim.policies.adaptive.together import calibrate_together
from qcalsim.policies.base import CalibrationPolicy
from qcalsim.policies.model import PolicyModel
from qcalsim.scenario.events import DriftChange
from qcalsim.scenario.system import System
from qcalsim.simulation.control import (
    CALIBRATE,
    PROBE,
    Action,
    ControlledLink,
    NewDrift,
    ServedPath,
)
from qcalsim.simulation.history import CALIBRATING, FAILED

_USUAL_LOSS = 0.05  # of a link that the plan gives no period
_LEAST_LOSS = 1e-12
_WORST_LOSS = 3.0  # that a reading can stand for
_COMING_BURSTS = 0.6  # times a link's scatter: the variance that they add to the log of its speed
_LONGEST_WAIT = 1.5  # times a path's usual time; a lull can end at any moment
_LONGEST_ON_FIBRE = 0.4  # the same where drift comes in bursts
_CHEAP = 0.0025  # the most time that probes may take to keep to that
_SLOW_LEARNING = 0.002  # the weight of one decision in a path's usual time
_NEW_PACE = 1.1  # the factor by which a daily pace must change to call for a probe
_JUST_AFTER = 1e-3  # seconds; that probe must fall in the new pace despite rounding
_UNKNOWN: Any = None, None, None


@dataclass(eq=False, slots=True)
class _Watch:
    """Links whose losses must stay within a budget together: a path, or one link with a floor."""

    links: tuple[ControlledLink, ...]
    budget: float
    promise: float | None
    due: int | None = None
    """The tick by which each link must next be seen; None until that has been decided."""
    decisions: int = 0
    log_seconds: float = 0.0
    """The mean logarithm, over its decisions, of the time that it takes to spend its budget."""


class AdaptivePolicy(CalibrationPolicy):
    """`mode = "adaptive"`. It learns from its probes how fast each link drifts, and chooses the
    times of probes and calibrations that lose the least goodput."""

    def start(self, links: Sequence[ControlledLink], system: System) -> None:
        self._system, scenario = system, system.scenario
        self._noise, self._clock = scenario.probes.probe_noise or 0.0, scenario.wall_clock
        self._usual_loss = {link: _usual_loss(link.cycle) for link in links}
        self._all_day = {
            link: link.link.curve_for(written)
            for link in links
            if (written := link.link.settings.drift) and written.daily_pace
        }
        self._growths: dict[ControlledLink, tuple[Curve, float | None, Growth]] = {}
        self._failed: set[ControlledLink] = set()
        self._before_event: dict[ControlledLink, Growth] = {}
        self._beliefs = {link: Belief(self._growth(link, 0).scatter) for link in links}
        self._watches: dict[tuple[Any, ...], _Watch] = {}
        self._watching: dict[ControlledLink, tuple[list[ServedPath], list[_Watch]]] = {}

    def next_action(self, link: ControlledLink) -> Action | None:
        belief, watches, due = self._beliefs[link], self._watches_on(link), None
        for watch in watches:
            if watch.due is None:
                self._decide(watch, link.now)
            unseen = watch.due is not None and watch.due > (belief.seen or 0)
            if unseen and (due is None or watch.due < due) and not _has_failed(watch):  # type: ignore[operator]
                due = watch.due
        if not watches:
            belief.calibrate_at = None
        if belief.calibrate_at is not None and (due is None or belief.calibrate_at <= due):
            return Action(CALIBRATE, belief.calibrate_at)
        return None if due is None else Action(PROBE, due)

    def on_calibrated(self, link: ControlledLink) -> None:
        belief = self._beliefs[link]
        since = 0 if belief.seen is None else link.origin - belief.seen
        belief.renew(self._growth(link, link.now), max(since, 0) / TICKS_PER_SECOND)
        belief.seen = link.origin
        self._before_event.pop(link, None)
        self._think_again(link)

    def on_reading(self, link: ControlledLink, fidelity: float) -> None:
        belief, now, fresh = self._beliefs[link], link.now, link.cycle.link.curve.fresh
        werner = max(to_werner(fidelity), fresh * math.exp(-_WORST_LOSS))
        seconds = (now - (belief.seen or 0)) / TICKS_PER_SECOND
        noise = 4 / 3 * self._noise / werner
        growth = self._before_event.pop(link, None) or self._growth(link, belief.seen or now)
        belief.observe(growth, seconds, math.log(fresh / werner), noise)
        belief.seen = now
        self._think_again(link)

    def on_new_drift(self, link: ControlledLink, change: NewDrift) -> None:
        """It goes by the clock for a daily pattern, until an event puts an end to that. What was
        decided for the old drift no longer holds then, so the link's paths probe."""
        events = self._system.scenario.events
        if any(
            isinstance(e, DriftChange) and e.hits(link.ends) and e.time <= link.time for e in events
        ):
            self._before_event.setdefault(link, self._growth(link, link.now))
            self._all_day.pop(link, None)
            for watch in self._watches_on(link):
                watch.due = link.now + 1
                for other in watch.links:
                    other.reconsider()

    def on_state_change(self, link: ControlledLink) -> None:
        if link.state == CALIBRATING:
            self._beliefs[link].calibrate_at = None
            self._join_calibration(link)
        if (link.state == FAILED) != (link in self._failed):  # it has failed, or come back
            self._failed ^= {link}
            for watch in self._watches_on(link):
                for other in watch.links:
                    if other is not link:
                        other.reconsider()

    def _think_again(self, link: ControlledLink) -> None:
        """Each watch on the link decides, once none of its links is about to bring more news."""
        now, beliefs = link.now, self._beliefs
        for watch in self._watches_on(link):
            for other in watch.links:
                decided = beliefs[other].calibrate_at
                busy = other.is_probing or other.state == CALIBRATING
                if other is not link and (busy or (decided is not None and decided <= now)):
                    watch.due = None if watch.due is None else min(watch.due, now)
                    break
            else:
                self._decide(watch, now)
                for other in watch.links:
                    if other is not link:
                        other.reconsider()

    def _decide(self, watch: _Watch, now: int) -> None:
        """It goes by the link that was seen longest ago, as if all had been seen then."""
        beliefs = [self._beliefs[link] for link in watch.links]
        seen = [belief.seen for belief in beliefs if belief.seen is not None]
        if len(seen) < len(beliefs):
            return
        rule, seconds = self._rule(watch, beliefs, now)
        root = math.sqrt(sum(belief.loss for belief in beliefs) / watch.budget)
        row = (
            round(root * STEPS)
            if root < 1.08
            else min(int(LOSSES.searchsorted(root**2)), len(LOSSES) - 1)
        )
        watch.decisions += 1
        weight = max(_SLOW_LEARNING, 1 / watch.decisions)
        watch.log_seconds += weight * (math.log(seconds) - watch.log_seconds)
        planned = rule.waits[row] * seconds
        longest = self._longest_wait(watch, now)
        if self._all_day:
            longest = min(longest, self._until_new_pace(watch, min(seen)))
        wait = to_ticks(min(planned, longest, LONGEST_TIME))
        watch.due = due = max(min(seen) + max(wait, 1), now)
        if not rule.probes[row] and planned <= longest and not _has_failed(watch):
            watch.due = due = due if wait else now
            for link in self._worth_calibrating(watch, due):
                belief = self._beliefs[link]
                if belief.calibrate_at is None or due < belief.calibrate_at:
                    belief.calibrate_at = due
                    if link not in watch.links:
                        link.reconsider()
        elif len(beliefs) == 1 and len(self._watches_on(watch.links[0])) == 1:
            beliefs[0].calibrate_at = None

    def _longest_wait(self, watch: _Watch, now: int) -> float:
        usual, link = math.exp(watch.log_seconds), watch.links[0]
        if not self._growth(link, now).keeps_direction:
            return _LONGEST_WAIT * usual
        probe = self._system.scenario.probes.probe_time_for(link.calibration_time)
        return min(max(_LONGEST_ON_FIBRE * usual, probe / _CHEAP), _LONGEST_WAIT * usual)

    def _until_new_pace(self, watch: _Watch, seen: int) -> float:
        """Seconds from ``seen`` until a link's daily pace changes enough to call for a probe."""
        since = seen / TICKS_PER_SECOND
        time_of_day = self._clock.time_of_day(since)
        waits = [
            math.inf,
            *(t - since + _JUST_AFTER for t in self._clock.changes(since, since + DAY)),
        ]
        for link in watch.links:
            if link in self._all_day and (daily := self._all_day[link].drift.daily_pace):
                pace = daily.at(time_of_day)
                waits += [
                    (start - time_of_day) % DAY + _JUST_AFTER
                    for start, later in zip(daily.starts, daily.values(), strict=True)
                    if not 1 / _NEW_PACE < later / pace < _NEW_PACE
                ]
        return min(waits)

    def _rule(self, watch: _Watch, beliefs: Sequence[Belief], now: int) -> tuple[Rule, float]:
        """For the path as it is believed to be, and the seconds in that rule's unit of time."""
        growths = [self._growth(link, now) for link in watch.links]
        power = round(4 * sum(growth.power for growth in growths) / len(growths)) / 4
        total = scattered = unsure = jitter = 0.0
        for growth, belief in zip(growths, beliefs, strict=True):
            rate = growth.loss * (math.exp(belief.log_speed) / growth.seconds) ** power
            total, jitter = total + rate, jitter + belief.jitter(growth)
            scattered += rate * rate * belief.scatter
            unsure += rate * math.sqrt(belief.speed_variance + _COMING_BURSTS * belief.scatter)
        seconds = (watch.budget / total) ** (1 / power)
        motion = Motion(
            power,
            _rounded(scattered / total**2),
            any(growth.keeps_direction for growth in growths),
            _rounded(min(jitter / watch.budget, 0.3), 0.002),
            _rounded(4 / 3 * self._noise * math.sqrt(len(beliefs)) / watch.budget, 0.01),
            _rounded(unsure / total),
        )
        calibration = max(max(link.calibration_time for link in watch.links), 1e-6 * seconds)
        probe = self._system.scenario.probes.probe_time_for(calibration)
        cost = _rounded(calibration / seconds)
        return best_rule(motion, cost, round(probe / calibration, 4) * cost, watch.promise), seconds

    def _worth_calibrating(self, watch: _Watch, when: int) -> list[ControlledLink]:
        if len(watch.links) == 1:
            return list(watch.links)
        crews = self._system.scenario.calibration.max_concurrent if self._system.has_queue else None
        return calibrate_together(watch.links, partial(self._loss_at, when), crews)

    def _loss_at(self, when: int, link: ControlledLink) -> float:
        belief, growth = self._beliefs[link], self._growth(link, link.now)
        if belief.seen is None:
            return 0.0
        gone = (when - belief.seen) / TICKS_PER_SECOND / growth.seconds * math.exp(belief.log_speed)
        age = (belief.loss / growth.loss) ** (1 / growth.power) + gone
        return float(growth.loss * age**growth.power)

    def _join_calibration(self, link: ControlledLink) -> None:
        """A link whose every path is down anyway calibrates too, if that takes no longer. In a
        queue it would."""
        if self._system.has_queue:
            return
        for path in link.paths:
            for other in path.links:
                belief = self._beliefs[other]
                free = not other.is_down and other.calibration_time <= link.calibration_time
                if (
                    free
                    and belief.seen is not None
                    and other.origin < other.now
                    and other.can_calibrate
                    and all(p.is_down for p in other.paths)
                ):
                    belief.calibrate_at = other.now
                    other.reconsider()

    def _watches_on(self, link: ControlledLink) -> list[_Watch]:
        paths, watches = self._watching.get(link, (None, []))
        if paths != link.paths:
            watches = [self._path_watch(path) for path in link.paths if path.demand.min_fidelity]
            watches = [watch for watch in dict.fromkeys(watches) if watch.budget < math.inf]
            if link.link.max_loss < min((watch.budget for watch in watches), default=math.inf):
                floor = _Watch((link,), link.link.max_loss, None)
                watches.append(self._watches.setdefault(((link,), None, None), floor))
            self._watching[link] = list(link.paths), watches
        return watches

    def _path_watch(self, path: ServedPath) -> _Watch:
        demand = path.demand
        key = path.links, demand.min_fidelity, demand.max_below_threshold
        if key not in self._watches:
            links = [link.link for link in path.links]
            allowed = partial(
                self._system.protocol_model.drift_budget, self._system.scenario, links
            )
            budget = allowed(demand.min_fidelity)
            if budget <= 0:  # storage alone can spoil a pair, so the budget is for drift
                budget = allowed(demand.min_fidelity, stored=False)
            drifts = any(link.can_calibrate for link in path.links)
            budget = max(budget, 1e-9) if drifts else math.inf
            self._watches[key] = _Watch(path.links, budget, demand.max_below_threshold)
        return self._watches[key]

    def _growth(self, link: ControlledLink, now: int) -> Growth:
        """By the link's model, at that time of day."""
        curve = self._all_day.get(link) or link.timetable.cycle.link.curve
        known, minute, growth = self._growths.get(link) or _UNKNOWN
        if known is curve and minute is None:
            return growth
        time = self._clock.time_of_day(now / TICKS_PER_SECOND)
        if known is not curve or minute != time // 60:
            hourly, scenario = curve, self._system.scenario
            if curve.drift.daily_pace:
                hourly = _at_time_of_day(curve, time // 60 * 60 % DAY)
            longest = max(10 * scenario.duration, DAY)
            growth = growth_of(hourly, self._usual_loss[link], bool(scenario.random_drift), longest)
            self._growths[link] = curve, time // 60 if curve.drift.daily_pace else None, growth
        return growth

    def state(self, links: Sequence[ControlledLink]) -> Any:
        return [
            {
                "belief": asdict(self._beliefs[link]),
                "watches": [(w.due, w.decisions, w.log_seconds) for w in self._watches_on(link)],
            }
            for link in links
        ]

    def restore(self, links: Sequence[ControlledLink], state: Any) -> None:
        self._failed = {link for link in links if link.state == FAILED}
        for link, own in zip(links, state, strict=True):
            self._beliefs[link] = Belief(**own["belief"])
            for watch, saved in zip(self._watches_on(link), own["watches"], strict=True):
                watch.due, watch.decisions, watch.log_seconds = saved

    def check(self, system: System) -> list[str]:
        scenario = system.scenario
        floors = (link.max_loss < math.inf for link in system.links)
        if any(demand.min_fidelity for demand in scenario.demands) or any(floors):
            return []
        return ["No demand or link has a min_fidelity, so adaptive never probes or calibrates."]

    def model(self) -> PolicyModel:
        return AdaptiveModel()


def _usual_loss(cycle: Cycle) -> float:
    loss = cycle.link.curve.loss(cycle.activation_time) if cycle.repeats else 0.0
    return loss if _LEAST_LOSS < loss < _WORST_LOSS else _USUAL_LOSS


@lru_cache(maxsize=16_384)
def _at_time_of_day(curve: Curve, seconds: float) -> Curve:
    return replace(curve, drift=curve.drift.at_time_of_day(seconds))


def _has_failed(watch: _Watch) -> bool:
    return any(link.state == FAILED for link in watch.links)


def _rounded(value: float, least: float = 0.0) -> float:
    """To a power of √2, so that few rules serve all situations; 0 if under ``least``."""
    return 2 ** (round(2 * math.log2(value)) / 2) if value > least else 0.0
