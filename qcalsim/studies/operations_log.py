"""The operations log of a simulated replication, in the form that `[recorded]` reads."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from qcalsim.basics.plain_data import frame
from qcalsim.basics.ticks import LONGEST_TIME, TICKS_PER_SECOND, to_ticks
from qcalsim.io.folders import csv_text
from qcalsim.loading.error_places import locating_errors
from qcalsim.loading.own_code import OwnCode
from qcalsim.loading.scenarios import Source
from qcalsim.planning.plan import Plan
from qcalsim.planning.replanning import bound_refusal
from qcalsim.policies.base import CalibrationPolicy
from qcalsim.policies.polled import Policy
from qcalsim.simulation.history import ACTIVE, ACTIVITIES
from qcalsim.simulation.operations import OperationsRun
from qcalsim.studies.run import runnable_plan

if TYPE_CHECKING:
    import pandas as pd

_WORDS = {
    "active": ("up", None),
    "calibrating": ("calibrating", None),
    "waiting": ("down", "waiting"),
    "failed": ("down", "outage"),
    "probing": ("down", "probing"),
}
_STATES, _CAUSES = np.array([_WORDS[activity] for activity in ACTIVITIES], object).T


def operations_log(
    scenario: Source | Plan,
    replication: int = 0,
    *,
    policy: CalibrationPolicy | Policy | None = None,
    allow_plugins: bool = False,
) -> pd.DataFrame:
    """What every link did in one whole replication, with a row for each change.

    From ``time``, in seconds, the link between ``source`` and ``destination`` is in the ``state``
    up, calibrating or down. The ``cause`` of being down is an outage, probing or waiting. A row
    that is up gives the link's true ``fidelity``, and its ``age`` in seconds on its drift curve.
    With `[[routines]]`, a row that names a ``routine`` is about that alone, and a link delivers
    only while it and all its routines are up. A node's routine has the node as both ends.
    Saved as CSV, it is a log that `mode = "recorded"` replays.
    """
    import pandas as pd

    plan = runnable_plan(scenario, None, OwnCode(policy=policy, allow_plugins=allow_plugins))
    return pd.concat(_tables(plan, replication), ignore_index=True)


def operations_csv(plan: Plan) -> Iterator[str]:
    """The first replication's log as CSV, piece by piece, so that it may be of any length."""
    for number, table in enumerate(_tables(plan, 0)):
        text = csv_text(table)
        yield text.partition("\n")[2] if number else text


def _tables(plan: Plan, replication: int) -> Iterator[pd.DataFrame]:
    scenario = plan.system.scenario
    sources, destinations = np.array([cycle.link.ends for cycle in plan.cycles], object).T
    routines = np.array([cycle.link.routine for cycle in plan.cycles], object)
    with locating_errors(scenario._origin):
        if not plan.runnable:
            raise bound_refusal()
        for rows in OperationsRun(plan, replication).operations(to_ticks(scenario.duration)):
            if not len(rows.tick):
                continue
            up = rows.activity == ACTIVE
            table = {
                "time": rows.tick / TICKS_PER_SECOND,
                "source": sources[rows.link],
                "destination": destinations[rows.link],
                "state": _STATES[rows.activity],
                "fidelity": np.where(up, rows.fidelity.clip(0, 1), np.nan),
                "age": np.where(up, (rows.age / TICKS_PER_SECOND).clip(0, LONGEST_TIME), np.nan),
                "cause": _CAUSES[rows.activity],
            }
            if plan.system.has_routines:
                table["routine"] = routines[rows.link]
            yield frame(table).astype(dict.fromkeys(table.keys() & {"cause", "routine"}, "string"))
