"""Every release's saved jobs come out again: counts exactly, and other numbers but for rounding."""

import json
import math
import shutil

import numpy as np
import pandas as pd
import pytest

import qcalsim
from qcalsim.saved.differences import first_difference
from tests.helpers import ROOT

SAVED = ROOT / "tests/fixtures/format-1"
ROUNDED = "other-processor-sweep-0.2"  # saved with AVX and FMA turned off in NumPy, BLAS and libm
CORRECTED = {
    "corrected-run": "Triggers, failed calibrations or a queue",
    "corrected-run-0.2": "Probes, and an event or a gap in a replayed log",
}
"""Folders that a release got wrong, each with its row in the manual's list of corrections."""
REPLAYABLE = [
    folder.name
    for folder in sorted(SAVED.iterdir())
    if not json.loads((folder / "replay.json").read_text("utf-8"))["python"]
]
DRAWN = [
    245.83381521524242,
    -34.58996974464351,
    497.1441743789633,
    415890.0,
    241096.0,
    5773.0,
    24200082.0,
]


def draws(seed=1):
    """The sum of many draws of each kind that qcalsim takes from NumPy."""
    random, count = np.random.Generator(np.random.PCG64(seed)), 500
    drawn = [
        random.random(count),
        random.standard_normal(count),
        random.standard_exponential(count),
        random.binomial(np.arange(count) ** 2, 0.01),
        random.integers(1000, size=count),
        random.permutation(count)[:20],
        random.choice(100_000, count, replace=False),
    ]
    return [float(each.sum()) for each in drawn]


same_streams = pytest.mark.skipif(
    draws() != pytest.approx(DRAWN, rel=1e-9), reason="this NumPy draws other random numbers"
)


def test_only_other_streams_count_as_other_streams():
    assert draws(seed=2) != pytest.approx(DRAWN, rel=1e-9)
    if np.__version__.startswith("2.4."):  # which every release was made with
        assert draws() == pytest.approx(DRAWN, rel=1e-9)


@same_streams
@pytest.mark.parametrize("name", REPLAYABLE)
def test_it_replays_as_saved_or_with_a_listed_correction(name):
    replay = qcalsim.replay(SAVED / name)
    if name not in CORRECTED:
        assert replay.identical, replay.difference
        return
    assert not replay.identical and "corrects" in replay.cause
    assert f"| {CORRECTED[name]} |" in (ROOT / "docs/reference/saved-folders.md").read_text("utf-8")


@same_streams
@pytest.mark.parametrize(
    ("column", "change", "status"),
    [
        ("predicted", lambda x: math.nextafter(x, 0), 0),
        ("predicted", lambda x: x * (1 + 1e-7), 1),
        ("pairs", lambda x: x + 1, 1),
    ],
)
@pytest.mark.parametrize("file", ["summary.json", "results.csv"])
def test_rounding_is_no_difference_and_anything_more_is(
    cli, tmp_path, file, column, change, status
):
    path = shutil.copytree(SAVED / ROUNDED, tmp_path / "sweep") / file
    if file == "results.csv":
        table = pd.read_csv(path, dtype=str)
        table.loc[0, column] = repr(change(json.loads(table.loc[0, column])))
        table.to_csv(path, index=False)
    else:
        summary = json.loads(path.read_text("utf-8"))
        summary["rows"][0][column] = change(summary["rows"][0][column])
        path.write_text(json.dumps(summary))
    done = cli("replay", path.parent, "--workers", 1)
    assert done.status == status and (column in done.out) == bool(status)


@pytest.mark.parametrize(
    ("saved", "now", "same"),
    [
        (69.9206775298709, 69.92067752987089, True),
        (0.0, 3e-17, True),
        (1.0, 0.9999999999999999, True),
        ({"paths": [{"pairs": 3}]}, {"paths": [{"pairs": 3, "new": 1}], "newer": 2}, True),
        ({"pairs": 3, "lost": 1}, {"pairs": 3}, False),
        (10**12, 10**12 + 1, False),
        (1e12, 1e12 + 1, False),  # a count, in a column that has gaps
        (1e-8, 2e-8, False),
        (math.inf, 1e308, False),
        (None, 0.0, False),
    ],
)
def test_what_counts_as_the_same_result(saved, now, same):
    assert (first_difference(saved, now, results=True) is None) == same


def test_a_sweep_of_release_3_carries_on(tmp_path):
    folder = shutil.copytree(SAVED / "sweep-0.3", tmp_path / "sweep")
    old = qcalsim.read_sweep(folder)
    scenario = qcalsim.load(folder / "inputs/scenario.json", {"sweep.seed": [1, 2, 3]})
    grown = qcalsim.sweep(scenario, folder, workers=1)
    assert (grown.reused, grown.points) == (4, 6)
    assert list(grown.table["measured"][:4]) == list(old.table["measured"])


@same_streams
@pytest.mark.parametrize(("seconds", "reused"), [(3.0, 4), (4.0, 2)])
def test_its_sweep_of_python_objects_carries_on_where_they_are_unchanged(tmp_path, seconds, reused):
    folder = shutil.copytree(SAVED / "python-sweep-0.3", tmp_path / "sweep")
    first = qcalsim.load(folder / "inputs/scenario.json", {"sweep": None})
    assert qcalsim.read_sweep(folder).points == 4

    def three_seconds(problem):
        return [seconds] * len(problem.links)

    def run(out):
        over = {"seed": [1, 2, 3], "schedule.allocator": ["gro", three_seconds]}
        make = lambda seed: qcalsim.load(first, {"link.calibration_time": seed})  # noqa: E731
        return qcalsim.sweep(make, out, over=over, workers=1)

    grown, fresh = run(folder), run(None)
    assert grown.reused == reused
    assert list(grown.table["pairs"]) == list(fresh.table["pairs"])
    assert run(folder).reused == 6
