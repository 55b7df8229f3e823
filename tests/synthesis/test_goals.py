"""Soft, hard and custom goals."""

import tomllib
from dataclasses import dataclass

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg

import tangentia as tg
from tangentia.errors import ConvergenceWarning, InputError, NumericalError, PluginError
from tangentia.synthesis import ControllerPoles, DecayRate, FixedOrder, Gain, Goal, Sensitivity, check

# x' = −x + w + u. Under u = −k·y the peak from w is 1/(1 + k) to x, and k/(1 + k) to u.
LAG = tg.System(-1, [[1, 1]], [[1], [1]], inputs=["w", "u"], outputs=["x", "y"])


def test_a_hard_goal_ends_on_its_limit():
    result = tg.synthesise(
        LAG, 1, 1, 0, goals=[Gain(), Gain(outputs="u", limit=0.75, hard=True, name="effort")]
    )
    assert result.system.D[0, 0] == pytest.approx(-3, rel=1e-3)
    assert result.report.gamma == pytest.approx(0.25, rel=1e-3)
    effort = result.report.goals[1]
    assert result.report.feasible and effort.active and effort.value <= 1
    assert "effort at 0 rad/s [hard, active]" in repr(result)


@given(st.floats(0.05, 0.8), st.floats(0.2, 5), st.floats(0.2, 5))
def test_a_gamma_that_is_zero_outside_the_limits_does_not_trap_the_descent(least, effect, weight):
    """Feedforward could cancel the disturbance, but its effort is limited."""
    plant = tg.System.static([[1, -1, -effect], [0, 1, 0], [0, 0, weight], [1, 0, 0]])
    effort = Gain(outputs=[1, 2], limit=(1 - least) / np.hypot(1, effect / weight), hard=True)
    idle = tg.System.static(np.zeros((2, 1)))
    report = tg.synthesise(plant, 1, 2, 0, goals=[Gain(outputs=0), effort], start=idle, starts=1).report
    assert report.feasible
    assert report.gamma == pytest.approx(least, rel=2e-3)


@pytest.mark.parametrize("iterations", [2, 5, 8])
def test_a_descent_that_is_cut_off_outside_a_curved_limit_keeps_its_progress(iterations):
    """Lower 1 − a − b within the ellipse a² + 9b² = 1/4, from 1 towards 0.473."""
    plant = tg.System.static([[1, -1, -1], [0, 1, 0], [0, 0, 1], [1, 0, 0]])
    goals = [Gain(outputs=0), Gain(outputs=[1, 2], weight=[1, 3], limit=0.5, hard=True)]
    idle = tg.System.static(np.zeros((2, 1)))
    with pytest.warns(ConvergenceWarning):
        result = tg.synthesise(plant, 1, 2, 0, goals=goals, start=idle, starts=1, iterations=iterations)
    a, b = result.system.D.ravel()
    assert np.hypot(a, 3 * b) <= 0.5
    assert 1 - a - b < 0.75


def test_soft_goals_meet():
    report = tg.synthesise(LAG, 1, 1, 0, goals=[Gain(weight=2), Gain(outputs="u")]).report
    assert [each.value for each in report.goals] == pytest.approx([2 / 3, 2 / 3], rel=1e-5)


def test_hard_goals_that_conflict_are_reported():
    goals = [Gain(), Gain(limit=0.2, hard=True), Gain(outputs="u", limit=0.2, hard=True)]
    with pytest.warns(ConvergenceWarning, match="is not met: its value is 2.5"):
        report = tg.synthesise(LAG, 1, 1, 0, goals=goals, starts=2).report
    assert not report.feasible and "NOT MET" in repr(report)


def test_a_goal_holds_only_on_its_models():
    goals = [Gain(models=0), Gain(outputs="u", limit=0.75, hard=True, models=[1])]
    result = tg.synthesise([LAG, LAG * np.diag([1.5, 1])], 1, 1, 0, goals=goals, starts=2)
    assert result.system.D[0, 0] == pytest.approx(-1, rel=1e-3)
    assert [each.model for each in result.report.goals] == ["0", "1"]


@pytest.mark.parametrize("dt", [0.0, 0.1])
def test_a_least_decay_rate_places_the_pole(dt):
    plant = tg.System(0.9 if dt else -1, [[1, 1]], [[1], [1]], dt=dt)
    result = tg.synthesise(
        plant, 1, 1, 0, goals=[Gain(outputs="u[1]"), DecayRate(rate=4, hard=True)], starts=2
    )
    assert tg.lft(plant, result.system).poles() == pytest.approx([np.exp(-0.4) if dt else -4], rel=1e-3)
    assert result.report.decay_rate == pytest.approx(4, rel=1e-3)


def test_the_fastest_decay_of_a_plain_plant_is_a_double_pole():
    motor = tg.System([[0, 1], [0, -2]], [[0], [1]], [[1, 0]])
    report = tg.synthesise(motor, 1, 1, 0, goals=DecayRate(rate=0.5, hard=True), starts=2).report
    assert report.gamma == pytest.approx(0.5, rel=1e-4)


def test_the_sensitivity_limit_is_the_true_peak(servo):
    goals = [
        Gain(outputs=0, inputs=0),
        Gain(outputs="torque", limit=3, hard=True),
        Sensitivity(limit=1.3, hard=True),
    ]
    result = tg.synthesise(servo, 1, 1, 1, goals=goals, starts=2)
    peak = tg.hinf_norm(tg.feedback(1.0, servo[-1, -1] * result.system, sign=1))
    assert 1.29 < peak <= 1.3
    assert result.report.goals[2].value == pytest.approx(peak / 1.3)


@pytest.mark.parametrize(("bound", "pole"), [({"frequency": 2}, -2), ({"rate": 50}, -50)])
def test_the_controllers_pole_ends_on_its_bound(servo, bound, pole):
    result = tg.synthesise(servo, 1, 1, 1, goals=[Gain(), ControllerPoles(hard=True, **bound)], starts=2)
    assert result.system.poles() == pytest.approx([pole], rel=1e-2)


def test_bands_and_weights_have_their_closed_forms():
    lowpass = tg.System(-2, 2, 1)
    goals = [
        Gain(band=(2, 5)),
        Gain(weight=lowpass, band=(2, np.inf)),
        Gain(outputs=["x", "u"], weight=[3, 4]),
    ]
    values = check(LAG, -1.0, goals).goals
    assert [each.value for each in values] == pytest.approx([8**-0.5, 0.25, 2.5])
    assert values[0].frequency == pytest.approx(2)


@dataclass(frozen=True, kw_only=True)
class Variance(Goal):
    def evaluate(self, loop):
        A, B, C, _ = loop.matrices(["x", "u"])
        P, Q = linalg.solve_continuous_lyapunov(A, -B @ B.T), linalg.solve_continuous_lyapunov(A.T, -C.T @ C)
        gradient = loop.matrix_gradient(2 * Q @ P, 2 * Q @ B, 2 * C @ P, outputs=["x", "u"])
        return np.trace(C @ P @ C.T), gradient


def test_a_goal_of_ones_own_finds_the_linear_quadratic_regulator():
    result = tg.synthesise(LAG, 1, 1, 0, goals=Variance(), starts=2)
    assert result.system.D[0, 0] == pytest.approx(1 - np.sqrt(2), rel=1e-3)
    assert result.report.goals[0].goal == "Variance"


@pytest.mark.parametrize(
    ("returned", "error", "message"),
    [
        (([1.0, 2.0], np.zeros((1, 1, 1))), PluginError, "gradients of shape"),
        ((-1.0, np.zeros((1, 1))), PluginError, "never negative"),
        ((np.nan, np.zeros((1, 1))), NumericalError, "NaN"),
    ],
)
def test_a_broken_goal_is_named(returned, error, message):
    class Broken(Goal):
        def evaluate(self, loop):
            return returned

    with pytest.raises(error, match=message):
        tg.synthesise(LAG, 1, 1, 0, goals=Broken(), starts=1)


@pytest.mark.parametrize(
    ("goal", "message"),
    [
        (lambda: Gain(limit=0), "limit is 0"),
        (lambda: Gain(band=(3, 1)), "band is"),
        (lambda: Gain(hard="yes"), "True or False"),
        (lambda: Gain(models=[2]), "from 0 to 0"),
        (lambda: Gain(outputs="xx"), "Did you mean 'x'"),
        (lambda: Gain(weight=[1, 2]), "has 2 inputs"),
        (lambda: Gain(weight=tg.System(0, 1, 1)), "infinite at 0 rad/s"),
        (lambda: Gain(weight=tg.System(0.5, 1, 1, dt=1)), "one time base"),
        (lambda: Sensitivity(at="input"), "Choose from"),
        (lambda: ControllerPoles(), "no bound"),
        (lambda: DecayRate(rate=-1), "rate is -1"),
        (lambda: {"kind": "decay"}, "Did you mean 'decay-rate'"),
        (lambda: {"kind": "decay-rate"}, "needs the option"),
        (lambda: {"limt": 2}, "Did you mean 'limit'"),
        (lambda: Gain(weight={"numerator": [1]}), "a numerator and a denominator"),
    ],
)
def test_bad_goals(goal, message):
    with pytest.raises(InputError, match=message):
        tg.synthesise(LAG, 1, 1, 0, goals=goal())


def test_tables_describe_the_same_design_as_objects():
    tables = tomllib.loads("""
        structure = {strictly_proper = true, before = {numerator = [1, 3], denominator = [1, 2]}}
        goals = [{band = [0, 5]}, {kind = "sensitivity", limit = 1.2, hard = true}, {outputs = ["u"]}]
    """)
    objects = {
        "structure": FixedOrder(strictly_proper=True, before=tg.System(-2, 1, 1, 1)),
        "goals": [Gain(band=(0, 5)), Sensitivity(limit=1.2, hard=True), Gain(outputs="u")],
    }
    first, second = (tg.synthesise(LAG, 1, 1, 1, starts=1, **options).report for options in (tables, objects))
    assert first.gamma == pytest.approx(second.gamma, rel=1e-3)
    assert [each.goal for each in first.goals] == [each.goal for each in second.goals]
