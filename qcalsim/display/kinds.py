"""How each kind of result is shown: its summary, and the pictures that are saved beside it."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

from qcalsim.analysis.result import Result
from qcalsim.display.blocks import Block
from qcalsim.display.plots.advice import plot_advice
from qcalsim.display.plots.comparison import plot_comparison
from qcalsim.display.plots.day import plot_day
from qcalsim.display.plots.files import plot_files
from qcalsim.display.plots.fit import plot_fit
from qcalsim.display.plots.memory import plot_distributions
from qcalsim.display.plots.requests import plot_requests
from qcalsim.display.plots.run import plot_measures, plot_timeline, plot_validation
from qcalsim.display.plots.tuning import plot_tuning
from qcalsim.display.summaries import (
    advice,
    answer,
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
from qcalsim.studies.advice import Advice
from qcalsim.studies.comparison import Comparison
from qcalsim.studies.export import Export
from qcalsim.studies.replay import Replay
from qcalsim.studies.sweeps.table import SweepResult
from qcalsim.studies.tuning_result import Tuning

_LEAST_FOR_A_DAY = 3600  # seconds


def _run_plots(result: Result) -> dict[str, Any]:
    plots = {"validation": plot_validation(result), "measures": plot_measures(result)}
    if result.timeline and any(path.served for path in result.plan.path_plans):
        plots["timeline"] = plot_timeline(result)
        if result.plan.system.has_random_drift and result.timeline.end >= _LEAST_FOR_A_DAY:
            plots["day"] = plot_day(result)
    if not result.plan.system.protocol_model.is_coincident:
        plots["distributions"] = plot_distributions(result)
    if (requests := result.requests) is not None and len(requests):
        plots["requests"] = plot_requests(result)
    return plots


def _replay_plots(replayed: Replay) -> dict[str, Any]:
    result = replayed.what_if or replayed.outcome
    return _run_plots(result) if isinstance(result, Result) and result.timeline else {}


class _View(NamedTuple):
    summary: Callable[[Any], Iterable[Block]]
    plots: Callable[[Any], dict[str, Any]] = lambda _: {}
    details: Callable[[Any], Iterable[Block]] = lambda _: ()


_VIEWS = {
    Scenario: _View(scenario.summary),
    Topology: _View(topology.summary),
    Plan: _View(plan.summary),
    Result: _View(answer.summary, _run_plots, run.details),
    Comparison: _View(comparison.summary, lambda x: {"comparison": plot_comparison(x)[0]}),
    Replay: _View(replay.summary, _replay_plots),
    SweepResult: _View(sweep.summary),
    Tuning: _View(tuning.summary, lambda x: {"tuning": plot_tuning(x)}),
    Advice: _View(advice.summary, lambda x: {"advice": plot_advice(x)}),
    Export: _View(export.summary),
    DriftFit: _View(fit.summary, lambda x: {"fit": plot_fit(x)}),
}


def _view(subject: object) -> _View:
    return next((_VIEWS[kind] for kind in type(subject).__mro__ if kind in _VIEWS), _View(list))


def summary(subject: object) -> Iterable[Block]:
    return _view(subject).summary(subject)


def details(subject: object) -> Iterable[Block]:
    """What the summary leaves out, for whoever asks."""
    return _view(subject).details(subject)


def pictures(subject: object) -> dict[str, bytes]:
    """By file name."""
    return plot_files(_view(subject).plots(subject))
