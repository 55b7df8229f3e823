"""Building generalised plants, and checking a controller on models of every kind."""

import numpy as np
import pytest
from scipy import sparse, special

import tangentia as tg
from support import random_system, relative_gap
from tangentia.errors import InputError, UnsupportedError
from tangentia.synthesis import DecayRate, Gain, Sensitivity, check, generalised_plant

POINTS = np.array([0.1 + 0.5j, 4j])
INTEGRATOR = tg.System(0, [[1, 1]], [[1], [1]])


def test_the_generalised_plant_has_the_textbook_blocks():
    model = random_system(0, 4, 3, 3, feedthrough=True).renamed(
        inputs=["u", "idle", "d"], outputs=["y", "a", "b"]
    )
    lag = tg.System(-2, 1, 1)
    plant = generalised_plant(
        model,
        controls="u",
        measurements="y",
        disturbances={"d": lag, "u": 3},
        noise={"y": 0.1},
        performance={"b": 2, "y": lag, "u": 0.5},
    )
    assert plant.inputs == ("d", "u_disturbance", "y_noise", "u")
    assert plant.outputs == ("b", "y_error", "u_effort", "y")
    for s in POINTS:
        G, W = model.evaluate([s])[0], 1 / (s + 2)
        y, b = (
            np.array([G[row, 2] * W, 3 * G[row, 0], noise, G[row, 0]]) for row, noise in [(0, 0.1), (2, 0)]
        )
        assert relative_gap(plant.evaluate([s])[0], np.array([2 * b, W * y, [0, 0, 0, 0.5], y])) < 1e-10


def test_a_delayed_model_gives_a_delayed_plant():
    model = tg.System(-1, 1, 1, inputs="u", outputs="y").delayed(inputs=0.3)
    plant = generalised_plant(model, controls="u", measurements="y", noise="y", performance=["y", "u"])
    assert isinstance(plant, tg.DelaySystem)
    assert (
        relative_gap(plant["y", "u"].evaluate(POINTS).ravel(), np.exp(-0.3 * POINTS) / (POINTS + 1)) < 1e-12
    )


@pytest.mark.parametrize(
    ("signals", "message"),
    [
        ({"performance": "angel"}, "Did you mean 'angle'"),
        ({"noise": "rate"}, "noise cannot name 'rate'"),
        ({"performance": ["rate", "rate"]}, "twice"),
        ({"disturbances": {"u": np.eye(2)}}, "one channel"),
    ],
)
def test_bad_signals(signals, message):
    model = random_system(0, 2, 2, 1).renamed(inputs="u", outputs=["angle", "rate"])
    with pytest.raises(InputError, match=message):
        generalised_plant(model, controls="u", measurements="angle", **signals)


@pytest.mark.parametrize("delay", [0.01, 1.0, 50.0])
@pytest.mark.parametrize("share", [0.1, 0.99, 1.01, 8.0])
def test_a_delayed_integrator_has_lamberts_poles(delay, share):
    gain = share * np.pi / (2 * delay)
    report = check(INTEGRATOR.delayed(outputs=[0, delay]), -gain)
    assert report.loop_stable is (share < 1) and report.estimated
    assert report.decay_rate == pytest.approx(-special.lambertw(-gain * delay).real / delay, rel=1e-6)
    if share < 1:
        s = 1j * np.linspace(0, 4 / delay, 400_001)
        assert report.gamma == pytest.approx(np.abs(1 / (s + gain * np.exp(-delay * s))).max(), rel=1e-5)
    else:
        assert report.gamma == np.inf and "UNSTABLE" in repr(report) and not report.feasible


def test_a_delay_outside_the_loop_changes_nothing(servo):
    goals = [Gain(), Sensitivity(), Gain(outputs="torque", band=(0.5, 3)), DecayRate(rate=0.1)]
    plain, late = check(servo, -1.0, goals), check(servo.delayed(inputs=[40, 0, 0]), -1.0, goals)
    assert [each.value for each in late.goals] == pytest.approx(
        [each.value for each in plain.goals], rel=1e-5
    )


def test_a_table_can_tell_stability_and_a_function_cannot(servo):
    exact = check(servo, -1.0)
    table = tg.FrequencyData(omega := np.geomspace(0.01, 100, 2000), servo.response(omega))
    for source in (table, tg.FunctionSource(lambda s: servo.evaluate([s])[0])):
        report = check(source, -1.0)
        assert report.gamma == pytest.approx(exact.gamma, rel=1e-4)
        assert report.feasible and report.loop_stable is (True if source is table else None)
    assert report.loop_stable is None and "may or may not be stable" in report.notes[0]
    with pytest.raises(UnsupportedError, match="poles"):
        check(table, -1.0, DecayRate(rate=1))


def test_a_large_sparse_model_is_sampled():
    n = 2500
    plant = tg.System(-sparse.eye_array(n), np.ones((n, 2)), np.ones((2, n)) / n)
    report = check(plant, -3.0, Gain(band=(0, 10)))
    assert report.estimated and report.gamma == pytest.approx(0.25, rel=1e-6)


def test_a_controller_of_another_time_base_is_refused(servo):
    with pytest.raises(InputError, match="one time base"):
        check(servo, tg.System(0.5, 1, 1, dt=0.1))
