"""Minimal realisations, and what the verbs do with hidden modes."""

import control
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg, signal

import tangentia as tg
from support import random_system, relative_gap, solved_response

seeds = st.integers(0, 10**6)
POINTS = np.array([0.3j, 1j + 0.1, 7j])


def rotated(system, seed):
    rng = np.random.default_rng(seed)
    Q, units = (
        np.linalg.qr(rng.standard_normal((system.order,) * 2))[0],
        10.0 ** rng.uniform(-3, 3, system.order),
    )
    into, back = units[:, None] * Q, Q.T / units
    return system.with_matrices(into @ system.A @ back, into @ system.B, system.C @ back, system.D)


def with_hidden_modes(seed, rate, dt):
    """A minimal system of order 5, and the same with two unreached and three unseen states."""
    rng, core = np.random.default_rng(seed), random_system(seed, 5, 2, 2, dt=dt, unstable=seed % 3)
    unreached, unseen = (random_system(seed + n, n, dt=dt, unstable=seed % 2).A for n in (2, 3))
    A = linalg.block_diag(unseen, core.A, unreached)
    A[:3, 3:], A[3:8, 8:] = rng.standard_normal((3, 7)), rng.standard_normal((5, 2))
    B = np.vstack([rng.standard_normal((3, 2)), core.B, np.zeros((2, 2))])
    C = np.hstack([np.zeros((2, 3)), core.C, rng.standard_normal((2, 2))])
    return core, rotated(tg.System(rate * A, rate * B, C, dt=dt), seed)


@given(seeds, st.sampled_from([(1e-6, 0), (1, 0), (1e9, 0), (1, 0.1)]))
def test_hidden_modes_go_in_any_coordinates(seed, time_base):
    core, system = with_hidden_modes(seed, *time_base)
    found = system.minimal()
    assert (found.order, found.dt) == (5, core.dt)
    assert relative_gap(found.evaluate(time_base[0] * POINTS), solved_response(core, POINTS)) < 1e-9


@given(seeds, st.integers(1, 8), st.sampled_from([0.0, 0.1]))
def test_copies_go(seed, order, dt):
    system = random_system(seed, order, dt=dt, unstable=order // 3, feedthrough=True)
    assert (system + 2 * system).minimal().order == order
    assert (system - system).minimal().order == 0
    assert system.minimal() is system


@pytest.mark.parametrize("faintness", [1e-9, 1e-20, 1e-100])
@pytest.mark.parametrize("pole", [-1.001, 2.0, -1e-9])
def test_faint_mode_stays(faintness, pole):
    assert tg.System(np.diag([-1, pole]), [1, faintness], [1, 1]).minimal().order == 2


@given(seeds)
def test_faint_mode_stays_in_dense_coordinates(seed):
    assert rotated(tg.System(np.diag([-1, -3, 2]), [1, 1, 1e-9], [1, 1, 1]), seed).minimal().order == 3


@pytest.mark.parametrize(
    "shared", [[2.0], [0.0, 0.0], [0.3, 0.3, 0.3], [1j, -1j], [-0.7 + 1j, -0.7 - 1j] * 2]
)
def test_common_factor_is_cancelled_and_a_near_one_is_not(shared):
    top, bottom = np.poly([*shared, -5]).real, np.poly([*shared, -1.1, -3]).real
    found = tg.as_system((top, bottom)).minimal()
    np.testing.assert_allclose(np.sort(found.poles().real), [-3, -1.1], rtol=1e-9)
    near = tg.from_zpk(np.add(shared, 1e-8), [*shared, -1.1], 1.0)
    assert near.minimal().order > 1


def test_names_derivatives_and_integrators_are_kept():
    plant = rotated(tg.as_system(([1], [1, 1, 0, 0])), 0)
    system = (plant + plant + tg.System.polynomial([0, 2])).renamed(inputs="force", outputs="drift")
    found = system.minimal()
    assert (found.inputs, found.outputs) == (("force",), ("drift",))
    assert sorted(found.pole_sides()) == [-1, 0, 0]
    assert relative_gap(found.evaluate(POINTS), solved_response(system, POINTS)) < 1e-10


def test_outputs_of_one_filter_share_its_poles():
    _, poles, gain = signal.butter(16, 3.0, analog=True, output="zpk")
    system = tg.from_zpk([[[]], [[-1.0, 0.0]]], [[poles]] * 2, [[gain]] * 2)
    low = gain / np.prod(POINTS[:, None] - poles, axis=1)
    assert system.order == 16
    assert relative_gap(system.evaluate(POINTS)[:, :, 0], np.c_[low, low * POINTS * (POINTS + 1)]) < 1e-9


def test_real_pole_far_down_a_roll_off_stays():
    assert tg.from_zpk([], -np.geomspace(1e-4, 1e4, 8), 1.0).minimal().order == 8


def test_faint_unstable_mode_makes_a_norm_infinite():
    assert tg.hinf_norm(tg.System(np.diag([-1, 1]), [1, 1e-14], [1, 1])) == np.inf


CANCELLED = np.poly([1.5, 0, -4]), np.poly([1.5, 0, -1, -2, -3])


def test_cancelled_poles_use_up_none_of_the_order():
    result = tg.reduce(CANCELLED, 2)
    plain = tg.reduce(([1, 4], np.poly([-1, -2, -3])), 2)
    assert result.report.stable
    assert result.report.error == pytest.approx(plain.report.error, rel=1e-4)
    assert "Dropped 1 unstable pole and 1 marginal pole" in result.report.notes[0]


def test_cancelled_integrator_does_not_block_a_stabiliser():
    result = tg.stabilise(rotated(tg.as_system(CANCELLED), 1))
    assert (result.system.order, result.report.error) == (3, 0)
    assert "Dropped" in result.report.notes[0]


def test_transfer_matrix_with_shared_unstable_poles_is_designed_for():
    s = control.tf("s")
    G, weight = 1 / (s**2 - 4), 2 / (s + 1)
    matrix = control.combine_tf([[weight, -weight * G], [0 * s, 0.1 + 0 * s], [1 + 0 * s, -G]])
    assert tg.as_system(matrix).order == 3
    assert tg.synthesise(matrix, 1, 1, 2, starts=2).report.loop_stable


def test_plant_that_is_built_from_copies_is_designed_for_and_checked():
    G = tg.as_system(([1], [1, -1]))
    plant = np.array([[1, 0], [0, 0], [0, 1]]) * tg.append(G, G) * np.ones((2, 2)) + np.eye(3, 2) * [0, 1]
    result = tg.synthesise(plant, 1, 1, 0, starts=1)
    assert "Dropped 1 unstable" in result.report.notes[0]
    assert tg.synthesis.check(plant, result.system).gamma == pytest.approx(result.report.gamma)


def test_mode_that_a_disturbance_reaches_and_no_control_is_still_refused():
    plant = tg.System(np.diag([1.0, -1.0]), [[1e-9, 0], [1, 1]], np.ones((2, 2)))
    with pytest.raises(tg.errors.InputError, match="not stabilisable"):
        tg.synthesise(plant, 1, 1, 1)
