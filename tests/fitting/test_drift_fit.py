"""The paper's pipeline and fits, against curves whose parameters are known."""

import tomllib

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

import qcalsim
from qcalsim.fitting import decay as decay_fit
from qcalsim.fitting.decay import fit_models
from qcalsim.fitting.methods import fit_log
from qcalsim.fitting.readings import DriftLog, Readings, average, stokes_trace
from qcalsim.io.logs.synthetic import synthetic_log
from qcalsim.physics.drift import DoubleExponential, Exponential, Stretched
from tests.helpers import chain, read_log

TRUE = [
    Exponential(rate=0.004, floor=0.3, amplitude=0.68),
    Stretched(time=300, shape=3, floor=0.333, amplitude=0.66),
    Stretched(time=100, shape=0.6, floor=0.4, amplitude=0.59),
    DoubleExponential(time1=15, time2=250, weight=0.3, floor=0.35, amplitude=0.64),
]
SIX = np.vstack([np.eye(3), -np.eye(3)])
vectors = st.tuples(*[st.floats(-1, 1)] * 3).filter(lambda v: np.linalg.norm(v) > 0.1)


def unit(*each):
    return (each / np.linalg.norm(each, axis=1, keepdims=True)).T


def sampled(drift, span=1000, points=200, noise=0.0, seed=0):
    times = np.linspace(0, span, points)
    scatter = np.random.default_rng(seed).normal(0, noise, points)
    return Readings(times, drift.fidelity(times, 1.0) + scatter)


def fitted(trace, **options):
    return fit_log(DriftLog("log", "table", "fidelity", {"": trace}), **options)


def only(monkeypatch, model):
    monkeypatch.setattr(decay_fit, "FAMILIES", {model: decay_fit.FAMILIES[model]})


def jones(q, u, v):
    """The paper's conversion."""
    first = np.sqrt((1 + q) / 2)
    return np.array([first, (u - 1j * v) / (2 * first)]) if first else np.array([0, 1])


@given(vectors, vectors)
def test_fidelity_is_the_overlap_of_the_papers_jones_vectors(one, other):
    stokes = unit(one, other, *SIX)
    assume(all(q == -1 or q > -0.999 for q in stokes[0]))  # the conversion fails next to its pole
    overlaps = [abs(np.vdot(jones(*stokes[:, 0]), jones(*each))) ** 2 for each in stokes.T]
    assert stokes_trace(np.arange(8.0), stokes).fidelities == pytest.approx(overlaps, abs=1e-7)


@given(vectors, st.floats(0, np.pi))
def test_the_bell_convention_is_the_fidelity_of_a_rotated_bell_pair(axis, angle):
    from scipy.linalg import expm

    paulis = np.array([[[1, 0], [0, -1]], [[0, 1], [1, 0]], [[0, -1j], [1j, 0]]])
    turn = expm(-0.5j * angle * np.tensordot(unit(axis)[:, 0], paulis, 1))
    bell = np.array([1, 0, 0, 1]) / np.sqrt(2)
    pair = abs(bell @ np.kron(turn, np.eye(2)) @ bell) ** 2
    rotation = np.einsum("iab,bc,jcd,ad->ij", paulis, turn, paulis, turn.conj()).real / 2
    traces = {
        str(i): stokes_trace(np.arange(2.0), np.array([state, rotation @ state]).T)
        for i, state in enumerate(SIX)
    }
    assert (3 * average(traces).fidelities[1] - 1) / 2 == pytest.approx(pair, abs=1e-9)


def test_traces_are_shifted_trimmed_and_averaged():
    h = Readings(np.array([0.0, 10, 20]), np.array([1, 0.8, 0.6]))
    v = Readings(np.array([3.0, 15]), np.array([1, 0.6]))
    mean = average({"H": h, "V": v})
    assert (list(mean.times), list(mean.fidelities)) == ([0, 11], [1, 0.7])


def test_missing_readings_do_not_put_traces_out_of_step():
    times = np.arange(20.0)
    gappy = np.delete(times, [3, 4, 5])
    mean = average(
        {"H": Readings(times, 1 - times / 40), "V": Readings(gappy + 0.5, 1 - gappy / 40)}
    )
    assert list(mean.times) == list(times)
    assert mean.fidelities == pytest.approx(1 - times / 40)


@pytest.mark.parametrize("seed", range(5))
def test_a_noisy_six_projection_log_gives_tau_and_beta_within_3_percent(seed, write):
    text = synthetic_log(duration=30_000, cycles=450, noise=0.01, outliers=12, seed=seed)
    fit = qcalsim.fit(write(text, "log.csv"), window=20_000)
    assert fit.best == "stretched"
    assert (fit.parameters["time"], fit.parameters["shape"]) == pytest.approx((10527, 3), rel=0.03)
    strays = sum(time <= 20_000 for times in fit.left_out.values() for time in times)
    assert fit.points + strays == 301 and strays <= 12


@pytest.mark.parametrize("drift", TRUE, ids=lambda drift: drift.model)
def test_each_family_is_recognised_and_its_line_reproduces_it(drift):
    trace = sampled(drift)
    fit = fitted(trace)
    assert fit.best == drift.model
    assert fit.parameters == pytest.approx(drift.model_dump(exclude={"model", "daily"}), rel=1e-4)
    assert fit.warnings == ()
    for link in (
        tomllib.loads(fit.line) | {"fidelity": fit.fidelity},
        {"drift": fit.drift, "fidelity": None},
    ):
        plan = qcalsim.allocate(chain(1, link=link))
        curve = plan.cycles[0].link.curve
        assert curve.fidelity(trace.times) == pytest.approx(trace.fidelities, abs=1e-5)


def test_aic_is_the_papers():
    trace = sampled(TRUE[1], noise=0.01)
    free = {"exponential": 3, "stretched": 4, "double-exponential": 5}
    for fit in fit_models(trace):
        rss = np.sum((trace.fidelities - fit.fidelity(trace.times)) ** 2)
        assert fit.aic == pytest.approx(200 * np.log(rss / 200) + 2 * free[fit.model])


def test_outliers_spoil_least_squares_but_not_soft_l1(monkeypatch):
    only(monkeypatch, "stretched")
    trace = sampled(TRUE[1], noise=0.003)
    trace.fidelities[[20, 25, 30, 35]] = 0.2
    assert fit_models(trace)[0].parameters["shape"] == pytest.approx(3, rel=0.03)
    monkeypatch.setattr(decay_fit, "OUTLIER_SCALE", 100)
    assert fit_models(trace)[0].parameters["shape"] != pytest.approx(3, rel=0.1)


def test_long_logs_reach_the_same_optimum_through_bins(monkeypatch):
    only(monkeypatch, "stretched")
    trace = sampled(TRUE[1], points=20_000, noise=0.02)
    trace.fidelities[::50] = 0.1
    (binned,) = fit_models(trace)
    monkeypatch.setattr(decay_fit, "DIRECT", 10**6)
    assert binned.parameters == pytest.approx(fit_models(trace)[0].parameters, rel=1e-4)


def spread_of_z(fits, name, truth):
    """1 if the standard errors are right."""
    return np.sqrt(
        np.mean([((f.parameters[name] - truth) / f.uncertainties[name]) ** 2 for f in fits])
    )


def test_standard_errors_allow_for_correlated_noise(monkeypatch):
    only(monkeypatch, "stretched")
    clean, rng = sampled(TRUE[1], points=200), np.random.default_rng(0)
    smeared = [np.convolve(rng.normal(0, 0.002, 205), np.ones(6), "valid") for _ in range(30)]
    traces = [Readings(clean.times, clean.fidelities + noise) for noise in smeared]
    assert 0.6 < spread_of_z([fit_models(t)[0] for t in traces], "time", 300) < 1.6
    monkeypatch.setattr(decay_fit, "correlation_length", lambda residuals: 1)
    assert spread_of_z([fit_models(t)[0] for t in traces], "time", 300) > 1.6


def test_standard_errors_allow_for_a_noisy_reference(monkeypatch):
    only(monkeypatch, "stretched")
    clean, rng = sampled(TRUE[1], points=200), np.random.default_rng(0)
    angles = np.arccos(2 * clean.fidelities / clean.fidelities[0] - 1)
    stokes = np.array([np.cos(angles), np.sin(angles), 0 * angles])
    noisy = [unit(*(stokes + rng.normal(0, 0.01, stokes.shape)).T) for _ in range(30)]
    traces = [stokes_trace(clean.times, each) for each in noisy]
    assert 0.6 < spread_of_z([fit_models(t)[0] for t in traces], "time", 300) < 1.6
    bare = [Readings(trace.times, trace.fidelities) for trace in traces]
    assert spread_of_z([fit_models(t)[0] for t in bare], "time", 300) > 1.6


@pytest.mark.parametrize(
    ("trace", "words"),
    [
        (sampled(Exponential(rate=0)), "too flat"),
        (sampled(Exponential(rate=0, floor=0.9, amplitude=0.05), noise=0.01), "too flat"),
        (sampled(Exponential(rate=0.01, floor=0.98), noise=0.001), "never calibrate"),
        (sampled(TRUE[0], span=40, noise=0.003), "too short"),
        (sampled(TRUE[1], span=150, noise=0.003), "too short"),
        (sampled(TRUE[0], points=4), "too short"),
        (Readings(np.arange(200.0), 0.7 + 0.3 * np.cos(np.arange(200) / 40)), "rises again"),
        (Readings(np.arange(200.0), np.repeat([1, 0.7, 0.7, 0.3], 50)), "misses the readings"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_log_that_cannot_fix_the_parameters_says_so(trace, words):
    assert words in " ".join(fitted(trace).warnings)


def test_a_held_floor_lets_a_short_log_fix_the_rate():
    fit = fitted(sampled(TRUE[0], span=40, noise=0.001), floor=0.3)
    (single,) = (model for model in fit.models if model.model == "exponential")
    assert single.parameters["floor"] == 0.3
    assert single.parameters["rate"] == pytest.approx(0.004, rel=0.02)


@pytest.mark.parametrize(("kept", "words"), [("H", "only one polarisation"), ("HD", "2 polar")])
def test_missing_polarisations_are_pointed_out(kept, words, write):
    lines = synthetic_log(cycles=30, outliers=0).splitlines(keepends=True)
    text = "".join(line for line in lines if line[0] in kept + "P")
    assert words in fit_log(read_log(write(text, "log.csv"))).warnings[0]


def test_the_tabulated_drift_follows_the_readings_and_never_rises():
    trace = sampled(TRUE[1], points=1000, noise=0.01)
    trace.fidelities[5] = 0.3
    table = fitted(trace).tabulated()
    assert table.largest_rise()[0] == 0
    exact = TRUE[1].fidelity(trace.times, 1.0)
    assert table.fidelity(trace.times, 1.0) == pytest.approx(exact, abs=0.015)
