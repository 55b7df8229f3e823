import json

import control
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import io, signal

import tangentia as tg
from support import data_file, random_system, relative_gap
from tangentia.cli import main
from tangentia.errors import AccuracyWarning, InputError

DT, PERIOD, LINES = 0.01, 200, np.arange(3, 60)
PLANT = tg.as_system(([0.2, 0.1], [1, -1.5, 0.8]), dt=DT)


def multisine(rng, periods, channels=1):
    spectrum = np.zeros((PERIOD // 2 + 1, channels), complex)
    spectrum[LINES] = np.exp(2j * np.pi * rng.random((len(LINES), channels)))
    return np.tile(np.fft.irfft(spectrum, axis=0) * PERIOD / 10, (periods, 1))


def run(system, u):
    return signal.dlsim((system.A, system.B, system.C, system.D, DT), u)[1]


def misses(data, system):
    """The errors in units of the stated deviation, whose RMS should be 1."""
    return np.sqrt(np.mean(np.abs((data.values - system.response(data.omega)) / data.deviation) ** 2))


@settings(max_examples=6)
@given(st.integers(0, 10**6), st.integers(1, 3), st.integers(1, 3))
def test_periodic_experiments_give_the_response_at_the_excited_lines(seed, p, m):
    rng, system = np.random.default_rng(seed), random_system(seed, 4, p, m, dt=DT)
    inputs = [multisine(rng, 8, m) for _ in range(m + 1)]
    clean = tg.estimate(inputs, [run(system, u) for u in inputs], DT, PERIOD, discrete=True)
    assert np.allclose(clean.omega, 2 * np.pi * LINES / PERIOD / DT)
    assert relative_gap(clean.values, system.response(clean.omega)) < 1e-9
    outputs = [run(system, u) + 0.01 * rng.standard_normal((len(u), p)) for u in inputs]
    assert 0.75 < misses(tg.estimate(inputs, outputs, DT, PERIOD), system) < 1.4


@pytest.mark.parametrize("m", [1, 2])
def test_noise_gives_the_response_within_its_deviation(m):
    rng, system = np.random.default_rng(1), random_system(1, 4, 2, m, dt=DT)
    u = rng.standard_normal((16000, m))
    y = run(system, u) + rng.standard_normal((len(u), 2))
    data = tg.estimate(u, y, DT)
    assert 0.85 < misses(data, system) < 1.2
    if m == 1:
        f, coherence = signal.coherence(u[:, 0], y[:, 0], 1 / DT, nperseg=512)
        assert np.allclose(data.coherence[:, 0, 0], np.interp(data.omega, 2 * np.pi * f, coherence))


def test_a_reference_removes_the_bias_of_a_closed_loop():
    rng = np.random.default_rng(2)
    r, v = rng.standard_normal((2, 60000))
    closed = np.polyadd([1, -1.5, 0.8], [0.1, 0.05])
    u = signal.lfilter([1, -1.5, 0.8], closed, r - 0.5 * v)
    y = signal.lfilter([0, 0.2, 0.1], [1, -1.5, 0.8], u) + v
    assert misses(tg.estimate(u, y, DT, segment=256), PLANT) > 5
    assert 0.8 < misses(tg.estimate(u, y, DT, segment=256, reference=r), PLANT) < 1.25


def test_the_drift_of_a_free_mass_does_not_leak():
    u, mass = multisine(np.random.default_rng(3), 5) + 0.1, tg.as_system(([1, 1], [1, -2, 1]), dt=DT)
    data = tg.estimate(u, run(mass, u), DT, PERIOD)
    assert np.allclose(data.values, mass.response(data.omega), rtol=1e-5, atol=0)


def test_a_time_response_of_python_control_brings_its_period_and_names():
    u = multisine(np.random.default_rng(4), 4)[:, 0]
    model = PLANT.renamed(inputs="force", outputs="travel").to_control()
    data = tg.estimate(control.forced_response(model, DT * np.arange(len(u)), u), period=PERIOD)
    assert (data.inputs, data.outputs) == (("force",), ("travel",))
    assert relative_gap(data.values, PLANT.response(data.omega)) < 1e-9


U = multisine(np.random.default_rng(5), 4)[:, 0]
STAMPS = DT * np.arange(len(U))


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ((U, U[:-1], DT), "equal length"),
        ((U, np.where(STAMPS[7] == STAMPS, np.nan, U), DT), "NaN.*sample 7"),
        ((U, U, STAMPS + DT * (STAMPS > 3)), "uneven.*sample 300"),
        ((np.ones(len(U)), U, DT), "no excitation"),
        ((np.column_stack([U, 0 * U]), U, DT, PERIOD), "input 1 is constant"),
        ((U, U, DT, 160), "no excitation that repeats"),
        ((np.column_stack([U, 2 * U]), U, DT), "independently"),
        ((np.column_stack([U, U[::-1]]), U, DT, PERIOD), "as many experiments"),
        ((np.vstack([U, U]), U, DT), "transposed"),
        ((U, U, DT, 2.0), "in samples"),
        ((U[:20], U[:20], DT), "too short"),
        ((U, U), "dt"),
    ],
)
def test_bad_records_are_refused_by_their_cause(arguments, cause):
    with pytest.raises(InputError, match=cause):
        tg.estimate(*arguments)


def test_a_blow_is_warned_of_and_the_remedy_is_exact():
    blow = np.eye(1000)[40]
    with pytest.warns(AccuracyWarning, match="brief event"):
        tg.estimate(blow, run(PLANT, blow), DT)
    with pytest.warns(AccuracyWarning, match="one steady period"):
        data = tg.estimate(blow, run(PLANT, blow), DT, period=1000)
    assert relative_gap(data.values, PLANT.response(data.omega)) < 1e-9


def test_a_period_that_does_not_divide_the_record_is_named():
    with pytest.warns(AccuracyWarning, match="does not divide"):
        assert np.allclose(tg.estimate(U[:-30], 2 * U[:-30], DT, PERIOD).values, 2)


@pytest.mark.parametrize("suffix", ["tgn", "mat", "npz", "csv", "xlsx"])
def test_deviations_survive_saving(tmp_path, suffix):
    omega, rng = np.geomspace(1, 100, 9), np.random.default_rng(0)
    deviation, coherence = rng.random((2, 9, 2, 3))
    values = random_system(0, 4, 2, 3).response(omega)
    data = tg.FrequencyData(omega, values, plot_unit="Hz", deviation=deviation, coherence=coherence)
    tg.save(data.with_poles(integrators=2, unstable=1), tmp_path / f"data.{suffix}")
    back = tg.load(tmp_path / f"data.{suffix}")
    assert np.allclose(back.deviation, deviation) and np.allclose(back.coherence, coherence)
    assert back.plot_unit == "Hz" and np.allclose(back.omega, omega)
    assert suffix in ("csv", "xlsx") or (back.integrators, back.unstable_poles) == (2, 1)


def test_the_coherence_of_a_file_is_read(tmp_path):
    (tmp_path / "a.csv").write_text("f (Hz),re,im,Coherence\n1,2,0,0.5\n2,0,3,0.9\n")
    io.savemat(tmp_path / "a.mat", {"f_Hz": [1, 2], "H": [2, 3j], "coh": [0.5, 0.9]})
    for data in map(tg.load, (tmp_path / "a.csv", tmp_path / "a.mat")):
        assert np.allclose(data.coherence.ravel(), [0.5, 0.9]) and np.allclose(data.deviation.ravel(), [2, 1])


def test_the_coherence_of_a_universal_file_is_read(tmp_path):
    pyuff = pytest.importorskip("pyuff")
    response = pyuff.UFF(str(data_file("uff/dataset58_FRF.unv"))).read_sets(0)
    coherence = np.linspace(0.5, 1, len(response["x"]))
    second = response | {"func_type": 6, "ord_data_type": 4, "data": coherence}
    pyuff.UFF(str(tmp_path / "both.unv")).write_sets([response, second], mode="overwrite")
    assert np.allclose(tg.load(tmp_path / "both.unv").coherence.ravel(), coherence)


def test_deviations_follow_the_algebra():
    omega = np.geomspace(1, 100, 9)
    G = PLANT.response(omega)
    data = tg.FrequencyData(omega, G, deviation=0.01, coherence=0.9)
    assert np.allclose(data[0, 0].coherence, 0.9) and np.allclose((-3 * data).deviation, 0.03)
    assert np.allclose(data.feedback(2).deviation, 0.01 / np.abs(1 + 2 * G) ** 2)
    assert np.allclose(data.inverse().deviation, 0.01 / np.abs(G) ** 2)


@pytest.mark.parametrize("style", ["plain", "european"])
def test_the_command_reads_a_log(tmp_path, capsys, style):
    rows = np.column_stack([1000 * STAMPS, U, run(PLANT, U)]).tolist()
    text = "rig 4\nTime (ms),Force [N],travel\n" + "\n".join(",".join(map(repr, row)) for row in rows)
    (log := tmp_path / "log.csv").write_text(text if style == "plain" else text.translate({44: 59, 46: 44}))
    words = f"--inputs force --outputs travel --time time --period {PERIOD} --json".split()
    assert main(["estimate", str(log), *words, "-o", str(tmp_path / "plant.csv")]) == 0
    assert "transient" in json.loads(capsys.readouterr().out)["notes"][0]
    data = tg.load(tmp_path / "plant.csv")
    assert relative_gap(data.values, PLANT.response(data.omega)) < 1e-9
    assert main(["estimate", str(log), *words, "-o", str(log)]) == 2


def test_the_motor_bench_has_its_excited_lines_with_or_without_the_reference(tmp_path):
    words = f"{data_file('servo/motor_bench.mat')} --inputs iq_adx --outputs theta_mx --dt 4e-4 --period 2500"
    for more in ([], ["--reference", "ref"]):
        assert main(["estimate", *words.split(), *more, "-o", str(tmp_path / "bench.tgn")]) == 0
        data = tg.load(tmp_path / "bench.tgn")
        assert np.allclose(data.omega, 2 * np.pi * np.arange(11, 251))
        assert 1e-3 < np.median(data.deviation / np.abs(data.values)) < 1e-2
