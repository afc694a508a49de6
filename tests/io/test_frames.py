"""A DataFrame goes wherever a table file does."""

import io
import pickle

import numpy as np
import pandas as pd
import pytest
from scipy.io import savemat

import qcalsim
from qcalsim.basics.frames import FRAMES
from tests.helpers import chain

TABLES = {
    "network": {
        "source": [0, 1],
        "target": [1, 2],
        "calibration_time": pd.to_timedelta([1, 2], "s"),
    },
    "demand_file": {"source": [0], "destination": [1], "min_fidelity": [0.8]},
    "requests": {"source": [1], "destination": [2], "start": [0.5], "stop": [3.125]},
    "recorded": {"time": [1, 1.5], "link": ["0-1"] * 2, "state": ["down", "up"]},
    "link.drift": {"time": [0, 20], "fidelity": [1, 0.7]},
}


def scenario(given):
    base = chain(network={"kind": "file"}, link={"drift": {"model": "table"}})
    return qcalsim.load(
        base, {f"{key}.path": given(key, pd.DataFrame(x)) for key, x in TABLES.items()}
    )


def test_a_run_from_frames_is_that_from_files_and_can_be_saved_and_replayed(tmp_path, cli):
    def as_file(key, table):
        table.to_csv(tmp_path / key, index=False)
        return tmp_path / key

    result = qcalsim.simulate(scenario(lambda _, table: table))
    assert result.to_dict()["paths"] == qcalsim.simulate(scenario(as_file)).to_dict()["paths"]
    qcalsim.save(result, tmp_path / "run")
    FRAMES.clear()
    assert qcalsim.replay(tmp_path / "run").identical
    assert cli("replay", tmp_path / "run", "--set", "link.success=0.5").status == 0


def test_a_replayed_frame_is_saved_and_reaches_workers(tmp_path):
    angles = np.arange(100) / 100
    stokes = pd.DataFrame({"S1": np.cos(angles), "S2": np.sin(angles), "S3": 0.0})
    stokes.index = pd.date_range("2026-03-02", periods=100, freq="1s", tz="America/New_York")
    loaded = qcalsim.load(chain(1, link={"drift": {"model": "trace", "path": stokes}}))
    qcalsim.save(qcalsim.simulate(loaded), tmp_path)
    pickled = pickle.dumps(loaded)
    FRAMES.clear()
    assert qcalsim.replay(tmp_path).identical
    assert qcalsim.allocate(pickle.loads(pickled)).system.scenario.timezone == "America/New_York"
    assert not qcalsim.sweep(loaded, over={"link.success": [0.5, 1]}, workers=2).failures


def test_a_matrix_keeps_its_labels_and_a_fault_names_its_line():
    matrix = pd.DataFrame([[0, 2.5, 0], [2.5, 0, 4], [0, 4, 0]], [*"ABC"], [*"ABC"])
    assert qcalsim.read_topology(matrix).links == {
        ("A", "B"): {"length": 2.5},
        ("B", "C"): {"length": 4},
    }
    with pytest.raises(
        qcalsim.InputError, match=r"^DataFrame-\w+\.csv, line 3.*'Bee' is not among"
    ):
        qcalsim.read_topology(matrix.rename(index={"B": "Bee"}))


def saved_by(save):
    stream = io.BytesIO()
    save(stream)
    return stream.getvalue()


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("MATLAB", saved_by(lambda file: savemat(file, {"qber": [1, 2]}))),
        (".npy", saved_by(lambda file: np.save(file, [1, 2]))),
        (".npz", saved_by(lambda file: np.savez(file, qber=[1, 2]))),
        ("HDF5", b"\x89HDF\r\n\x1a\n" + bytes(40)),
        ("JSON", b'{"time": 0, "qber": 0.01}\n{"time": 1, "qber": 0.02}\n'),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_another_format_is_named_with_the_way_in(name, content, write):
    with pytest.raises(qcalsim.InputError, match=rf"{name}.*pandas DataFrame"):
        qcalsim.fit(write(content, "log"))
