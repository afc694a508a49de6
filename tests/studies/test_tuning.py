import json
import math
import shlex

import numpy as np
import pytest

import qcalsim
from qcalsim.analysis.aims import SecretKey
from qcalsim.physics.key import Key
from qcalsim.theory.waiting import two_links
from tests.helpers import chain, png
from tests.protocols.builders import repeater

FADING = {"coherence_time": 0.1}


def drifting(threshold=0.85, link=None, **keys):
    protocol = {"kind": "swap-asap", "cutoff_slots": 1, "coherence_time": 1}
    link = {"success": 0.1, "drift": {"rate": 0.02}, **(link or {})}
    return chain(2, threshold, link, protocol=protocol, duration=200, **keys)


def exact_key_rate(p, cutoff, coherence):
    """Bits a slot on two perfect links, whose pairs are d slots apart with weight 2(1 − p)^d."""
    apart = np.arange(cutoff + 1)
    weights = (1 - p) ** apart * np.where(apart, 2, 1)
    werner = np.average(np.exp(-apart / coherence), weights=weights)
    return two_links(p, p, 1, cutoff).rate * Key().bits((3 * werner + 1) / 4)


def test_it_finds_the_cut_off_with_the_most_key():
    scenario = repeater("nested", [0.02] * 2, slots=10**6, protocol=FADING, replications=5)
    found = qcalsim.tune(scenario, "key-rate")
    most = max(exact_key_rate(0.02, cutoff, 100) for cutoff in range(200))
    exact = exact_key_rate(0.02, found.scenario.protocol.cutoff_slots, 100)
    assert exact > 0.98 * most
    assert found.best["key_rate"] == pytest.approx(1000 * exact, rel=0.02)
    assert found.given["key_rate"] < 0.5 * found.best["key_rate"]
    assert found.best["key_rate"] != found.trials[0]["key_rate"]  # measured afresh


def test_it_finds_the_activation_time_with_the_most_goodput():
    # One link: goodput is best when it calibrates just as it reaches the threshold.
    link = {"fidelity": 1, "drift": {"rate": 0.1}}
    scenario = chain(1, 0.9, link, protocol={"kind": "nested"}, duration=300)
    found = qcalsim.tune(scenario, cutoffs=[0])
    best = -math.log((4 * 0.9 - 1) / 3) / 0.1
    fixed = next(row for row in found.trials if row["activation_time"])
    assert fixed["activation_time"] == pytest.approx(best, rel=0.1)
    assert found.best["goodput"] == pytest.approx(100 * best / (best + 1), rel=0.02)


def test_guarantees_and_link_floors_are_kept():
    tried = {"cutoffs": [8, None], "activation_times": [2, 6, 30]}
    assert not qcalsim.tune(drifting(), **tried).best["guaranteed"]
    sure = qcalsim.tune(drifting(), guaranteed=True, **tried)
    assert (sure.best["cutoff_slots"], sure.best["activation_time"]) == (8, 2)
    assert qcalsim.simulate(sure.scenario).total["below_threshold"] == 0
    assert qcalsim.tune(drifting(None), **tried).best["activation_time"] == 30
    floored = drifting(None, {"min_fidelity": 0.9})
    assert qcalsim.tune(floored, **tried).best["activation_time"] == 6


def test_the_command_points_to_settings_that_run(cli, write, tmp_path):
    file = write(drifting(links=[{"ends": [0, 1], "activation_time": 9}]))
    tried = ("--cutoffs", "0, 8", "--activation-times", "1.5 s")
    told = cli("tune", file, *tried, "--out", tmp_path / "out")
    flags = shlex.split(told.out.split("To use it: ")[1].splitlines()[0])
    for tuned in ([file, *flags], [tmp_path / "out/inputs/scenario.json"]):
        plan = cli("allocate", *tuned, "--json").json
        assert [link["activation_time"] for link in plan["links"]] == [1.5, 1.5]
    assert qcalsim.load(tmp_path / "out" / "scenario.json").protocol.cutoff_slots == 8
    saved = json.loads((tmp_path / "out" / "summary.json").read_text())
    assert cli("tune", file, *tried, "--json").json["best"] == saved["best"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--objective", "speed"], "goodput or key-rate"),
        (["--cutoffs", "3,many"], "number of slots"),
        (["--cutoffs", "nan"], "finite"),
        (["--cutoffs", ","], "no cut-off to try"),
        (["--activation-times", "0"], "above 0"),
        (["--activation-times", "1", "--set", "schedule.mode=none"], "cut-off alone"),
        (["--set", "protocol.kind=coincident", "--cutoffs", "5"], "no cut-off to tune"),
        (["--set", "demands.0.min_fidelity=0.999"], "no demand can be served"),
        (["--guaranteed", "--cutoffs", "none", "--activation-times", "1"], "no setting tried"),
    ],
)
def test_bad_requests_are_refused(cli, write, arguments, message):
    outcome = cli("tune", write(drifting()), *arguments)
    assert outcome.status == 2
    assert message in outcome.err


def test_the_key_rate_interval_covers_the_exact_value():
    scenario = repeater("nested", [0.1] * 2, 1, 30, 50_000, protocol=FADING, replications=30)
    result = qcalsim.simulate(scenario)
    found = SecretKey().measured(result)
    assert found.mean == pytest.approx(result.path_rows[0]["key_rate"])
    assert abs(found.mean - 1000 * exact_key_rate(0.1, 30, 100)) < 2 * found.half_width
    assert abs(found.mean - 1000 * exact_key_rate(0.1, 30, 90)) > 2 * found.half_width


def test_percentiles_follow_the_pairs():
    scenario = repeater("nested", [0.01] * 2, slots=10**6, protocol={"coherence_time": 1})
    result = qcalsim.simulate({**scenario, "record": {"pairs": True}})
    found, pairs = result.path_rows[0], result.pairs
    for percent in (5, 50, 95):
        gap = np.percentile(np.diff(pairs["time"]), percent)
        assert found[f"gap_p{percent}"] == pytest.approx(gap, rel=0.05)
        fidelity = np.percentile(pairs["fidelity"], percent)
        assert found[f"fidelity_p{percent}"] == pytest.approx(fidelity, abs=0.002)
    figure = qcalsim.plot_distributions(result)
    assert figure.axes[1].patches[0].get_data().values.sum() == pytest.approx(100)
    assert png(figure).startswith(b"\x89PNG")


def test_where_the_product_of_duty_cycles_holds():
    link = {"activation_time": 0.005, "calibration_time": 0.005, "calibration_spread": 0.002}
    scenario = repeater("swap-asap", [0.03] * 2, 1, 0, 20_000, link, replications=12)
    scan = qcalsim.scan_cycles(scenario, [1, 50])
    held = (scan["ratio_low"] < 1) & (scan["ratio_high"] > 1)
    assert held[scan["cutoff_slots"] == "0"].all()
    # Quick cycles only halve each link's success, which halves the rate and does not quarter it.
    quick, slow = scan.query("cutoff_slots == 'none'").itertuples()
    assert quick.ratio == pytest.approx(2, rel=0.06)
    assert slow.ratio_high < quick.ratio_low
    assert len(qcalsim.plot_cycle_scan(scan).get_legend().get_texts()) == 2


def test_it_says_when_every_setting_tried_is_worse():
    found = qcalsim.tune(drifting(replications=4), cutoffs=[0], activation_times=[0.2])
    assert found.best["goodput"] < found.given["goodput"] / 2
    assert any("worse than the scenario as given" in note for note in found.notes)
