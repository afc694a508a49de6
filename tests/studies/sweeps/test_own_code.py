"""A resumed or parallel sweep of the user's code gives what a fresh one on one core gives.

Two links that are active for `t` seconds and calibrate for 10 give 1000 (t / (t + 10))² pairs a
second: 250 for 10 s, and 810 for 90 s.
"""

import importlib
import os
import subprocess
import sys
import threading
import types

import numpy as np
import pandas as pd
import pytest

import qcalsim
from qcalsim.studies.sweeps.fingerprints import fingerprint
from tests.helpers import ROOT


def pair(calibration_time=10, **keys):
    return {
        "network": {"kind": "chain", "links": 2},
        "link": {"calibration_time": calibration_time, "drift": {"rate": 1e-4}},
        "demands": [{"source": 0, "destination": 2, "min_fidelity": 0.9}],
        **keys,
    }


def run(allocator, out=None, scenario=None, seeds=(1, 2), **options):
    over = {"seed": list(seeds), "schedule.allocator": [allocator]}
    options = {"simulate": False, "workers": 1} | options
    return qcalsim.sweep(scenario or pair(), out, over=over, **options)


def predicted(result):
    assert not result.failures
    return [round(row["predicted"], 6) for row in result.rows]


def says(result, words):
    return any(words in warning for warning in result.warnings)


@pytest.fixture
def write_module(tmp_path, monkeypatch):
    """Writes the user's module, and imports it or reloads it."""

    def write(text):
        (tmp_path / "users_own.py").write_text(text)
        importlib.invalidate_caches()
        known = sys.modules.get("users_own")
        return importlib.reload(known) if known else importlib.import_module("users_own")

    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    yield write
    sys.modules.pop("users_own", None)


class Tensor:
    """Stands for a network's weights, whose pickle holds their address."""

    def __init__(self, numbers):
        self._numbers, self._address = numbers, os.urandom(8)

    def __dlpack__(self): ...

    def tolist(self):
        return list(self._numbers)


def from_table(seconds):
    table = pd.DataFrame({"seconds": [seconds]})
    return lambda problem: [table.seconds[0]] * 2


def from_module(seconds):
    settings = types.ModuleType("settings")
    settings.SECONDS = seconds
    return lambda problem: [settings.SECONDS] * 2


def from_weights(seconds):
    layers, lock = [np.eye(2), Tensor([seconds] * 2)], threading.Lock()
    return lambda problem: lock and list(layers[0] @ layers[1].tolist())


def from_compiled(seconds):
    import numba

    helper = numba.njit(lambda: seconds)
    return lambda problem: [helper()] * 2


@pytest.mark.parametrize("make", [from_table, from_module, from_weights, from_compiled])
def test_points_run_again_once_the_data_of_their_allocator_changes(tmp_path, make):
    assert fingerprint(make(10.0)) == fingerprint(make(10.0)) != fingerprint(make(90.0))
    assert predicted(run(make(10.0), tmp_path)) == [250, 250]
    changed = run(make(90.0), tmp_path)
    assert (predicted(changed), changed.reused, changed.warnings) == ([810, 810], 0, ())
    back = run(make(10.0), tmp_path)
    assert (predicted(back), back.reused) == ([250, 250], 2) and says(back, "2 points of lambda")


def test_a_hash_is_the_same_in_the_next_run_of_a_script_and_after_use(tmp_path):
    script = """
import dataclasses, functools, numpy as np, qcalsim
from qcalsim.studies.sweeps.fingerprints import fingerprint
NAMES = {"a", "b", "c", "d"}
@functools.cache
def share(): return np.random.default_rng(0).uniform(0.5, 0.6)
@dataclasses.dataclass
class Early(qcalsim.CalibrationPolicy):
    names: set
    def next_action(self, link):
        return link.calibrate_at(link.calibrated_at + share() * link.limit)
before = fingerprint(Early(NAMES))
short = qcalsim.load("two-link", {"replications": 1, "precision": None, "duration": 5})
qcalsim.simulate(short, policy=Early(NAMES))
print(before, fingerprint(Early(NAMES)))
"""
    printed = []
    for number in (1, 2):
        (path := tmp_path / f"script{number}.py").write_text("\n" * number + script)
        env = os.environ | {"PYTHONHASHSEED": str(number), "PYTHONPATH": str(ROOT)}
        printed += subprocess.check_output([sys.executable, path], env=env, text=True).split()
    assert len(printed) == 4 and len(set(printed)) == 1


@pytest.mark.parametrize("simulate", [False, True])
def test_a_file_that_no_hash_sees_is_caught_by_running_a_point_again(tmp_path, simulate):
    def read(problem):
        return [float(file.read_text())] * 2

    def sweep(seeds):
        return run(read, tmp_path / "out", pair(replications=2), seeds, simulate=simulate)

    (file := tmp_path / "seconds.txt").write_text("10")
    assert predicted(sweep([1, 2, 3])) == [250] * 3
    file.write_text("90")
    fewer = sweep([1])
    assert predicted(fewer) == [810] and says(fewer, "were run again")
    grown = sweep([1, 2, 3])  # whose other points were saved before the change
    assert grown.reused == 1
    assert grown.rows == run(read, None, pair(replications=2), [1, 2, 3], simulate=simulate).rows
    file.unlink()
    with pytest.raises(qcalsim.InputError, match=r"read now fails .*FileNotFoundError"):
        sweep([1, 2, 3])
    file.write_text("90")
    assert sweep([1, 2, 3]).reused == 3


def test_so_is_an_edit_to_a_module_that_a_plug_in_imports(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rule = "from rule_settings import SECONDS\ndef rule(problem): return [SECONDS] * 2\n"
    (tmp_path / "importing_rule.py").write_text(rule)
    for seconds, rate, reused in [(10, 250, 0), (10, 250, 2), (90, 810, 0)]:
        (tmp_path / "rule_settings.py").write_text(f"SECONDS = {seconds}\n")
        result = run("importing_rule:rule", tmp_path / "out", allow_plugins=True)
        assert (predicted(result), result.reused) == ([rate] * 2, reused)


def test_code_that_never_repeats_keeps_its_work_and_says_so(tmp_path):
    def unseeded(problem):
        return list(np.random.default_rng().uniform(10, 90, 2))

    first, again = run(unseeded, tmp_path), run(unseeded, tmp_path)
    assert again.rows == first.rows and says(again, "2 points is used unchecked")


def test_an_allocators_state_does_not_pass_from_point_to_point():
    class Growing:
        seconds = -70

        def __call__(self, problem):
            self.seconds += 80
            return [self.seconds] * 2

    assert predicted(run(Growing())) == [250, 250]


def test_an_instance_is_made_once_for_each_seed():
    random, calls = np.random.default_rng(0), []

    def instance(seed):
        calls.append(seed)
        return pair(random.uniform(1, 50))

    over = {"seed": [1, 2, 3], "schedule.allocator": ["gro", "min"]}
    rates = predicted(qcalsim.sweep(instance, over=over, simulate=False, workers=1))
    assert calls == [1, 2, 3] and rates[::2] == rates[1::2] and len(set(rates)) == 3


def test_only_the_instances_that_changed_run_again(tmp_path, write_module):
    mine = write_module("def pause(seed): return 10")

    def sweep(out):
        return run("gro", out, lambda seed: pair(mine.pause(seed)), range(3))

    sweep(tmp_path / "out")
    for pause, reused in [("10 + seed", 1), ("12 - seed", 2), ("10", 3)]:
        write_module(f"def pause(seed): return {pause}")
        resumed = sweep(tmp_path / "out")
        assert resumed.reused == reused and resumed.rows == sweep(None).rows


def test_more_replications_of_every_instance_keep_the_saved_ones(tmp_path):
    for count in (2, 3):
        run("gro", tmp_path, lambda seed, n=count: pair(seed, replications=n), simulate=True)
    assert len((tmp_path / "replications.jsonl").read_bytes().splitlines()) == 2 * 3


@pytest.mark.parametrize("name", ["net-{}.csv", "one-for-all.csv"])
def test_an_instance_has_the_files_that_its_function_wrote(tmp_path, name):
    def sweep(successes):
        def instance(seed):
            path = tmp_path / name.format(seed)
            path.write_text(f"source,target,success\n0,1,1\n1,2,{successes[seed]}\n")
            return pair(network={"kind": "file", "path": str(path)})

        return run(from_table(10.0), tmp_path / "out", instance, range(2))

    assert predicted(sweep([1, 0.5])) == [250, 125]
    changed = sweep([1, 0.2])
    assert (predicted(changed), changed.reused) == ([250, 50], 1)


def test_a_failed_instance_is_tried_again(tmp_path):
    first = run(from_table(10.0), tmp_path, lambda seed: pair(10 / (2 - seed)))
    assert [row["error_code"] for row in first.rows] == [None, "ZeroDivisionError"]
    mended = run(from_table(10.0), tmp_path, lambda seed: pair(10))
    assert (predicted(mended), mended.reused) == ([250, 250], 1)


def test_workers_run_a_module_as_it_is_in_this_process(tmp_path, write_module):
    source = "SECONDS = {}\ndef rule(problem): return [SECONDS] * 2\n"
    mine = write_module(source.format(10))
    assert predicted(run(mine.rule, tmp_path / "out", workers=2)) == [250, 250]
    mine.SECONDS = 90
    for rule in (mine.rule, lambda problem: [mine.SECONDS] * 2):
        result = run(rule, workers=2)
        assert (predicted(result), result.warnings) == ([810, 810], ())
    write_module(source.format(30.0))
    for workers in (2, 1):
        result = run(mine.rule, tmp_path / "out", workers=workers)
        assert predicted(result) == [562.5, 562.5] and not says(result, "again here")


def test_what_workers_get_wrong_is_run_again_here(tmp_path):
    parent = os.getpid()

    def by_process(problem):
        return [90 if os.getpid() == parent else 10] * 2

    result = run(by_process, tmp_path, workers=2, seeds=range(5))
    assert predicted(result) == [810] * 5 and says(result, "run again here")
    resumed = run(by_process, tmp_path, seeds=range(5))
    assert (predicted(resumed), resumed.reused) == ([810] * 5, 5)


def test_code_that_cannot_be_sent_runs_on_one_core(caplog):
    assert predicted(run(from_weights(90.0), workers=2)) == [810, 810]
    assert caplog.text.count("One core does the work") == 1
