"""All that each release offered is still there. Never edit a list: its release made it."""

import json

import qcalsim
from tests.helpers import ROOT, chain
from tests.surface import surface

SAVED = ROOT / "tests/fixtures/format-1"


def test_every_name_argument_flag_key_and_field_is_still_there():
    now = surface()
    for version in ("0.1", "0.2", "0.3"):
        released = json.loads((ROOT / f"tests/released-{version}.json").read_text("utf-8"))
        lost = {part: sorted(set(items) - set(now[part])) for part, items in released.items()}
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


def test_a_run_that_left_replications_out_replays_with_the_hundred_that_it_had():
    again = qcalsim.replay(SAVED / "unsettled-run-0.2").outcome
    assert (again.replication_count, again.verdict) == (100, "inconclusive")


def test_a_run_whose_result_was_corrected_opens_and_replay_names_the_version():
    """A triggered link with an outage of 5% of the run, for which 0.2 lost far more."""
    saved, replay = (use(SAVED / "corrected-run-0.2") for use in (qcalsim.read_run, qcalsim.replay))
    assert saved.total["availability"] < 0.9 < 0.94 < replay.outcome.total["availability"] < 0.95
    assert "saved by 0.2.0" in replay.cause
