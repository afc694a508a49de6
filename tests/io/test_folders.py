import json
import os

import pandas as pd
import pytest

import qcalsim
from tests.helpers import chain


def contents(folder):
    return {
        p.relative_to(folder).as_posix(): p.read_bytes() for p in folder.rglob("*") if p.is_file()
    }


def test_the_saved_scenario_runs_again_to_the_same_result(tmp_path):
    result = qcalsim.simulate(chain(2, 0.9))
    qcalsim.save(result, tmp_path / "a" / "run")
    summary = json.loads((tmp_path / "a/run/summary.json").read_text())
    assert summary == {"format_version": 1, **result.to_dict()}
    assert qcalsim.simulate(tmp_path / "a/run/scenario.json").to_dict() == result.to_dict()
    assert pd.read_csv(tmp_path / "a/run/paths.csv")["pairs"][0] == result.total["pairs"]


def test_a_run_is_replaced_only_when_asked_and_users_files_stay(tmp_path):
    qcalsim.save(qcalsim.simulate(chain(), timeline=True), tmp_path)
    (tmp_path / "notes.txt").write_text("mine")
    before, other = contents(tmp_path), qcalsim.simulate(chain(seed=2))
    with pytest.raises(qcalsim.InputError, match="overwrite=True"):
        qcalsim.save(other, tmp_path)
    assert contents(tmp_path) == before
    qcalsim.save(other, tmp_path, overwrite=True)
    after = contents(tmp_path)
    assert after["notes.txt"] == b"mine"
    assert after["summary.json"] != before["summary.json"]
    assert "timeline_links.csv" in before.keys() - after.keys()


def test_a_folder_of_other_files_is_never_replaced(tmp_path):
    (tmp_path / "thesis.tex").write_text("mine")
    with pytest.raises(qcalsim.InputError, match="holds other files"):
        qcalsim.save(qcalsim.allocate(chain()), tmp_path, overwrite=True)


def test_a_full_disk_leaves_the_old_run_whole(tmp_path, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    qcalsim.save(qcalsim.allocate(chain()), tmp_path / "run")
    before = contents(tmp_path / "run")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(qcalsim.InputError, match="No space left"):
        qcalsim.save(qcalsim.allocate(chain(3)), tmp_path / "run", overwrite=True)
    assert contents(tmp_path / "run") == before
    assert [path.name for path in tmp_path.iterdir()] == ["run"]


def test_saving_into_the_working_directory_keeps_that_very_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    before, plan = tmp_path.stat().st_ino, qcalsim.allocate(chain())
    for _ in range(2):
        qcalsim.save(plan, ".", overwrite=True)
    assert tmp_path.stat().st_ino == before and qcalsim.replay(".").identical
