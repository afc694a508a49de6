"""A user's own policy, protocol, drift process and measure, through the public interface alone."""

import math
import pickle

import numpy as np
import pytest

import qcalsim
from qcalsim import registry
from tests.helpers import chain, fixed


class AtItsLimit(qcalsim.CalibrationPolicy):
    def next_action(self, link):
        return link.calibrate_at(link.calibrated_at + link.limit)


class Probing(qcalsim.CalibrationPolicy):
    def __init__(self):
        self.checked = {}

    def on_calibrated(self, link):
        self.checked[link] = link.calibrated_at

    def on_reading(self, link, fidelity):
        self.checked[link] = link.time

    def next_action(self, link):
        if link.reading is not None and link.reading < 0.96:
            return link.calibrate_at(link.time)
        return link.probe_at(self.checked[link] + 1)


def test_a_users_policy_can_do_just_what_a_periodic_mode_does():
    scenario = fixed(2, record={"pairs": True})
    own, built_in = qcalsim.simulate(scenario, policy=AtItsLimit()), qcalsim.simulate(scenario)
    assert own.total["pairs"] > 0
    assert np.allclose(own.pairs, built_in.pairs, rtol=0, atol=1e-12)


def test_a_users_policy_can_do_just_what_the_triggered_mode_does():
    scenario = chain(2, link={"offset": 0}, triggered={"probe_time": 0.1}, random_drift={})
    own = qcalsim.simulate(scenario, policy=Probing())
    keys = {"schedule.mode": "triggered", "triggered.interval": 1, "triggered.trigger": 0.96}
    built_in = qcalsim.simulate(qcalsim.load(scenario, keys))
    assert own.links["probes"].min() > 10 and not own.warnings
    assert own.links[["probes", "calibrations"]].equals(built_in.links[["probes", "calibrations"]])
    assert own.total["pairs"] == built_in.total["pairs"]


@pytest.mark.parametrize(
    ("answer", "cause"),
    [
        (lambda link: 5.0, "must return link.calibrate_at"),
        (lambda link: link.probe_at(0), "for ever"),
    ],
)
def test_a_policy_that_answers_nonsense_is_refused(answer, cause):
    class Wrong(qcalsim.CalibrationPolicy):
        def next_action(self, link):
            return answer(link)

    with pytest.raises(qcalsim.InputError, match=cause):
        qcalsim.simulate(chain(triggered={"probe_time": 0}), policy=Wrong())


class TwoTries(qcalsim.DeliveryProtocol):
    """Each link has two tries in an attempt."""

    def deliver(self, flow, batch):
        times = batch.attempt_times(flow.clock)
        for link in flow.links:
            times = times[flow.random.random(len(times)) < 1 - (1 - link.success) ** 2]
        werner = np.prod([batch.werner(i, times) for i in range(len(flow.links))], axis=0)
        flow.tally.add_pairs(times, (3 * werner + 1) / 4)


@pytest.mark.parametrize(
    ("claimed", "verdict"), [(None, "agrees"), (56.25, "agrees"), (25, "disagrees")]
)
def test_a_users_protocol_is_judged_against_its_own_rate_or_a_measured_one(claimed, verdict):
    class Claiming(TwoTries):
        def rate(self, scenario, links):
            return claimed

    scenario = fixed(2, link={"success": 0.5}, replications=150, tolerance=0.1)
    result = qcalsim.simulate(scenario, protocol=Claiming() if claimed else TwoTries())
    assert result.verdict == verdict
    assert result.path_rows[0]["uncalibrated_rate"] == pytest.approx(claimed or 56.25, rel=0.03)
    assert result.path_rows[0]["lowest_fidelity"] > 0.93
    assert result.plan.upper_bound is None and result.custom == ("protocol",)


class Cliff(qcalsim.DriftProcess):
    """A link is perfect until a knock, which comes at random, and useless after it."""

    step = 0.1

    def __init__(self, rate=0.2):
        self.rate = rate

    def fidelity(self, age, best):
        return 0.25 + (best - 0.25) * np.exp(-self.rate * age)

    def calibrate(self, time):
        self.knocked = False

    def next_fidelity(self, time, best, random):
        self.knocked |= random.random() < 1 - math.exp(-self.rate * self.step)
        return 0.25 if self.knocked else best


@pytest.mark.parametrize(("rate", "right"), [(0.2, True), (0.25, False)])
def test_a_users_drift_is_simulated_step_by_step(rate, right):
    scenario = fixed(1, threshold=0.5, link={"drift": None}, duration=40, replications=200)
    table = qcalsim.simulate(scenario, drift=Cliff()).replications
    shares = table["below_threshold"] / table["pairs"]
    knocked = 1 - (1 - math.exp(-3 * rate)) / (3 * rate)
    assert (abs(shares.mean() - knocked) < 3.5 * shares.sem()) == right


def test_a_users_drift_is_planned_for_by_its_mean():
    own = qcalsim.allocate(chain(2, 0.9, {"drift": None}), drift=Cliff(0.01))
    assert own.throughput == pytest.approx(qcalsim.allocate(chain(2, 0.9)).throughput, rel=1e-6)


def test_a_mean_curve_that_rises_is_refused():
    class Healing(qcalsim.DriftProcess):
        def fidelity(self, age, best):
            return best - 0.1 * np.exp(-age)

    with pytest.raises(qcalsim.InputError, match="never rises"):
        qcalsim.allocate(chain(), drift=Healing())


class Excellent(qcalsim.Measure):
    name, unit = "excellent", "pairs/s"

    def count(self, times, fidelities):
        return (fidelities > 0.96).sum()


def test_a_users_measure_gets_a_column_a_field_an_interval_and_a_place_in_the_report(tmp_path):
    scenario = fixed(2, attempt_rate=5000, replications=4)
    result = qcalsim.simulate(scenario, measures=[Excellent()])
    pairs = qcalsim.simulate(scenario | {"record": {"pairs": True}}).pairs
    row = result.to_dict()["paths"][0]
    assert 0 < row["excellent"] == (pairs["fidelity"] > 0.96).sum() / 80 < row["measured"]
    assert row["excellent_ci_low"] < result.total["excellent"] < row["excellent_ci_high"]
    qcalsim.save(result, tmp_path)
    assert "excellent, pairs/s" in qcalsim.report(tmp_path).read_text("utf-8")
    assert qcalsim.replay(tmp_path, measures=[Excellent()]).identical


def test_a_measure_cannot_take_the_name_of_another_column():
    measure = Excellent()
    measure.name = "goodput"
    with pytest.raises(qcalsim.InputError, match="there is a column 'goodput' already"):
        qcalsim.simulate(chain(), measures=[measure])


NAMED = {
    "policy": {"policy": {"plugin": "tests.test_extending:AtItsLimit"}},
    "protocol": {"protocol": {"plugin": "tests.test_extending:TwoTries"}},
    "drift": {"link.drift": {"plugin": "tests.test_extending:Cliff", "options": {"rate": 0.1}}},
    "measures": {"measures": ["tests.test_extending:Excellent"]},
}
OBJECTS = {
    "policy": AtItsLimit(),
    "protocol": TwoTries(),
    "drift": Cliff(0.1),
    "measures": [Excellent()],
}


@pytest.mark.parametrize("part", NAMED)
def test_each_can_be_named_in_a_scenario_and_runs_only_when_allowed(part, tmp_path):
    scenario = qcalsim.load(fixed(link={"success": 0.5}, tolerance=0.2), NAMED[part])
    with pytest.raises(qcalsim.InputError, match="allow_plugins=True"):
        qcalsim.simulate(scenario)
    named = qcalsim.simulate(scenario, allow_plugins=True)
    given = qcalsim.simulate(fixed(link={"success": 0.5}, tolerance=0.2), **{part: OBJECTS[part]})
    assert named.total == given.total
    qcalsim.save(named, tmp_path)
    assert qcalsim.replay(tmp_path, allow_plugins=True).identical
    assert qcalsim.read_run(tmp_path).total == named.total


def test_a_failing_plug_in_is_named_with_its_line_and_no_traceback(cli, write):
    code = "import qcalsim\nclass Mine(qcalsim.DeliveryProtocol):\n def deliver(s, f, b): 1 / 0\n"
    write(code, "failing_protocol.py")
    scenario = write(chain(protocol={"plugin": "failing_protocol:Mine"}))
    done = cli("run", scenario, "--allow-plugins")
    assert done.status == 2 and "ZeroDivisionError" in done.err and "line 3" in done.err


def test_a_result_can_be_pickled_though_its_allocator_cannot():
    scenario = chain(events=[{"time": 1, "kind": "calibration"}])
    result = qcalsim.simulate(scenario, lambda problem: [2, 3])
    assert pickle.loads(pickle.dumps(result)).to_dict() == result.to_dict()


class HalfAsLong(qcalsim.CalibrationPolicy):
    def next_action(self, link):
        return link.calibrate_at(link.calibrated_at + link.limit / 2)


def test_a_policy_needs_only_next_action_to_be_built_in(monkeypatch):
    monkeypatch.setitem(registry.MODES, "uspc", f"{__name__}:HalfAsLong")
    result = qcalsim.simulate(fixed(1, active=2, pause=1, offsets=[0]))
    assert result.total["availability"] == pytest.approx(0.5) and not result.warnings


class AllPairs(qcalsim.Measure):
    name = "all_pairs"

    def count(self, times, fidelities):
        return len(times)


def test_a_policy_is_compared_with_methods_that_run_without_it():
    class Idle(qcalsim.CalibrationPolicy):
        pass

    methods = {"idle": Idle(), "gro": "gro"}
    compared = qcalsim.compare(chain(threshold=0.9), methods, measures=[AllPairs()])
    idle, gro = compared.rows
    assert idle["calibrations_per_hour"] == 0 < gro["calibrations_per_hour"]
    assert gro["all_pairs"] == pytest.approx(gro["measured"])
    assert "Idle has no method next_action or review, so it never acts." in compared.warnings


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"demands.0.pairs": 5}, "cannot end a request"),
        ({"schedule.sharing": "round-robin"}, "shares links"),
    ],
)
def test_what_your_own_protocol_does_not_offer_is_refused(keys, cause):
    with pytest.raises(qcalsim.InputError, match=cause):
        qcalsim.simulate(qcalsim.load(chain(), keys), protocol=TwoTries())
