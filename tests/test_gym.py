import copy
import pickle
import threading

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

import qcalsim
from qcalsim.gym import AgentPolicy, CalibrationEnv

CHAIN = {
    "duration": 60,
    "replications": 3,
    "attempt_rate": 100,
    "network": {"kind": "chain", "links": 4},
    "link": {"success": 0.8, "calibration_time": 1.5, "drift": {"rate": 0.004}},
    "demands": [
        {"source": 0, "destination": 3, "min_fidelity": 0.9},
        {"source": 1, "destination": 2, "min_fidelity": 0.97},
    ],
    "triggered": {"probe_time": 0.1, "probe_noise": 0.002},
    "random_drift": {"step": 0.5},
    "events": [{"kind": "outage", "time": 20, "duration": 7, "link": [0, 1]}],
}


def by_reading(observation):
    worn = (observation["reading"] > 0) & (observation["reading"] < 0.98)
    return np.where(worn, 2, observation["reading_age"] >= 3)


def play(env, act, seed):
    observation, _ = env.reset(seed=seed)
    seen, rewards, over = [observation], [], False
    while not over:
        observation, reward, _, over, _ = env.step(act(observation))
        seen.append(observation)
        rewards.append(reward)
    return seen, rewards


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_a_copy_plays_as_the_original_does(clone):
    env = CalibrationEnv(CHAIN, step=2.0, render_mode=None)
    early = clone(env)
    seen, rewards = play(env, by_reading, 1)
    np.testing.assert_equal(play(early, by_reading, 1), (seen, rewards))

    env.reset(seed=1)
    for observation in seen[:12]:
        env.step(by_reading(observation))
    for each in (env, clone(env), clone(clone(env))):
        assert [each.step(by_reading(x))[1] for x in seen[12:-1]] == rewards[12:]
    with pytest.raises(gymnasium.error.ResetNeeded):
        clone(env).step([0, 0, 0])
    np.testing.assert_equal(clone(env).reset(), env.reset())


def test_an_agent_may_hold_its_environment_and_is_told_what_to_do_about_a_lock():
    class Learner:
        def act(self, observation):
            return by_reading(observation)

    def pairs(act):
        return qcalsim.simulate(CHAIN, policy=AgentPolicy(act)).total["pairs"]

    learner = Learner()
    learner.env = CalibrationEnv(CHAIN)
    learner.env.reset(seed=1)
    assert pairs(learner.act) == pairs(by_reading)
    learner.lock = threading.Lock()
    with pytest.raises(qcalsim.InputError, match="give a plain function"):
        pairs(learner.act)
    assert pairs(lambda observation: learner.act(observation)) == pairs(by_reading)


def test_a_render_mode_is_refused():
    with pytest.raises(qcalsim.InputError, match="nothing to render"):
        CalibrationEnv(CHAIN, render_mode="human")


def test_gymnasium_accepts_it_alone_and_in_a_vector():
    check_env(CalibrationEnv(CHAIN, step=2.0), skip_render_check=True)
    envs = gymnasium.vector.SyncVectorEnv([lambda: CalibrationEnv(CHAIN, step=25.0)] * 2)
    envs.reset(seed=0)
    steps = [envs.step(np.zeros((2, 3), int)) for _ in range(5)]
    assert steps[2][3].all() and steps[0][1].min() > 0 and steps[4][0]["age"].shape == (2, 3)


@pytest.mark.parametrize("step", [0.5, 1.5, 7.0])
def test_rewards_add_up_to_the_good_pairs_of_the_same_decisions_in_a_run(step):
    asked = []
    policy = AgentPolicy(lambda seen: asked.append(seen) or by_reading(seen), step)
    table = qcalsim.simulate(CHAIN, policy=policy).replications.groupby("replication").sum()
    env, observed = CalibrationEnv(CHAIN, step), []
    for number, good in enumerate(table["pairs"] - table["below_threshold"]):
        seen, rewards = play(env, by_reading, number)
        assert sum(rewards) == good > 0 and min(rewards) >= 0
        observed += seen[:-1]
    np.testing.assert_equal(observed, asked)


def test_a_known_answer():
    link = {"calibration_time": 2, "drift": {"rate": 1e-5}}
    one = {"duration": 20, "attempt_rate": 10, "network": {"kind": "chain", "links": 1}}
    one |= {"link": link, "demands": [{"source": 0, "destination": 1, "min_fidelity": 0.9}]}
    seen, rewards = play(CalibrationEnv(one, 5.0), lambda x: [2 * (x["age"][0] >= 10)], 0)
    assert rewards == [50, 50, 30, 50]
    assert [x["age"][0] for x in seen] == [0, 5, 10, 3, 8]


def test_a_logs_future_never_changes_an_observation(tmp_path):
    def observations(later_speed):
        times = np.arange(400.0)
        turns = np.random.default_rng(1).normal(0, 0.03, len(times))
        angle = np.cumsum(turns * np.where(times < 100, 1, later_speed))
        rows = np.column_stack([times, np.cos(angle), np.sin(angle), 0 * times])
        path = tmp_path / f"synthetic-{later_speed}.csv"
        np.savetxt(path, rows, delimiter=",", header="time,s1,s2,s3", comments="")
        keys = {"link.drift": {"model": "trace", "path": str(path)}, "random_drift": None}
        scenario = qcalsim.load(CHAIN, keys | {"duration": 200, "replications": 1})
        return play(CalibrationEnv(scenario, 2.0), by_reading, 0)[0]

    calm, wild = observations(1), observations(6)
    np.testing.assert_equal(calm[:50], wild[:50])
    assert any((x["reading"] != y["reading"]).any() for x, y in zip(calm, wild, strict=True))


@pytest.mark.parametrize("action", [[0, 0], [0, 1, 3], [0.5, 0, 0], "abc", None, [[0], [0, 1]]])
def test_a_bad_action_gets_a_clear_error_and_costs_no_step(action):
    env = CalibrationEnv(CHAIN)
    env.reset(seed=0)
    with pytest.raises(qcalsim.InputError, match=r"3 integers, one for each link in use \(0–1"):
        env.step(action)
    assert env.step([0, 0, 0])[4]["time"] == 5


def test_compare_and_a_controller_run_an_agent():
    policy = AgentPolicy(by_reading, step=1.0)
    compared = qcalsim.compare(CHAIN, {"gro": "gro", "agent": policy})
    assert compared.results["agent"].total["goodput"] > 0
    controller = qcalsim.Controller(CHAIN, policy)
    assert [controller.due(time) for time in (0, 1, 2)] == [[], [], []]
    assert [each.kind for each in controller.due(controller.next_time)] == ["probe"] * 3
    for link, reading in ((0, 1), 0.9), ((1, 2), 0.999), ((2, 3), 0.999):
        controller.read(link, 3.1, reading)
    restored = qcalsim.Controller(CHAIN, policy, controller.state())
    assert restored.due(4) == controller.due(4) == [("calibrate", ("0", "1"))]


def test_looks_that_carry_on_count_what_one_look_counts():
    certain = qcalsim.load(CHAIN, {"link.success": 1, "schedule.mode": "triggered"})
    often, once = (qcalsim.Simulation(qcalsim.allocate(certain)) for _ in range(2))
    for time in np.arange(0.37, 50, 0.37):
        often.run_until(time)
        seen = often.paths
    once.run_until(time)
    for name in ("pairs", "below_threshold", "up_ticks", "longest_outage_ticks"):
        assert [getattr(x, name) for x in seen] == [getattr(x, name) for x in once.paths]
