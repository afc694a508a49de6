"""From `[[routines]]` to the calibrated parts that they give links and nodes."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from graphlib import CycleError, TopologicalSorter
from typing import Any

from qcalsim.errors import InputError, Key, shown, some, suggest
from qcalsim.loading.names import Names
from qcalsim.loading.own_code import OwnCode
from qcalsim.notes import unused
from qcalsim.physics.link import Ends, Link, LinkSettings, RoutineEnds, label, ordered
from qcalsim.policies.model import PolicyModel
from qcalsim.scenario.routines import PLACE_KEYS, Routine
from qcalsim.scenario.scenario import Scenario

_TRIGGERS = ("trigger", "trigger_qber")
_OF_PROBES = (*_TRIGGERS, "probe_interval")


def named_routines(
    written: Sequence[Routine], names: Names, links: Collection[Ends]
) -> tuple[Routine, ...]:
    """The entries with their places found, and with each name spelled as it first was."""
    spellings: dict[str, str] = {}
    for entry in written:
        spellings.setdefault(entry.name.casefold(), entry.name)
    entries = []
    for i, entry in enumerate(written):
        key: Key = ("routines", i)
        if len(places := [name for name in PLACE_KEYS if name in entry.given()]) > 1:
            raise InputError(f"give {' or '.join(places)}, not both", (*key, places[1]))
        found: dict[str, Any] = {"name": spellings[entry.name.casefold()]}
        if entry.link:
            found["link"] = names.require_link(entry.link, links, (*key, "link"))
        if entry.node:
            found["node"] = names.require(entry.node, (*key, "node"))
            if not any(found["node"] in ends for ends in links):
                raise InputError(f"node {found['node']!r} has no link to stop", (*key, "node"))
        if entry.after:
            known = spellings.values()
            found["after"] = tuple(find_routine(x, known, (*key, "after")) for x in entry.after)
        entries.append(entry.model_copy(update=found))
    _refuse_clashes(entries)
    _refuse_circle(entries)
    return tuple(entries)


def find_routine(name: str, known: Collection[str], key: Key) -> str:
    """A routine's own spelling, from its name in any letter case."""
    for each in known:
        if each.casefold() == name.strip().casefold():
            return each
    others = f"; the routines are {some(known)}" if known else "; there are no [[routines]]"
    raise InputError(f"unknown routine {shown(name)}{suggest(name, known) or others}", key)


def _refuse_clashes(entries: Sequence[Routine]) -> None:
    first: dict[str, int] = {}
    places: dict[tuple[str, object], int] = {}
    for i, entry in enumerate(entries):
        if entry.is_of_nodes != entries[first.setdefault(entry.name, i)].is_of_nodes:
            kinds = ("links", "nodes") if entry.is_of_nodes else ("nodes", "links")
            raise InputError(
                f"{entry.name!r} is a routine of {kinds[0]} in routines[{first[entry.name]}], so "
                f"it cannot be one of {kinds[1]} here; give one of them another name",
                ("routines", i, "name"),
            )
        if (earlier := places.setdefault((entry.name, entry.link or entry.node), i)) != i:
            cause = f"routines[{earlier}] already describes {entry.name!r} for the same place"
            raise InputError(cause, ("routines", i, "name"))


def _refuse_circle(entries: Sequence[Routine]) -> None:
    order: TopologicalSorter[str] = TopologicalSorter()
    for entry in entries:
        order.add(entry.name, *entry.after or ())
    try:
        order.prepare()
    except CycleError as error:
        circle = error.args[1][::-1]
        i = next(
            i for i, x in enumerate(entries) if x.name == circle[0] and circle[1] in (x.after or ())
        )
        cause = f"goes round in a circle, so none could run first: {' after '.join(circle)}"
        raise InputError(cause, ("routines", i, "after")) from None


def with_routines(
    scenario: Scenario,
    links: Sequence[Link],
    policy: PolicyModel,
    own: OwnCode,
    warnings: list[str],
) -> tuple[Link, ...]:
    """The links, and then a part for each routine in each of its places. Routines are in the order
    of the scenario, which settles ties in a link's line. Their entries must be named already."""
    entries = scenario.routines or ()
    at_node: defaultdict[str, list[Ends]] = defaultdict(list)
    for link in links:
        for end in link.ends:
            at_node[end].append(link.ends)
    numbers: dict[RoutineEnds, list[int]] = {}
    for i, entry in enumerate(entries):
        for one, other in _places(entry, at_node, links):
            numbers.setdefault(RoutineEnds(one, other, entry.name), []).append(i)

    parts = []
    for ends, used in numbers.items():
        used.sort(key=lambda i: entries[i].has_place)  # so that the entry for this place wins
        stops = at_node[ends[0]] if ends[0] == ends[1] else [(ends[0], ends[1])]
        parts.append(_part(scenario, ends, tuple(stops), used, policy, own))
    warnings += dict.fromkeys(_without_effect(parts))
    stopped = {ends for part in parts for ends in part.stops}
    links = [_left_to_its_routines(link) if link.ends in stopped else link for link in links]
    _refuse_no_time(parts)
    return (*links, *parts)


def _places(entry: Routine, at_node: Mapping[str, object], links: Sequence[Link]) -> list[Ends]:
    """A node's place is its name twice."""
    if entry.link:
        return [ordered(*entry.link)]
    if entry.node:
        return [(entry.node, entry.node)]
    if entry.is_of_nodes:
        return [(node, node) for node in at_node]
    return [link.ends for link in links]


def _part(
    scenario: Scenario,
    ends: RoutineEnds,
    stops: tuple[Ends, ...],
    numbers: Sequence[int],
    policy: PolicyModel,
    own: OwnCode,
) -> Link:
    """``numbers`` are those of the entries that describe it, of which the later wins."""
    entries, keys = scenario.routines or (), dict[str, Any]()
    for i in numbers:
        given = entries[i].given()
        if any(key in given for key in _TRIGGERS):  # in either form, it replaces both
            keys = {key: value for key, value in keys.items() if key not in _TRIGGERS}
        keys |= given
    settings = LinkSettings.model_construct(
        **{key: value for key, value in keys.items() if key in LinkSettings.model_fields}
    )
    try:
        if settings.calibration_time is None:
            raise InputError(f"is required for {label(ends)}", ("calibration_time",))
        named = replace(own, drift=None)  # drift= is for links
        drift = named.drift_for(settings.drift, "drift", scenario)
        actual_drift = named.drift_for(settings.actual_drift, "actual_drift", scenario)
        part = Link.build(ends, settings, drift, actual_drift)
        period = None if policy.why_no_calibration else settings.activation_time
        if period and period > part.max_activation:
            cause = f"{label(ends)} falls below its min_fidelity after {part.max_activation:.4g} s"
            raise InputError(f"is too long: {cause}", ("activation_time",))
    except InputError as error:
        if error.file:
            raise
        blamed = [i for i in numbers if error.key[0] in entries[i].given()] or numbers[:1]
        raise InputError(error.cause, ("routines", blamed[-1], *error.key)) from None
    part = replace(part, stops=stops, after=keys.get("after", ()))
    return part.with_fixed_activation(period) if period else part


def _left_to_its_routines(link: Link) -> Link:
    """A link that has routines, and no calibration of its own, gives a policy nothing to do."""
    if link.settings.calibration_time is None:
        return link.with_fixed_activation(math.inf)
    return link


def _without_effect(parts: Sequence[Link]) -> Iterator[str]:
    by_name: defaultdict[str | None, list[Link]] = defaultdict(list)
    for part in parts:
        by_name[part.routine].append(part)
    stopped = {name: {e for x in own for e in x.stops} for name, own in by_name.items()}
    wanted = {name for part in parts for name in part.after}
    for name, own in by_name.items():
        for earlier in dict.fromkeys(x for part in own for x in part.after):
            if not stopped[name] & stopped[earlier]:
                yield unused(f"routines.{name}.after", f"{earlier} shares no link with it")
        keys = [part.settings for part in own]
        if name not in wanted and not any(
            x.drift or x.actual_drift or x.activation_time for x in keys
        ):
            reason = "it has no drift and no activation_time, so it never falls due"
            yield unused(f"routines.{name}", reason)
        for key in _OF_PROBES:
            if any(x.activation_time and getattr(x, key) for x in keys):
                yield unused(f"routines.{name}.{key}", "its activation_time fixes when it runs")


def _refuse_no_time(parts: Sequence[Link]) -> None:
    """Routines on one link take turns, so the shares of time that they ask for add up."""
    fixed: defaultdict[Ends, list[Link]] = defaultdict(list)
    for part in parts:
        for ends in part.stops if part.fixed_activation else ():
            fixed[ends].append(part)
    for ends, own in fixed.items():
        busy = math.fsum(x.calibration_time / (x.calibration_time + x.max_activation) for x in own)
        if len(own) > 1 and busy >= 1 - 1e-12:
            raise InputError(
                f"the fixed periods of {some(str(x.routine) for x in own)} ask for {busy:.0%} of "
                f"the time of link {label(ends)}, which leaves none for pairs; lengthen an "
                "activation_time",
                ("routines",),
            )
