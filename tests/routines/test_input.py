"""Writing routines down: their places, overrides by name, and what is refused."""

import pickle

import pytest

import qcalsim
from qcalsim.gym import CalibrationEnv
from tests.helpers import ROOT, chain

PHASE = {"name": "phase", "calibration_time": 1, "drift": {"rate": 0.002}}
TIMING = {"name": "timing", "node": 1, "calibration_time": 2, "drift": {"rate": 0.001}}
BARE = {"calibration_time": None, "drift": None}


def with_routines(*routines, **keys):
    return chain(2, 0.9, BARE, routines=list(routines), **keys)


def places(scenario):
    return [
        (row["name"], row["link"] or row["node"], row["calibration_time"])
        for row in qcalsim.allocate(scenario).routine_rows
    ]


def test_an_entry_is_for_every_link_or_node_or_changes_one_place():
    one = {"name": "PHASE", "link": [2, 1], "calibration_time": 3}
    only_here = PHASE | {"name": "coupling", "link": [0, 1]}
    everywhere = TIMING | {"node": None, "each": "Node"}
    assert places(with_routines(PHASE, one, only_here, everywhere)) == [
        ("phase", ("0", "1"), 1),
        ("phase", ("1", "2"), 3),
        ("coupling", ("0", "1"), 1),
        *(("timing", node, 2) for node in "012"),
    ]


def test_links_keep_a_row_each_and_a_scenario_without_routines_gains_no_table():
    run = qcalsim.simulate(with_routines(PHASE, TIMING)).to_dict()
    assert [row["ends"] for row in run["links"]] == [["0", "1"], ["1", "2"]]
    assert all(row["calibrations"] >= 0 for row in run["routines"])
    assert {(x["routine"], x["node"]) for x in run["paths"][0]["time_lost"]} <= {
        ("phase", None),
        ("timing", "1"),
    }
    plain = qcalsim.simulate(chain(2, 0.9))
    assert "routines" not in plain.to_dict() | plain.plan.to_dict() | plain.scenario.to_dict()
    assert {x["routine"] for x in plain.path_rows[0]["time_lost"]} == {None}


def test_an_override_by_name_holds_in_every_place():
    one = {"name": "phase", "link": [1, 2], "calibration_time": 3}
    scenario = with_routines(PHASE, one, TIMING)
    changed = qcalsim.load(scenario, {"routines.Phase.calibration_time": 5})
    assert [time for _, _, time in places(changed)] == [5, 5, 2]
    steadier = qcalsim.allocate(qcalsim.load(scenario, {"routines.phase.drift.rate": 1e-4}))
    assert [cycle.link.curve.rate for cycle in steadier.cycles[2:]] == [1e-4, 1e-4, 0.001]
    assert places(qcalsim.load(scenario, {"routines.phase": None})) == [("timing", "1", 2)]


@pytest.mark.parametrize(
    ("key", "said"),
    [
        ("routines.timming.calibration_time", "unknown routine 'timming'; did you mean 'timing'"),
        ("routines.timing.calibraton_time", "did you mean 'calibration_time'"),
    ],
)
def test_a_slip_in_an_override_is_named(key, said):
    with pytest.raises(qcalsim.InputError, match=said):
        qcalsim.load(with_routines(TIMING), {key: 1})


@pytest.mark.parametrize(
    ("routines", "said"),
    [
        ([PHASE, TIMING | {"after": ["fase"]}], r"routines\[1\].after: unknown routine 'fase'"),
        ([TIMING | {"node": 7}], r"routines\[0\].node: unknown node '7'"),
        ([PHASE | {"link": [0, 2]}], r"routines\[0\].link: no link joins"),
        ([TIMING | {"link": [0, 1]}], "give link or node, not both"),
        ([PHASE, PHASE], r"routines\[0\] already describes 'phase'"),
        ([PHASE, PHASE | {"node": 1}], "cannot be one of nodes here"),
        ([{"name": "phase", "drift": {"rate": 1}}], "calibration_time: is required for phase on"),
        ([PHASE | {"name": "1"}], "begins with a letter"),
        ([PHASE | {"after": "phase"}], "circle.*phase after phase"),
        (
            [PHASE | {"after": ["timing"]}, TIMING | {"after": ["phase"]}],
            "circle.*(phase after timing after phase|timing after phase after timing)",
        ),
        (
            [PHASE | {"activation_time": 1}, TIMING | {"activation_time": 2}],
            "phase, timing ask for 100% of the time of link 0–1",
        ),
        (
            [PHASE, TIMING | {"activation_time": 500}],
            r"routines.timing.activation_time: fixed routines alone take 0 → 2 down to",
        ),
        ([PHASE | {"activation_time": 500, "min_fidelity": 0.99}], "activation_time: is too long"),
    ],
)
def test_bad_routines_are_refused_with_their_place_and_cause(routines, said):
    with pytest.raises(qcalsim.InputError, match=said):
        qcalsim.allocate(with_routines(*routines))


def test_an_error_names_its_line_and_shows_no_traceback(cli, write):
    text = (ROOT / "scenarios/three-node.toml").read_text("utf-8")
    wrong = text.replace('["polarisation"]', '["polarization"]')
    done = cli("run", write(wrong, "testbed.toml"))
    line = wrong[: wrong.index("after =")].count("\n") + 1
    assert done.status == 2 and f"line {line}" in done.err and "'polarisation'?" in done.err


def test_periods_that_are_all_given_are_played_even_if_they_break_the_threshold():
    (path,) = qcalsim.allocate(with_routines(TIMING | {"activation_time": 500})).path_plans
    assert path.status == "below-threshold" and path.availability == pytest.approx(500 / 502)


@pytest.mark.parametrize(
    ("scenario", "said"),
    [
        (with_routines(PHASE | {"drift": None}), "routines.phase is not used"),
        (with_routines(PHASE | {"trigger": 0.99}), "routines.trigger is not used"),
        (
            with_routines(PHASE | {"link": [0, 1]}, TIMING | {"node": 2, "after": ["phase"]}),
            "routines.timing.after is not used",
        ),
        (with_routines(PHASE) | {"link": {"calibration_time": 1}}, "no keys from [link]"),
    ],
)
def test_keys_with_no_effect_are_named(scenario, said):
    assert said in " ".join(qcalsim.allocate(scenario).warnings)


@pytest.mark.parametrize(
    ("use", "name"),
    [
        (lambda x: qcalsim.allocate(x | {"schedule": {"mode": "adaptive"}}), "adaptive"),
        (qcalsim.Controller, "Controller"),
        (CalibrationEnv, "learning agent"),
    ],
)
def test_what_does_not_know_routines_is_refused_by_name(use, name):
    with pytest.raises(qcalsim.InputError, match=f"{name}.* cannot yet be used with"):
        use(with_routines(PHASE))


def test_a_plan_with_routines_survives_pickling_and_its_resolved_scenario_gives_it_again():
    plan = qcalsim.allocate(with_routines(PHASE, TIMING | {"after": "phase"}))
    assert pickle.loads(pickle.dumps(plan)).to_dict() == plan.to_dict()
    assert qcalsim.allocate(plan.system.scenario.to_dict()).to_dict() == plan.to_dict()
