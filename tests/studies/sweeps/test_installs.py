"""Workers and file systems that are not as the sweep's own process would have them."""

import errno
import importlib
import json
import os
import sys

import pytest

import qcalsim
from qcalsim.studies import cluster as clusters
from qcalsim.studies.sweeps import jobs
from tests.helpers import chain

OVER = {"link.calibration_time": [1, 2, 3]}


def put_rule(folder, seconds):
    folder.mkdir(exist_ok=True)
    (folder / "swept_rule.py").write_text(f"def rule(problem):\n    return [{seconds}] * 2\n")


def activations(folder, **options):
    folder.mkdir(exist_ok=True)
    path = folder / "study.json"
    path.write_text(json.dumps(chain(schedule={"allocator": "swept_rule:rule"})))
    result = qcalsim.sweep(path, over=OVER, simulate=False, allow_plugins=True, **options)
    return {row["shortest_activation"] for row in result.rows}


def local_cluster(folder, workers):
    return pytest.importorskip("distributed").LocalCluster(
        n_workers=workers,
        threads_per_worker=1,
        processes=True,
        host="127.0.0.1",
        scheduler_port=0,
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        local_directory=str(folder),
    )


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    with (
        local_cluster(tmp_path_factory.mktemp("dask"), 1) as cluster,
        sys.modules["distributed"].Client(cluster, set_as_default=False) as client,
    ):
        yield client


@pytest.mark.parametrize("kind", ["local", "dask"])
def test_live_workers_run_the_plug_in_as_it_is_now(tmp_path, request, kind):
    options = {"workers": 2} if kind == "local" else {"client": request.getfixturevalue("client")}
    for study, seconds in [("a", 2), ("a", 3), ("b", 4)]:
        put_rule(tmp_path / study, seconds)
        assert activations(tmp_path / study, **options) == {seconds}


def test_a_worker_with_another_copy_of_the_plug_in_is_refused(tmp_path, client, monkeypatch):
    put_rule(tmp_path / "here", 2)
    put_rule(tmp_path / "there", 3)
    client.run(os.chdir, tmp_path / "there")
    monkeypatch.chdir(tmp_path / "here")
    with pytest.raises(qcalsim.InputError, match=r"swept_rule\.py: .* another copy"):
        activations(tmp_path / "study", client=client)


def test_an_edit_during_a_sweep_stops_it(tmp_path, monkeypatch):
    def edit(done, total):
        if done:
            put_rule(tmp_path, 3)

    put_rule(tmp_path, 2)
    monkeypatch.setattr(jobs, "TIME_SLICE", 1e-9)
    with pytest.raises(qcalsim.InputError, match="edited during the sweep"):
        activations(tmp_path, workers=1, progress=edit)


def test_a_workers_other_numpy_is_named_then_and_later(cli, tmp_path, client):
    def claim(version):
        from qcalsim.saved.environment import versions

        versions.cache_clear()
        if version:
            versions()["numpy"] = version

    client.run(claim, "9.9")
    first = qcalsim.sweep(chain(), tmp_path, over=OVER, client=client)
    client.run(claim, None)
    more = qcalsim.sweep(chain(), tmp_path, over={"link.calibration_time": [1, 4]}, workers=1)
    for result in (first, more):
        assert sum("numpy 9.9" in warning for warning in result.warnings) == 1
    assert (
        "9.9"
        in cli("replay", tmp_path, "--workers", 1, "--json").json["versions"]["numpy"]["saved"]
    )
    afresh = qcalsim.sweep(chain(), tmp_path, over=OVER, client=client, overwrite=True)
    assert not any("versions" in warning for warning in afresh.warnings)


def test_a_worker_without_qcalsim_is_named(client):
    def hide():
        sys.hidden = {n: sys.modules.pop(n) for n in list(sys.modules) if n.startswith("qcalsim")}
        sys.modules["qcalsim"] = None

    def restore():
        del sys.modules["qcalsim"]
        sys.modules.update(sys.hidden)

    (address,) = client.run(hide)
    try:
        with pytest.raises(qcalsim.InputError, match=f"{address} cannot import qcalsim"):
            qcalsim.sweep(chain(), over=OVER, client=client)
    finally:
        client.run(restore)


def test_a_module_that_a_worker_lacks_is_named(tmp_path, client, monkeypatch):
    (tmp_path / "only_here.py").write_text("def rule(problem): return [2] * 2\n")
    monkeypatch.syspath_prepend(tmp_path)
    over = {"schedule.allocator": [importlib.import_module("only_here").rule]}
    try:
        with pytest.raises(qcalsim.InputError, match=r"cannot load your code: .*'only_here'"):
            qcalsim.sweep(chain(), over=over, simulate=False, client=client)
    finally:
        del sys.modules["only_here"]
    assert len(client.nthreads()) == 1


def test_a_cluster_that_gives_other_results_than_this_process_is_pointed_out(client):
    parent = os.getpid()
    over = {"schedule.allocator": [lambda problem: [2 if os.getpid() == parent else 3] * 2]}
    result = qcalsim.sweep(chain(), over=over, simulate=False, client=client)
    assert any("The table has the workers' results" in text for text in result.warnings)


def test_a_cluster_with_no_workers_says_so_once_and_waits(tmp_path, caplog, monkeypatch):
    turns = []

    def stop_later(done, total):
        turns.append(done)
        if len(turns) == 3:
            raise KeyboardInterrupt

    monkeypatch.setattr(clusters, "_ASK_EVERY", 0)
    with local_cluster(tmp_path, 0) as cluster, pytest.raises(KeyboardInterrupt):
        qcalsim.sweep(chain(), over=OVER, client=cluster.scheduler_address, progress=stop_later)
    assert caplog.text.count("has no workers") == 1


@pytest.mark.parametrize("code", [errno.ENOSYS, errno.ENOLCK])
def test_a_lock_left_on_a_file_system_without_flock_is_named(tmp_path, monkeypatch, code):
    def unsupported(*_):
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr(pytest.importorskip("fcntl"), "flock", unsupported)
    options = {"over": OVER, "simulate": False, "workers": 1}
    qcalsim.sweep(chain(), tmp_path, **options)
    lock = tmp_path / ".lock"
    lock.write_text("4242\nanother-node\n")
    with pytest.raises(qcalsim.InputError, match="no file locks") as refusal:
        qcalsim.sweep(chain(), tmp_path, **options)
    assert str(lock) in str(refusal.value)
    lock.unlink()
    assert qcalsim.sweep(chain(), tmp_path, **options).reused == 3
