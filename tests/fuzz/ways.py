"""Ways to run one replication that must all give the same result."""

import math
from contextlib import ExitStack
from dataclasses import replace
from unittest.mock import patch

import numpy as np

import qcalsim
from qcalsim.gym import AgentPolicy, CalibrationEnv
from qcalsim.planning.replanning import Replanner
from qcalsim.protocols.general_model import GeneralModel
from qcalsim.simulation import scheduler, simulation
from qcalsim.simulation.link import LinkProcess

SIGMAS = 6  # of a count's noise; no run in a million is this far out by chance


def planned(scenario):
    return qcalsim.allocate(scenario, allow_plugins=True)


def fast(plan):
    """With every fast path."""
    return qcalsim.Simulation(_with_engine(plan, "window")).finish()


def plain(plan):
    """With none: an event for every attempt and probe, the general process for every link, and
    each new plan made from nothing."""
    make_replanner = Replanner.__init__

    def thorough(planner, system):
        make_replanner(planner, system)
        planner._quick = False

    with ExitStack() as stack:
        stack.enter_context(patch.object(Replanner, "__init__", thorough))
        stack.enter_context(patch.object(scheduler, "only_cycle", lambda system, links: False))
        stack.enter_context(patch.object(LinkProcess, "_run_ahead", lambda _, end, horizon: end))
        engine = "window" if plan.system.scenario.protocol.plugin else "attempt"
        return qcalsim.Simulation(_with_engine(plan, engine)).finish()


def paused(plan, random):
    """Stopped and looked at, also at the very times of events."""
    run, duration = qcalsim.Simulation(_with_engine(plan, "window")), plan.system.scenario.duration
    for time in sorted([random.randrange(20) / 20 * duration, random.random() * duration]):
        run.run_until(time)
        assert len(run.links) == len(plan.cycles) and len(run.paths) == len(plan.path_plans)
    return run.finish()


def in_small_batches(plan):
    with patch.multiple(simulation, _BATCH_AT_LEAST=25, _BATCH_PER_LINK=1):
        return fast(plan)


def with_an_idle_event(scenario, random):
    """The planned scenario with an event that takes no fidelity."""
    event = {"kind": "fidelity-drop", "drop": 0, "time": random.randrange(20) / 2}
    if "routines" in scenario:  # a link may have no calibration of its own, to mend a drop
        event["routine"] = scenario["routines"][0]["name"]
    return planned(scenario | {"events": [*scenario["events"], event]})


def with_links_reordered(scenario, random):
    links = [link | {"ends": link["ends"][::-1]} for link in scenario["links"]]
    return planned(scenario | {"links": random.sample(links, len(links))})


def _with_engine(plan, engine):
    scenario = plan.system.scenario.model_copy(update={"engine": engine})
    return replace(plan, system=replace(plan.system, scenario=scenario))


def must_match_exactly(plan):
    """Whether the attempts' own random numbers can move no count."""
    system, protocol = plan.system, plan.system.scenario.protocol
    chances = [system.scenario.swap.success, *(link.success for link in system.links)]
    chances.append((protocol.options or {}).get("kept", 1))
    # The plain engine drops pairs at its next step, which frees a heralded memory a little later.
    drops = protocol.drop_on_calibration and any(link.is_heralded for link in system.links)
    return all(chance in (0, 1) for chance in chances) and not (system.protocol.purifies or drops)


def assert_same(one, other, plan, same_draws=False):
    """Exactly where draws allow, and else within the noise. Returns how many standard deviations
    apart the totals are, if only chance keeps them apart."""
    exact = same_draws or must_match_exactly(plan)
    if not exact and any(demand.pairs for demand in plan.system.scenario.demands):
        return None  # a request that leaves with its pairs lets chance change the plans that follow

    def both(name):
        return ([getattr(path, name) for path in each.ledger.paths] for each in (one, other))

    # That engine takes drift as straight pieces, and counts attempts only roughly.
    general = isinstance(plan.system.protocol_model, GeneralModel) and not same_draws
    assert one.links == other.links
    same = ["up_ticks", "requested_ticks", "longest_outage_ticks", *["attempts"] * (not general)]
    for name in same + ["pairs", "completed", *["below_threshold"] * (not general)] * exact:
        first, second = both(name)
        assert first == second, name
    for i in range(len(plan.path_plans)):
        assert np.allclose(_lost(one, i), _lost(other, i), rtol=1e-9, atol=1e-3)
    if exact:
        rough = general or plan.system.scenario.attempt_rate > 100  # large batches take means
        assert np.allclose(*both("fidelity_sum"), rtol=1e-4 if rough else 1e-6, atol=0)
    for name in ("pairs", "below_threshold", "fidelity_sum"):
        for first, second in zip(*both(name), strict=True):
            assert abs(first - second) <= SIGMAS * math.sqrt(first + second) + 2, name
    first, second = map(sum, both("pairs"))
    return (first - second) / math.sqrt(first + second) if first + second and not exact else None


def _lost(replication, path):
    """By link or routine, and by activity."""
    lost = np.zeros((len(replication.links), 5))
    for route, account in replication.account.paths.get(path, {}).items():
        lost[list(route)] += account.lost
    return lost


def assert_stepping_is_a_run(scenario, random):
    """An episode's rewards are the good pairs of the same decisions, taken by a policy."""
    step = scenario["duration"] / random.choice([1, 3.3, 8])
    if step < 1e-6 or scenario["schedule"].get("mode") == "recorded":
        return
    try:
        env = CalibrationEnv(scenario, step, allow_plugins=True)
    except qcalsim.InputError:
        return
    links = [env._plan.system.links[env._plan.system.index[ends]] for ends in env.links]
    choices = [2 if link.settings.calibration_time is None else 3 for link in links]
    env.reset(seed=0)
    actions, good, over = [], 0, False
    while not over:
        actions.append([random.randrange(count) for count in choices])
        _, reward, _, over, _ = env.step(actions[-1])
        assert reward >= 0
        good += reward
    policy = AgentPolicy(lambda _: actions.pop(0), step)
    plan = qcalsim.allocate(env._plan.system.as_written, policy=policy, allow_plugins=True)
    run = qcalsim.Simulation(plan).finish()
    assert good == sum(path.pairs - path.below_threshold for path in run.ledger.paths)
    assert not actions and run.links == env.simulation.finish().links
