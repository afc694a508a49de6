import json
import shutil
import sys
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import qcalsim
from qcalsim.planning.allocators.rules import gro
from tests.helpers import chain, fixed

LOSSY = {"success": 0.5}


def edit(path, change):
    data = json.loads(path.read_text())
    change(data)
    path.write_text(json.dumps(data))


@pytest.fixture
def run(tmp_path):
    result = qcalsim.simulate(chain(2, 0.9, LOSSY, replications=6), timeline=True)
    qcalsim.save(result, tmp_path / "run")
    return tmp_path / "run"


@pytest.fixture
def moved(tmp_path):
    """A run whose scenario and input files are gone, in a folder that has been moved."""
    home = tmp_path / "home"
    (home / "study/data").mkdir(parents=True)
    (home / "net.csv").write_text("source,target,length\n0,1,10\n1,2,20\n0,2,90\n", "utf-16")
    (home / "study/data/net.csv").write_text("source,destination\n0,2\n")
    files = {
        "network": {"kind": "file", "path": "../net.csv"},
        "demand_file": {"path": "data/net.csv"},
    }
    (home / "study/s.json").write_text(json.dumps(chain(link=LOSSY, demands=[], **files)))
    qcalsim.save(qcalsim.simulate(home / "study/s.json"), home / "run")
    (home / "run").rename(tmp_path / "moved")
    shutil.rmtree(home)
    return tmp_path / "moved"


def test_a_moved_run_replays_and_a_what_if_reads_its_copies_of_the_inputs(cli, moved):
    done = cli("replay", moved)
    assert done.status == 0 and done.out.startswith("identical")
    replay = qcalsim.replay(
        moved, {"schedule.routing": "length", "demand_file.path": "data/net.csv"}
    )
    assert not replay.warnings
    assert replay.outcome.path_rows[0]["route"] == ("0", "2")
    assert replay.what_if.path_rows[0]["route"] == ("0", "1", "2")


def test_a_what_if_takes_a_new_file_from_the_working_directory(moved, write, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    new = write("source,destination\n0,1\n2,0\n0,2\n", "new.csv")
    replay = qcalsim.replay(moved, {"demand_file.path": "new.csv"})
    assert set(replay.differences["path"].dropna()) == {2}
    assert "only one of the runs" in replay.warnings[0]
    replay.save("new")
    new.unlink()
    assert qcalsim.replay("new", {"duration": 5}).identical


def test_an_edited_input_is_a_difference_and_stops_a_what_if(cli, moved):
    (moved / "inputs/data/net.csv").write_text("source,destination\n0,1\n")
    done = cli("replay", moved)
    assert done.status == 1 and "inputs/data/net.csv" in done.out
    assert "not as it was saved" in cli("replay", moved, "--set", "duration=5").err


def test_inputs_that_changed_before_saving_are_not_trusted(write, tmp_path):
    write("source,target\n0,1\n1,2\n", "net.csv")
    result = qcalsim.simulate(write(chain(network={"kind": "file", "path": "net.csv"})))
    write("source,target\n0,2\n", "net.csv")
    qcalsim.save(result, tmp_path / "run")
    replay = qcalsim.replay(tmp_path / "run", {"link.success": 0.5})
    assert replay.identical and "no longer read" in replay.warnings[0]
    assert replay.what_if.path_rows[0]["route"] == ("0", "1", "2")


def test_a_difference_exits_1_with_its_place_and_the_versions_that_differ(cli, run):
    pairs = json.loads((run / "summary.json").read_text())["paths"][0]["pairs"]
    edit(run / "replay.json", lambda data: data["versions"].update(numpy="0.1"))
    assert cli("replay", run).status == 0
    edit(run / "summary.json", lambda data: data["paths"][0].update(pairs=pairs + 1))
    done = cli("replay", run, "--quiet")
    assert done.status == 1
    assert f"summary.json: paths[0].pairs was {pairs + 1} and is now {pairs}" in done.out
    assert "numpy was 0.1" in done.out
    assert cli("replay", run, "--json").json["versions"] == {
        "numpy": {"saved": "0.1", "now": np.__version__}
    }


def test_one_cell_of_one_table_is_enough_to_differ(run):
    table = pd.read_csv(run / "replications.csv", dtype=str)
    table.drop(columns="overlap").to_csv(
        run / "replications.csv", index=False, lineterminator="\r\n"
    )
    assert qcalsim.replay(run).identical, "a later version may add columns"
    table.loc[4, "pairs"] = "1"
    table.to_csv(run / "replications.csv", index=False)
    difference = qcalsim.replay(run).difference
    assert (difference.file, difference.place) == ("replications.csv", "pairs in row 5")


def test_replay_really_runs_the_saved_scenario(run):
    edit(run / "scenario.json", lambda data: data["link"].update(success=0.4))
    assert not qcalsim.replay(run).identical


@pytest.mark.parametrize("name", ["manifest.json", "replay.json", "scenario.json", "summary.json"])
@pytest.mark.parametrize(
    "content", [None, "", "[]", '{"format_version": 1}', '{"format_version": 2}']
)
def test_a_damaged_folder_is_bad_input(cli, run, name, content):
    (run / name).unlink()
    if content is not None:
        (run / name).write_text(content)
    done = cli("replay", run)
    assert done.status == 2 and name in done.err


def test_a_what_if_gives_the_paired_t_interval_and_can_itself_be_replayed(cli, run, tmp_path):
    new = tmp_path / "new"
    done = cli("replay", run, "--set", "link.calibration_time=2", "--out", new, "--json")
    before, after = (pd.read_csv(each / "replications.csv")["measured"] for each in (run, new))
    expected = stats.ttest_rel(after, before).confidence_interval()
    row = done.json["differences"][0]
    assert (row["measure"], row["path"]) == ("throughput", None)
    assert (row["ci_low"], row["ci_high"]) == pytest.approx(tuple(expected))
    assert pd.read_csv(new / "differences.csv")["difference"][0] == pytest.approx(row["difference"])
    assert cli("replay", new).status == 0
    assert cli("replay", run, "--set", "duration=5", "--out", run, "--force").status == 2


def test_pairing_removes_the_luck_of_the_phases_and_another_seed_does_not(tmp_path):
    qcalsim.save(qcalsim.simulate(fixed(2, 1, 1, replications=20, attempt_rate=1e5)), tmp_path)

    def width(**more):
        replay = qcalsim.replay(tmp_path, {"swap.success": 0.99, **more})
        return replay.rows[0]["ci_high"] - replay.rows[0]["ci_low"], replay

    (paired, same), (unpaired, other) = width(), width(seed=2)
    assert same.rows[0]["difference"] == pytest.approx(-0.01 * same.rows[0]["before"], rel=0.05)
    assert paired < unpaired / 20
    assert "seed is changed" in other.warnings[0]


def test_a_what_if_keeps_the_number_of_replications_or_extends_both_runs(tmp_path):
    result = qcalsim.simulate(chain(2, 0.9, LOSSY, precision=0.05))
    qcalsim.save(result, tmp_path)
    count = len(result.samples)
    assert len(qcalsim.replay(tmp_path, {"link.success": 0.1}).what_if.samples) == count
    more = qcalsim.replay(tmp_path, {"replications": count + 3})
    assert {(row["replications"], row["difference"]) for row in more.rows} == {(count + 3, 0)}


def test_plans_comparisons_and_sweeps_replay_too(cli, tmp_path):
    scenario = chain(2, 0.9, LOSSY)
    by_hand = fixed(threshold=0.9, schedule={"mode": "spc", "allocator": "fixed"})
    qcalsim.save(qcalsim.allocate(scenario, "min"), tmp_path / "plan")
    qcalsim.save(qcalsim.compare(scenario, {"a": "none", "b": "min"}), tmp_path / "comparison")
    qcalsim.save(qcalsim.compare(by_hand), tmp_path / "all")
    qcalsim.sweep(scenario, tmp_path / "sweep", over={"duration": [5, 9]}, workers=1)
    assert qcalsim.replay(tmp_path / "all").identical
    for kind in ("plan", "comparison", "sweep"):
        done = cli("replay", tmp_path / kind, "--json", "--workers", 1).json
        assert (done["kind"], done["identical"]) == (kind, True)
        assert "needs a saved run" in cli("replay", tmp_path / kind, "--set", "duration=5").err
        summary = tmp_path / kind / ("plan.json" if kind == "plan" else "summary.json")
        edit(summary, lambda data: data.update(mode="other"))
        assert cli("replay", tmp_path / kind, "--workers", 1).status == 1


@pytest.mark.parametrize(
    ("job", "name", "value"),
    [
        (qcalsim.simulate, "allocator", lambda problem: gro(problem)),
        (qcalsim.allocate, "allocator", lambda problem: gro(problem)),
        (qcalsim.compare, "methods", {"mine": gro}),
        (qcalsim.simulate, "policy", SimpleNamespace(decide=lambda time, links, demands: None)),
        (qcalsim.simulate, "model", lambda path: 1.0),
        (qcalsim.simulate, "changes", {5: qcalsim.allocate(chain(2, 0.95))}),
    ],
)
def test_python_objects_are_asked_for_again(cli, tmp_path, job, name, value):
    qcalsim.save(job(chain(2, 0.9), **{name: value}), tmp_path)
    done = cli("replay", tmp_path)
    assert done.status == 2 and f"{name}=..." in done.err
    assert qcalsim.replay(tmp_path, **{name: value}).identical


def test_a_plug_in_is_copied_and_runs_only_when_allowed(cli, write, tmp_path, monkeypatch):
    module = write(
        "from qcalsim.planning.allocators.rules import gro as rule\n", "replayed_rule.py"
    )
    path = write(chain(2, 0.9, schedule={"allocator": "replayed_rule:rule"}))
    qcalsim.save(qcalsim.simulate(path, allow_plugins=True), tmp_path / "run")
    module.unlink()
    monkeypatch.delitem(sys.modules, "replayed_rule")
    assert "--allow-plugins" in cli("replay", tmp_path / "run").err
    assert cli("replay", tmp_path / "run", "--allow-plugins").status == 0
