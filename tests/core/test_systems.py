import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg, signal, sparse

import tangentia as tg
from support import benchmark_model, random_system, relative_gap, solved_response
from tangentia.errors import InputError

POINTS = 0.01 + 1j * np.geomspace(0.01, 100, 40)
seeds = st.integers(0, 10**6)


@given(seeds, st.integers(0, 30), st.sampled_from([0.0, 0.1]))
def test_response_equals_plain_solves(seed, order, dt):
    system = random_system(seed, order, 2, 3, dt=dt, feedthrough=True)
    assert relative_gap(system.evaluate(POINTS), solved_response(system, POINTS)) < 1e-11


def test_jordan_block_matches_its_closed_form_at_every_point():
    system = tg.System(np.eye(20, k=1) - np.eye(20), np.eye(20)[:, -1], np.eye(20)[0])
    np.testing.assert_allclose(system.evaluate(POINTS).ravel(), (POINTS + 1) ** -20.0, rtol=1e-9)


def test_companion_form_keeps_relative_accuracy_far_down_its_roll_off():
    roots = -np.arange(1.0, 13.0)
    system = tg.System(*signal.tf2ss([1], np.poly(roots)))
    np.testing.assert_allclose(
        system.evaluate(POINTS).ravel(), 1 / np.prod(POINTS[:, None] - roots, axis=1), rtol=1e-8
    )


def test_large_sparse_system_is_evaluated_without_turning_dense():
    rates = np.arange(1.0, 20001.0)
    system = tg.System(sparse.diags_array(-rates), np.ones(20000), np.ones(20000))
    assert system.evaluate(2j)[0, 0, 0] == pytest.approx(np.sum(1 / (2j + rates)))
    with pytest.raises(InputError, match="Reduce it first"):
        system.poles()


@given(seeds, st.integers(0, 2))
def test_descriptor_splits_into_the_parts_it_was_built_from(seed, degree):
    rng = np.random.default_rng(seed)
    proper, coefficients = random_system(seed, 5, 2, 3), list(rng.standard_normal((degree + 1, 2, 3)))
    whole = proper + tg.System.polynomial([*coefficients])
    left, right = (np.linalg.qr(rng.standard_normal((whole.order,) * 2))[0] for _ in range(2))
    E = np.eye(whole.order) if whole.E is None else whole.E
    mixed = tg.System(left @ whole.A @ right, left @ whole.B, whole.C @ right, whole.D, left @ E @ right)
    found, polynomial = mixed.split_polynomial()
    np.testing.assert_allclose(polynomial, coefficients, atol=1e-8)
    assert relative_gap(found.evaluate(POINTS), proper.evaluate(POINTS)) < 1e-8
    assert mixed.is_stable()
    assert mixed.is_proper() == (degree == 0)


def test_circuit_of_index_two_has_the_polynomial_part_that_direct_solves_show():
    circuit = benchmark_model("MNA_1")
    proper, (_, slope) = circuit.split_polynomial()
    assert proper.order == 256
    assert relative_gap(slope, circuit.response(1e20)[0].imag / 1e20) < 1e-5


@given(seeds, st.integers(0, 6), st.sampled_from([0.0, 0.1]))
def test_stable_and_unstable_parts_add_up(seed, unstable, dt):
    system = random_system(seed, 6, dt=dt, unstable=unstable, feedthrough=True)
    stable, rest = system.split_at_stability_boundary()
    assert (stable.order, rest.order) == (6 - unstable, unstable)
    assert stable.is_stable()
    assert relative_gap((stable + rest).evaluate(POINTS), system.evaluate(POINTS)) < 1e-9


@given(seeds)
def test_double_integrator_in_any_coordinates_is_on_the_boundary(seed):
    Q = np.linalg.qr(np.random.default_rng(seed).standard_normal((4, 4)))[0]
    system = tg.System(Q @ linalg.block_diag([[0, 1], [0, 0]], -1, -2) @ Q.T, np.ones(4), np.ones(4))
    assert system.split_at_stability_boundary()[1].order == 2
    assert system.split_at_stability_boundary(boundary_is_stable=True)[1].order == 0


def test_slow_pole_beside_a_fast_one_is_stable():
    assert tg.System(np.diag([-1e-7, -1e11]), [1, 1], [1, 1]).is_stable()


def test_matrices_are_copied_cast_and_frozen():
    A, C = -np.eye(2, dtype=int), np.array([[1, 2]], dtype=np.uint8)
    system = tg.System(A, [1, 1], C)
    A[0, 0] = 5
    assert (-system).evaluate(0)[0, 0, 0] == -3
    with pytest.raises(ValueError, match="read-only"):
        system.A[0, 0] = 1
    with pytest.raises(AttributeError, match="immutable"):
        system.dt = 1


def test_system_travels_to_a_worker_without_its_factorisations():
    system = random_system(0, 40)
    size = len(pickle.dumps(system))
    system.evaluate(POINTS)
    assert len(pickle.dumps(system)) == size


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: tg.System([[np.nan]], 1, 1), "A holds NaN"),
        (lambda: tg.System(sparse.csc_array([[np.inf]]), 1, 1), "A holds NaN"),
        (lambda: tg.System(np.ones((2, 3)), 1, 1), "square"),
        (lambda: tg.System(-np.eye(2), np.ones((3, 1)), [1, 1]), r"B has shape \(3, 1\)"),
        (lambda: tg.System(-1, 1, 1, np.ones((2, 2))), "D has shape"),
        (lambda: tg.System(-1, 1, 1, E=np.eye(2)), "E has shape"),
        (lambda: tg.System(-1j, 1, 1), "must be real"),
        (lambda: tg.System(-1, 1, 1, dt=-1), "dt is -1"),
        (lambda: tg.System(-1, 1, 1, inputs=["a", "b"]), "input names"),
        (lambda: tg.System(np.diag([1, 0]), [1, 1], [1, 1], E=np.diag([1, 0])).poles(), "pencil"),
        (lambda: tg.System(np.ones((2, 2)), [1, 1], [1, 1], E=np.ones((2, 2))).evaluate(1j), "pencil"),
        (lambda: tg.System(0, 1, 1).evaluate(0), "may be a pole"),
        (lambda: tg.System.polynomial([0, 1]).to_control(), "improper"),
        (lambda: random_system(0)["lift", :], "no output named 'lift'"),
        (lambda: tg.FrequencyData([1, 2], [1, np.nan]), "values holds NaN"),
        (lambda: tg.FrequencyData([1, 2], np.ones((3, 1, 1))), "2 frequencies"),
        (lambda: tg.FrequencyData([1, 40], [1, 1], dt=0.1), "Nyquist"),
        (lambda: tg.FrequencyData([1, 2], [1, 1]).response(1.5), "no sample"),
        (lambda: tg.as_source(lambda s: [s, s]), "outputs from inputs"),
        (lambda: tg.as_source(lambda s: np.nan).response(1), "NaN"),
    ],
)
def test_bad_input_is_named(build, message):
    with pytest.raises(InputError, match=message):
        build()


def test_table_takes_unsorted_repeated_zero_and_negative_frequencies():
    data = tg.FrequencyData([2, -1, 0, 2], [4, 1 + 1j, 7, 6])
    np.testing.assert_array_equal(data.omega, [0, 1, 2])
    np.testing.assert_array_equal(data.values.ravel(), [7, 1 - 1j, 5])
    assert data.response(-1)[0, 0, 0] == 1 + 1j


def test_derivative_matches_the_closed_form():
    points = np.array([0.5 + 2j, 3.0])
    np.testing.assert_allclose(
        tg.as_source(lambda s: np.exp(-s)).derivative(points).ravel(), -np.exp(-points), rtol=1e-9
    )
