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
from qcalsim.policies.adaptive.rule import LOSSES, STEPS, PathDrift, Rule, best_rule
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

_USUAL_LOSS = 0.05  # assumed for a link that the plan gives no period
_LEAST_LOSS = 1e-12
_WORST_LOSS = 3.0  # a worse reading counts as this loss
_COMING_BURSTS = 0.6  # times a link's scatter: the variance that future bursts add to its log speed
_LONGEST_WAIT = 1.5  # times a group's usual time to spend its budget; a lull can end at any moment
_LONGEST_ON_FIBRE = 0.4  # replaces _LONGEST_WAIT where drift comes in bursts
_MOST_PROBING = 0.0025  # the share of time that probes may take to keep to _LONGEST_ON_FIBRE
_LEAST_WEIGHT = 0.002  # of one decision in a group's usual time
_NEW_PACE = 1.1  # the factor by which a daily pace must change to call for a probe
_JUST_AFTER = 1e-3  # seconds; that probe must fall in the new pace despite rounding
_NOT_CACHED: Any = None, None, None


@dataclass(eq=False, slots=True)
class _Group:
    """Links whose losses must stay within a budget together: a path, or one link with a floor."""

    links: tuple[ControlledLink, ...]
    budget: float
    promise: float | None
    due: int | None = None
    """The tick by which each link must next be seen; None until that has been decided."""
    decisions: int = 0
    log_seconds: float = 0.0
    """The running mean of the log of the seconds that the links take to spend the budget."""

    def reconsider(self, but: ControlledLink | None = None) -> None:
        for link in self.links:
            if link is not but:
                link.reconsider()


class AdaptivePolicy(CalibrationPolicy):
    """The policy of `mode = "adaptive"` learns from probes how fast each link drifts, and chooses
    the times of probes and calibrations that lose the least goodput."""

    def start(self, links: Sequence[ControlledLink], system: System) -> None:
        self._system, scenario = system, system.scenario
        self._noise, self._clock = scenario.probes.probe_noise or 0.0, scenario.wall_clock
        self._usual_loss = {link: _usual_loss(link.cycle) for link in links}
        self._daily_curves = {
            link: link.link.curve_for(written)
            for link in links
            if (written := link.link.settings.drift) and written.daily_pace
        }
        self._growths: dict[ControlledLink, tuple[Curve, float | None, Growth]] = {}
        self._failed: set[ControlledLink] = set()
        self._before_event: dict[ControlledLink, Growth] = {}
        self._beliefs = {link: Belief(self._growth(link, 0).scatter) for link in links}
        self._groups: dict[tuple[Any, ...], _Group] = {}
        self._groups_by_link: dict[ControlledLink, tuple[list[ServedPath], list[_Group]]] = {}

    def next_action(self, link: ControlledLink) -> Action | None:
        belief, groups, due = self._beliefs[link], self._groups_of(link), None
        for group in groups:
            if group.due is None:
                self._decide(group, link.now)
            unseen = group.due is not None and group.due > (belief.seen or 0)
            if unseen and (due is None or group.due < due) and not _has_failed(group):  # type: ignore[operator]
                due = group.due
        if not groups:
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
        self._decide_when_ready(link)

    def on_reading(self, link: ControlledLink, fidelity: float) -> None:
        belief, now, fresh = self._beliefs[link], link.now, link.cycle.link.curve.fresh
        werner = max(to_werner(fidelity), fresh * math.exp(-_WORST_LOSS))
        seconds = (now - (belief.seen or 0)) / TICKS_PER_SECOND
        noise = 4 / 3 * self._noise / werner
        growth = self._before_event.pop(link, None) or self._growth(link, belief.seen or now)
        belief.observe(growth, seconds, math.log(fresh / werner), noise)
        belief.seen = now
        self._decide_when_ready(link)

    def on_new_drift(self, link: ControlledLink, change: NewDrift) -> None:
        """Probe the link's paths after a drift event, which ends any daily pattern and makes
        earlier decisions stale. A daily pattern's own changes are followed by the clock."""
        events = self._system.scenario.events
        if any(
            isinstance(e, DriftChange) and e.hits(link.ends) and e.time <= link.time for e in events
        ):
            self._before_event.setdefault(link, self._growth(link, link.now))
            self._daily_curves.pop(link, None)
            for group in self._groups_of(link):
                group.due = link.now + 1
                group.reconsider()

    def on_state_change(self, link: ControlledLink) -> None:
        if link.state == CALIBRATING:
            self._beliefs[link].calibrate_at = None
            self._join_calibration(link)
        if (link.state == FAILED) != (link in self._failed):  # it has failed, or come back
            self._failed ^= {link}
            for group in self._groups_of(link):
                group.reconsider(but=link)

    def _decide_when_ready(self, link: ControlledLink) -> None:
        """Let each of the link's groups decide, unless a reading or calibration is imminent."""
        now, beliefs = link.now, self._beliefs
        for group in self._groups_of(link):
            for other in group.links:
                decided = beliefs[other].calibrate_at
                busy = other.is_probing or other.state == CALIBRATING
                if other is not link and (busy or (decided is not None and decided <= now)):
                    group.due = None if group.due is None else min(group.due, now)
                    break
            else:
                self._decide(group, now)
                group.reconsider(but=link)

    def _decide(self, group: _Group, now: int) -> None:
        """Set the group's next probe or calibration, counting from the link seen longest ago."""
        beliefs = [self._beliefs[link] for link in group.links]
        seen = [belief.seen for belief in beliefs if belief.seen is not None]
        if len(seen) < len(beliefs):
            return
        rule, seconds = self._rule(group, beliefs, now)
        root = math.sqrt(sum(belief.loss for belief in beliefs) / group.budget)
        if root < 1.08:  # the evenly spaced part of LOSSES
            row = round(root * STEPS)
        else:
            row = min(int(LOSSES.searchsorted(root**2)), len(LOSSES) - 1)
        group.decisions += 1
        weight = max(_LEAST_WEIGHT, 1 / group.decisions)
        group.log_seconds += weight * (math.log(seconds) - group.log_seconds)
        planned = rule.waits[row] * seconds
        longest = self._longest_wait(group, now)
        if self._daily_curves:
            longest = min(longest, self._until_new_pace(group, min(seen)))
        wait = to_ticks(min(planned, longest, LONGEST_TIME))
        group.due = due = max(min(seen) + max(wait, 1), now)
        if not rule.probes[row] and planned <= longest and not _has_failed(group):
            group.due = due = due if wait else now
            for link in self._worth_calibrating(group, due):
                belief = self._beliefs[link]
                if belief.calibrate_at is None or due < belief.calibrate_at:
                    belief.calibrate_at = due
                    if link not in group.links:
                        link.reconsider()
        elif len(beliefs) == 1 and len(self._groups_of(group.links[0])) == 1:
            beliefs[0].calibrate_at = None

    def _longest_wait(self, group: _Group, now: int) -> float:
        usual, link = math.exp(group.log_seconds), group.links[0]
        if not self._growth(link, now).keeps_direction:
            return _LONGEST_WAIT * usual
        probe = self._system.scenario.probes.probe_time_for(link.calibration_time)
        return min(max(_LONGEST_ON_FIBRE * usual, probe / _MOST_PROBING), _LONGEST_WAIT * usual)

    def _until_new_pace(self, group: _Group, seen: int) -> float:
        """Seconds from ``seen`` until a link's daily pace changes enough to call for a probe."""
        since = seen / TICKS_PER_SECOND
        time_of_day = self._clock.time_of_day(since)
        waits = [t - since + _JUST_AFTER for t in self._clock.changes(since, since + DAY)]
        for link in group.links:
            if link in self._daily_curves and (daily := self._daily_curves[link].drift.daily_pace):
                pace = daily.at(time_of_day)
                waits += [
                    (start - time_of_day) % DAY + _JUST_AFTER
                    for start, later in zip(daily.starts, daily.values(), strict=True)
                    if not 1 / _NEW_PACE < later / pace < _NEW_PACE
                ]
        return min(waits, default=math.inf)

    def _rule(self, group: _Group, beliefs: Sequence[Belief], now: int) -> tuple[Rule, float]:
        """Return the rule for the group's believed drift, and the seconds in its unit of time."""
        growths = [self._growth(link, now) for link in group.links]
        power = round(4 * sum(growth.power for growth in growths) / len(growths)) / 4
        total = scatter_sum = error_sum = jitter = 0.0
        for growth, belief in zip(growths, beliefs, strict=True):
            rate = growth.loss * (math.exp(belief.log_speed) / growth.seconds) ** power
            total, jitter = total + rate, jitter + belief.jitter(growth)
            scatter_sum += rate * rate * belief.scatter
            error_sum += rate * math.sqrt(belief.speed_variance + _COMING_BURSTS * belief.scatter)
        seconds = (group.budget / total) ** (1 / power)
        drift = PathDrift(
            power,
            _rounded(scatter_sum / total**2),
            any(growth.keeps_direction for growth in growths),
            _rounded(min(jitter / group.budget, 0.3), 0.002),
            _rounded(4 / 3 * self._noise * math.sqrt(len(beliefs)) / group.budget, 0.01),
            _rounded(error_sum / total),
        )
        calibration = max(max(link.calibration_time for link in group.links), 1e-6 * seconds)
        probe = self._system.scenario.probes.probe_time_for(calibration)
        cost = _rounded(calibration / seconds)
        return best_rule(drift, cost, round(probe / calibration, 4) * cost, group.promise), seconds

    def _worth_calibrating(self, group: _Group, when: int) -> list[ControlledLink]:
        if len(group.links) == 1:
            return list(group.links)
        crews = self._system.scenario.calibration.max_concurrent if self._system.has_queue else None
        return calibrate_together(group.links, partial(self._loss_at, when), crews)

    def _loss_at(self, when: int, link: ControlledLink) -> float:
        belief, growth = self._beliefs[link], self._growth(link, link.now)
        if belief.seen is None:
            return 0.0
        _, _, loss = belief.predict(growth, (when - belief.seen) / TICKS_PER_SECOND)
        return float(loss)

    def _join_calibration(self, link: ControlledLink) -> None:
        """Calibrate other links whose paths are all down anyway, if that takes no longer. With a
        queue it would take longer, so none joins."""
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

    def _groups_of(self, link: ControlledLink) -> list[_Group]:
        paths, groups = self._groups_by_link.get(link, (None, []))
        if paths != link.paths:
            groups = [self._path_group(path) for path in link.paths if path.demand.min_fidelity]
            groups = [group for group in dict.fromkeys(groups) if group.budget < math.inf]
            if link.link.max_loss < min((group.budget for group in groups), default=math.inf):
                floor = _Group((link,), link.link.max_loss, None)
                groups.append(self._groups.setdefault(((link,), None, None), floor))
            self._groups_by_link[link] = list(link.paths), groups
        return groups

    def _path_group(self, path: ServedPath) -> _Group:
        demand = path.demand
        key = path.links, demand.min_fidelity, demand.max_below_threshold
        if key not in self._groups:
            links = [link.link for link in path.links]
            model, scenario = self._system.protocol_model, self._system.scenario
            budget = model.drift_budget(scenario, links, demand.min_fidelity)
            if budget <= 0:  # storage alone can spoil a pair, so the budget is for drift
                budget = model.drift_budget(scenario, links, demand.min_fidelity, stored=False)
            drifts = any(link.can_calibrate for link in path.links)
            budget = max(budget, 1e-9) if drifts else math.inf
            self._groups[key] = _Group(path.links, budget, demand.max_below_threshold)
        return self._groups[key]

    def _growth(self, link: ControlledLink, now: int) -> Growth:
        """Return the power law of the link's drift model at the tick ``now``."""
        curve = self._daily_curves.get(link) or link.timetable.cycle.link.curve
        known, minute, growth = self._growths.get(link) or _NOT_CACHED
        if known is curve and minute is None:
            return growth
        time = self._clock.time_of_day(now / TICKS_PER_SECOND)
        if known is not curve or minute != time // 60:
            current, scenario = curve, self._system.scenario
            if curve.drift.daily_pace:
                current = _at_time_of_day(curve, time // 60 * 60 % DAY)
            longest, is_random = max(10 * scenario.duration, DAY), bool(scenario.random_drift)
            growth = growth_of(current, self._usual_loss[link], is_random, longest)
            self._growths[link] = curve, time // 60 if curve.drift.daily_pace else None, growth
        return growth

    def state(self, links: Sequence[ControlledLink]) -> Any:
        return [
            {
                "belief": asdict(self._beliefs[link]),
                "watches": [(w.due, w.decisions, w.log_seconds) for w in self._groups_of(link)],
            }
            for link in links
        ]

    def restore(self, links: Sequence[ControlledLink], state: Any) -> None:
        self._failed = {link for link in links if link.state == FAILED}
        for link, own in zip(links, state, strict=True):
            self._beliefs[link] = Belief(**own["belief"])
            for group, saved in zip(self._groups_of(link), own["watches"], strict=True):
                group.due, group.decisions, group.log_seconds = saved

    def check(self, system: System) -> list[str]:
        scenario = system.scenario
        system.refuse_routines('mode = "adaptive"')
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


def _has_failed(group: _Group) -> bool:
    return any(link.state == FAILED for link in group.links)


def _rounded(value: float, least: float = 0.0) -> float:
    """Round to a power of √2, so that few rules serve all situations; 0 if under ``least``."""
    return 2 ** (round(2 * math.log2(value)) / 2) if value > least else 0.0
