import control
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import signal

import tangentia as tg
from support import benchmark_model, random_system, relative_gap
from tangentia.errors import ConvergenceWarning, InputError

METHODS = ["balanced", "irka", "tf-irka", "fl-istia", "darpo"]
seeds, clocks = st.integers(0, 10**6), st.sampled_from([0.0, 0.1])


def true_error(system, result):
    return tg.h2_norm(system - result.system, result.report.band) / tg.h2_norm(system, result.report.band)


def interpolation_gap(source, reduced):
    """The worst miss of H·b, cᵀ·H and cᵀ·H'·b at the mirrored poles."""
    poles, vectors = np.linalg.eig(reduced.A)
    mirrors = 1 / poles if reduced.dt else -poles
    b, c = np.linalg.solve(vectors, reduced.B), (reduced.C @ vectors).T
    conditions = (
        ("ipm,im->ip", "evaluate", [b]),
        ("ipm,ip->im", "evaluate", [c]),
        ("ipm,ip,im->i", "derivative", [c, b]),
    )
    return max(
        relative_gap(
            *(np.einsum(rule, getattr(each, what)(mirrors), *directions) for each in (reduced, source))
        )
        for rule, what, directions in conditions
    )


@pytest.mark.parametrize("method", ["irka", "darpo"])
@pytest.mark.parametrize(("order", "optimum"), [(1, 0.42683), (2, 0.039290), (3, 0.0013047)])
def test_published_optima(method, order, optimum):
    assert tg.reduce(([1, 4], [1, 19, 113, 245, 150]), order, method).report.error == pytest.approx(
        optimum, rel=5e-5
    )


def test_building_at_order_10_needs_a_trade_of_modes_to_match_pymor():
    system = benchmark_model("building")
    assert tg.reduce(system, 10).report.error <= 1.01 * tg.reduce(system, 10, "pymor-irka").report.error


def test_the_better_of_two_local_optima():
    assert tg.reduce(([10000, 5000], [1, 5000, 25]), 1).report.error == pytest.approx(0.0985, rel=1e-3)


@settings(max_examples=15)
@given(seeds, clocks, st.integers(1, 6))
def test_irka_meets_the_interpolation_conditions_and_beats_balancing(seed, dt, order):
    system = random_system(seed, 12, 2, 3, dt=dt)
    result = tg.reduce(system, order)
    assert interpolation_gap(system, result.system) < 1e-5
    assert result.report.error == pytest.approx(true_error(system, result), rel=1e-6)
    assert result.report.error <= tg.reduce(system, order, "balanced").report.error * (1 + 1e-6)


@settings(max_examples=8)
@given(seeds, clocks, st.sampled_from([(0, 2), (2, 5)]))
def test_in_a_band_each_method_is_no_worse_than_the_one_it_builds_on(seed, dt, band):
    system = random_system(seed, 14, dt=dt)
    irka = tg.h2_norm(system - tg.reduce(system, 5).system, band) / tg.h2_norm(system, band)
    istia, darpo = (tg.reduce(system, 5, method, band=band) for method in ("fl-istia", "darpo"))
    assert darpo.report.error == pytest.approx(true_error(system, darpo), rel=1e-5)
    assert true_error(system, darpo) <= true_error(system, istia) * (1 + 1e-6) <= irka * (1 + 1e-5)


def test_balanced_truncation_agrees_with_slycot_and_pymor():
    pytest.importorskip("slycot")
    system, discrete, omega = random_system(0, 12), random_system(0, 12, dt=0.1), np.geomspace(0.1, 30, 20)
    peers = (
        tg.as_system(control.balred(system.to_control(), 5)),
        tg.reduce(discrete, 5, "pymor-balanced").system,
    )
    for full, peer in zip((system, discrete), peers, strict=True):
        assert (
            relative_gap(tg.reduce(full, 5, "balanced").system.response(omega), peer.response(omega)) < 1e-8
        )


@pytest.mark.parametrize(
    ("name", "order", "top", "balanced", "best"),
    [
        ("iss", 10, 10, 0.05154, 0.05154),
        ("iss", 20, 10, 0.00715, 0.00715),
        ("iss", 20, 30, 0.03461, 0.01765),
        ("beam", 10, 10, 0.02020, 0.00697),
    ],
)
def test_reference_values_in_a_band(name, order, top, balanced, best):
    system = benchmark_model(name)
    assert tg.reduce(system, order, "balanced", band=(0, top)).report.error == pytest.approx(
        balanced, rel=1e-3
    )
    assert true_error(system, tg.reduce(system, order, "darpo", band=(0, top))) <= 1.01 * best


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    "system",
    [
        tg.System(np.eye(14, k=1) - np.eye(14), np.eye(14)[:, -1], np.eye(14)[0]),
        tg.System(*signal.tf2ss([1e8], np.poly(-np.arange(1.0, 13)))),
    ],
    ids=["Jordan block", "companion form"],
)
def test_ill_conditioned_eigenvectors_fall_back_without_losing_accuracy(method, system):
    result = tg.reduce(
        system, system.order // 2 - 2, method, **({} if "irka" in method else {"band": (0.1, 2)})
    )
    assert result.report.error == pytest.approx(true_error(system, result), rel=1e-4)
    assert result.report.error < 0.1


@pytest.mark.parametrize("method", [*METHODS, "pymor-balanced"])
def test_boundary_poles_and_the_polynomial_part_are_kept(method):
    kept = tg.as_system(([1, 2], [1, 0, 4, 0])) + tg.System.polynomial([2, 3])
    stable = random_system(0, 8, 1, 1)
    reduced = tg.reduce(stable + kept, 7, method).system
    np.testing.assert_allclose(np.ravel(reduced.split_polynomial()[1]), [2, 3])
    omega = np.array([0.1, 1.0, 3.0])
    assert (
        relative_gap((reduced - kept).response(omega), tg.reduce(stable, 4, method).system.response(omega))
        < 1e-5
    )


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("dt", [0.0, 0.1])
def test_static_gain_is_kept(method, dt):
    system = random_system(0, 12, 2, 3, dt=dt)
    result = tg.reduce(system, 6, method, static_gain=True)
    assert relative_gap(result.system.response(0), system.response(0)) < 1e-9
    assert result.report.error == pytest.approx(true_error(system, result))
    assert result.report.error < 2 * tg.reduce(system, 6, method).report.error


@pytest.mark.parametrize("method", METHODS)
def test_more_channels_than_states(method):
    system = random_system(0, 6, 40, 9)
    result = tg.reduce(system, 3, method)
    assert result.report.error == pytest.approx(true_error(system, result))
    assert result.report.error <= tg.reduce(system, 3, "pymor-balanced").report.error * (1 + 1e-9)


def test_tolerance_gives_the_lowest_order_that_meets_it():
    system = random_system(0, 16)
    result = tg.reduce(system, tolerance=0.05)
    assert true_error(system, result) <= 0.05 < tg.reduce(system, result.system.order - 1).report.error


def test_scaling_and_weights_give_a_faint_channel_its_say():
    system = tg.append(random_system(0, 8, 1, 1), 1e-7 * random_system(1, 8, 1, 1)).renamed(
        outputs=["big", "small"]
    )

    def faint_error(**options):
        return tg.h2_norm((system - tg.reduce(system, 8, **options).system)[1, 1]) / tg.h2_norm(system[1, 1])

    assert faint_error() > 0.9
    assert faint_error(scale_channels=True) < 0.4
    assert faint_error(output_weights={"small": 1e7}) < 0.4


def test_errors_near_rounding_are_still_measured():
    system = benchmark_model("heat-cont")
    result = tg.reduce(system, 13)
    assert result.report.error == pytest.approx(true_error(system, result), rel=1e-2)
    assert result.report.error < 1e-7


def test_tf_irka_interpolates_the_delayed_source_itself():
    source = tg.DelaySystem([[-2, 1], [0, -3]], [0, 1], [1, 0], state_delays={0.5: [[-1, 0], [0.5, 0]]})
    result = tg.reduce(source, 4, "tf-irka")
    assert result.report.estimated
    assert interpolation_gap(source, result.system) < 1e-5


def test_unstable_pole_of_a_function_is_kept():
    with pytest.warns(tg.TangentiaWarning, match="not stable"):
        poles = tg.reduce(lambda s: np.exp(-0.1 * s) / (s - 1) / (s + 2), 4).system.poles()
    assert poles.real.max() == pytest.approx(1, rel=1e-6)


def test_running_out_of_iterations_is_not_silent():
    with pytest.warns(ConvergenceWarning):
        assert not tg.reduce(random_system(0, 20), 5, max_iterations=1).report.converged


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"order": 7}, "above the model's"),
        ({"order": 1}, "2 unstable"),
        ({}, "either an order or a tolerance"),
        ({"order": 3, "band": (0, 99)}, "Nyquist"),
        ({"order": 3, "static_gain": True}, "static gain of rank 2"),
        ({"order": 3, "input_weights": [1]}, "each of 2 inputs"),
    ],
)
def test_bad_input_is_named(options, message):
    with pytest.raises(InputError, match=message):
        tg.reduce(random_system(0, dt=0.1, unstable=2), method="darpo", **options)
