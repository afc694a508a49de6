"""An operations log that lists outages by start and stop."""

import numpy as np
import pytest

import qcalsim


def replayed(write, text, **keys):
    scenario = {
        "duration": 3600,
        "replications": 2,
        "attempt_rate": 1,
        "links": [{"ends": ["A", "B"]}, {"ends": ["B", "C"]}],
        "demands": [{"source": "A", "destination": "C"}],
        "schedule": {"mode": "recorded"},
        "recorded": {"path": str(write(text, "tickets.csv"))},
    }
    return qcalsim.simulate(qcalsim.load(scenario, keys))


@pytest.mark.parametrize(
    ("text", "down"),
    [
        ("link,start,stop,state\nA-B,600,3000,down\nA-B,900,1200,down\n", 2400),
        ("Link;Start Time;End Time\nB-A;900;1500\nA-B;600;1200\nB-C;1400;1600\n", 1000),
        ("link,start (min),stop (min)\nA-B,10,20\nA-B,20,30\nA-B,40,40\n", 1200),
        ("link,start,stop\nA-B,3000,\nA-B,3100,3200\n", 600),
        ("link,start,stop\nA-B,0,100\nA-B,10,20\n", 100),
        ("time,link,state,end\n100,A-B,down,\n300,A-B,up,900\n", 200),
    ],
)
def test_a_link_is_down_while_any_of_its_tickets_is_open(write, text, down):
    assert replayed(write, text).total["availability"] == pytest.approx(1 - down / 3600)


def test_dated_tickets_over_midnight(write):
    text = (
        "link,opened,closed\nA-B,2026-03-01 23:00,2026-03-02 00:10\n"
        "A-B,2026-03-01 23:30,2026-03-01 23:40\nB-C,2026-03-02 00:05,2026-03-02 00:20\n"
    )
    result = replayed(write, text, duration="2 h")
    assert result.total["availability"] == pytest.approx(1 / 3)


def test_an_outage_outranks_a_calibration_and_alone_is_kept_in_another_mode(write):
    text = "link,start,stop,state\nA-B,100,700,calibrating\nA-B,300,400,down\n"
    lost = replayed(write, text).time_lost.groupby("cause")["share"].sum() * 3600
    assert sorted(lost.round()) == [100, 500]
    other = replayed(write, text, **{"schedule.mode": "none"})
    assert other.total["availability"] == pytest.approx(1 - 100 / 3600)


def test_random_tickets_give_the_union_of_their_spans(write):
    random = np.random.default_rng(1)
    for _ in range(10):
        starts = random.integers(0, 3600, 12)
        spans = list(zip(starts, starts + random.integers(0, 500, 12), strict=True))
        rows = [f"{random.choice(['A-B', 'B-C'])},{start},{stop}" for start, stop in spans]
        up = sum(not any(start <= t < stop for start, stop in spans) for t in range(3600))
        result = replayed(write, "\n".join(["link,start,stop", *rows]))
        assert result.total["availability"] == pytest.approx(up / 3600)


def test_a_ticket_that_stops_before_it_starts_is_refused(write):
    with pytest.raises(qcalsim.InputError, match=r"tickets.csv.*3.*stops before it starts"):
        replayed(write, "link,start,stop\nA-B,1,2\nA-B,900,600\n")


def test_overlapping_outages_written_as_states_are_warned_of(write):
    nested = "time,link,state\n600,A-B,down\n900,A-B,down\n1200,A-B,up\n3000,A-B,up\n"
    assert any("start and stop" in each for each in replayed(write, nested).warnings)
    polled = replayed(write, nested + "3300,A-B,up\n")
    assert not any("start and stop" in each for each in polled.warnings)
    assert polled.total["availability"] == pytest.approx(5 / 6)
