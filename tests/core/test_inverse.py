"""Inverses and quotients, against the inverse of the response."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg, sparse

import tangentia as tg
from support import random_system
from tangentia.errors import AccuracyWarning, InputError

OMEGA = np.array([0.03, 0.4, 2.0, 9.0])


def assert_inverse(source, found, omega=OMEGA, rtol=1e-8):
    expected = np.linalg.inv(source.response(omega))
    assert found.response(omega) == pytest.approx(expected, rel=rtol, abs=0)


@given(
    st.integers(0, 10**6), st.integers(2, 12), st.sampled_from([0.0, 0.3]), st.integers(0, 2), st.booleans()
)
def test_the_inverse_inverts_the_response_in_any_units(seed, order, dt, rank, descriptor):
    rng, plain = np.random.default_rng(seed), random_system(seed, order, dt=dt, unstable=seed % 2)
    D = rng.standard_normal((2, rank)) @ rng.standard_normal((rank, 2))
    E = np.eye(order) + descriptor * 0.1 * rng.standard_normal((order, order))
    x, y, u = (10.0 ** rng.uniform(-5, 5, size) for size in (order, 2, 2))
    A, E = (matrix * x / x[:, None] for matrix in (E @ plain.A, E))
    system = tg.System(A, plain.B / x[:, None] * u, y[:, None] * plain.C * x, y[:, None] * D * u, E, dt=dt)
    inverse = system.inverse()
    assert_inverse(system, inverse, rtol=1e-6)
    assert inverse.is_proper() == (rank == 2)
    assert len(inverse.poles()) == order - 2 + rank


@pytest.mark.parametrize("rate", [1e-4, 1.0, 1e5])
@pytest.mark.parametrize("excess", [1, 2, 4])
def test_the_poles_of_the_inverse_are_the_zeros(rate, excess):
    zeros = rate * np.array([-3.0, 0.5])
    system = tg.from_zpk(zeros, -rate * np.arange(1.3, 3 + excess), 7 * rate**excess)
    inverse = 1 / system
    assert np.sort(inverse.poles().real) == pytest.approx(zeros, rel=1e-7)
    assert len(inverse.split_polynomial()[1]) == excess + 1
    assert_inverse(system, inverse, rate * OMEGA)
    assert_inverse(inverse, inverse.inverse().standard(), rate * OMEGA, rtol=1e-6)


def test_a_tiny_feedthrough_costs_no_digits():
    system = tg.System(-1, 1, 1, 1e-12)
    assert_inverse(system, system.inverse(), rtol=1e-12)


def test_a_sparse_system_stays_sparse():
    A = sparse.diags_array([1.0, -2.5, 1.0], offsets=[-1, 0, 1], shape=(5000, 5000))
    system = tg.System(A, np.ones(5000), np.ones(5000), 1.0)
    assert system.inverse().is_sparse
    assert_inverse(system, system.inverse())


def test_every_kind_of_source_divides():
    G = random_system(1, feedthrough=True).renamed(inputs=["a", "b"], outputs=["c", "d"])
    late = G.delayed(inputs=0.3)
    kinds = {
        G: tg.System,
        late + np.eye(2): tg.DelaySystem,
        late: tg.FunctionSource,
        tg.FrequencyData(OMEGA, G.response(OMEGA)): tg.FrequencyData,
    }
    for source, kind in kinds.items():
        assert type(source.inverse()) is kind
        assert_inverse(source, 1 / source)
        assert (G / source).response(OMEGA) == pytest.approx(
            G.response(OMEGA) @ np.linalg.inv(source.response(OMEGA))
        )
    assert (G.inverse().inputs, G.inverse().outputs) == (G.outputs, G.inputs)
    assert (G / 4).inputs == G.inputs and (G / 4).response(OMEGA) == pytest.approx(G.response(OMEGA) / 4)


def test_a_quotient_of_strictly_proper_systems_is_proper():
    quotient = (tg.System(-1, 1, 1) / tg.System(-2, 1, 1)).minimal().standard()
    assert quotient.poles() == pytest.approx([-1]) and quotient.D.item() == pytest.approx(1)


def test_what_has_no_inverse_is_refused():
    G = random_system(2, 6, 1, 1)
    rank_one = random_system(3, 4, 2, 1) * random_system(4, 4, 1, 2)
    for singular in (G - G, rank_one, tg.System.static([[1, 2], [2, 4]])):
        with pytest.raises(InputError, match="singular at every frequency"):
            singular.inverse()
    with pytest.raises(InputError, match="not square"):
        random_system(3, 4, 2, 1).inverse()
    with pytest.raises(InputError, match="no inverse"):
        G / 0
    with pytest.raises(InputError, match="singular at 2 rad/s"):
        1 / tg.FrequencyData([1, 2], [1, 0])


def drive_train(inertias, stiffnesses, dampings):
    """From the torque on the first inertia to the angle of the last. Each shaft has a zero at −k/c."""
    n, J = len(inertias), np.array(inertias, float)[:, None]
    twist = np.eye(n) - np.eye(n, k=-1)
    K, D = (twist.T @ np.diag(each) @ twist for each in (stiffnesses, dampings))
    A = np.block([[0 * K, np.eye(n)], [-K / J, -D / J]])
    return tg.System(A, np.eye(2 * n)[n] / J[0], np.eye(2 * n)[n - 1])


@given(st.integers(0, 1000), st.integers(2, 4), st.integers(-3, 4), st.booleans())
def test_a_quotient_by_a_plant_with_fast_zeros_keeps_its_response_without_e(seed, n, decade, filter_first):
    rng, rate = np.random.default_rng(seed), 10.0**decade
    J, k, c = rng.uniform(1, 3, (3, n)) * [[1], [rate**2], [0.01 * rate]]
    plant, lag = drive_train(J, k, c), tg.from_zpk([], [-2 * rate] * (n + 1), (2 * rate) ** (n + 1))
    quotient, omega = plant.inverse() * lag if filter_first else lag / plant, rate * OMEGA
    expected = lag.response(omega) / plant.response(omega)
    assert quotient.standard().response(omega) == pytest.approx(expected, rel=1e-4)
    assert tg.hinf_norm(plant / plant) == pytest.approx(1, rel=1e-6)


def test_a_form_without_e_that_cannot_hold_the_response_is_warned_of():
    inverse = drive_train([0.01, 0.02, 0.03], [500, 2000, 3000], [0.05, 0.02, 0.03]).inverse()
    assert inverse.poles() == pytest.approx([-1e5, -1e5], rel=1e-4)
    with pytest.warns(AccuracyWarning, match="Without E, the response is off"):
        polynomial = inverse.split_polynomial()[1]
    assert len(polynomial) == 5
    assert polynomial[-1].item() == pytest.approx(0.01 * 0.02 * 0.03 / (0.02 * 0.03))


@given(st.integers(0, 1000))
def test_a_mechanism_of_index_three_keeps_its_poles_in_rotated_coordinates(seed):
    M, lever = np.diag([12.3, 4.1, 0.87]), np.array([[1, 0, -2.5]])
    K = 1e3 * np.array([[52, -21, 0], [-21, 29, -8], [0, -8, 8]])
    A = np.block([[0 * K, np.eye(3), 0 * lever.T], [-K, -1e-3 * K, lever.T], [lever, np.zeros((1, 4))]])
    left, right = np.linalg.qr(np.random.default_rng(seed).standard_normal((2, 7, 7)))[0]
    E = linalg.block_diag(np.eye(3), M, 0)
    rotated = tg.System(left @ A @ right, left[:, 4], right[2], None, left @ E @ right)
    free = linalg.null_space(lever)
    rates = np.sqrt(linalg.eigh(free.T @ K @ free, free.T @ M @ free, eigvals_only=True))
    assert np.sort(np.abs(rotated.poles())) == pytest.approx(np.repeat(rates, 2), rel=1e-5)
