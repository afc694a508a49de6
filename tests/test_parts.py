"""Every policy, protocol and drift process passes one suite, and a user's is treated as ours."""

import numpy as np
import pytest

import qcalsim
from qcalsim.protocols.repeaters import SwapAsap
from qcalsim.registry import MODES, PROTOCOLS, built_in
from tests.fuzz.own_parts import Knocks, OldestFirst, ProbeFirst, Thinned
from tests.helpers import chain
from tests.logs import WANDER, stokes_text

LOG = {"recorded.entries": [{"time": 5, "link": [0, 1], "state": "calibrating"}]}


@pytest.mark.parametrize("name", MODES)
def test_each_mode_passes_and_is_the_same_as_an_object(name):
    keys = LOG if name == "recorded" else {}
    qcalsim.check_part(built_in(MODES, name)(), keys)
    scenario = qcalsim.load(chain(threshold=0.9, replications=3), keys)
    by_name = qcalsim.simulate(qcalsim.load(scenario, {"schedule.mode": name}))
    as_object = qcalsim.simulate(scenario, policy=built_in(MODES, name)())
    assert as_object.path_rows == by_name.path_rows


@pytest.mark.parametrize(
    "part",
    [
        *(built_in(PROTOCOLS, name)() for name in PROTOCOLS),
        *(ProbeFirst(), OldestFirst(), Thinned(), Knocks()),
        qcalsim.Wander(**WANDER | {"speed": 0.03}),
    ],
    ids=lambda part: type(part).__name__,
)
def test_each_other_part_passes(part):
    qcalsim.check_part(part)


def test_a_replayed_log_passes(write):
    trace = {"model": "trace", "path": str(write(stokes_text(np.arange(0, 200, 0.1)), "log.csv"))}
    qcalsim.check_part(qcalsim.allocate(chain(1, link={"drift": trace})).system.links[0].fibre)


class OwnDice(Thinned):
    def deliver(self, flow, batch):
        flow.random = np.random.default_rng()
        super().deliver(flow, batch)


class Deaf(qcalsim.DeliveryProtocol):
    def deliver(self, flow, batch):
        flow.tally.add_pairs(np.array([batch.start / 1e9]), np.ones(1))


@pytest.mark.parametrize(
    ("part", "fault"), [(OwnDice(), "one seed"), (Deaf(), "every link is out")]
)
def test_twin_a_faulty_part_fails(part, fault):
    with pytest.raises(AssertionError, match=fault):
        qcalsim.check_part(part)


class EveryFourSeconds(qcalsim.PolicyModel):
    def allocate(self, problem):
        return [4.0] * len(problem.links)

    def why_no_formula(self, system):
        return None


class WithAModel(qcalsim.CalibrationPolicy):
    def next_action(self, link):
        return link.calibrate_at(link.calibrated_at + 4)

    def model(self):
        return EveryFourSeconds()


class AsReleased(qcalsim.CalibrationPolicy):
    next_action = WithAModel.next_action

    def allocate(self, problem):
        return [4.0] * len(super().allocate(problem).activation)

    def why_no_formula(self, system):
        return None


@pytest.mark.parametrize("policy", [WithAModel(), AsReleased()])
def test_a_policy_has_a_prediction_of_its_own_through_its_model_or_the_released_members(policy):
    result = qcalsim.simulate(
        chain(1, link={"calibration_time": 1}, replications=30), policy=policy
    )
    assert result.plan.path_plans[0].availability == pytest.approx(0.8)
    assert result.verdict == "agrees" and not policy.keeps_cycles


def test_a_subclass_of_a_protocol_with_memory_is_kept_under_dephasing():
    class Counted(SwapAsap):
        engines = 0

        def engine(self, scenario):
            Counted.engines += 1
            return super().engine(scenario)

    keys = {"kind": "swap-asap", "dephasing_time": 1, "cutoff_slots": 3}
    result = qcalsim.simulate(chain(protocol=keys), protocol=Counted())
    assert Counted.engines and result.path_rows[0]["x_error_rate"] > 0


def test_your_own_random_drift_gets_a_promise_and_a_predicted_goodput():
    scenario = chain(
        1, 0.9, {"calibration_time": 0.2, "drift": None}, duration=400, replications=60
    )
    scenario["demands"][0]["max_below_threshold"] = 0.05
    (path,) = qcalsim.simulate(scenario, drift=Knocks()).path_rows
    assert path["share_below"] > 0.035 and path["share_below_ci_low"] < 0.05
    assert path["goodput"] == pytest.approx(path["predicted_goodput"], rel=0.01)


def test_a_policy_that_stays_up_longer_than_its_model_plans_fails():
    class Judged(qcalsim.PolicyModel):
        def why_no_formula(self, system):
            return None

    class Uneven(qcalsim.CalibrationPolicy):
        def next_action(self, link):
            share = 0.4 if round(link.calibrated_at * 1000) % 2 else 1.6
            return link.calibrate_at(link.calibrated_at + share * link.limit)

        def model(self):
            return Judged()

    with pytest.raises(AssertionError, match="longest activation"):
        qcalsim.check_part(Uneven(), {"tolerance": 0.2})


@pytest.mark.parametrize(
    "attributes",
    [{"rate": 0.1}, {"notes": []}, {"rate": abs}, {"keys": {}}, {"name": "mine"}, {"model": 1}],
)
def test_a_protocols_attributes_are_its_own(attributes):
    plain, own = Thinned(0.5), Thinned(0.5)
    vars(own).update(attributes)
    runs = [qcalsim.simulate(chain(), protocol=each).path_rows for each in (plain, own)]
    assert runs[0] == runs[1] and all(getattr(own, x) is attributes[x] for x in attributes)


@pytest.mark.parametrize("name", ["probe_interval", "allocate", "reviews", "model", "calibrates"])
def test_a_policys_attributes_are_its_own(name):
    class Own(WithAModel):
        def __init__(self):
            setattr(self, name, 0.0)

    runs = [qcalsim.simulate(chain(), policy=each).path_rows for each in (WithAModel(), Own())]
    assert runs[0] == runs[1]


def test_a_released_member_set_on_the_object_still_overrides():
    own = Thinned(0.5)
    own.rate, own.why_no_formula = (lambda scenario, links: 50.0), "None is known"
    model = qcalsim.allocate(chain(), protocol=own).system.protocol_model
    assert (model.rate(None, []), model.why_no_formula) == (50, "None is known")
