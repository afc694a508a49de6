"""What leaves qcalsim must be the run that it stands for."""

import tempfile
from dataclasses import replace
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
import pytest

import qcalsim
from qcalsim.studies.export_windows import has_random_timing
from tests.fuzz import ways

MIDNIGHT = "2026-03-02 00:00:00"


def replayed(scenario, log):
    """One replication of the scenario's links and demands, driven by a log."""
    with tempfile.TemporaryDirectory() as folder:
        log.to_csv(path := Path(folder, "operations.csv"), index=False)
        calibration = {"target": scenario.get("calibration", {}).get("target")}
        schedule = scenario.get("schedule", {}) | {"mode": "recorded"}
        keys = {"schedule": schedule, "calibration": calibration, "policy": None}
        return ways.planned(scenario | keys | {"recorded": {"path": str(path)}})


def assert_log_replays_as_the_run(scenario, plan, run):
    """Returns whether there was anything to compare: a log does not say which routes were taken,
    nor when a request had its pairs."""
    system = plan.system
    if not plan.runnable or system.route_choices > 1:
        return False
    if any(demand.pairs for demand in system.scenario.demands):
        return False
    again = replayed(scenario, qcalsim.operations_log(plan, allow_plugins=True))
    assert not [warning for warning in again.warnings if "operations.csv" in warning]
    second = ways.fast(again)
    for one, other in zip(run.links, second.links, strict=True):
        assert (one.time_active, one.time_calibrating, one.time_waiting, one.time_failed) == (
            other.time_active,
            other.time_calibrating,
            other.time_waiting,
            other.time_failed,
        )
    # A promise changes which hours a fibre is planned by, and so which requests are turned away.
    if system.plans_for_promises and system.has_requests:
        return True
    paths = list(zip(run.ledger.paths, second.ledger.paths, strict=True))
    assert all(one.up_ticks == other.up_ticks for one, other in paths)
    on_curves = not system.has_random_drift and not system.scenario.protocol.stores
    if on_curves and ways.must_match_exactly(plan):
        for one, other in paths:
            assert one.pairs == other.pairs
            assert one.fidelity_sum == pytest.approx(other.fidelity_sum, rel=1e-4)
    return True


def assert_windows_are_the_run(scenario):
    """Returns whether the scenario has a timetable, with nothing in it left to chance."""
    plan = ways.planned({"start_date": MIDNIGHT, **scenario})
    system, duration = plan.system, plan.system.scenario.duration
    if not (plan.runnable and system.policy_model.keeps_cycles) or duration < 0.01:
        return False
    if has_random_timing(plan) or any(demand.pairs for demand in system.scenario.demands):
        return False
    start = datetime.fromisoformat(system.scenario.start_date)
    until = start + timedelta(seconds=duration)
    exported = qcalsim.export(plan, since=start, until=until, allow_plugins=True).document
    record = system.scenario.record.model_copy(update={"timeline": True})
    system = replace(system, scenario=system.scenario.model_copy(update={"record": record}))
    run = ways.fast(replace(plan, system=system))
    if run.timeline.end < duration:
        return False

    def seconds(date):
        moment = datetime.fromisoformat(date).replace(tzinfo=None) if date else until
        return min((moment - start).total_seconds(), duration)

    spells = run.timeline.links
    for number, cycle in enumerate(plan.cycles):
        for state, listed in (("calibrating", exported.windows), ("failed", exported.outages)):
            if state == "failed" and cycle.link.routine:
                continue  # an outage of its link is listed only once
            named = (
                x for x in listed if (*x.ends, x.routine) == (*cycle.link.ends, cycle.link.routine)
            )
            own = [(seconds(x.start), seconds(x.end)) for x in named]
            ran = spells[(spells["link"] == number) & (spells["state"] == state)]
            assert_same_spans(own, ran[["start", "end"]].to_numpy())
    for path, counted in zip(exported.paths, run.ledger.paths, strict=True):
        assert (path.availability or 0) * counted.requested_ticks == pytest.approx(counted.up_ticks)
    return True


def assert_same_spans(dated, exact):
    """By the time that they have covered at every edge. Dates are cut to the millisecond."""
    dated = np.reshape(dated, (-1, 2))
    edges = np.append(dated, exact)[:: len(dated) // 50 + 1, None]
    one, other = ((edges.clip(x[:, 0], x[:, 1]) - x[:, 0]).sum(axis=1) for x in (dated, exact))
    assert np.allclose(one, other, rtol=0, atol=1.001e-3 * max(len(dated), 1))
