"""Time responses against SciPy's ODE solver and closed forms."""

from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, interpolate, linalg, signal

import tangentia as tg
from support import random_system, relative_gap
from tangentia.errors import ConvergenceWarning, InputError, NumericalError, StabilityWarning
from tangentia.simulation import ActuatorLimit, Loop, hold_equivalent

LAG = tg.System([[-1.0]], [[1.0]], [[1.0]])
INTEGRATOR = tg.System([[0.0]], [[1.0]], [[1.0]])


def wave(time, derivative=0):
    """1 − cos 3t, and its derivatives."""
    return (derivative == 0) - 3.0**derivative * np.cos(3 * time + derivative * np.pi / 2)


def by_ode_solver(plant, law, delays, time):
    """The first output of a 2×2 plant, integrated from one switch of the hold to the next."""
    signal_delay, command_delay, sensor_delay = delays
    commands, pieces, memory = [], [], np.zeros(law.order)

    def inputs(t):
        index = int(np.floor((t - command_delay) / law.dt + 1e-9))
        return np.array([wave(max(t - signal_delay, 0)), commands[index] if index >= 0 else 0.0])

    def state(t):
        return (
            next(piece for piece in pieces if piece.t_max >= t - 1e-12)(t)
            if t > 1e-12
            else np.zeros(plant.order)
        )

    for start in np.arange(0, time[-1] + law.dt, law.dt):
        y = plant.C[1:] @ state(start - sensor_delay)
        commands.append((law.C @ memory + law.D @ y)[0])
        memory = law.A @ memory + law.B @ y
        for low, high in pairwise(start + np.unique([0, round(command_delay % law.dt, 9), law.dt])):
            held = inputs((low + high) / 2)[1]
            pieces.append(
                integrate.solve_ivp(
                    lambda t, x, held=held: plant.A @ x + plant.B @ [wave(max(t - signal_delay, 0)), held],
                    (low, high),
                    state(low),
                    "DOP853",
                    dense_output=True,
                    rtol=1e-11,
                    atol=1e-13,
                ).sol
            )
    return np.array([plant.C[0] @ state(t) + plant.D[0] @ inputs(t) for t in time])


hundredths = st.integers(0, 60).map(lambda count: count / 100)


@given(st.integers(0, 1000), hundredths, hundredths, hundredths)
def test_a_sampled_loop_with_fractional_delays_matches_an_ode_solver(
    seed, signal_delay, command_delay, sensor_delay
):
    base = random_system(seed, 4)
    plant = base.with_matrices(base.A, base.B, base.C, [[0.3, -0.7], [0, 0]])
    law = 0.01 * random_system(seed + 1, 2, 1, 1, dt=0.25, feedthrough=True)
    delayed = plant.delayed(inputs=[signal_delay, command_delay], outputs=[0, sensor_delay])
    response = Loop(delayed, law).simulate(wave, 2.0, step=0.25 / 8)
    expected = by_ode_solver(plant, law, (signal_delay, command_delay, sensor_delay), response.time)
    assert relative_gap(response.values[0, 0], expected) < 1e-8


def test_a_delay_between_two_lags_is_kept():
    response = Loop(LAG * LAG.delayed(outputs=0.3217)).simulate(np.ones_like, 5.0)
    late = np.maximum(response.time - 0.3217, 0)
    assert np.allclose(response.values[0, 0], 1 - (1 + late) * np.exp(-late), atol=1e-7)


@pytest.mark.parametrize("delay", [1.0, 0.7303, 0.001])
def test_a_continuous_law_behind_a_delay_follows_the_method_of_steps(delay):
    response = Loop(INTEGRATOR.delayed(outputs=delay), tg.System.static(-1.0)).simulate(
        lambda t: 1.0, 3.0, step=0.01
    )
    terms = [
        (-1) ** k * np.maximum(response.time - (k + 1) * delay, 0) ** (k + 1) / np.prod(np.arange(1.0, k + 2))
        for k in range(40)
    ]
    assert np.allclose(response.values[0, 0], sum(terms), atol=1e-6)
    assert np.allclose(response.controls[0, 0], -sum(terms), atol=1e-6)


def test_a_continuous_loop_matches_lsim():
    plant, law = (
        random_system(3, 6, 3, 3, feedthrough=True),
        0.02 * random_system(4, 2, 2, 1, feedthrough=True),
    )
    response = Loop(plant, law).simulate(wave, 4.0)
    _, expected, _ = signal.lsim(tg.lft(plant, law).to_scipy(), wave(response.time), response.time)
    assert relative_gap(response.values[0, :2].T, expected) < 1e-5


@pytest.mark.parametrize("delay_first", [True, False])
def test_derivatives_of_a_delayed_signal_are_exact(delay_first):
    improper = tg.System.polynomial([2.0, 0.5, 0.1])
    path = improper.delayed(inputs=0.123) if delay_first else improper.delayed(outputs=0.123)
    response = Loop((LAG + 1.0) * path).simulate(wave, 3.0)
    # (1 + 1/(s + 1)) (2 + 0.5 s + 0.1 s²) = 2.4 + 0.6 s + 0.1 s² + 1.6/(s + 1)
    t = response.time - 0.123
    lagged = 1 - (np.cos(3 * t) + 3 * np.sin(3 * t)) / 10 - 0.9 * np.exp(-t)
    expected = (2.4 * wave(t) + 0.6 * wave(t, 1) + 0.1 * wave(t, 2) + 1.6 * lagged) * (t >= -1e-12)
    assert np.allclose(response.values[0, 0], expected, atol=1e-9)


def test_runs_are_independent_and_inputs_add_up():
    loop = Loop(random_system(5, 4, 2, 3), 0.01 * random_system(6, 2, 1, 1, dt=0.1))
    spline = interpolate.CubicSpline([0, 1, 2, 3, 4], [0, 1, -1, 2, 0])
    together = loop.simulate([wave, {"u[2]": spline}, {0: wave, 2: spline}], 3.0).values
    assert np.allclose(together[0], loop.simulate(wave, 3.0).values[0])
    assert np.allclose(together[2], together[0] + together[1])


def test_an_unstable_plant_under_a_stabilising_law_stays_accurate():
    plant, law = tg.System([[5.0]], [[1.0]], [[1.0]]), tg.System.static(-10.0, dt=0.02)
    assert Loop(plant, law).simulate(np.ones_like, 20.0)["y[0]"][0, -1] == pytest.approx(0.2)


def test_a_peak_between_instants_counts():
    oscillator = tg.System([[0, 1], [-100, -2]], [[0], [100]], [[1, 0]])
    response = Loop(oscillator).simulate(np.ones_like, 3.0, step=0.03)
    overshoot = 1 + np.exp(-0.1 * np.pi / np.sqrt(0.99))
    assert overshoot - np.abs(response.values).max() > 5e-3
    assert response.peaks[0, 0] == pytest.approx(overshoot, abs=2e-4)


def test_a_corner_is_not_taken_for_a_hill():
    response = Loop(INTEGRATOR).simulate(lambda t: np.where(t < 1, 1.0, -5.0) * (t < 1.2), 2.0, step=0.05)
    assert response.peaks[0, 0] == pytest.approx(1.0)


def test_a_step_too_long_for_the_peaks_warns():
    oscillator = tg.System([[0, 1], [-100, -0.1]], [[0], [100]], [[0, 1]])
    with pytest.warns(ConvergenceWarning, match="shorter step"):
        assert Loop(oscillator).simulate(np.ones_like, 5.0, step=0.25).peaks[0, 0] > 0


def test_an_unstable_loop_is_not_silent():
    with pytest.warns(StabilityWarning):
        Loop(LAG, tg.System.static(2.0, dt=0.1)).simulate(wave, 5.0)
    with pytest.raises(NumericalError, match="unstable"):
        Loop(LAG, tg.System.static(500.0)).simulate(wave, 5.0)


SERVO = tg.System(
    [[0, 1, 0], [-100, -16, 0], [1, 0, -1]], [[0], [100], [0]], np.eye(3), outputs=["position", "rate", "y"]
)


def saturated_servo(gain, period, delay, max_position, max_rate, step=1e-4):
    """Euler's method on an actuator whose two integrators saturate, under a step of 3."""
    position = rate = y = command = 0.0
    commands, history = [], []
    for index in range(round(3.0 / step) + 1):
        history.append((position, rate, y))
        if index % round(period / step) == 0:
            command = 3.0 + gain * y
        commands.append(command)
        late = commands[index - round(delay / step)] if index >= round(delay / step) else 0.0
        rate = min(max(rate + step * (100 * (late - position) - 16 * rate), -max_rate), max_rate)
        position, y = position + step * rate, y + step * (position - y)
        if abs(position) > max_position:
            position, rate = np.sign(position) * max_position, 0.0
    return np.array(history).T


@pytest.mark.parametrize(("period", "delay"), [(0.1, 0.0), (0.1, 0.033), (0.0, 0.0), (0.0, 0.033)])
def test_limits_act_as_saturated_integrators(period, delay):
    limit = ActuatorLimit(command=0, position="position", rate="rate", max_position=1.5, max_rate=2.0)
    loop = Loop(SERVO.delayed(inputs=delay), tg.System.static(-1.5, dt=period))
    response = loop.simulate([lambda t: 3.0, lambda t: 0.1], 3.0, step=0.002, limits=[limit])
    expected = saturated_servo(-1.5, period or 1e-4, delay, 1.5, 2.0)[:, ::20]
    assert response.limited.tolist() == [True, False]
    assert np.abs(response.values[0, :2]).max(axis=1) == pytest.approx([1.5, 2.0], abs=1e-3)
    assert np.allclose(response.values[0, [0, 2]], expected[[0, 2]], atol=3e-3)
    assert np.allclose(response.values[1], loop.simulate(lambda t: 0.1, 3.0, step=0.002).values[0])


def test_a_first_order_actuator_ramps_at_its_rate_limit():
    servo = tg.System([[-20.0]], [[20.0]], [[1.0], [-20.0]], [[0.0], [20.0]])
    limit = ActuatorLimit(command=0, position=0, rate=1, max_rate=1.0, max_position=0.8)
    response = Loop(servo).simulate(np.ones_like, 1.0, limits=[limit])
    assert np.allclose(response.values[0, 0], np.minimum(response.time, 0.8), atol=5e-3)


@given(st.integers(0, 1000), st.floats(0.001, 0.099))
def test_hold_equivalent_matches_the_modified_z_transform(seed, delay):
    plant, dt = random_system(seed, 4), 0.1

    def flow(time):
        return linalg.expm(np.block([[plant.A, plant.B], [np.zeros((2, 6))]]) * time)[:4]

    late, z = flow(dt - delay)[:, 4:], np.exp(0.7j)
    pulse = late + (flow(dt)[:, 4:] - late) / z
    expected = plant.C @ np.linalg.solve(z * np.eye(4) - flow(dt)[:, :4], pulse) / z**2
    for side in ("inputs", "outputs"):
        sampled = hold_equivalent(plant.delayed(**{side: 2 * dt + delay}), dt)
        assert relative_gap(sampled.evaluate(z)[0], expected) < 1e-9


@pytest.mark.parametrize(
    ("action", "message"),
    [
        (lambda: Loop(tg.System.static(1.0, dt=0.1)), "continuous plant"),
        (lambda: Loop(tg.FrequencyData([1.0], [[[1.0]]])), "tg.realise"),
        (lambda: Loop(LAG, tg.System.static(np.ones((2, 1)))), "does not fit"),
        (lambda: Loop(LAG, tg.System([[0.5]], [[1]], [[1]], dt=True)), "no period"),
        (lambda: Loop(LAG).simulate(np.ones(5), 1.0), "function of time"),
        (lambda: Loop(LAG).simulate([], 1.0), "function of time"),
        (lambda: Loop(LAG).simulate(lambda t: np.nan * t, 1.0), "finite"),
        (lambda: Loop(LAG).simulate({"gust": wave}, 1.0), "no input named"),
        (lambda: Loop(LAG).simulate(wave, -1.0), "duration"),
        (lambda: Loop(LAG).simulate(wave, 1e3, step=1e-7), "gigabytes"),
        (lambda: Loop(LAG).simulate(wave, 1.0)["load"], "Choose from"),
        (lambda: Loop(LAG).margins(), "controller"),
        (lambda: Loop(tg.System.polynomial([0, 1])).simulate(np.sin, 1.0), "derivative 1"),
        (lambda: hold_equivalent(tg.System.polynomial([0, 1]), 0.1), "held input"),
        (lambda: Loop((LAG + 1.0).delayed(outputs=0.1), tg.System.static(0.5)).is_stable(), "neutral"),
        (lambda: Loop(LAG + 1.0, tg.System.static(1.0, dt=0.1)).is_stable(), "ill-posed"),
        (lambda: ActuatorLimit(command=0, position=0, rate=1, max_rate=0), "max_rate"),
    ],
)
def test_bad_input_is_refused_by_name(action, message):
    with pytest.raises(InputError, match=message):
        action()


def test_a_first_order_actuator_ramps_at_its_full_rate_on_a_coarse_step():
    servo = tg.System([[-60.0]], [[60.0]], [[1], [-60.0]], [[0], [60.0]])
    limit = ActuatorLimit(command=0, position=0, rate=1, max_rate=10.0)
    response = Loop(servo).simulate(lambda time: 5 + 0 * time, 0.4, step=0.005, limits=[limit])
    assert response.values[0] == pytest.approx(np.array([10 * response.time, 10 + 0 * response.time]))
