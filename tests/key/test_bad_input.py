"""A mistake in `[key]`, `brightness` or `setting` is refused by file, place and cause."""

import pytest

import qcalsim

HEAD = "demands = [{ source = 0, destination = 1 }]\n[[links]]\nends = [0, 1]\n"
GOOD = "brightness = { setting = [1, 2], success = [0.1, 0.2], fidelity = [0.99, 0.9] }"

MISTAKES = [
    ("[key]\nprotocol = 'b92'", "key.protocol", "six-state"),
    ("[key]\nsifting = 0", "key.sifting", "0"),
    ("[key]\nsifting = 50", "key.sifting", "1"),
    ("[key]\nsifting = nan", "key.sifting", "finite"),
    ("[key]\nerror_correction = 0.9", "key.error_correction", "at least 1"),
    ("[key]\nshifting = 0.5", "key.shifting", "sifting"),
    ("[schedule]\nobjective = 'key_rate'", "schedule.objective", "key-rate"),
    (GOOD.replace("0.99, ", ""), "brightness.fidelity", "success has 2"),
    (GOOD.replace("1, 2]", "1, 2, 3]"), "brightness.setting", "has 3 values"),
    (GOOD.replace("1, 2]", "2, 2]"), "brightness.setting", "2 twice"),
    (GOOD.replace("1, 2]", "1, inf]"), "brightness.setting", "finite"),
    (GOOD.replace("1, 2]", "1, '2 mW']"), "brightness.setting", "number"),
    (GOOD.replace("0.2]", "7000]"), "brightness.success", "1"),
    (GOOD.replace("0.1, 0.2", "0, 0"), "brightness.success", "no pairs"),
    (GOOD.replace("0.9]", "0.2]"), "brightness.fidelity", "0.25"),
    ("brightness = { success = [0.1] }", "brightness.fidelity", "missing|required"),
    ("brightness = { success = [], fidelity = [] }", "brightness.success", "at least 1|empty"),
    ("brightness = 3", "brightness", "table"),
    (f"{GOOD}\nsuccess = 0.5", "].success", "leave it out"),
    (f"{GOOD}\nfidelity = 0.9", "].fidelity", "leave it out"),
    (f"fidelity = 0.9\n[link]\n{GOOD}", "].fidelity", "link.brightness"),
    (f"{GOOD}\nsetting = 2.5", "].setting", "1 to 2"),
    (f"{GOOD}\n[link]\nsetting = 0", "link.setting", "1 to 2"),
    (f"{GOOD}\nsetting = nan", "].setting", "finite"),
    ("setting = 2", "].setting", "needs a brightness"),
]


@pytest.mark.parametrize(("text", "place", "cause"), MISTAKES)
def test_a_mistake_is_named(text, place, cause, tmp_path):
    (path := tmp_path / "mine.toml").write_text(HEAD + text)
    with pytest.raises(qcalsim.InputError, match=cause) as raised:
        qcalsim.allocate(path)
    assert "mine.toml" in str(raised.value) and place in str(raised.value)
