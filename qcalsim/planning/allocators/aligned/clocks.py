"""The ways to run one group of paths: on one clock, on a clock for each time scale, or on none."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise

from qcalsim.basics.ticks import LONGEST_TIME, TICKS_PER_SECOND, to_ticks
from qcalsim.errors import InputError
from qcalsim.physics.curve import common_age
from qcalsim.physics.cycle import Clock, Cycle
from qcalsim.physics.link import Link
from qcalsim.planning.allocators.aligned.nested import activations, nested_timetable
from qcalsim.planning.allocators.aligned.search import Member
from qcalsim.planning.allocators.aligned.timetable import beats_of, best_timetable
from qcalsim.planning.problem import Path, Problem
from qcalsim.planning.routines import may_wait
from qcalsim.theory.clocked import Beat, clocked_availability, common_period
from qcalsim.theory.product import product_availability

_MOST_CYCLES = 10_000  # the most cycles that one link may have in a common period given by hand
_ROUNDING = 1e-6  # what a clock may lose by holding its periods to whole ticks
_FAR_APART = 30  # the ratio of two periods at which they may do better on separate clocks


@dataclass
class Arrangement:
    """The cycles of a group's parts. The other fields go by ``Path.index``."""

    cycles: dict[int, Cycle]
    availability: dict[int, float]
    perfect: dict[int, float]
    """The availability if no clock had an error."""
    approximate: set[int] = field(default_factory=set)
    """The paths whose routines wait in a way that ``availability`` leaves out."""


@dataclass(frozen=True)
class Group:
    """Paths that affect each other, and the parts that calibrate for them."""

    problem: Problem
    members: Sequence[Member]
    parts: Sequence[int]
    alone: Sequence[float]
    """Every part's activation time with no clock: GRO's, or the one given by hand."""
    name: str

    def total(self, found: Arrangement) -> float:
        """The throughput on perfect clocks."""
        return math.fsum(x.path.rate * found.perfect[x.path.index] for x in self.members)

    def best(self, effort: float) -> Arrangement:
        """One clock, unless another way gives more. So it is never worse than GRO, but for what
        `clock_error` costs, which is for the plan to show and not to hide."""
        found = self.on_one_clock(effort)
        if found and self._by_hand and not self.problem.system.has_routines:
            return found
        # Where no two parts can stop together, a clock ties at best, and is kept for its timetable.
        margin = 1e-12 if any(len(member.links) > 1 for member in self.members) else _ROUNDING
        for other in (self._on_several_clocks(effort), self._on_no_clock()):
            if other and (not found or self.total(other) > self.total(found) * (1 + margin)):
                found = other
        assert found
        return found

    def on_one_clock(self, effort: float, one_stop: bool = False) -> Arrangement | None:
        system, links = self.problem.system, self.problem.links
        if one_stop or any(links[i].routine or i in system.in_lines for i in self.parts):
            return self._of_routines(effort, one_stop)
        given = self._offsets
        if self._by_hand:
            timetable = {
                i: (min(self.alone[i], LONGEST_TIME), links[i].calibration_time) for i in self.parts
            }
            offsets = {i: given.get(i, 0.0) for i in self.parts}
        else:
            offsets = dict.fromkeys(self.parts, _one_offset(links, given))
            timetable = best_timetable(self.problem, self.members, self.parts, effort, self.alone)
        beats = beats_of(links, timetable, offsets)
        ticks = _given_period(links, beats) if self._by_hand else common_period({*beats.values()})
        clock = self._clock(ticks)
        cycles = {i: Cycle(links[i], *timetable[i], offsets[i], clock) for i in self.parts}
        found = Arrangement(cycles, {}, {})
        for member in self.members:
            on_path, index = [beats[i] for i in member.links], member.path.index
            found.availability[index] = share = clocked_availability(on_path, clock.error)
            found.perfect[index] = clocked_availability(on_path) if clock.error else share
        return found

    def _of_routines(self, effort: float, one_stop: bool) -> Arrangement | None:
        system, links = self.problem.system, self.problem.links
        alone = {i: self.alone[i] for i in self.parts}
        if not (nested := nested_timetable(system, self.members, alone, effort, one_stop)):
            return None
        clock = replace(self._clock(common_period(nested.beats.values())), makes_up_slots=True)
        found, moved = Arrangement({}, {}, {}), to_ticks(_one_offset(links, self._offsets))
        for i, beat in nested.beats.items():
            times = [ticks / TICKS_PER_SECOND for ticks in activations(beat)]
            slot, offset = (
                x / TICKS_PER_SECOND for x in (beat.slot, (beat.offset + moved) % beat.period)
            )
            pattern = tuple(times) if beat.earlier else ()
            found.cycles[i] = Cycle(links[i], max(times), slot, offset, clock, pattern=pattern)
        beats = {i: Beat.of_cycle(cycle) for i, cycle in found.cycles.items()}
        varies = clock.error or any(links[i].calibration_spread for i in self.parts)
        for member, share in zip(self.members, nested.availability, strict=True):
            index, on_path = member.path.index, [beats[i] for i in member.links]
            found.perfect[index] = share
            found.availability[index] = (
                min(clocked_availability(on_path, clock.error), share) if varies else share
            )
            if (varies or not nested.settled) and system.in_lines.intersection(member.links):
                found.approximate.add(index)
        return found

    def _on_no_clock(self) -> Arrangement:
        links, cycles = self.problem.links, {}
        for i in self.parts:
            link = links[i]
            cycles[i] = Cycle(link, self.alone[i], link.calibration_time, link.settings.offset)
        shares = {
            x.path.index: product_availability([cycles[i] for i in x.links]) for x in self.members
        }
        system = self.problem.system
        waiting = {x.path.index for x in self.members if may_wait(system, x.links, self.alone)}
        return Arrangement(cycles, shares, shares, waiting)

    def _on_several_clocks(self, effort: float) -> Arrangement | None:
        """Clocks are joined at independent moments, so their availabilities multiply."""
        system, scales = self.problem.system, list(self._time_scales())
        scale_of = {i: number for number, parts in enumerate(scales) for i in parts}
        pairs = [(i, j) for i in self.parts for j in system.run_before.get(i, ()) if j in scale_of]
        if len(scales) < 2 or self._offsets or any(scale_of[i] != scale_of[j] for i, j in pairs):
            return None
        ones = {member.path.index: 1.0 for member in self.members}
        whole = Arrangement({}, ones, ones.copy())
        for number, parts in enumerate(scales, 1):
            members = [x for member in self.members if (x := self._share(member, parts, scale_of))]
            group = replace(self, members=members, parts=parts, name=f"{self.name}, scale {number}")
            found = group.best(effort) if members else group._on_no_clock()
            whole.cycles |= found.cycles
            whole.approximate |= found.approximate
            for index in found.availability:
                whole.availability[index] *= found.availability[index]
                whole.perfect[index] *= found.perfect[index]
        for line in system.lines.values():
            if len({scale_of[i] for i in line if i in scale_of}) > 1:
                whole.approximate |= {x.path.index for x in self.members if {*x.links} & {*line}}
        return whole

    def _time_scales(self) -> Iterator[list[int]]:
        """The parts, split wherever their periods with no clock are far apart."""
        links = self.problem.links
        ranked = sorted((self.alone[i] + links[i].calibration_time, i) for i in self.parts)
        scale = [ranked[0][1]]
        for (shorter, _), (period, i) in pairwise(ranked):
            if _FAR_APART * shorter < period < math.inf:
                yield sorted(scale)
                scale = []
            scale.append(i)
        yield sorted(scale)

    def _share(
        self, member: Member, parts: Sequence[int], scale_of: Mapping[int, int]
    ) -> Member | None:
        """The member's parts of one time scale. They may lose what they would with no clock, and
        an equal share of what that leaves."""
        if not (own := tuple(i for i in member.links if i in parts)):
            return None
        problem, path = self.problem, member.path
        if path.budget < math.inf:
            spare = path.budget - problem.loss(replace(path, links=member.links), self.alone)
            spare = max(spare, 0.0) / len({scale_of[i] for i in member.links})
            path = replace(path, budget=problem.loss(replace(path, links=own), self.alone) + spare)
        return member_of(problem, replace(path, links=own), own)

    @property
    def _by_hand(self) -> bool:
        return self.problem.system.scenario.schedule.by_hand

    @property
    def _offsets(self) -> dict[int, float]:
        given = {i: self.problem.links[i].settings.offset for i in self.parts}
        return {i: offset for i, offset in given.items() if offset is not None}

    def _clock(self, ticks: int) -> Clock:
        period = 0.0 if self._offsets else ticks / TICKS_PER_SECOND
        return Clock(self.name, period, self.problem.system.scenario.schedule.clock_error)


def member_of(problem: Problem, path: Path, calibrating: tuple[int, ...]) -> Member:
    """A path whose budget its links can never spend is taken to have none."""
    age = common_age([problem.links[i].curve for i in path.links], path.budget)
    path = path if age < math.inf else replace(path, budget=math.inf)
    return Member(
        path, calibrating, min(age, *(problem.links[i].max_activation for i in calibrating))
    )


def _one_offset(links: Sequence[Link], given: dict[int, float]) -> float:
    if len(set(given.values())) > 1:
        early, late = min(given, key=given.__getitem__), max(given, key=given.__getitem__)
        remedy = 'set the periods too, with allocator = "fixed"'
        if any(link.routine for link in links):
            remedy = 'mode = "uspc"'
        raise InputError(
            f"the links of a clock start together, but {links[early].name} has offset "
            f"{given[early]:g} s and {links[late].name} {given[late]:g} s; use one value, or "
            f"{remedy}",
            ("schedule", "mode"),
        )
    return next(iter(given.values()), 0.0)


def _given_period(links: Sequence[Link], beats: dict[int, Beat]) -> int:
    """The ticks of the common period of cycles given by hand, which must have one."""
    ticks, quickest = 1, min(beat.period for beat in beats.values())
    for i, beat in beats.items():
        ticks = math.lcm(ticks, beat.period)
        if ticks > min(_MOST_CYCLES * quickest, 2 * to_ticks(LONGEST_TIME)):
            raise InputError(
                "aligned needs periods (activation plus calibration time) in small whole-number "
                f"ratios, but link {links[i].name}'s {beat.period / TICKS_PER_SECOND:.10g} s does "
                f"not line up with the others within {_MOST_CYCLES:,} cycles; change it, or use "
                'mode = "uspc"',
                ("schedule", "mode"),
            )
    return ticks
