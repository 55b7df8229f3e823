"""Limits, anti-windup and the bumpless start, in compiled C and in the simulation."""

import ctypes
import shutil
import subprocess

import numpy as np
import pytest

import tangentia as tg
from support import random_system, relative_gap
from tangentia.errors import InputError
from tangentia.simulation import CommandLimits, Loop, hold_equivalent

COMPILER = shutil.which("cc") or shutil.which("gcc")
STRICT = "-std=c99 -O1 -Wall -Wextra -Wpedantic -Wconversion -Wdouble-promotion -Wshadow -Werror".split()  # noqa: SIM905
needs_compiler = pytest.mark.skipif(not COMPILER, reason="needs a C compiler")

DT = 0.01
PI = tg.System(1, DT, 4, 6, dt=DT)
MASS = tg.as_system(([1], [1, 0, 0]))
SERVO = tg.discretise(
    tg.as_system(([2.1, 1.03, 0.25], [0.1, 1, 0])) * tg.as_system(([1, 1, 400], [1, 20, 400])), DT, "tustin"
).system


class Drive:
    def __init__(self, folder, law, precision="double", **options):
        tg.save(law, folder / "law.c", precision=precision, **options)
        for more in (["-shared", "-fPIC", "-o", "law.so"], ["law_test.c", "-o", "check"]):
            subprocess.run([COMPILER, *STRICT, "law.c", *more], cwd=folder, check=True)
        subprocess.run([folder / "check"], check=True, capture_output=True)
        self.code, self.dtype = (
            ctypes.CDLL(str(folder / "law.so")),
            {"float": "f4", "double": "f8"}[precision],
        )
        self.state, self.y = np.full(100, np.nan, self.dtype), np.zeros(law.shape[0], self.dtype)
        self.code.law_init(self.state.ctypes)

    def start(self, u, y):
        self.code.law_start(self.state.ctypes, np.array(u, self.dtype).ctypes, np.array(y, self.dtype).ctypes)

    def step(self, u):
        self.code.law_step(self.state.ctypes, np.array(u, self.dtype).ctypes, self.y.ctypes)
        return self.y.astype(float)


@needs_compiler
def test_a_pi_controller_has_the_textbook_back_calculation(tmp_path):
    drive = Drive(tmp_path, PI, output_limits=(-1, 2), rate_limits=30)
    integral = last = 0.0
    for error in np.repeat(np.random.default_rng(0).standard_normal(12), 40):
        wanted = integral + 6 * error
        last = np.clip(np.clip(wanted, last - 30 * DT, last + 30 * DT), -1, 2)
        integral += DT * 4 * error + DT / (6 / 4) * (last - wanted)
        assert drive.step([error])[0] == pytest.approx(last, abs=1e-10)


@needs_compiler
@pytest.mark.parametrize(("precision", "tolerance"), [("double", 1e-8), ("float", 1e-3)])
def test_c_in_its_loop_is_the_simulation_and_does_not_wind_up(tmp_path, precision, tolerance):
    plant, limits = tg.System.static([[1, -1]]) * tg.append(1.0, MASS), CommandLimits(output=1, rate=2)
    run = Loop(plant, SERVO).simulate([lambda t: 10 + 0 * t], 20, step=DT, limits=[limits])
    drive, held = Drive(tmp_path, SERVO, precision, output_limits=1, rate_limits=2), hold_equivalent(MASS, DT)
    x, errors, commands = np.zeros(2), [], []
    for _ in run.time:
        errors.append(10 - held.C @ x)
        commands.append(drive.step(errors[-1]))
        x = held.A @ x + held.B @ commands[-1]
    assert run.limited[0] and relative_gap(np.ravel(errors), run.values[0, 0]) < tolerance
    assert np.abs(commands).max() == 1 and np.abs(np.diff(commands, axis=0)).max() < 2.001 * DT
    lazy = CommandLimits(output=1, rate=2, tracking_time=1e5)
    wound_up = Loop(plant, SERVO).simulate([lambda t: 10 + 0 * t], 20, step=DT, limits=[lazy])
    assert np.min(errors) > -1 and wound_up.values.min() < -5


@needs_compiler
@pytest.mark.parametrize("precision", ["double", "float"])
def test_a_bumpless_start_holds_the_output(tmp_path, precision):
    drive = Drive(tmp_path, SERVO, precision, bumpless=True, output_limits=5, rate_limits=1)
    drive.start([0.3], [4.0])
    outputs = np.ravel([drive.step([0.3]) for _ in range(50)])
    # With the filters settled, only the integral moves: by Ki times the error.
    assert np.allclose(outputs, 4 + 0.25 * 0.3 * DT * np.arange(50), atol=1e-4)


@needs_compiler
@pytest.mark.parametrize("seed", range(3))
def test_any_controller_keeps_its_limits_and_starts_where_it_is_told(tmp_path, seed):
    law = random_system(seed, 5, 2, 3, dt=DT, unstable=0, feedthrough=True) + tg.append(PI, PI) * np.eye(2, 3)
    drive = Drive(
        tmp_path, law, bumpless=True, output_limits=[(-1, 1), (0.5, np.inf)], rate_limits=[np.inf, 9]
    )
    drive.start([1, 2, 3], [0.2, 0.7])
    assert np.allclose(drive.step([1, 2, 3]), [0.2, 0.7])
    outputs = np.array([drive.step([5, -5, 5]) for _ in range(200)])
    assert np.abs(outputs[:, 0]).max() <= 1 and outputs[:, 1].min() >= 0.5
    assert np.abs(np.linalg.eigvals(law.A - CommandLimits().anti_windup(law) @ law.C)).max() < 1


@needs_compiler
def test_a_static_gain_and_a_schedule_take_limits(tmp_path):
    assert Drive(tmp_path, tg.System.static(3.0, dt=DT), output_limits=2).step([1]) == 2
    family = tg.ModelFamily(lambda speed: tg.System(1, DT, 4 * speed, 6, dt=DT), {"speed": (1, 2)})
    basis = tg.families.Basis.for_points(family.cover(), family.ranges, ["speed"], 1)
    stacks = ([[[first]], [[second]]] for first, second in ((1, 0), (DT, 0), (6, 2), (6, 0)))
    (tmp_path / "other").mkdir()
    Drive(tmp_path / "other", tg.families.PolynomialFamily(basis, *stacks, dt=DT), "float", output_limits=2)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"output_limits": (2, 1)}, "low, high"),
        ({"output_limits": "high"}, "low, high"),
        ({"rate_limits": 0}, "positive rate"),
        ({"rate_limits": [1, 2]}, "1 outputs"),
        ({"tracking_time": 1}, "for a limit"),
    ],
)
def test_bad_limits_are_refused(tmp_path, options, cause):
    with pytest.raises(InputError, match=cause):
        tg.save(PI, tmp_path / "law.c", **options)


def test_a_weak_integrator_is_not_wound_the_other_way():
    law = tg.discretise(tg.as_system(([-0.2, -20, -1e-3], [1e-3, 1, 0])), 5e-4, "tustin").system
    error = tg.System([[0, 1], [0, 0]], [[0, 0], [0, 400]], [[1, 0]], [[-1, 0]])
    flown = Loop(error, law).simulate([np.ones_like], 0.5, limits=[CommandLimits(output=5)])
    assert abs(flown.values[0, 0, -1]) < 0.01
