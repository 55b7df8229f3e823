"""The methods against their formulas as printed, in complex and descriptor form, with no scaling."""

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import linalg

import tangentia as tg

OMEGA = np.geomspace(0.03, 30, 25)


def random_system(rng, order, outputs, inputs):
    A = np.diag(-np.geomspace(0.3, 3, order)) + np.triu(rng.standard_normal((order, order)), 1)
    return tg.System(A, rng.standard_normal((order, inputs)), rng.standard_normal((outputs, order)))


def descriptor_response(E, A, B, C, points):
    return np.array([C @ np.linalg.solve(s * E - A, B) for s in points])


@settings(max_examples=15, derandomize=True, deadline=None)
@given(st.integers(0, 1000), st.integers(1, 4), st.integers(1, 3), st.integers(1, 3))
def test_loewner_is_the_projection_of_the_loewner_matrices(seed, n, outputs, inputs):
    rng = np.random.default_rng(seed)
    H, omega = random_system(rng, n, outputs, inputs), np.geomspace(0.1, 10, 12)
    mu, lam = (np.concatenate([1j * half, -1j * half]) for half in (omega[0::2], omega[1::2]))
    left, right = rng.standard_normal((12, outputs)), rng.standard_normal((inputs, 12))
    V, W = np.einsum("jp,jpm->jm", left, H.evaluate(mu)), np.einsum("ipm,mi->pi", H.evaluate(lam), right)
    L = (V @ right - left @ W) / (mu[:, None] - lam)
    shifted = (mu[:, None] * (V @ right) - lam * (left @ W)) / (mu[:, None] - lam)
    Yh = linalg.svd(np.hstack([L, shifted]))[0][:, :n].conj().T
    X = linalg.svd(np.vstack([L, shifted]))[2][:n].conj().T
    expected = descriptor_response(-Yh @ L @ X, -Yh @ shifted @ X, Yh @ V, W @ X, 1j * OMEGA)
    found = tg.realise(H, "loewner", frequencies=omega).system
    assert found.order == n
    np.testing.assert_allclose(found.response(OMEGA), expected, atol=1e-8 * np.abs(expected).max())


@settings(max_examples=15, derandomize=True, deadline=None)
@given(st.integers(0, 1000), st.integers(1, 4), st.integers(1, 3), st.floats(1.01, 3))
def test_kohler_is_the_descriptor_formula_in_any_states(seed, n, channels, ratio):
    G = random_system(np.random.default_rng(seed), n, channels, 2)
    A, B, C = G.A, G.B, G.C
    P, Q = linalg.solve_continuous_lyapunov(A, -B @ B.T), linalg.solve_continuous_lyapunov(A.T, -C.T @ C)
    R = Q @ P - ratio**2 * np.linalg.eigvals(Q @ P).real.max() * np.eye(n)
    expected = descriptor_response(R, -A.T @ R - C.T @ C @ P, Q @ B, C @ P, -1j * OMEGA)
    found = tg.stabilise(tg.System(-A, B, -C), "kohler", ratio=ratio).system
    np.testing.assert_allclose(found.response(OMEGA), expected, atol=1e-8 * np.abs(expected).max())
