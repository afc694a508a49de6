"""Results that are known from outside: QUANT-NET's scheduler run offline, and plain models."""

import pytest

import qcalsim


def one_link(*cycles, duration, **keys):
    """Routines with these activation and calibration times, all due at time 0."""
    routines = [
        {"name": f"r{i}", "activation_time": active, "offset": active, "calibration_time": pause}
        for i, (active, pause) in enumerate(cycles)
    ]
    return {
        "duration": duration,
        "replications": 1,
        "warm_up": 0,
        "links": [{"ends": ["A", "B"]}],
        "demands": [{"source": "A", "destination": "B"}],
        "routines": routines,
        **keys,
    }


def starts(scenario, routine):
    log = qcalsim.operations_log(scenario)
    return log[(log.routine == routine) & (log.state == "calibrating")].time.tolist()


def only_path(scenario):
    (row,) = qcalsim.simulate(scenario).to_dict()["paths"]
    return row


def test_four_routines_that_fall_due_together_run_back_to_back():
    scenario = one_link(*[(290, 10)] * 4, duration=1200)
    for i in range(4):
        assert starts(scenario, f"r{i}") == [10 * i + 300 * n for n in range(4)]
    assert only_path(scenario)["availability"] == pytest.approx(13 / 15, abs=1e-12)


def test_a_clash_delays_the_later_routine_for_good():
    scenario = one_link((60, 10), (90, 10), duration=700)
    assert starts(scenario, "r1") == [10, 110, 220, 320, 430, 530, 640]


def test_the_example_with_given_periods():
    keys = {"replications": 1, "warm_up": 0, "attempt_rate": 10**6}
    for i, time in enumerate([211.7, 139.3, 1187.9, 3541.1]):
        keys |= {f"routines.{i}.activation_time": time, f"routines.{i}.offset": 0}
    scenario = qcalsim.load("three-node", keys)
    result = qcalsim.simulate(scenario).to_dict()
    (path,) = result["paths"]
    assert path["availability"] == pytest.approx(0.791944, abs=5e-7)
    assert path["mean_fidelity"] == pytest.approx(0.921014, abs=2e-6)
    down = [row for row in path["time_lost"] if row["cause"] in ("calibrating", "waiting")]
    for name, share in {"polarisation": 0.151319, "timing": 0.031736, "source": 0.025}.items():
        lost = sum(row["share"] for row in down if row["routine"] == name)
        assert lost == pytest.approx(share, abs=5e-7)
    assert [row["calibrations"] for row in result["routines"]] == [68, 96, 11, 3]
    assert starts(scenario, "timing")[0] == pytest.approx(1202.9, abs=1e-9)


def test_qlo_plans_the_example_as_four_independent_links():
    plan = qcalsim.allocate("three-node", "qlo")
    times = [row["activation_time"] for row in plan.routine_rows]
    assert times == pytest.approx([177.0, 123.1, 653.6, 1960.7], abs=0.05)
    (path,) = plan.path_plans
    assert path.availability == pytest.approx(0.730, abs=5e-4)
    assert path.approximate


@pytest.mark.parametrize(("after", "up"), [(["polarisation"], 0.705), ([], 0.713)])
def test_the_example_in_the_long_run(after, up):
    """From offsets of 0. Source's period is three of timing's, so others can lock differently."""
    keys = {"duration": 2e6, "replications": 1, "warm_up": 0, "routines.timing.after": after}
    keys |= {f"routines.{i}.offset": 0 for i in range(4)}
    assert only_path(qcalsim.load("three-node", keys))["availability"] == pytest.approx(
        up, abs=5e-4
    )


def test_the_default_warm_up_gives_the_long_run_share_and_not_the_product_formula():
    path = only_path(qcalsim.load("three-node", {"duration": 1500, "replications": 200}))
    assert path["availability_ci_low"] < 0.705 < path["availability_ci_high"] < 0.73


def test_time_scales_far_apart_on_one_link_follow_the_product_formula():
    scenario = one_link((0.02, 0.0005), (120, 10), duration=1300)
    assert qcalsim.allocate(scenario).path_plans[0].availability == pytest.approx(0.90056, abs=5e-6)
    assert only_path(scenario)["availability"] == pytest.approx(0.90056, abs=2e-5)
