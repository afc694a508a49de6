"""Real processes: pools, a Dask cluster, signals and deaths."""

import json
import os
import signal
import subprocess
import sys
import time

import pytest

import qcalsim
from qcalsim.studies import pools
from qcalsim.studies.sweeps import jobs
from tests.helpers import ROOT, chain

pytestmark = pytest.mark.skipif(os.name != "posix", reason="it sends POSIX signals")

# At a calibration time of 4 s this allocator does what the files beside it say.
TRAP = """
import os, pathlib, time
from qcalsim.planning.allocators.rules import gro

def allocate(problem):
    here = pathlib.Path(__file__).parent
    if problem.system.links[0].calibration_time == 4:
        if (here / "die-once").exists():
            (here / "die-once").unlink()
            os.kill(os.getpid(), 9)
        if (here / "die").exists():
            os.kill(os.getpid(), 9)
        (here / "reached").write_text(str(os.getpid()))
        while (here / "hang").exists():
            time.sleep(0.05)
    return gro(problem)
"""


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    folder = tmp_path_factory.mktemp("trap")
    (folder / "sweep_trap.py").write_text(TRAP)
    scenario = chain(2, 0.9, {"success": 0.5}, replications=5)
    scenario["schedule"] = {"allocator": "sweep_trap:allocate"}
    scenario["sweep"] = {"link.calibration_time": [1, 2, 3, 4, 5, 6]}
    (folder / "study.json").write_text(json.dumps(scenario))
    sweep(folder, folder / "expected", workers=1)
    return folder


@pytest.fixture(autouse=True)
def disarmed(home):
    for name in ("die", "die-once", "hang", "reached"):
        (home / name).unlink(missing_ok=True)


def sweep(home, out, **options):
    return qcalsim.sweep(home / "study.json", out, allow_plugins=True, **options)


def check_finished(home, out):
    assert (out / "results.csv").read_bytes() == (home / "expected/results.csv").read_bytes()
    lines = (out / "replications.jsonl").read_text().splitlines()
    assert len(lines) == len(set(lines)) == 30


def wait_for(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


def test_two_workers_give_the_same_table(home, tmp_path, monkeypatch):
    monkeypatch.setattr(jobs, "TIME_SLICE", 1e-9)  # so that the workers share each point
    told = []
    sweep(home, tmp_path, workers=2, progress=lambda *counts: told.append(counts))
    assert int((home / "reached").read_text()) != os.getpid()
    check_finished(home, tmp_path)
    assert told == sorted(told) and (told[0], told[-1]) == ((0, 30), (30, 30))


@pytest.mark.parametrize("patience", [1000, 0])
def test_workers_are_started_only_for_long_work(home, tmp_path, monkeypatch, patience):
    monkeypatch.setattr(pools, "PATIENCE", patience)
    monkeypatch.setattr("qcalsim.studies.sweeps.study.core_count", lambda: 2)
    sweep(home, tmp_path)
    assert (int((home / "reached").read_text()) == os.getpid()) == bool(patience)
    check_finished(home, tmp_path)


def test_only_the_point_that_always_kills_its_worker_fails(home, tmp_path):
    (home / "die").touch()
    (failure,) = sweep(home, tmp_path, workers=2).failures
    assert failure["link.calibration_time"] == 4 and "died" in failure["error"]
    (home / "die").unlink()
    assert sweep(home, tmp_path, workers=1).reused == 5
    check_finished(home, tmp_path)


@pytest.mark.parametrize(("sent", "status"), [("SIGINT", 130), ("SIGKILL", -9)])
def test_the_same_command_carries_on_after_a_signal(cli, home, tmp_path, sent, status):
    import psutil

    (home / "hang").touch()
    command = ["sweep", home / "study.json", "--out", tmp_path, "--allow-plugins", "--workers"]
    child = subprocess.Popen(
        [sys.executable, "-m", "qcalsim", *command, "2"],
        cwd=ROOT,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    try:
        points, reached = tmp_path / "points.jsonl", home / "reached"
        wait_for(lambda: reached.exists() and reached.read_text() and b"\n" in points.read_bytes())
        worker = psutil.Process(int(reached.read_text()))
        for other in (
            [*command, 1],
            [*command, 1, "--force"],
            ["run", "two-link", "--out", tmp_path, "--force"],
        ):
            refused = cli(*other)
            assert refused.status == 2 and "another sweep is writing" in refused.err
        # Ctrl-C reaches the whole group; kill -9 leaves the workers to notice.
        (os.killpg if sent == "SIGINT" else os.kill)(child.pid, getattr(signal, sent))
        errors = child.communicate(timeout=120)[1]
        wait_for(lambda: not worker.is_running() or worker.status() == psutil.STATUS_ZOMBIE)
    finally:
        child.kill()
        (home / "hang").unlink()
    assert child.returncode == status and "Traceback" not in errors
    with pytest.raises(qcalsim.InputError, match="has not finished"):
        qcalsim.read_sweep(tmp_path)
    assert "already done" in cli(*command, 1).out
    check_finished(home, tmp_path)


def test_a_dask_cluster_gives_the_same_table_though_a_worker_dies(cli, home, tmp_path, monkeypatch):
    distributed = pytest.importorskip("distributed")
    monkeypatch.setattr(jobs, "TIME_SLICE", 1e-9)
    with (
        distributed.LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            processes=True,
            host="127.0.0.1",
            scheduler_port=0,
            dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
            local_directory=str(tmp_path / "dask"),
        ) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        assert len({os.getpid(), *client.run(os.getpid).values()}) == 3
        options = ["--out", tmp_path / "a", "--scheduler", cluster.scheduler_address]
        assert cli("sweep", home / "study.json", "--allow-plugins", *options).status == 0
        assert int((home / "reached").read_text()) in client.run(os.getpid).values()
        check_finished(home, tmp_path / "a")
        (home / "die-once").touch()
        sweep(home, tmp_path / "b", client=client)
        assert not (home / "die-once").exists()
        check_finished(home, tmp_path / "b")
        assert client.status == "running"
    with pytest.raises(qcalsim.InputError, match="Dask cluster failed"):
        sweep(home, tmp_path / "c", client=client)


def test_a_cluster_without_dask_says_what_to_install(cli, home, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    done = cli("sweep", home / "study.json", "--out", tmp_path, "--scheduler", "unused")
    assert done.status == 2 and ".[dask]" in done.err
