"""All that is asked of one random scenario."""

import random

import qcalsim
from tests.fuzz import round_trips, ways
from tests.fuzz.scenarios import EXTRAS, random_scenario
from tests.invariants import check_run

REFUSED = "refused"


def check_seed(seed, folder, extras=EXTRAS):
    """Raises if it finds a fault. Returns ``REFUSED``, or what ``assert_same`` gave for the fast
    and the plain run."""
    scenario, draw = random_scenario(seed, folder, extras), random.Random(seed)
    try:
        check_run(scenario)
    except qcalsim.InputError:
        return REFUSED
    plan = ways.planned(scenario)
    usual = ways.fast(plan)
    apart = ways.assert_same(usual, ways.plain(plan), plan)
    ways.assert_same(usual, ways.paused(plan, draw), plan, same_draws=True)
    ways.assert_same(usual, ways.in_small_batches(plan), plan)
    ways.assert_same(usual, ways.fast(ways.with_links_reordered(scenario, draw)), plan, True)
    if plan.runnable and not plan.system.policy.reviews:  # an event would call for a review
        ways.assert_same(usual, ways.fast(ways.with_an_idle_event(scenario, draw)), plan)
    check_no_collapse(scenario, plan, usual)
    round_trips.assert_log_replays_as_the_run(scenario, plan, usual)
    round_trips.assert_windows_are_the_run(scenario)
    ways.assert_stepping_is_a_run(scenario, draw)
    return apart


def check_no_collapse(scenario, plan, usual):
    """Left to its own settings, a policy that probes keeps paths up if fixed periods do."""
    resolved = plan.system.scenario
    told = scenario.get("triggered") or resolved.policy or resolved.schedule.allocator == "fixed"
    told = told or any(link.trigger or link.settings.probe_interval for link in plan.system.links)
    # Fixed periods stay up through a loss that they do not know of, and deliver bad pairs.
    surprised = plan.system.has_random_drift or any(e.kind != "outage" for e in resolved.events)
    surprised = surprised or any(link.settings.actual_drift for link in plan.system.links)
    if plan.mode not in ("triggered", "adaptive") or told or surprised or resolved.duration < 10:
        return
    periodic = ways.fast(
        ways.planned(scenario | {"schedule": scenario["schedule"] | {"mode": "uspc"}})
    )
    up, of_periods = (sum(path.up_ticks for path in x.ledger.paths) for x in (usual, periodic))
    wanted = sum(path.requested_ticks for path in periodic.ledger.paths)
    if of_periods > wanted / 2 and wanted >= 8e9 and not any(d.pairs for d in resolved.demands):
        assert up > of_periods / 5, "the policy collapses"
