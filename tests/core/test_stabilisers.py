import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg

import tangentia as tg
from support import random_system, relative_gap
from tangentia.errors import InputError

seeds, clocks, sizes = st.integers(0, 10**6), st.sampled_from([0.0, 0.1]), st.integers(1, 3)


def sigma_one(system):
    part = system.split_at_stability_boundary()[1]
    A, B, C = part.A, part.B, part.C
    solve = linalg.solve_discrete_lyapunov if system.dt else linalg.solve_continuous_lyapunov
    return np.sqrt(np.linalg.eigvals(solve(A, B @ B.T) @ solve(A.T, C.T @ C)).real.max())


def gains(system):
    return np.linalg.svd(system.response(np.geomspace(1e-2, 31.4, 200)))[1][:, 0]


@given(seeds, clocks, st.integers(1, 7), sizes, sizes)
def test_nehari_error_is_sigma_one_at_every_frequency(seed, dt, unstable, outputs, inputs):
    system = random_system(seed, 7, outputs, inputs, dt=dt, unstable=unstable, feedthrough=True)
    result = tg.stabilise(system, "nehari")
    assert result.system.order == 6
    assert result.report.error == pytest.approx(sigma_one(system), rel=1e-6)
    np.testing.assert_allclose(gains(system - result.system), sigma_one(system), rtol=1e-6)


@pytest.mark.filterwarnings("ignore:.*Stabilising changed the response")  # these systems are truly unstable
@given(seeds, clocks, st.integers(1, 7), st.sampled_from([1.001, 1.01, 2.0]))
def test_kohler_keeps_the_order_within_its_ratio(seed, dt, unstable, ratio):
    system = random_system(seed, 7, 3, 2, dt=dt, unstable=unstable)
    result = tg.stabilise(system, ratio=ratio)
    assert result.system.order == 7
    assert gains(system - result.system).max() <= result.report.error * (1 + 1e-8)
    assert sigma_one(system) * (1 - 1e-8) <= result.report.error <= ratio * sigma_one(system) * (1 + 1e-8)
    assert dt or not result.system.D.any()


@pytest.mark.parametrize("dt", [0.0, 0.1])
def test_repeated_sigma_one_drops_the_order_by_its_multiplicity(dt):
    single = random_system(3, 4, 1, 1, dt=dt, unstable=3)
    result = tg.stabilise(tg.append(single, single), "nehari")
    assert result.system.order == 6
    assert result.report.error == pytest.approx(sigma_one(single), rel=1e-6)


def test_unstable_all_pass_is_best_met_by_zero():
    result = tg.stabilise(([1, 2, 5], [1, -2, 5]), "nehari")
    assert (result.system.order, result.report.error) == (0, pytest.approx(1))
    assert result.system.D[0, 0] == pytest.approx(0, abs=1e-9)


def test_l2_projection_keeps_the_causal_part():
    stable = random_system(0, 3, 1, 1)
    found = tg.stabilise(stable + tg.System(2, 1, 1), norm="l2").system
    assert relative_gap(found.response([0, 1, 5]), stable.response([0, 1, 5])) < 1e-12
    assert tg.stabilise(tg.System(2, 1, 1, dt=1.0), norm="l2").system.D[0, 0] == pytest.approx(-0.5)


def test_discrete_advance_is_made_causal():
    result = tg.stabilise(tg.System.polynomial([0, 1], dt=0.1), "nehari")
    assert result.system.is_proper()
    assert result.report.error == pytest.approx(1)


def test_order_is_kept_when_an_unstable_mode_is_hidden():
    result = tg.stabilise(tg.System(np.diag([1.0, 2.0]), [1, 0], [1, 1]))
    assert (result.system.order, result.report.floor) == (2, pytest.approx(0.5))


def test_pole_on_the_boundary_is_refused_unless_hidden():
    with pytest.raises(InputError, match="on the stability boundary"):
        tg.stabilise(tg.System(0, 1, 1))
    assert tg.stabilise(tg.System([[-1, 0], [1, 0]], [1, 0], [1, 0])).system.order == 1
