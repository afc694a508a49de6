"""Folders saved in format 1 must always open. Never remake or edit the ones tested here.

Other libraries may draw other numbers, so nothing here depends on what was drawn.
"""

import json
import shutil

import pytest

import qcalsim
from tests.helpers import ROOT


@pytest.fixture
def saved(tmp_path):
    return shutil.copytree(ROOT / "tests/fixtures/format-1", tmp_path / "saved")


@pytest.mark.parametrize("kind", ["run", "sweep"])
def test_it_replays(cli, saved, kind):
    done = cli("replay", saved / kind, "--json", "--workers", 1)
    assert done.status in (0, 1) and done.json["kind"] == kind
    assert "summary.json" in done.json["compared"]


def test_a_what_if_reads_the_runs_inputs(saved):
    replay = qcalsim.replay(saved / "run", {"swap.success": 0.5})
    before = json.loads((saved / "run/summary.json").read_text("utf-8"))["paths"][0]
    assert [warning.split(":")[0] for warning in replay.warnings] == ["link.length is not used"]
    assert replay.what_if.path_rows[0]["predicted"] == pytest.approx(before["predicted"] / 2)


def test_the_sweep_is_read_and_carried_on(saved):
    folder = saved / "sweep"
    old = qcalsim.read_sweep(folder)
    assert list(old.table["link.success"]) == [0.5, 1]
    scenario = qcalsim.load(folder / "inputs/scenario.json", {"sweep.link.success": [0.5, 1, 0.2]})
    grown = qcalsim.sweep(scenario, folder, workers=1)
    assert (grown.reused, grown.points) == (2, 3)
    for key in ("point_seed", "measured"):
        assert list(grown.table[key][:2]) == list(old.table[key])
    qcalsim.sweep(qcalsim.load(scenario, {"replications": 4}), folder, workers=1)
    assert len((folder / "replications.jsonl").read_bytes().splitlines()) == 3 * 4
