"""Other periods and continuous time, against SciPy's rules and the samples of the step response."""

import control as ct
import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from scipy import signal

import tangentia as tg
from support import random_system
from tangentia.errors import AccuracyWarning, InputError, StabilityWarning

OMEGA = np.array([0.03, 0.4, 2.0, 9.0])


def by_scipy(system, dt, method):
    if not dt:
        return system
    matrices = system.A, system.B, system.C, system.D
    return tg.as_system(signal.cont2discrete(matrices, dt, method.replace("tustin", "bilinear")))


def assert_same(found, expected, rtol=1e-8):
    assert found.dt == expected.dt
    assert found.response(OMEGA) == pytest.approx(expected.response(OMEGA), rel=rtol, abs=0)


@settings(max_examples=30)
@given(
    st.integers(0, 10**6),
    st.integers(1, 8),
    st.sampled_from(["zoh", "tustin"]),
    st.sampled_from([0.0, 0.03, 0.1, 0.17, 0.3]),
)
def test_a_rule_gives_what_it_would_have_from_the_continuous_system(seed, order, method, dt):
    rng, system = np.random.default_rng(seed), random_system(seed, order, unstable=seed % 2, feedthrough=True)
    plain = by_scipy(system, 0.1, method)
    x = 10.0 ** rng.uniform(-6, 6, order)
    E = np.diag(rng.uniform(0.5, 2, order))
    scaled = plain.with_matrices(
        E @ plain.A * x / x[:, None], E @ plain.B / x[:, None], plain.C * x, plain.D, E
    )
    assert_same(tg.resample(scaled, dt, method).system, by_scipy(system, dt, method), 1e-7)


@pytest.mark.parametrize("method", ["zoh", "tustin"])
def test_the_states_come_back(method):
    system = random_system(1)
    back = tg.resample(tg.discretise(system, 0.1, method), 0, method).system
    for name in "ABCD":
        assert getattr(back, name) == pytest.approx(getattr(system, name), abs=1e-10)


@pytest.mark.parametrize("method", ["zoh", "tustin", "fit"])
@pytest.mark.parametrize("dt", [0.0, 0.0004, 0.003])
def test_integrators_stay_on_the_boundary(method, dt):
    Q = np.linalg.qr(np.random.default_rng(0).standard_normal((3, 3)))[0]
    A = Q @ np.array([[1, 1e-3, 0], [0, 1, 1e-3], [0, 0, 0.99]]) @ Q.T
    result = tg.resample(tg.System(A, Q[:, 2], Q[:, 0], dt=0.001), dt, method)
    assert sorted(result.system.pole_sides()) == [-1, 0, 0] and result.report.error < 0.2


@pytest.mark.parametrize("poles", [[-0.5], [-0.5, -0.5, 0.3], [-1.0, 0.2], [-1.5, -0.2, 1.0]])
def test_a_negative_pole_becomes_a_pair_with_the_same_samples(poles):
    system = tg.from_zpk([], poles, 1.0, dt=0.1)
    with pytest.warns(AccuracyWarning, match="negative axis"):
        continuous = tg.resample(system, 0).system
    assert continuous.order == len(poles) + sum(pole < 0 for pole in poles)
    assert continuous.stability() == system.stability()
    assert_same(by_scipy(continuous, 0.1, "zoh"), system)


def test_a_pole_at_zero_is_a_dead_time_or_is_refused():
    late = tg.System(0.5, 1, 1, dt=0.1).delayed(inputs=0.3)
    Q = np.linalg.qr(np.random.default_rng(0).standard_normal((4, 4)))[0]
    late = late.with_matrices(Q @ late.A @ Q.T, Q @ late.B, late.C @ Q.T)
    assert tg.resample(late, 0).system.delays == pytest.approx([0.3])
    with pytest.raises(InputError, match="pole at z = 0"):
        tg.resample(tg.as_system(([1, 1, 1], [1, -0.5, 0]), dt=0.1), 0)
    slower = tg.resample(late, 0.2).system
    steps = [signal.dstep(each.to_scipy(), n=n)[1][0].ravel() for each, n in ((late, 20), (slower, 10))]
    assert steps[1] == pytest.approx(steps[0][::2])
    hidden = tg.System(np.diag([0.5, 0]), [1, 1], [1, 0], dt=0.1)
    assert tg.resample(hidden, 0).system.poles() == pytest.approx([10 * np.log(0.5)])


def test_tustin_takes_poles_at_minus_one_and_at_infinity():
    pid = tg.as_system(([2, 3, 1], [1, 0]))
    with pytest.warns(tg.errors.AccuracyWarning, match="no bound"):
        sampled, faster = (tg.discretise(pid, dt, "tustin") for dt in (0.1, 0.04))
    assert_same(tg.resample(sampled, 0, "tustin").system, pid)
    assert_same(tg.resample(sampled, 0.04, "tustin").system, faster.system)
    advance, s = tg.System.polynomial([1, 2, 3], dt=0.1), 1j * OMEGA
    with pytest.warns(StabilityWarning, match="not causal"):
        found = tg.resample(advance, 0, "tustin").system
    assert found.evaluate(s) == pytest.approx(advance.evaluate((1 + 0.05 * s) / (1 - 0.05 * s)))


@pytest.mark.parametrize("dt", [0.0, 0.25])
def test_prewarping_keeps_one_frequency(dt):
    system = random_system(2, dt=0.1)
    assert tg.resample(system, dt, "tustin", prewarp=9).system.response(9) == pytest.approx(
        system.response(9)
    )


@pytest.mark.parametrize("unstable", [0, 2])
@pytest.mark.parametrize("dt", [0.0, 0.04, 0.15])
def test_the_error_is_true_and_least_for_the_fit(dt, unstable):
    system = by_scipy(random_system(3, 5, 1, 2, unstable=unstable), 0.1, "zoh")
    omega, errors = np.linspace(0, np.pi / max(dt, 0.1), 5000), {}
    for method in ("zoh", "tustin", "fit"):
        result = tg.resample(system, dt, method)
        missed, size = (
            np.linalg.norm(each, axis=(1, 2)).max()
            for each in (result.system.response(omega) - system.response(omega), system.response(omega))
        )
        errors[method] = result.report.error
        assert errors[method] == pytest.approx(missed / size, rel=1e-3)
        assert (result.system.pole_sides() > 0).sum() == unstable
    assert errors["fit"] < min(errors["zoh"], errors["tustin"])


def test_aliasing_is_warned_of():
    with pytest.warns(AccuracyWarning, match="20 rad/s is past"):
        tg.resample(by_scipy(tg.System([[-1, 20], [-20, -1]], [0, 1], [1, 0]), 0.1, "zoh"), 0.2)


def test_bad_requests_name_a_remedy():
    lag = tg.System(0.5, 1, 1, dt=0.1)
    for arguments, options, words in [
        ((tg.System(-1, 1, 1), 0.1), {}, "tg.discretise"),
        ((tg.System(0.5, 1, 1, dt=True), 0.1), {}, "states no period"),
        ((lag, -1), {}, "0 or more"),
        ((lag, 0, "tustn"), {}, "Did you mean 'tustin'"),
        ((lag, 0), {"order": 2}, 'use method="fit"'),
        ((lag, 0.2, "tustin"), {"prewarp": 20}, "below 15.7"),
        ((tg.System(2, 1, 1, dt=0.1), 0, "fit"), {"order": 0}, "at least 1"),
    ]:
        with pytest.raises(InputError, match=words):
            tg.resample(*arguments, **options)


def test_the_facades_keep_their_habits():
    G = ct.ss(ct.tf([1, 2], [1, 3, 7]), inputs="flap", outputs="load")
    back = tg.control.d2c(ct.c2d(G, 0.1, "bilinear"), "bilinear")
    assert back.isctime() and back.output_labels == ["load"] and back(2j) == pytest.approx(G(2j))
    assert pytest.approx(ct.c2d(G, 0.25).A) == tg.control.d2d(ct.c2d(G, 0.1), 0.25).A
    model = tg.pymor.resample(tg.as_system(ct.c2d(G, 0.1)).to_pymor(), 0)
    assert model.sampling_time == 0 and model.transfer_function.eval_tf(2j).item() == pytest.approx(G(2j))


@given(st.integers(0, 10**6), st.floats(0.11, 3), st.sampled_from([(1, 1), (2, 2)]))
@example(seed=2, delay=1.25, shape=(2, 2))  # the root is on the edge of a cell
def test_a_dead_time_comes_back_with_its_fraction_of_a_period(seed, delay, shape):
    rng = np.random.default_rng(seed)
    lags = tg.System(
        np.diag([-1.0, -2.5]), rng.uniform(1, 2, (2, shape[1])), rng.uniform(1, 2, (shape[0], 2))
    )
    plant, omega = lags.delayed(inputs=delay * np.arange(1, shape[1] + 1)), np.geomspace(0.1, 100, 9)
    found = tg.resample(tg.discretise(plant, 0.1, "zoh"), 0).system
    assert found.response(omega) == pytest.approx(plant.response(omega), rel=1e-5)


@pytest.mark.parametrize("lags", [2, 3])
@pytest.mark.parametrize("delay", [0.23, 0.57])
def test_so_does_that_of_several_lags_in_a_row(lags, delay):
    plant = tg.from_zpk([], [-1.0, -2.5, -4.0][:lags], 3).delayed(inputs=delay)
    assert tg.resample(tg.discretise(plant, 0.1, "zoh"), 0).system.delays == pytest.approx([delay], rel=1e-5)


@given(st.integers(0, 10**6), st.integers(1, 5))
def test_foh_is_undone(seed, order):
    system, omega = random_system(seed, order, 2, 2, feedthrough=True), np.geomspace(0.1, 100, 9)
    sampled = tg.System(
        *signal.cont2discrete((system.A, system.B, system.C, system.D), 0.02, "foh")[:4], dt=0.02
    )
    assert tg.resample(sampled, 0, "foh").system.response(omega) == pytest.approx(
        system.response(omega), rel=1e-6
    )
