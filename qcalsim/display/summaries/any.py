"""Which summary belongs to which kind of result."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import Any

from qcalsim.analysis.result import Result
from qcalsim.display.blocks import Block
from qcalsim.display.summaries import (
    comparison,
    export,
    fit,
    plan,
    replay,
    run,
    scenario,
    sweep,
    topology,
    tuning,
)
from qcalsim.fitting.result import DriftFit
from qcalsim.planning.plan import Plan
from qcalsim.scenario.scenario import Scenario
from qcalsim.scenario.topology import Topology
from qcalsim.studies.comparison import Comparison
from qcalsim.studies.export import Export
from qcalsim.studies.replay import Replay
from qcalsim.studies.sweeps.table import SweepResult
from qcalsim.studies.trigger_tuning import TriggerTuning
from qcalsim.studies.tuning_result import Tuning

_SUMMARIES: dict[type, Callable[[Any], Iterable[Block]]] = {
    Scenario: scenario.summary,
    Topology: topology.summary,
    Plan: plan.summary,
    Result: run.summary,
    Comparison: comparison.summary,
    Replay: replay.summary,
    SweepResult: sweep.summary,
    Tuning: tuning.summary,
    TriggerTuning: tuning.trigger_summary,
    Export: export.summary,
    DriftFit: fit.summary,
}


def summary(subject: object) -> Iterable[Block]:
    return next(_SUMMARIES[kind] for kind in type(subject).__mro__ if kind in _SUMMARIES)(subject)
