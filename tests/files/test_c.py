"""The generated C is compiled with warnings as errors, run, and compared with SciPy's simulation."""

import ctypes
import re
import shutil
import subprocess

import numpy as np
import pytest
from scipy import signal

import tangentia as tg
from support import random_system, relative_gap
from tangentia.errors import InputError, NumericalError, StabilityWarning, TangentiaWarning

COMPILER = shutil.which("cc") or shutil.which("gcc")
WARNINGS = ("all", "extra", "pedantic", "conversion", "double-promotion", "shadow", "error")
STRICT = ["-std=c99", "-O1", *(f"-W{name}" for name in WARNINGS)]
needs_compiler = pytest.mark.skipif(not COMPILER, reason="needs a C compiler")


def rational(numerator, denominator):
    return tg.as_system((numerator, denominator), dt=0.01)


LAWS = {
    "several channels": random_system(0, 7, 3, 2, dt=0.01, feedthrough=True),
    "static": tg.System.static([[1.0, -2.0]], dt=0.01),
    "integrator": rational([1, -0.9, 0.1], np.poly([1, 0.5, 0.2])),
    "undamped": rational([1, 0.5], [1, -2 * np.cos(0.3), 1]),
    "delay line": rational([1, 2, 3, 4], [1, 0, 0, 0, 0, 0]),
    "badly scaled": tg.System([[0.9, 1e20], [-1e-22, 0.8]], [[1e25], [1e3]], [[1e-25, 1e-3]], dt=0.01),
}


def run_compiled(folder, precision, system, inputs):
    """The outputs of law.c for `inputs`, given and taken in one array."""
    subprocess.run([COMPILER, *STRICT, "-shared", "-fPIC", "law.c", "-o", "law.so"], cwd=folder, check=True)
    library, dtype = ctypes.CDLL(str(folder / "law.so")), {"float": np.float32, "double": float}[precision]
    state, signals, outputs = (
        np.full(2 * system.order + 1, np.nan, dtype),
        np.zeros(max(system.shape), dtype),
        [],
    )
    library.law_init(state.ctypes)
    for now in inputs:
        signals[: len(now)] = now
        library.law_step(state.ctypes, signals.ctypes, signals.ctypes)
        outputs.append(signals[: system.shape[0]].copy())
    return np.array(outputs)


def self_test(folder, name="law"):
    subprocess.run([COMPILER, *STRICT, f"{name}.c", f"{name}_test.c", "-o", "check"], cwd=folder, check=True)
    return subprocess.run([folder / "check"], capture_output=True).returncode


@needs_compiler
@pytest.mark.parametrize(("precision", "tolerance"), [("double", 1e-11), ("float", 1e-4)])
@pytest.mark.parametrize("name", LAWS)
def test_c_matches_python(tmp_path, name, precision, tolerance):
    law = LAWS[name]
    tg.save(law, tmp_path / "law.c", precision=precision)
    inputs = np.random.default_rng(1).standard_normal((300, law.shape[1]))
    expected = signal.dlsim((law.A, law.B, law.C, law.D, law.dt), inputs)[1]
    assert relative_gap(run_compiled(tmp_path, precision, law, inputs), expected) < tolerance
    assert self_test(tmp_path) == 0
    assert not re.search("#include <|alloc", (tmp_path / "law.c").read_text())


@needs_compiler
def test_a_filter_whose_coefficients_do_not_survive_float(tmp_path):
    numerator, denominator = signal.butter(8, 0.02)
    assert np.abs(np.roots(denominator.astype(np.float32).astype(float))).max() > 1
    law, step = rational(numerator, denominator), np.ones((1000, 1))
    tg.save(law, tmp_path / "law.c", precision="float")
    expected = signal.sosfilt(signal.butter(8, 0.02, output="sos"), step, axis=0)
    assert relative_gap(run_compiled(tmp_path, "float", law, step), expected) < 1e-4


LONG_RUN = """#include <stdio.h>
#include "law.h"
int main(void) {
    law_state state;
    law_real u = 1, y;
    law_init(&state);
    for (long k = 1; k <= 1500000; ++k) {
        law_step(&state, &u, &y);
        if (k % 500000 == 0) {
            u = 0.001f;
            printf("%.9g ", (double)y);
        }
    }
    return 0;
}
"""
TURN = np.array([[np.cos(1e-5), np.sin(1e-5)], [-np.sin(1e-5), np.cos(1e-5)]])


@needs_compiler
@pytest.mark.parametrize("flag", ["-O2", "-Ofast"])
@pytest.mark.parametrize(
    ("A", "B", "C"),
    [
        ([[1]], [2e-6], [1]),
        ([[1 - 2e-6]], [2e-6], [1]),
        ([[1, 1e-6], [0, 1]], [0, 1e-6], [1, 0]),
        (TURN, [0, 1e-5], [1, 0]),
        ([[1, 1e-6], [0, 0.5]], [0, 1], [1, 0.1]),
    ],
    ids=["integrator", "slow lag", "double integrator", "slow undamped pair", "integrator behind a lag"],
)
def test_slow_states_keep_moving_in_float(tmp_path, flag, A, B, C):
    law = tg.System(A, B, C, dt=1e-4)
    tg.save(law, tmp_path / "law.c", precision="float")
    (tmp_path / "main.c").write_text(LONG_RUN)
    subprocess.run([COMPILER, *STRICT, flag, "law.c", "main.c", "-o", "run"], cwd=tmp_path, check=True)
    found = np.array(subprocess.check_output([tmp_path / "run"]).split(), float)
    step = np.block([[law.A, law.B], [np.zeros(law.order), 1]])
    state, expected = np.zeros(law.order + 1), []
    for level in (1, 0.001, 0.001):
        state[-1] = level
        state = np.linalg.matrix_power(step, 499999) @ state
        expected.append(law.C[0] @ state[:-1])
        state = step @ state
    assert relative_gap(found, np.array(expected)) < 2e-6


def test_slow_states_that_cancel_in_float_are_a_warning(tmp_path):
    law = tg.System(np.diag([1, 1 - 1e-6, 1 - 2e-6]), [1, 1, 1], [1, -2, 1], dt=0.1)
    with pytest.warns(TangentiaWarning, match='inaccurate.*precision="double"'):
        tg.save(law, tmp_path / "law.c", precision="float")


@needs_compiler
def test_the_test_vectors_catch_a_wrong_coefficient(tmp_path):
    tg.save(tg.System(0.625, 1, 1, dt=0.1), tmp_path / "law.c", precision="float")
    (tmp_path / "law.c").write_text((tmp_path / "law.c").read_text().replace("0.625f", "0.6251f"))
    assert self_test(tmp_path) == 1


@needs_compiler
def test_names_stay_comments(tmp_path):
    names = {"inputs": ["*/ #error /* ??/", "line\\\n#error"], "outputs": ["δ */*/", "{{ 1 }} %s\\"]}
    tg.save(random_system(0, dt=0.1).renamed(**names), tmp_path / "2nd law-é.c")
    assert self_test(tmp_path, "2nd law-é") == 0
    assert "law_2nd_law_step" in (tmp_path / "2nd law-é.h").read_text()


def test_the_pole_shift_is_reported(tmp_path):
    notes = tg.save(tg.System(0.999, 1, 1, dt=0.1), tmp_path / "law.c", precision="float")
    shift = abs(float(np.float32(0.999)) - 0.999)
    assert (
        f"response by {shift / 0.001:.2g} of its peak and shifts the poles by at most {shift:.2g}" in notes[2]
    )


@pytest.mark.parametrize(
    "A",
    [1 - 1e-9, [[1 - 1e-9, 1], [0, 1 - 1e-9]], -1 + 1e-9, (1 - 1e-9) * np.array([[0.6, 0.8], [-0.8, 0.6]])],
)
def test_a_law_that_float_would_make_unstable_is_refused(tmp_path, A):
    order = len(np.atleast_2d(A))
    law = tg.System(A, np.ones(order), np.ones(order), dt=0.1)
    with pytest.raises(NumericalError, match=r'unstable.*precision="double"'):
        tg.save(law, tmp_path / "law.c", precision="float")
    assert not list(tmp_path.iterdir())
    assert tg.save(law, tmp_path / "law.c")


@pytest.mark.parametrize("seed", range(6))
def test_an_integrator_among_close_poles_is_not_taken_for_a_slow_pole(tmp_path, seed):
    lags = np.random.default_rng(seed).uniform(0.8, 0.99, 4)
    notes = tg.save(rational([1, 0.3], np.poly([1, *lags])), tmp_path / "law.c", precision="float")
    assert float(notes[2].split()[-1].rstrip(".")) == pytest.approx(1, abs=1e-7)


def test_an_unstable_law_is_written_with_a_warning(tmp_path):
    with pytest.warns(StabilityWarning, match="unstable by itself"):
        tg.save(tg.System(1.5, 1, 1, dt=0.1), tmp_path / "law.c")


def test_refusals(tmp_path):
    with pytest.raises(InputError, match="discretise"):
        tg.save(random_system(0), tmp_path / "law.c")
    with pytest.raises(InputError, match="improper"):
        tg.save(rational([1, 0], [1]), tmp_path / "law.c")
    with pytest.raises(NumericalError, match="range of float32"):
        tg.save(tg.System.static(1e60, dt=0.1), tmp_path / "law.c", precision="float")
    with pytest.raises(InputError, match="C name"):
        tg.save(LAWS["static"], tmp_path / "law.c", prefix="a;b")
    (tmp_path / "law.h").write_text("/* someone's own header */")
    with pytest.raises(InputError, match="did not write it"):
        tg.save(LAWS["static"], tmp_path / "law.c")
    assert [file.name for file in tmp_path.iterdir()] == ["law.h"]


def test_numpys_print_options_cost_no_digits(tmp_path):
    with np.printoptions(legacy="1.13"):
        tg.save(tg.System.static(1 / 3, dt=0.1), tmp_path / "law.c")
    assert repr(1 / 3) in (tmp_path / "law.c").read_text(encoding="utf-8")
