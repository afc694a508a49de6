"""An operations log that lists outages by their start and stop, as tickets do. They may overlap."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import accumulate, groupby
from typing import NamedTuple

from qcalsim.physics.link import Ends
from qcalsim.scenario.operations import LogEntry


class Logged(NamedTuple):
    """A row of the log. Its times may be before time 0, unlike the entry's own."""

    time: float
    entry: LogEntry
    stop: float = math.nan


def changes_of_state(tickets: Sequence[Logged]) -> list[Logged]:
    """A row for each moment at which a link's state changes, and for each reading. A link is down
    while any of its tickets is open. One with no stop is open until a row says that it is up."""
    of_part: defaultdict[Ends, list[Logged]] = defaultdict(list)
    for ticket in tickets:
        of_part[ticket.entry.ends].append(ticket)
    rows = [row for own in of_part.values() for row in _of_one_part(own)]
    rows += [
        Logged(time, entry.model_copy(update={"state": None, "cause": None}))
        for time, entry, _ in tickets
        if entry.fidelity is not None or entry.age is not None
    ]
    return sorted(rows, key=lambda row: row.time)


def _of_one_part(tickets: Sequence[Logged]) -> Iterator[Logged]:
    moments = [(ticket.time, i) for i, ticket in enumerate(tickets)]
    moments += [(x.stop, i) for i, x in enumerate(tickets) if not math.isnan(x.stop)]
    open_now: dict[int, Logged] = {}
    last = None
    for time, group in groupby(sorted(moments), key=lambda moment: moment[0]):
        touched = {i: tickets[i] for _, i in group}
        if any(x.entry.state == "up" and x.time == time for x in touched.values()):
            open_now = {i: x for i, x in open_now.items() if not math.isnan(x.stop)}
        open_now |= {i: x for i, x in touched.items() if x.entry.state not in (None, "up")}
        open_now = {i: x for i, x in open_now.items() if x.stop != time}
        worst = max((x.entry for x in open_now.values()), key=_severity, default=None)
        now = (
            {"state": worst.state, "cause": worst.cause}
            if worst
            else {"state": "up", "cause": None}
        )
        if now != last:
            update = {**now, "time": max(time, 0.0), "fidelity": None, "age": None}
            yield Logged(time, tickets[0].entry.model_copy(update=update))
        last = now


def _severity(entry: LogEntry) -> tuple[bool, bool]:
    return entry.begins_outage, entry.state == "calibrating"


def looks_like_tickets(rows: Sequence[Logged]) -> Ends | None:
    """A link whose rows of down and up pair off like brackets, some inside others. A log of states
    ends an outage at its first up, which is then probably not what was meant."""
    steps: defaultdict[Ends, list[int]] = defaultdict(list)
    for _, entry, _ in sorted(rows, key=lambda row: row.time):
        if entry.begins_outage or (entry.state == "up" and steps[entry.ends]):
            steps[entry.ends].append(1 if entry.begins_outage else -1)
    for ends, own in steps.items():
        depths = list(accumulate(own, initial=0))
        if min(depths) == depths[-1] == 0 and max(depths) > 1:
            return ends
    return None
