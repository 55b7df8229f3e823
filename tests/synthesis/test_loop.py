"""The closed loop and its gradients, against the core's algebra and finite differences."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import tangentia as tg
from support import random_system, relative_gap
from tangentia.errors import InputError
from tangentia.synthesis import ControllerPoles, DecayRate, Gain, Loop, Sensitivity

POINTS = np.array([0.3 + 1.5j, 2j, 1.4 + 0.1j])
seeds, periods = st.integers(0, 10**6), st.sampled_from([0.0, 0.3])


def pair(seed, dt, order=2):
    plant = random_system(seed, 5, 4, 5, dt=dt, feedthrough=True)
    return plant, 0.01 * random_system(seed + 1, order, 3, 2, dt=dt, feedthrough=True)


def slope(function, plant, controller, direction, step=1e-7):
    k = controller.order
    M = np.block([[controller.A, controller.B], [controller.C, controller.D]])

    def at(M):
        return function(Loop(plant, controller.with_matrices(M[:k, :k], M[:k, k:], M[k:, :k], M[k:, k:])))

    return (at(M + step * direction) - at(M - step * direction)) / (2 * step)


@given(seeds, periods, st.integers(0, 3))
def test_the_loop_is_the_lower_fractional_transformation(seed, dt, order):
    plant, controller = pair(seed, dt, order)
    loop, expected = Loop(plant, controller), tg.lft(plant, controller).evaluate(POINTS)
    assert relative_gap(loop.transfer(POINTS), expected) < 1e-9
    assert relative_gap(tg.System(*loop.matrices()).evaluate(POINTS), expected) < 1e-9


def test_a_control_is_also_an_output_and_a_measurement_an_input():
    plant, controller = pair(1, 0.0)
    G, K = plant[2:, 2:].evaluate(POINTS), controller.evaluate(POINTS)
    found = Loop(plant, controller).transfer(POINTS, plant.inputs[2:], plant.outputs[2:])
    assert relative_gap(found, K @ np.linalg.inv(np.eye(2) - G @ K)) < 1e-10


def test_a_defective_loop_has_an_accurate_response():
    plant = tg.System(np.eye(6, k=1) - np.eye(6), np.ones((6, 2)), np.ones((2, 6)))
    found = Loop(plant, tg.System.static(0.0)).transfer(POINTS)
    assert relative_gap(found, plant[0, 0].evaluate(POINTS)) < 1e-12


@given(seeds, periods)
def test_the_chain_rules_match_finite_differences(seed, dt):
    plant, controller = pair(seed, dt)
    loop, rng = Loop(plant, controller), np.random.default_rng(seed)
    direction = rng.standard_normal(loop.gradient_shape)
    weights = rng.standard_normal((4, 3, 2, 2)) + 1j * rng.standard_normal((4, 3, 2, 2))
    derivatives = [rng.standard_normal(matrix.shape) for matrix in loop.matrices()]
    cases = [
        (
            lambda at: (weights * at.transfer(POINTS)).sum((1, 2, 3)).real,
            loop.transfer_gradient(POINTS, weights),
        ),
        (lambda at: sum(map(np.vdot, derivatives, at.matrices())), loop.matrix_gradient(*derivatives)),
        (lambda at: at.decay_rates(2)[0], loop.decay_rates(2)[1]),
    ]
    for function, gradient in cases:
        expected = slope(function, plant, controller, direction)
        assert (gradient * direction).sum((-2, -1)) == pytest.approx(expected, rel=1e-4, abs=1e-6)


@given(seeds, periods)
def test_each_goal_has_the_exact_value_and_its_gradient(seed, dt):
    plant, controller = pair(seed, dt)
    loop = Loop(plant, controller)
    if not tg.lft(plant, controller).is_stable():
        return
    direction = np.random.default_rng(seed).standard_normal(loop.gradient_shape)
    for goal in (
        Gain(),
        Gain(outputs=[0, "u[3]"], inputs=1, band=(0.5, 3), limit=2),
        Gain(weight=random_system(seed, 2, 3, 2, dt=dt)),
        Gain(weight=random_system(seed, 1, 1, 1, dt=dt, feedthrough=True)),
        Sensitivity(at="controls"),
        DecayRate(rate=0.1),
        ControllerPoles(rate=3),
        ControllerPoles(frequency=3),
    ):
        values, gradients = goal.pieces(loop)
        assert values.max() == pytest.approx(goal.measure(loop)[0], rel=1e-6)
        expected = slope(lambda at, goal=goal: goal.pieces(at)[0].max(), plant, controller, direction, 1e-6)
        assert np.vdot(gradients[values.argmax()], direction) == pytest.approx(expected, rel=5e-3, abs=1e-3)


def test_very_sharp_peaks_are_all_found():
    modes = [
        tg.System([[-1e-6 * w, w], [-w, -1e-6 * w]], [[0], [1e-6 * w]], [[1, 0]]) for w in (1, 1.01, 700)
    ]
    plant = tg.append(tg.parallel(*modes), 0.0)
    values, _ = Gain().evaluate(Loop(plant, tg.System.static(0.0)))
    assert values == pytest.approx([0.5] * 3, rel=1e-5)


def test_an_algebraic_loop_of_gain_one_is_refused():
    with pytest.raises(InputError, match="ill-posed"):
        Loop(tg.System.static(np.ones((2, 2))), tg.System.static(1.0)).matrices()


@given(st.floats(-8, -6), st.floats(0.01, 1), st.floats(0, 2 * np.pi))
def test_a_sharp_mode_on_a_flat_gain_has_its_peak_found_however_far_from_the_pole(decades, size, angle):
    """Past the mode, the response runs round a circle through 1, whose diameter is `chord`."""
    chord, damping = size * np.exp(1j * angle), 10**decades
    mode = tg.as_system((2 * damping * np.array([chord.real, -chord.imag]), [1, 2 * damping, 1]))
    loop = Loop(tg.append(1 + mode, np.zeros((1, 1))), tg.System.static(0.0))
    assert Gain().evaluate(loop)[0].max() == pytest.approx(abs(1 + chord / 2) + size / 2, rel=2e-5)
