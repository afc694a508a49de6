"""What must hold of any run, whatever its features."""

import json
import math

import numpy as np

import qcalsim
from qcalsim.protocols.general_model import GeneralModel

DETAIL = {"timeline": True, "pairs": True}
ROUNDING = 1e-9


def check_run(scenario):
    """Simulates with everything recorded, checks every invariant, and gives the result."""
    result = qcalsim.simulate(scenario | {"record": DETAIL}, allow_plugins=True)
    json.dumps([result.to_dict(), result.plan.to_dict()], allow_nan=False)
    check_plan(result.plan)
    check_accounts(result)
    check_links_were_up(result)
    check_fidelity(result)
    check_predictions(result)
    return result


def check_plan(plan):
    for path in plan.path_plans:
        assert 0 <= (path.availability or 0) <= 1 + ROUNDING
        assert 0 <= (path.throughput or 0) <= path.rate * (1 + ROUNDING)
        assert (path.status == "ok") == (path.reason is None)
    for_good = not any("only because the run ends" in note for note in plan.notes)
    if plan.feasible and for_good and None not in (plan.upper_bound, plan.throughput):
        assert plan.throughput <= plan.upper_bound * (1 + 1e-6)


def check_accounts(result):
    duration, pairs = result.scenario.duration, result.pairs
    for row in (*result.link_rows, *result.routine_rows):
        spent = [row[f"time_{state}"] for state in ("active", "calibrating", "waiting", "failed")]
        assert min(spent) >= 0
        assert math.isclose(sum(spent), duration, rel_tol=ROUNDING, abs_tol=ROUNDING)
    assert len(pairs) == result.total["pairs"] == result.fidelity_histogram["count"].sum()
    assert ((pairs["time"] >= 0) & (pairs["time"] < duration)).all()
    assert 0 <= result.total["all_down"] <= 1
    for i, (path, row) in enumerate(zip(result.plan.path_plans, result.path_rows, strict=True)):
        fidelity = pairs["fidelity"].to_numpy()[pairs["path"] == i]
        below = (fidelity < (path.demand.min_fidelity or 0) - 1e-12).sum()
        assert (row["pairs"], row["below_threshold"]) == (len(fidelity), below)
        assert 0 <= row["availability"] <= 1
        spoilt = sum(x["share"] for x in row["time_lost"] if x["cause"] == "below-threshold")
        down = sum(x["share"] for x in row["time_lost"]) - spoilt
        assert math.isclose(down, 1 - row["availability"], abs_tol=ROUNDING)
        assert math.isclose(
            spoilt, row["availability"] * (row["share_below"] or 0), abs_tol=ROUNDING
        )
        assert 0 <= row["product_of_duty_cycles"] <= 1
        assert not row["pairs"] or row["status"] not in ("infeasible", "unreachable")


def check_links_were_up(result):
    """With memory a delivery needs one link up, the last to succeed; otherwise it needs all."""
    timeline, plan, scenario = result.timeline, result.plan, result.scenario
    if isinstance(plan.system.protocol_model, GeneralModel):
        return  # news of a swap, or a spare pair, can complete a delivery with every link down
    links, pairs = timeline.links, result.pairs
    link, state, start, end = (links[key].to_numpy() for key in ("link", "state", "start", "end"))
    first = (pairs["replication"] == 0) & (pairs["time"] < timeline.end)
    routes = {}
    for path, _, _, route in timeline.paths.to_numpy():
        routes.setdefault(path, set()).add(route)

    def active(number, times):
        own = link == number
        up = state[own][start[own].searchsorted(times, "right") - 1] == "active"
        assert start[own][0] == 0 and (start[own][1:] == end[own][:-1]).all()
        for event in scenario.events:
            if event.kind == "outage" and event.reaches(plan.cycles[number].link):
                repair = event.time + (event.duration or math.inf)
                assert not (up & (times > event.time) & (times < repair - ROUNDING)).any()
        return up

    place = {(cycle.link.ends, cycle.copy_for): i for i, cycle in enumerate(plan.cycles)}
    enough = np.any if scenario.protocol.stores else np.all
    for i, path in enumerate(plan.path_plans):
        times = pairs["time"].to_numpy()[first & (pairs["path"] == i)]
        explained = np.zeros(len(times), bool)
        taken = routes.get(i, set()) | {path.route if path.served else ()}
        if scenario.protocol.stores and (scenario.events or scenario.schedule.routes > 1):
            explained = np.any([active(n, times) for n in range(len(plan.cycles))], axis=0)
        for route in filter(None, taken):
            parts = [plan.system.links[k] for k in plan.system.along(route)]
            up = {
                x: active(place.get((x.ends, i), place.get((x.ends, None))), times) for x in parts
            }
            hops = [
                [up[x] for x in parts if hop.ends in x.stops] for hop in parts[: len(route) - 1]
            ]
            explained |= enough([np.all(own, axis=0) for own in hops], axis=0)
        assert explained.all()


def keeps_its_promise(plan):
    """Whether the plan guarantees every threshold: it is feasible, and nothing surprises it."""
    scenario, protocol = plan.system.scenario, plan.system.scenario.protocol
    drifts = [event for event in plan.system.events if event.kind == "drift"]
    changing = drifts or any(demand.is_request for demand in scenario.demands)
    rerouted = any(getattr(event, "reroute", False) for event in scenario.events)
    keys = scenario.triggered if plan.mode == "triggered" else None
    blind = plan.mode == "none" or plan.allocator in ("ref", "fixed")
    blind |= bool(keys and (keys.trigger or keys.interval))
    blind |= any(link.trigger or link.settings.probe_interval for link in plan.system.links)
    blind |= any(x.fixed_activation and x.curve.rate != 0 for x in plan.system.links)
    for_ever = protocol.stores and protocol.cutoff_slots is None
    return plan.feasible and not (
        plan.mode == "recorded"
        or (blind and (changing or rerouted))
        or plan.system.has_random_drift
        or scenario.schedule.mode == "adaptive"
        or scenario.policy
        or plan.system.allocator
        or any(demand.max_below_threshold for demand in scenario.demands)
        or (keys and keys.probe_noise)
        or scenario.calibration.timeout
        or any(link.settings.actual_drift for link in plan.system.links)
        or any(event.kind == "fidelity-drop" for event in scenario.events)
        or any(not event.replan for event in drifts)
        or (for_ever and (protocol.coherence_time or changing or rerouted))
    )


def check_fidelity(result):
    fidelity = result.pairs["fidelity"]
    assert ((fidelity >= -ROUNDING) & (fidelity <= 1 + ROUNDING)).all()
    if keeps_its_promise(result.plan):
        assert result.total["below_threshold"] == 0


def check_predictions(result):
    """A 95% interval misses now and then, so only a miss by three times its width is a fault."""
    tolerance = result.scenario.tolerance
    for path, row in zip(result.plan.path_plans, result.path_rows, strict=True):
        if row["predicted"] is None or row["ci_low"] is None:
            continue
        if row["exact"] is not None and row["overlap_ci_low"] is not None:
            width = row["overlap_ci_high"] - row["overlap_ci_low"]
            middle = (row["overlap_ci_high"] + row["overlap_ci_low"]) / 2
            assert abs(middle - row["exact"]) <= 2 * width + tolerance * row["exact"]
        misled = _starts_as_given(path) or any(link.settings.actual_drift for link in path.links)
        if not row["approximate"] and row["verdict"] == "disagrees" and not misled:
            width = row["ci_high"] - row["ci_low"]
            assert (
                abs(row["measured"] - row["predicted"]) <= 2 * width + tolerance * row["predicted"]
            )


def _starts_as_given(path):
    """The prediction is a mean over phases, which a short run from given offsets does not take."""
    return any(cycle.repeats and cycle.starts_as_given for cycle in path.cycles)
