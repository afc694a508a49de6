"""`mode = "recorded"`: links do what an operations log says."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial

from qcalsim.basics.ticks import to_ticks
from qcalsim.errors import InputError
from qcalsim.physics.link import Ends
from qcalsim.planning.plan import Plan
from qcalsim.planning.problem import Allocation, Problem
from qcalsim.policies.base import CalibrationPolicy
from qcalsim.policies.model import PolicyModel
from qcalsim.scenario.operations import LogEntry
from qcalsim.scenario.scenario import Scenario
from qcalsim.scenario.system import System
from qcalsim.simulation.clock import POLICY, Late
from qcalsim.simulation.control import ControlledLink
from qcalsim.simulation.history import ACTIVE, CALIBRATING, FAILED, PROBING, WAITING
from qcalsim.simulation.link import LinkProcess

Spans = list[tuple[float, float]]
_STATES = {"up": ACTIVE, "calibrating": CALIBRATING, "down": FAILED}
_CAUSES = {"probing": PROBING, "waiting": WAITING}


class RecordedPolicy(CalibrationPolicy):
    """A link is up and fresh until its first entry."""

    def start(self, links: Sequence[ControlledLink], system: System) -> None:
        self._system = system

    def script(self, links: Sequence[LinkProcess]) -> Iterator[tuple[int, Callable[[], None]]]:
        for link in links:
            link.hold(ACTIVE)
        for entry in _entries(self._system.scenario):
            link = links[self._system.index[entry.ends]]
            activity = _STATES[entry.state] if entry.state else None
            if activity == FAILED:
                activity = _CAUSES.get(entry.cause or "", FAILED)
            yield to_ticks(entry.time), partial(_replay, link, activity, entry)

    def check(self, system: System) -> list[str]:
        scenario, entries = system.scenario, _entries(system.scenario)
        if not entries:
            raise InputError("recorded needs a log: add [recorded] with path", ("schedule", "mode"))
        if scenario.calibration.is_irregular or scenario.calibration.max_concurrent:
            cause = "cannot change calibrations that a log has fixed; leave this table out"
            raise InputError(cause, ("calibration",))
        warnings = []
        if late := sum(entry.time > scenario.duration for entry in entries):
            warnings.append(
                f"The run ends at {scenario.duration:g} s, before {late:,} of the "
                f"{len(entries):,} log entries."
            )
        parts = [link.ends for link in system.links if link.fixed_activation is None]
        if silent := len(set(parts) - {entry.ends for entry in entries}):
            what = "links and routines" if system.has_routines else "links"
            warnings.append(
                f"The log says nothing of {silent} of the {len(parts)} {what}: they stay up "
                "and never calibrate."
            )
        return warnings

    def model(self) -> PolicyModel:
        return Replayed()


class Replayed(PolicyModel):
    description = "Links follow a recorded log, so the cycles here are not what they did."
    keys = ("[recorded]",)
    why_no_calibration = "the log fixes every calibration"
    follows_plan = watches_fidelity = uses_allocator = is_script = False

    def why_unused(self, scenario: Scenario, key: str) -> str | None:
        return {
            "link.offset": "under a log, every link starts fresh",
            "recorded.outages": "it is for other modes than recorded",
        }.get(key)

    def follows_given_periods(self, scenario: Scenario) -> bool:
        return False

    def allocate(self, problem: Problem) -> Allocation:
        """Read each link's longest time up and mean time down, and each path's time up."""
        duration = problem.system.scenario.duration
        logged = _times_down(problem.system.scenario)
        down = [logged.get(link.ends, []) for link in problem.links]
        availability = {}
        for path in problem.paths:
            spans = [span for i in path.parts for span in down[i]]
            availability[path.index] = math.fsum(_times_up(spans, duration)) / duration
        return Allocation(
            [max(_times_up(spans, duration)) if spans else math.inf for spans in down],
            upper_bound=math.fsum(path.rate for path in problem.paths),
            slots=[math.fsum(b - a for a, b in spans) / max(len(spans), 1) for spans in down],
            offsets=[0.0] * len(down),
            availability=availability,
            notes=(
                "Links follow the log. The plan shows each link's longest time up and mean time "
                "down, and fidelities from the drift curves alone.",
            ),
        )

    def why_no_formula(self, system: System) -> str:
        return "links follow a log, not a cycle"

    def events_per_second(self, plan: Plan) -> float:
        return len(_entries(plan.system.scenario)) / plan.system.scenario.duration


def _replay(link: LinkProcess, activity: int | None, entry: LogEntry) -> None:
    link.replay(activity, entry.fidelity)
    if (age := entry.age) is not None:  # at the end of the instant, when any events are over
        settle = Late(link.env, 0, POLICY).callbacks
        settle.append(lambda _: link.replay_age(to_ticks(age), entry.fidelity))


def _entries(scenario: Scenario) -> tuple[LogEntry, ...]:
    return scenario.recorded.entries if scenario.recorded else ()


def _times_down(scenario: Scenario) -> dict[Ends, Spans]:
    spans: defaultdict[Ends, Spans] = defaultdict(list)
    since: dict[Ends, float] = {}
    for entry in _entries(scenario):
        if entry.time >= scenario.duration or entry.state is None:
            continue
        if entry.state != "up":
            since.setdefault(entry.ends, entry.time)
        elif entry.ends in since:
            spans[entry.ends].append((since.pop(entry.ends), entry.time))
    for ends, time in since.items():
        spans[ends].append((time, scenario.duration))
    return spans


def _times_up(down: Iterable[tuple[float, float]], duration: float) -> list[float]:
    """The lengths of the gaps between spans that may overlap."""
    lengths, free = [], 0.0
    for start, end in sorted(down):
        lengths.append(max(start - free, 0.0))
        free = max(free, end)
    return [*lengths, duration - free]
