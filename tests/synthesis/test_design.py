"""Designs against closed forms, Slycot and published values."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import io, optimize

import tangentia as tg
from support import data_file, random_system
from tangentia.errors import ConvergenceWarning, InputError, NumericalError, PluginError
from tangentia.numerics import to_discrete
from tangentia.synthesis import check


def first_order(pole):
    """x' = pole·x + w + u, z = (x, u), y = x. The gain u = −k·y gives the norm √(1 + k²)/(k − pole)."""
    return tg.System(pole, [[1, 1]], [[1], [0], [1]], [[0, 0], [0, 1], [0, 0]])


def test_a_static_gain_reaches_the_closed_form():
    result = tg.synthesise(first_order(-2.0), 1, 1, 0)
    assert result.report.gamma == pytest.approx(1 / np.sqrt(5), rel=1e-6)
    assert result.system.D[0, 0] == pytest.approx(-0.5, rel=1e-2)


def test_a_family_is_balanced_between_its_worst_models():
    weak = tg.System(-2, [[1, -0.2]], [[1], [0], [1]], [[0, 0], [0, 1], [0, 0]]) * np.diag([0.85, 1])
    family = {"strong": first_order(-2.0), "reversed": weak, "easy": first_order(-9.0)}
    best = optimize.minimize_scalar(
        lambda k: np.hypot(1, k) * max(1 / (2 + k), 0.85 / (2 - 0.2 * k)),
        bounds=(-1, 1),
        options={"xatol": 1e-10},
    )
    report = tg.synthesise(family, 1, 1, 0).report
    assert report.gamma == pytest.approx(best.fun, rel=1e-6)
    assert [each.model for each in report.goals if each.active] == ["strong", "reversed"]


def compleib(name):
    m = {k: v.astype(float) for k, v in io.loadmat(data_file(f"compleib/{name}.mat")).items() if k[0] != "_"}
    sizes = len(m["C"]), m["B"].shape[1]
    D = np.block([[m["D11"], m["D12"]], [m["D21"], np.zeros(sizes)]])
    return tg.System(m["A"], np.hstack([m["B1"], m["B"]]), np.vstack([m["C1"], m["C"]]), D), sizes


# TF1's integrators give its states very unlike scales. One of REA3's measurements sees no control.
@pytest.mark.filterwarnings("ignore::tangentia.errors.ConvergenceWarning")
@pytest.mark.parametrize("name", ["TF1", "REA3"])
def test_two_states_do_no_worse_than_a_static_gain(name):
    plant, sizes = compleib(name)
    static, dynamic = (tg.synthesise(plant, *sizes, order, gentle=0).report.gamma for order in (0, 2))
    assert dynamic <= 1.05 * static


# Whether the last steps still gain a little depends on the path, and so on the CPU's rounding.
@pytest.mark.filterwarnings("ignore::tangentia.errors.ConvergenceWarning")
def test_a_slow_mode_is_cured_or_noted_where_the_plant_has_slow_poles_too(slycot_norm):
    plant, sizes = compleib("TF1")
    # Some starts find a gamma that is a quarter lower, but only at the edge of stability.
    decays = []
    for seed in range(3):
        least, gentle = (tg.synthesise(plant, *sizes, 0, gentle=share, seed=seed) for share in (0, None))
        poles = np.linalg.eigvals(tg.lft(plant, gentle).A)
        decays.append(-poles.real.max())
        assert decays[-1] > 1e-4 or "barely stable" in str(gentle.report.notes)
        assert slycot_norm(plant, gentle.system) <= 1.005 * slycot_norm(plant, least.system)
    assert max(decays) > 1e-2


def test_a_gamma_that_falls_to_rounding_is_kept_as_far_as_it_is_reliable(slycot_norm):
    plant, sizes = compleib("AC12")
    design = tg.synthesise(plant, *sizes, 2, gentle=0, starts=1)
    assert design.report.gamma < 1e-3
    assert design.report.gamma == pytest.approx(slycot_norm(plant, design.system), rel=1e-3)


@pytest.mark.parametrize(
    ("name", "reference"),
    [
        ("AC4", 0.93547),
        ("AC8", 2.005),
        ("AC10", 13.237),
        ("AC15", 15.169),
        ("REA2", 1.1457),
        ("HE4", 22.8382),
    ],
)
def test_compleib_reference_values(name, reference, slycot_norm):
    plant, sizes = compleib(name)
    result = tg.synthesise(plant, *sizes, 0)
    assert result.report.gamma <= 1.01 * reference
    assert result.report.gamma == pytest.approx(slycot_norm(plant, result.system), rel=1e-6)


@pytest.mark.filterwarnings("ignore::tangentia.errors.ConvergenceWarning")
@pytest.mark.parametrize("discrete", [False, True])
@pytest.mark.parametrize("seed", range(3))
def test_full_order_matches_hinfsyn_with_every_feedthrough(seed, discrete, slycot_norm):
    import control

    plant = random_system(seed, 4 + seed, 4, 4, unstable=2, feedthrough=True)
    best = control.hinfsyn(plant.to_control(), 1, 2)[2]
    if discrete:  # the bilinear map keeps every norm
        plant = tg.System(*to_discrete(plant.A, plant.B, plant.C, plant.D), dt=0.1)
    result = tg.synthesise(plant, 1, 2, plant.order, starts=1, iterations=10)
    assert result.report.gamma == pytest.approx(best, rel=5e-3)
    assert result.report.gamma == pytest.approx(slycot_norm(plant, result.system), rel=1e-6)


@pytest.mark.filterwarnings("ignore::tangentia.errors.ConvergenceWarning")
@settings(max_examples=8)
@given(st.integers(0, 10**6), st.sampled_from([0.0, 0.3, True]), st.integers(0, 2))
def test_gamma_is_the_norm_of_the_returned_loop_and_beats_no_control(seed, dt, order):
    plants = [random_system(seed + shift, 4, 3, 3, dt=dt, feedthrough=True) for shift in range(2)]
    result = tg.synthesise(plants, 1, 1, order, starts=2, iterations=20, start=0.0)
    norms = [tg.hinf_norm(tg.lft(plant, result.system)) for plant in plants]
    assert [each.value for each in result.report.goals] == pytest.approx(norms, rel=1e-7)
    assert result.report.gamma <= max(tg.hinf_norm(plant[:2, :2]) for plant in plants) * (1 + 1e-7)
    assert (result.system.order, result.system.dt) == (order, dt)


@pytest.mark.parametrize("order", [0, 1, 2])
def test_the_singular_problem_that_hangs_hinfsyn(order, slycot_norm):
    A, C = [[-0.01, -0.992], [0, -0.75]], [[1, -0.8], [0, -1]]
    plant = tg.System(A, np.diag([0.992, 1]), C, [[0.8, 0], [1, 0]])
    result = tg.synthesise(plant, 1, 1, order)
    # No controller changes the feedthrough of 0.8.
    assert result.report.gamma == pytest.approx(0.8, rel=1e-4)
    assert result.report.gamma == pytest.approx(slycot_norm(plant, result.system), rel=1e-6)


def test_an_optimum_at_infinite_gain_ends_with_a_note():
    report = tg.synthesise(tg.System(1, [[1, 1]], [[1], [1]]), 1, 1, 0, starts=2).report
    assert report.gamma < 1e-4
    assert "faster than the plant's" in report.notes[0]


def test_a_plant_without_states():
    plant = tg.System.static([[1, 1], [0, 1], [1, 0]])
    assert tg.synthesise(plant, 1, 1, 0).report.gamma == pytest.approx(np.sqrt(0.5), rel=1e-6)


@pytest.mark.parametrize(("control", "measurement", "time"), [(1e6, 1e-5, 1), (1, 1, 1e7), (1e-4, 1, 1e-5)])
def test_units_do_not_matter(servo, control, measurement, time):
    scaled = np.diag([1, 1, measurement]) * servo * np.diag([1, 1, control])
    scaled = tg.System(time * scaled.A, time * scaled.B, scaled.C, scaled.D)
    gammas = [tg.synthesise(plant, 1, 1, 1, starts=2).report.gamma for plant in (servo, scaled)]
    assert gammas[1] == pytest.approx(gammas[0], rel=1e-3)


def test_a_design_is_repeatable_and_keeps_the_names(servo):
    first, second = (tg.synthesise(servo, 1, 1, 1, starts=4).system for _ in range(2))
    assert all(np.array_equal(getattr(first, name), getattr(second, name)) for name in "ABCD")
    assert (first.inputs, first.outputs) == (("angle",), ("torque",))


@pytest.mark.parametrize("budget", [{"iterations": 1}, {"seconds": 1e-9}])
def test_a_spent_budget_is_reported(budget):
    with pytest.warns(ConvergenceWarning, match=f"Raise `{next(iter(budget))}`"):
        report = tg.synthesise(
            random_system(3, 6, 3, 3, feedthrough=True), 1, 1, 1, start=0.0, **budget
        ).report
    assert report.loop_stable and not report.converged


@pytest.mark.parametrize("dt", [0.0, 0.1])
def test_a_mode_that_no_controller_moves_is_named(dt):
    Q = np.linalg.qr(np.random.default_rng(0).standard_normal((3, 3)))[0]
    A = Q @ np.array([[1.5, 2, 0], [-2, 1.5, 0], [0, 0, -0.5]]) @ Q.T
    hidden = tg.System(A, Q @ [[1, 0], [1, 0], [1, 1]], np.ones((2, 3)), dt=dt)
    with pytest.raises(InputError, match=r"not stabilisable.* 1\.5 ± 2j"):
        tg.synthesise(hidden, 1, 1, 2)
    with pytest.raises(InputError, match=r"Model dual is not detectable.* 1\.5 ± 2j"):
        fine = random_system(0, dt=dt)
        tg.synthesise({"fine": fine, "dual": tg.System(A.T, hidden.C.T, hidden.B.T, dt=dt)}, 1, 1, 2)


def test_failure_to_stabilise_states_the_best_decay_rate():
    # Under a static gain the poles of 1/(s² − 2s) always add up to 2.
    plant = tg.System([[0, 1], [0, 2]], [[0, 0], [1, 1]], [[1, 0], [1, 0]])
    with pytest.raises(NumericalError, match=r"No stabilising controller of order 0.* -1 /s"):
        tg.synthesise(plant, 1, 1, 0, starts=1)


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        ((4, 1, 0), {}, "only 3 outputs"),
        ((0, 1, 0), {}, "n_measurements is 0"),
        ((1, 1, -1), {}, "order is -1"),
        ((1, 3, 0), {}, "no input besides the controller's"),
        ((1, 1, 0), {"stats": 3}, "Did you mean 'starts'"),
        ((1, 1, 0), {"structure": "pid"}, "FixedOrder"),
        ((1, 1, 0), {"goals": []}, "goals is empty"),
        ((1, 1, 0), {"goals": ["gain"]}, "is not a goal"),
        ((1, 1, 0), {"start": tg.System(-1, 1, 1)}, "of order at most 0"),
        ((1, 1, 1), {"start": tg.System(0.5, 1, 1, dt=1)}, "time base"),
    ],
)
def test_bad_arguments(servo, arguments, options, message):
    with pytest.raises(InputError, match=message):
        tg.synthesise(servo, *arguments, **options)


def test_bad_families(servo):
    with pytest.raises(InputError, match="no plants"):
        tg.synthesise([], 1, 1, 0)
    with pytest.raises(InputError, match="different time bases"):
        tg.synthesise([servo, random_system(0, dt=0.1)], 1, 1, 0)


def test_another_synthesiser_is_measured_and_held_to_stability():
    class Constant(tg.Synthesiser):
        def synthesise(self, plants, n_measurements, n_controls, order):
            return tg.Result(tg.System.static(-1.0), tg.Report(error=0.0))

    report = tg.synthesise(first_order(-2.0), 1, 1, 0, method=Constant()).report
    assert (report.method, report.gamma) == ("Constant", pytest.approx(np.sqrt(2) / 3))
    assert report.gamma == check(first_order(-2.0), -1.0).gamma
    with pytest.raises(PluginError, match="unstable loop"):
        tg.synthesise(first_order(2.0), 1, 1, 0, method=Constant())


def test_hinfstruct_keeps_the_habits_of_hinfsyn(servo):
    import control

    from tangentia.control import hinfstruct

    P = servo.to_control()
    K, CL, gam, report = hinfstruct(P, 1, 1, 1, starts=2)
    assert isinstance(K, control.StateSpace)
    assert (K.input_labels, K.output_labels) == (["angle"], ["torque"])
    assert (CL.input_labels, CL.output_labels) == (P.input_labels[:2], P.output_labels[:2])
    assert CL(2j) == pytest.approx(P.lft(K)(2j))
    assert gam == report.gamma == pytest.approx(tg.hinf_norm(CL))
    assert len(hinfstruct([P, P], 1, 1, 0, starts=1)[1]) == 2
    assert list(hinfstruct({"a": P}, 1, 1, 0, starts=1)[1]) == ["a"]
