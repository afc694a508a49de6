"""A policy that runs outside the simulator."""

import json
import math

import numpy as np
import pytest

import qcalsim
from tests.helpers import chain
from tests.logs import WANDER, stokes_text, turning

END, LINK = 1500, ("0", "1")
TIMES = np.arange(END + 100.0)
VECTORS = [turning(TIMES + 80 * np.sin(TIMES / period), 0.004) for period in (60, 95)]
MODES = {
    "adaptive": {"triggered": {"probe_time": 0.1}},
    "triggered": {"triggered": {"probe_time": 0.1, "interval": 7, "trigger": 0.98}},
    "uspc": {},
}


def scenario(mode="adaptive", n=1, **keys):
    link = {"fidelity": 1, "calibration_time": 2, "offset": 0, "drift": WANDER}
    keys |= {"duration": END, "warm_up": 0, "replications": 1, "schedule": {"mode": mode}}
    return chain(n, 0.95, link, **keys, **MODES[mode])


def drive(controller, restart=None):
    """Plays the hardware. Returns what was begun, as (time, link, state)."""
    begun, running, references = [], [], [vectors[0] for vectors in VECTORS]
    while (now := min([controller.next_time, *(task[0] for task in running)])) < END:
        for _, (kind, ends) in [task for task in running if task[0] == now]:
            i = int(ends[0])
            state = VECTORS[i][int(now + 1e-9)]
            if kind == "calibrate":
                references[i] = state
                controller.calibrated(ends, now)
            else:
                controller.read(ends, now, (1 + state @ references[i]) / 2)
        running = [task for task in running if task[0] > now]
        for task in controller.due(now):
            probes = task.kind == "probe"
            running.append((round(now + (0.1 if probes else 2), 9), task))
            begun.append((round(now, 4), int(task.link[0]), "waiting" if probes else "calibrating"))
        if restart:
            controller = restart(json.loads(json.dumps(controller.state())))
    return sorted(begun)


@pytest.mark.parametrize("n", [1, 2])
@pytest.mark.parametrize("mode", MODES)
def test_it_decides_as_the_simulation_does(write, mode, n):
    logs = [write(stokes_text(TIMES, VECTORS[i]), f"{i}.csv") for i in range(n)]
    links = [
        {"ends": [i, i + 1], "actual_drift": {"model": "trace", "path": str(log)}}
        for i, log in enumerate(logs)
    ]
    spells = qcalsim.simulate(scenario(mode, n, links=links), timeline=True).timeline.links
    spells = spells[spells["state"] != "active"]
    simulated = zip(spells["start"].round(4), spells["link"], spells["state"], strict=True)
    decided = drive(qcalsim.Controller(scenario(mode, n)))
    assert decided == sorted(simulated) and len(decided) > 8


@pytest.mark.parametrize("mode", MODES)
def test_a_restart_after_every_step_changes_nothing(mode):
    plan = qcalsim.allocate(scenario(mode, 2))
    restarted = drive(qcalsim.Controller(plan), lambda state: qcalsim.Controller(plan, state=state))
    assert restarted == drive(qcalsim.Controller(plan))


@pytest.fixture
def probing():
    controller = qcalsim.Controller(scenario())
    now = controller.next_time
    assert controller.due(now) == [("probe", LINK)]
    return controller, now


@pytest.mark.parametrize("junk", [None, math.nan, math.inf, -3, 97, "0.99"])
def test_nonsense_is_asked_for_again_and_then_the_link_is_calibrated(probing, junk):
    controller, now = probing
    for expected in ("probe", "probe", "calibrate"):
        now += 0.1
        controller.read(LINK, now, junk)
        assert controller.due(now) == [(expected, LINK)]
    assert len(controller.warnings) == 3


def test_a_reading_that_never_comes_is_asked_for_again(probing):
    controller, now = probing
    assert controller.next_time == pytest.approx(now + 1)
    assert controller.due(controller.next_time) == [("probe", LINK)]
    assert "no reading came" in controller.warnings[0]


def test_a_reading_from_before_the_last_calibration_is_ignored(probing):
    controller, now = probing
    controller.calibrated(LINK, now + 5)
    before = controller.state()
    controller.read(LINK, now + 0.1, 0.5)
    assert controller.state() == before and "ignored" in controller.warnings[0]


def test_a_late_reading_still_counts(probing):
    controller, now = probing
    controller.read(LINK, now + 600, 0.8)
    assert controller.due(now + 600) == [("calibrate", LINK)]


def test_a_failed_link_is_left_alone_until_its_repair(probing):
    controller, now = probing
    controller.failed(LINK, now)
    assert controller.next_time == math.inf and controller.due(now + 900) == []
    controller.repaired(LINK, now + 1000)
    assert controller.due(now + 1000) == [("probe", LINK)]


def test_your_own_policy_probes_and_gets_the_readings():
    class Wary(qcalsim.CalibrationPolicy):
        def next_action(self, link):
            if link.reading is not None and link.reading < 0.98:
                return link.calibrate_at(link.time)
            return link.probe_at(link.time + 7)

    own = drive(qcalsim.Controller(scenario("uspc"), Wary()))
    assert own == drive(qcalsim.Controller(scenario("triggered")))


def test_mistakes_are_refused_with_the_cause(probing):
    controller, now = probing
    for call, cause in (
        (lambda: controller.read(("0", "7"), now, 0.9), "link: must be a link's two ends"),
        (lambda: controller.due(math.nan), "time: must be seconds"),
        (lambda: qcalsim.Controller(scenario(n=2), state=controller.state()), "other links"),
        (lambda: qcalsim.Controller(scenario(), state={}), "not what Controller.state"),
    ):
        with pytest.raises(qcalsim.InputError, match=cause):
            call()


def follow(controller, until, now=0.0):
    """The manual's loop, on a link that never drifts. Returns when each task began."""
    begun = []
    while (now := controller.next_time) < until:
        tasks = controller.due(now)
        assert tasks or controller.next_time > now, "it would spin for ever"
        for kind, link in tasks:
            begun.append(now)
            if kind == "probe":
                controller.read(link, now + 0.1, 1.0)
            else:
                controller.calibrated(link, now + 2)
    return begun


def by_day(mode, **link):
    drift = {"rate": 2.4e-4, "daily": {"08:00": 1, "18:00": 0.3}}
    link = {"fidelity": 1, "calibration_time": 2, "offset": 0, "drift": drift, **link}
    return chain(1, 0.95, link, schedule={"mode": mode}, start_date="2026-03-02 07:00")


def test_it_follows_the_time_of_day_as_the_simulation_does():
    scenario = by_day("uspc") | {"duration": 2 * 86_400, "replications": 1, "attempt_rate": 1}
    spells = qcalsim.simulate(scenario, timeline=True).timeline.links
    simulated = spells["start"][spells["state"] == "calibrating"].tolist()
    first = qcalsim.Controller(by_day("uspc"))
    begun = follow(first, 50_000)
    begun += follow(qcalsim.Controller(by_day("uspc"), state=first.state()), 2 * 86_400)
    assert begun == pytest.approx(simulated, abs=1e-3) and len(begun) > 300


@pytest.mark.parametrize(
    ("link", "ratio"), [({}, 0.3), ({"trigger": 0.97, "probe_interval": 20}, 1)]
)
def test_probes_follow_the_time_of_day_unless_their_interval_is_given(link, ratio):
    gaps = np.diff(begun := follow(qcalsim.Controller(by_day("triggered", **link)), 9000))
    night, day = (np.median(gaps[(np.array(begun[1:]) > 3600) == x]) for x in (False, True))
    assert day / night == pytest.approx(ratio, rel=0.02)


def test_it_runs_for_years():
    controller = qcalsim.Controller(chain(1, 0.9, {"drift": {"rate": 7e-7}, "calibration_time": 2}))
    assert follow(controller, 1e9)[-1] > 0.99e9


def test_a_clock_that_is_back_at_0_after_a_restart_is_refused():
    controller = qcalsim.Controller(scenario("uspc"))
    follow(controller, 1000)
    with pytest.raises(qcalsim.InputError, match="before the controller's own time"):
        qcalsim.Controller(scenario("uspc"), state=controller.state()).due(0)
    assert not controller.due(0) and "also after a restart" in controller.warnings[0]
