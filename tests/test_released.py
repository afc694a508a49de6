"""All that version 0.1 offered is still there. Never edit the list: it was made with 0.1."""

import json

import pytest

import qcalsim
from tests.helpers import ROOT, chain
from tests.surface import surface

RELEASED = json.loads((ROOT / "tests/released-0.1.json").read_text("utf-8"))


def test_every_name_argument_flag_key_and_field_is_still_there():
    now = surface()
    lost = {part: sorted(set(items) - set(now[part])) for part, items in RELEASED.items()}
    assert not any(lost.values()), lost


def test_old_members_still_give_their_answers(tmp_path):
    fixed = qcalsim.load(chain(link={"activation_time": 2}, schedule={"allocator": "fixed"}))
    assert fixed.by_hand and not qcalsim.load(fixed, {"schedule.mode": "none"}).by_hand
    assert [qcalsim.Schedule(mode=mode).method for mode in ("uspc", "spc")] == ["gro", "spc"]
    nested = qcalsim.Protocol(kind="nested", cutoff_slots=5)
    assert nested.stores and not qcalsim.Protocol().stores
    assert nested.worst_storage(4) == 15

    qcalsim.save(qcalsim.simulate(fixed), tmp_path / "run")
    qcalsim.replay(tmp_path / "run", {"link.success": 0.5}).save(tmp_path / "other")
    assert (tmp_path / "other/differences.csv").is_file()


@pytest.mark.parametrize("name", ["run", "sweep"])
def test_a_periodic_job_saved_by_it_replays_as_identical(name):
    replay = qcalsim.replay(ROOT / "tests/fixtures/format-1" / name)
    if replay.versions.keys() - {"qcalsim", "python"}:
        pytest.skip("other libraries may draw other numbers")
    assert replay.identical, replay.difference
