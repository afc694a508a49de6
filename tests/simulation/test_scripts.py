"""What must hold whatever happens."""

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.helpers import networks
from tests.simulation.scripts import event, run

TIMES = st.integers(0, 30).map(lambda half: half / 2)  # a coarse grid, so that things coincide
SPANS = st.integers(1, 16).map(lambda half: half / 2)
DRIFTS = st.sampled_from(
    [{"rate": 0}, {"rate": 0.003}, {"rate": 0.08}, {"model": "stretched", "time": 30, "shape": 2}]
)


@st.composite
def scripts(draw, surprises):
    """A small network, closed into a ring, with requests and events of every kind."""
    scenario = draw(networks())
    links = scenario["links"]
    if len(links) > 1:
        links.append(links[0] | {"ends": [0, len(links)]})
    for demand in scenario["demands"]:
        start, span = draw(TIMES), draw(SPANS)
        timing = [{}, {"start": start, "stop": start + span}, {"start": start, "pairs": 25}]
        demand |= draw(st.sampled_from([*timing, {"arrival_rate": 0.3, "holding_time": span}]))
    known = st.booleans() if surprises else st.just(True)
    flags = {"reroute": st.booleans(), "recalibrate": st.booleans()}
    where = {"link": st.none() | st.sampled_from([link["ends"] for link in links])}
    kinds = [
        st.builds(event, TIMES, st.just("outage"), duration=SPANS, **flags, **where),
        st.builds(event, TIMES, st.just("calibration"), **where),
        st.builds(event, TIMES, st.just("drift"), drift=DRIFTS, replan=known, **where),
    ]
    if surprises:
        kinds.append(st.builds(event, TIMES, st.just("fidelity-drop"), drop=st.floats(0, 1)))
        scenario["random_drift"] = draw(st.sampled_from([None, {"step": 0.5}]))
    schedule = {
        "mode": draw(st.sampled_from(["uspc", "uspc", "spc", "aligned", "triggered"])),
        "sharing": draw(st.sampled_from(["independent", "round-robin"])),
    }
    if schedule["mode"] == "triggered":
        scenario["triggered"] = {"early_trigger": draw(st.sampled_from([None, 0.97]))}
    failure = draw(st.sampled_from([0, 0, 0.4]))
    calibration = {
        "failure": failure,
        "retry_delay": failure and draw(st.sampled_from([0, 0.5])),
        "max_concurrent": draw(st.sampled_from([None, None, 1, 2])),
    }
    events = draw(st.lists(st.one_of(kinds), min_size=1, max_size=6))
    keys = {"duration": 20, "attempt_rate": 50, "schedule": schedule, "calibration": calibration}
    return scenario | keys | {"events": events}


@settings(max_examples=25)
@given(scripts(surprises=True))
def test_time_is_accounted_for_and_no_pair_crosses_a_link_that_is_down(scenario):
    result = run(scenario)
    assert np.allclose(result.links.filter(like="time_").sum(axis=1), 20, rtol=0, atol=1e-9)
    assert result.overlap_verdict != "disagrees"
    links, spans, pairs = result.timeline.links, result.timeline.paths, result.pairs
    system, covered = result.plan.system, np.zeros(len(pairs), bool)
    down = [links.query("link == @i and state != 'active'") for i in range(len(system.links))]
    for path, start, end, route in spans.to_numpy():
        covered |= (pairs["path"] == path) & pairs["time"].between(start, end, "left")
        for i in system.along(route):
            assert not ((down[i]["start"] < end) & (down[i]["end"] > start)).any()
            for cut in (e for e in result.scenario.events if e.kind == "outage"):
                if cut.hits(system.links[i].ends):
                    assert end <= cut.time or start >= cut.time + cut.duration
    assert covered.all()
    assert result.timeline.deliveries["pairs"].sum() == result.total["pairs"] == len(pairs)

    busy = links.query("state == 'calibrating'")
    at_once = [((busy["start"] <= t) & (t < busy["end"])).sum() for t in busy["start"]]
    assert max(at_once, default=0) <= (scenario["calibration"]["max_concurrent"] or 99)
    for demand, row in zip(result.scenario.demands, result.path_rows, strict=True):
        if demand.pairs:
            assert row["pairs"] <= 25
            assert (row["pairs"] == 25) == (row["outcome"] == "completed")


@settings(max_examples=50)
@given(scripts(surprises=False))
def test_with_known_drift_no_pair_is_below_its_threshold(scenario):
    assert run(scenario).total["below_threshold"] == 0


@settings(max_examples=15)
@given(scripts(surprises=True))
def test_engines_deliver_the_same_pairs_when_nothing_is_left_to_chance(scenario):
    sure = scenario | {"links": [k | {"success": 1} for k in scenario["links"]], "swap": {}}
    window, attempt = (
        run(sure | {"engine": engine}).pairs.sort_values(["path", "time", "fidelity"]).to_numpy()
        for engine in ("window", "attempt")
    )
    assert window.shape == attempt.shape
    assert np.allclose(window, attempt, rtol=0, atol=1e-9)
