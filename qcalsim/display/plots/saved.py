"""The pictures that a command saves beside each kind of result."""

from __future__ import annotations

from typing import Any

from qcalsim.analysis.result import Result
from qcalsim.display.plots.comparison import plot_comparison
from qcalsim.display.plots.day import plot_day
from qcalsim.display.plots.files import plot_files
from qcalsim.display.plots.fit import plot_fit
from qcalsim.display.plots.memory import plot_distributions
from qcalsim.display.plots.requests import plot_requests
from qcalsim.display.plots.run import plot_measures, plot_timeline, plot_validation
from qcalsim.display.plots.tuning import plot_tuning
from qcalsim.fitting.result import DriftFit
from qcalsim.studies.comparison import Comparison
from qcalsim.studies.replay import Replay
from qcalsim.studies.tuning_result import Tuning

_LEAST_FOR_A_DAY = 3600  # seconds


def pictures(outcome: object) -> dict[str, bytes]:
    """By file name."""
    return plot_files(_plots(outcome))


def _plots(outcome: object) -> dict[str, Any]:
    if isinstance(outcome, Result):
        return _run_plots(outcome)
    if isinstance(outcome, Replay):
        run = outcome.what_if or outcome.outcome
        return _run_plots(run) if isinstance(run, Result) and run.timeline else {}
    if isinstance(outcome, Comparison):
        return {"comparison": plot_comparison(outcome)[0]}
    if isinstance(outcome, DriftFit):
        return {"fit": plot_fit(outcome)}
    return {"tuning": plot_tuning(outcome)} if isinstance(outcome, Tuning) else {}


def _run_plots(result: Result) -> dict[str, Any]:
    plots = {"validation": plot_validation(result), "measures": plot_measures(result)}
    if result.timeline and any(path.served for path in result.plan.path_plans):
        plots["timeline"] = plot_timeline(result)
        if result.plan.system.has_random_drift and result.timeline.end >= _LEAST_FOR_A_DAY:
            plots["day"] = plot_day(result)
    if not result.plan.system.protocol.is_coincident:
        plots["distributions"] = plot_distributions(result)
    if (requests := result.requests) is not None and len(requests):
        plots["requests"] = plot_requests(result)
    return plots
