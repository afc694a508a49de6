import json
import os

import pytest

import qcalsim
from qcalsim.saved.journal import Journal
from qcalsim.studies.sweeps import jobs
from tests.helpers import chain

TIME = "link.calibration_time"


def study(times=(0.5, 2), **keys):
    return chain(2, 0.9, {"success": 0.5}, **{"replications": 4, "sweep": {TIME: times}, **keys})


def sweep(scenario, out=None, **options):
    return qcalsim.sweep(scenario, out, workers=1, **options)


def saved(folder):
    """The point and number of each replication in the folder."""
    records = map(json.loads, (folder / "replications.jsonl").read_text().splitlines())
    return [(record["id"], record["number"]) for record in records]


@pytest.fixture
def ran(monkeypatch):
    """The replications that are really run."""
    numbers, encode = [], jobs.encode
    monkeypatch.setattr(jobs, "encode", lambda r: numbers.append(r["number"]) or encode(r))
    return numbers


@pytest.mark.parametrize("keys", [{}, {"precision": 0.05}, {"replications": 1}])
@pytest.mark.parametrize("time_slice", [1e-9, 100])
def test_a_row_is_the_plain_run_with_its_seed_however_the_work_is_cut(
    monkeypatch, keys, time_slice
):
    monkeypatch.setattr(jobs, "TIME_SLICE", time_slice)
    for row in sweep(study(**keys)).rows:
        settings = {"sweep": None, TIME: row[TIME], "seed": row["point_seed"]}
        run = qcalsim.simulate(qcalsim.load(study(**keys), settings)).to_dict()
        assert {key: row[key] for key in run["paths"][0]} == run["paths"][0]
        assert row["replications"] == run["replications"]
        assert (row["replications"] > 4) == ("precision" in keys)


def test_histograms_are_those_of_a_plain_run_of_the_first_ten_replications(tmp_path):
    demands = [{"source": 0, "destination": end, "min_fidelity": 0.9} for end in (1, 2)]
    result = sweep(study(replications=12, demands=demands), tmp_path)
    row = result.rows[-1]
    settings = {"sweep": None, TIME: row[TIME], "seed": row["point_seed"]}
    run = qcalsim.simulate(qcalsim.load(study(replications=10, demands=demands), settings))
    for name, table in (("fidelity", run.fidelity_histogram), ("gaps", run.gap_histogram)):
        wanted = table.groupby(["low", "high"], as_index=False)["count"].sum()
        for each in (result, qcalsim.read_sweep(tmp_path)):
            own = each.histograms[name].query("point == 1")
            assert own[["low", "high", "count"]].to_numpy() == pytest.approx(wanted.to_numpy())
    assert sweep(study(), simulate=False).histograms == {}


def test_adding_points_or_replications_keeps_what_is_done(tmp_path, ran):
    sweep(study(), tmp_path / "grown")
    assert sweep(study(), tmp_path / "grown").reused == 2
    assert sweep(study((1, "500 ms", 2)), tmp_path / "grown").reused == 2
    assert ran == [0, 1, 2, 3] * 3
    ran.clear()
    sweep(study((1, 0.5, 2), replications=6), tmp_path / "grown")
    assert ran == [4, 5] * 3
    sweep(study((1, 0.5, 2), replications=6), tmp_path / "fresh")
    for name in ("results.csv", "summary.json", "fidelity.csv", "gaps.csv"):
        assert (tmp_path / "grown" / name).read_bytes() == (tmp_path / "fresh" / name).read_bytes()
    ran.clear()
    fewer = sweep(study((2,), replications=3, tolerance=0.9), tmp_path / "grown")
    assert not ran
    assert fewer.rows == sweep(study((2,), replications=3, tolerance=0.9)).rows


def test_replications_with_other_columns_are_run_again(tmp_path, ran, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(jobs, "LAYOUT_NAME", "other")
        sweep(study((1,)), tmp_path)
    ran.clear()
    sweep(study((1,), replications=5), tmp_path)
    assert ran == [0, 1, 2, 3, 4]


def test_half_written_last_records_cost_only_themselves(tmp_path, ran):
    whole = sweep(study(), tmp_path)
    for name in ("points.jsonl", "replications.jsonl"):
        os.truncate(tmp_path / name, (tmp_path / name).stat().st_size - 20)
    ran.clear()
    assert sweep(study(), tmp_path).rows == whole.rows
    assert ran == [3]
    assert len(saved(tmp_path)) == len(set(saved(tmp_path))) == 8


def test_a_disk_that_fills_at_any_write_loses_nothing(tmp_path, monkeypatch):
    whole = sweep(study(replications=2)).rows
    append, fsync, left = Journal.append, os.fsync, 0

    def spend():
        nonlocal left
        left -= 1
        if left == -1:
            raise OSError(28, "No space left on device")

    def torn(journal, line):
        if not left:
            append(journal, line[:30])
        spend()
        return append(journal, line)

    monkeypatch.setattr(Journal, "append", torn)
    monkeypatch.setattr(os, "fsync", lambda file: spend() or fsync(file))
    for writes in range(100):
        left, folder = writes, tmp_path / str(writes)
        try:
            sweep(study(replications=2), folder)
            break
        except qcalsim.InputError as error:
            assert "No space left" in str(error) and "carry on" in str(error)
        assert sweep(study(replications=2), folder).rows == whole
        assert len(saved(folder)) == len(set(saved(folder))) == 4
    assert 10 < writes < 99


@pytest.mark.parametrize(
    ("other", "message"),
    [
        (study(seed=2), "seed was 1 and is now 2"),
        (study(swap={"success": 0.5}), "swap.success was 1.0 and is now 0.5"),
        (study(sweep={TIME: [2], "simulate": False}), "sweep.simulate was true"),
    ],
)
def test_a_different_study_is_refused_unless_forced(tmp_path, other, message):
    sweep(study(), tmp_path)
    (tmp_path / "notes.txt").write_text("mine")
    before = (tmp_path / "results.csv").read_bytes()
    with pytest.raises(qcalsim.InputError, match=f"different study: {message}"):
        sweep(other, tmp_path)
    assert (tmp_path / "results.csv").read_bytes() == before
    assert sweep(other, tmp_path, overwrite=True).rows == sweep(other).rows
    assert (tmp_path / "notes.txt").read_text() == "mine"


def test_an_edited_input_file_makes_a_different_study(tmp_path, write):
    write("source,target\n0,1\n1,2\n", "net.csv")
    path = write(study(network={"kind": "file", "path": "net.csv"}))
    sweep(path, tmp_path / "s")
    write("source,target\n0,2\n", "net.csv")
    with pytest.raises(qcalsim.InputError, match=r"net\.csv has changed"):
        sweep(path, tmp_path / "s")


def test_folders_that_hold_something_else_are_refused(tmp_path):
    qcalsim.save(qcalsim.allocate(chain()), tmp_path / "plan")
    with pytest.raises(qcalsim.InputError, match="holds a saved plan"):
        sweep(study(), tmp_path / "plan")
    with pytest.raises(qcalsim.InputError, match="not a sweep"):
        qcalsim.read_sweep(tmp_path / "plan")
    with pytest.raises(qcalsim.InputError, match="delete the scenario itself"):
        sweep(
            tmp_path / "plan/inputs/scenario.json",
            tmp_path / "plan",
            over={TIME: [1]},
            overwrite=True,
        )
    with pytest.raises(qcalsim.InputError, match="holds other files"):
        sweep(study(), tmp_path, overwrite=True)


def test_a_failed_point_is_tried_again(tmp_path):
    over = {"duration": [20, 2000]}
    assert len(sweep(study(limits={"events": 3000}), tmp_path, over=over).failures) == 1
    again = sweep(study(), tmp_path, over=over)
    assert (again.reused, again.failures) == (1, [])
