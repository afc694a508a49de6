import math

import pytest

import qcalsim
from qcalsim.basics.fields import seconds
from qcalsim.basics.ticks import ticks_within
from qcalsim.physics.curve import Curve
from tests.helpers import chain


@pytest.mark.parametrize(
    ("text", "value"), [("130 ms", 0.13), ("2 min", 120), ("1.5 H", 5400), ("3", 3), (0.5, 0.5)]
)
def test_times_are_exact(text, value):
    assert seconds(text) == value


def test_ticks_keep_decimals_and_never_round_up():
    assert [ticks_within(x) for x in (0.3, 2.87, 2 / 3)] == [3 * 10**8, 287 * 10**7, 666666666]


def test_exponential_curve():
    curve = Curve(qcalsim.Exponential(rate=0.6), 0.99)
    assert curve.fidelity(2.0) == pytest.approx(0.25 + 0.74 * math.exp(-1.2))
    assert curve.fidelity_at(2.0) == pytest.approx(curve.fidelity(2.0))
    assert curve.age_at(0.3) == pytest.approx(0.5)


def test_the_papers_stretched_fit_is_capped_and_passes_0_9_at_5830_seconds():
    curve = Curve(qcalsim.Stretched(time=10527, shape=3, floor=0.333, amplitude=0.672), 1.0)
    assert curve.fidelity(0.0) == 1
    assert curve.age_at(math.log(0.75 / 0.65)) == pytest.approx(5830, abs=2)
    assert curve.age_at(3.0) == math.inf


def test_success_from_length_and_loss():
    plan = qcalsim.allocate(chain(1, link={"length": 50, "loss": 0.2, "success": 0.5}))
    assert plan.links["success"][0] == pytest.approx(0.05)


def test_noisy_swaps_follow_the_papers_lemma():
    swap = {"success": 0.5, "single_qubit": 0.99, "two_qubit": 0.98, "measurement": 0.97}
    path = qcalsim.allocate(chain(3, 0.7, swap=swap)).path_plans[0]
    noise = (0.99**2 * 0.98 * (4 * 0.97**2 - 1) / 3) ** 2
    longest = math.log((4 / 3) ** 2 * 0.74**3 * noise / 0.45) / (0.01 * 3)
    assert [cycle.activation_time for cycle in path.cycles] == pytest.approx([longest] * 3)
    assert path.rate == 25


def test_typed_objects_build_the_same_scenario():
    typed = qcalsim.Scenario(
        duration=20,
        replications=2,
        attempt_rate=100,
        network=qcalsim.Chain(links=2),
        link=qcalsim.LinkSettings(
            fidelity=0.99, calibration_time="1 s", drift=qcalsim.Exponential(rate=0.01)
        ),
        demands=[qcalsim.Demand(source=0, destination=2, min_fidelity=0.9)],
    )
    assert typed == qcalsim.load(chain(2, 0.9)) == qcalsim.load(typed.to_dict())
