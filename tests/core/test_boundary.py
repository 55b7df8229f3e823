"""Which poles are on the stability boundary, and that the decision lasts."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg, signal

import tangentia as tg
from support import relative_gap, solved_response

seeds = st.integers(0, 10**6)
rates = st.sampled_from([1e-6, 1e-3, 1.0, 1e4, 1e9])


def counts(system):
    """How many poles are stable, on the boundary and unstable."""
    return tuple(int((system.pole_sides() == side).sum()) for side in (-1, 0, 1))


def mixing(rng, n, condition=1.0):
    left, right = (np.linalg.qr(rng.standard_normal((n, n)))[0] for _ in range(2))
    return left * np.geomspace(1, condition, n) @ right


def disguised(A, seed, *, condition=1.0, dt=0.0, mass=None):
    """A system with the poles of A in dense coordinates of mixed units, and with an E of condition `mass`."""
    rng, n = np.random.default_rng(seed), len(A)
    T = mixing(rng, n, condition) * 10.0 ** rng.uniform(-3, 3, (n, 1))
    A, B, C = T @ A @ np.linalg.inv(T), T @ rng.standard_normal(n), rng.standard_normal(n) @ np.linalg.inv(T)
    if mass is None:
        return tg.System(A, B, C, dt=dt)
    E = mixing(rng, n, mass) / np.linalg.norm(T, axis=1)
    return tg.System(E @ A, E @ B, C, E=E, dt=dt)


def free_chain(n):
    K = 2 * np.eye(n) - np.eye(n, k=1) - np.eye(n, k=-1)
    K[0, 0] = K[-1, -1] = 1
    return np.eye(n) / n, n * K


def free_beam(elements):
    h = 1 / elements
    k = np.array([[12, 6, -12, 6], [6, 4, -6, 2], [-12, -6, 12, -6], [6, 2, -6, 4]]) / h**3
    m = np.array([[156, 22, 54, -13], [22, 4, 13, -3], [54, 13, 156, -22], [-13, -3, -22, 4]]) * h / 420
    units = np.outer([1, h, 1, h], [1, h, 1, h])
    M, K = np.zeros((2, 2 * elements + 2, 2 * elements + 2))
    for first in range(0, 2 * elements, 2):
        M[first : first + 4, first : first + 4] += m * units
        K[first : first + 4, first : first + 4] += k * units
    return M, K


def structure(M, K, damping, form):
    n, zero = len(M), 0 * M
    A, E = np.block([[zero, np.eye(n)], [-K, -damping * K]]), linalg.block_diag(np.eye(n), M)
    B, C = np.eye(2 * n)[:, n], np.eye(2 * n)[n // 3]
    if form == "descriptor":
        return tg.System(A, B, C, E=E)
    Q = mixing(np.random.default_rng(0), 2 * n) if form == "rotated" else np.eye(2 * n)
    return tg.System(Q @ np.linalg.solve(E, A) @ Q.T, Q @ np.linalg.solve(E, B), C @ Q.T)


@given(seeds, rates, st.integers(1, 4), st.sampled_from([1.0, 100.0]), st.sampled_from([None, 1e3]))
def test_chain_of_integrators_is_on_the_boundary_and_stays_there(seed, rate, length, condition, mass):
    A = rate * linalg.block_diag(np.eye(length, k=1), [[0, 3], [-3, 0]], [[-1, 2], [-2, -1]], -0.5, 2)
    system = disguised(A, seed, condition=condition, mass=mass)
    assert counts(system) == (3, length + 2, 1)
    assert counts(system.standard()) == counts(system)
    assert (system.poles() == 0).sum() == length
    stable, rest = system.split_at_stability_boundary()
    marginal, unstable = rest.split_at_stability_boundary(boundary_is_stable=True)
    assert [part.stability() for part in (stable, marginal, unstable)] == ["stable", "marginal", "unstable"]
    assert counts(stable + marginal + unstable) == counts(stable * marginal * unstable) == counts(system)
    points = rate * np.array([0.3j, 1j, 10j])
    assert relative_gap((stable + rest).evaluate(points), solved_response(system, points)) < 1e-5


@given(seeds, st.sampled_from([1e-5, 1e-2, 0.3]), st.integers(1, 3))
def test_sampled_integrators_are_told_from_slow_poles_near_one(seed, dt, length):
    A = linalg.block_diag(np.eye(length, k=1), [[0, 3], [-3, 0]], -0.5, 2)
    system = disguised(linalg.expm(A * dt), seed, dt=dt)
    assert counts(system) == (1, length + 2, 1)
    rest = system.split_at_stability_boundary()[1]
    assert counts(rest) == (0, length + 2, 1)
    assert (rest.poles() == 1).sum() == length


@pytest.mark.parametrize("form", ["descriptor", "plain", "rotated"])
@pytest.mark.parametrize(("model", "rigid"), [(free_chain(60), 2), (free_beam(20), 4)])
def test_rigid_body_modes_are_kept_whole(model, rigid, form):
    system = structure(*model, 1e-4, form)
    assert counts(system) == (system.order - rigid, rigid, 0)
    flexible, body = system.split_at_stability_boundary()
    assert flexible.is_stable()
    np.testing.assert_array_equal(body.poles(), np.zeros(rigid))
    points = np.array([1j, 10j])
    assert relative_gap((flexible + body).evaluate(points), solved_response(system, points)) < 1e-3
    assert system.split(lambda poles: poles.real < 0)[1].order == rigid


def test_free_beam_in_dense_coordinates_is_reduced_about_its_rigid_body_mode():
    system, points = structure(*free_beam(30), 1e-4, "rotated"), np.array([1j, 10j, 22j, 60j])
    reduced = tg.reduce(system, 14, "balanced").system
    assert counts(reduced) == (12, 2, 0)
    np.testing.assert_allclose(reduced.evaluate(points), solved_response(system, points), rtol=1e-2)


@pytest.mark.parametrize(
    ("A", "expected"),
    [
        ([[-1e-17, 1], [0, -2]], (1, 1, 0)),
        ([[-2, -1e-17], [1, 0]], (1, 1, 0)),
        ([[-2e9, -1e-8], [1e9, 0]], (1, 1, 0)),
        ([[-2, 1e-16, 3e-16], [1, 0, 0], [0, 1, 0]], (1, 2, 0)),
        ([[-0.01, 2e-17, -1e-17], [-1, 2e-17, 6e-17], [0, -1, -2e-16]], (1, 2, 0)),
        ([[-0.003, 2e-6, 2e-17], [-1, 2e-17, 6e-17], [0, -1, -2e-16]], (2, 1, 0)),
        (signal.tf2ss([1], np.poly([-1e-9, -1e-4, -2e-4]))[0], (3, 0, 0)),
        ([[1e-16, 3e-17], [1, -2e-16]], (0, 2, 0)),
        ([[-1e-17, 1], [-1, 0]], (0, 2, 0)),
        (signal.tf2ss([1], np.poly([0, 0, 5, -5, -1e5]))[0], (2, 2, 1)),
        (signal.tf2ss([1], np.poly([-1e-5, -1e-5, -1]))[0], (3, 0, 0)),
        (signal.tf2ss([1], np.poly([-1e-6, -1e6]))[0], (2, 0, 0)),
    ],
)
def test_rounding_is_told_from_slow_dynamics(A, expected):
    assert counts(tg.System(A, np.ones(len(A)), np.ones(len(A)))) == expected


@given(seeds, rates)
def test_pole_a_million_million_times_slower_than_the_fastest_is_stable(seed, rate):
    assert disguised(-rate * np.diag([1e-12, 1e-7, 1e-3, 1]), seed).is_stable()


@pytest.mark.parametrize("parasitic", [1e-12, 1e-19, 1e-24])
def test_passive_ladder_is_stable_however_small_its_parasitics(parasitic):
    A = np.eye(4, k=-1) - np.eye(4, k=1) - np.diag([0.5, 200, 0.01, 0.01])
    assert tg.System(A, np.ones(4), np.ones(4), E=np.diag([1e-5, 1e-8, parasitic, parasitic])).is_stable()


def test_band_beside_a_sampled_integrator_has_a_finite_norm():
    integrator = tg.System(1, 1e-6, 1, dt=1e-6)
    assert tg.h2_norm(integrator, (0.01, 1)) ** 2 == pytest.approx(1e-6 * 99 / np.pi, rel=1e-6)


def test_poles_too_imprecise_to_place_are_unknown():
    system = tg.System(*signal.tf2ss([1], np.poly([0.999] * 6)), dt=0.1)
    assert system.stability() == "unknown"
    assert not system.is_stable()


@pytest.mark.parametrize("suffix", [".tgn", ".mat", ".npz"])
def test_decision_survives_a_file(tmp_path, suffix):
    body = structure(*free_chain(10), 1e-3, "rotated").split_at_stability_boundary()[1]
    tg.save(body, tmp_path / f"body{suffix}")
    assert counts(tg.load(tmp_path / f"body{suffix}")) == (0, 2, 0)
