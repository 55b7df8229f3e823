"""Scheduled controllers: their design, their sampling, their flight and their C."""

import ctypes
import shutil
import subprocess
import warnings

import control as ct
import numpy as np
import pytest
from scipy import integrate, signal

import tangentia as tg
from support import relative_gap
from tangentia.errors import AccuracyWarning, InputError, StabilityWarning
from tangentia.families import Basis, PolynomialFamily
from tangentia.simulation import Loop, ScheduledLoop
from tangentia.synthesis import PID, Gain, Sensitivity, worst_case
from tangentia_synthesis import Nonsmooth

COMPILER = shutil.which("cc") or shutil.which("gcc")
WARNINGS = ("all", "extra", "pedantic", "conversion", "double-promotion", "shadow", "error")
STRICT = ["-std=c99", "-O1", *(f"-W{name}" for name in WARNINGS)]


def lag(q, a=1.0):
    """x' = −a x + w + q u, with z = (x, q u) and y = x. The best gain is −1/(a q), for 1/√(1 + a²)."""
    return tg.System(-a, [[1, q]], [[1], [0], [1]], [[0, 0], [0, q], [0, 0]])


def test_a_schedule_in_the_right_variable_reaches_each_plants_own_optimum():
    law = tg.synthesise(lag, 1, 1, 0, ranges={"q": (1, 8)}, schedule=["1/q"], gentle=0)
    assert law.report.gamma == pytest.approx(np.sqrt(0.5), rel=1e-4)
    assert [q * law.system.at(q=q).D.item() for q in (1, 2.7, 8)] == pytest.approx([-1, -1, -1], rel=0.03)
    assert "proves nothing about fast changes" in str(law) and "Without a schedule, gamma is 0." in str(law)


def test_gamma_holds_between_the_design_points_and_over_what_is_not_measured():
    family = tg.ModelFamily(lag, {"q": (1, 8), "a": (0.5, 2)})
    law = tg.synthesise(family, 1, 1, 0, schedule=["q"], schedule_degree=2)
    assert law.system.ranges == {"q": (1, 8)} and law.system.basis.degree == 2
    norms = [
        ct.norm(lag(q, a).to_control().lft(law.system.at(q=q).to_control()), "inf")
        for q in np.linspace(1, 8, 40)
        for a in (0.5, 1, 2)
    ]
    assert max(norms) == pytest.approx(law.report.gamma, rel=2e-3)
    assert worst_case(family, controller=law).gamma == pytest.approx(law.report.gamma, rel=2e-3)


def test_a_limit_that_is_missed_between_the_cases_is_mended_without_new_starts():
    starts = []

    class Counting(Nonsmooth):
        def synthesise_scheduled(self, *arguments):
            starts.append(self.starts)
            return super().synthesise_scheduled(*arguments)

    # With k = −q K, the gains from w to x and to q u are 1/(1 + k) and k/(1 + k). So the limit is k ≤ 1.
    goals = [Gain(outputs=[0]), Gain(outputs=[1], limit=0.5, hard=True)]
    law = tg.synthesise(lag, 1, 1, 0, Counting(goals=goals), ranges={"q": (1, 8)}, schedule=["sqrt(q)"])
    loop_gains = [-q * law.system.at(q=q).D.item() for q in np.linspace(1, 8, 200)]
    assert law.report.converged and max(loop_gains) == pytest.approx(1, abs=1e-4)
    # The best k = a q (1 − r √q) is equal at both ends, and has its peak of 1 = 4a/(27r²) off the centre.
    r = 7 / (8**1.5 - 1)
    assert law.report.gamma == pytest.approx(1 / (1 + 6.75 * r**2 * (1 - r)), rel=1e-3)
    assert starts[0] == 8 and starts.count(8) == 2 < len(starts)


def test_a_schedule_stabilises_what_no_fixed_controller_can():
    def reversing(q):
        return tg.System(1, [[1, q]], [[1], [0], [1]], [[0, 0], [0, 1], [0, 0]])

    plants = tg.ModelFamily.from_samples([reversing(-1), reversing(1)], {"q": [-1, 1]})
    law = tg.synthesise(plants, 1, 1, 0, schedule=["q"], max_gain=10)
    assert law.system.at(q=-1).D.item() > 1 > -1 > law.system.at(q=1).D.item()


def test_a_scheduled_pid_keeps_its_integrator_and_its_hard_goal():
    def process(q):
        G = ct.tf([q], [1, 3, 3, 1])
        return tg.as_system(G) * np.ones((1, 2))

    plants = tg.ModelFamily(lambda q: np.ones((2, 1)) * process(q), {"q": (1, 4)})
    goals = [Gain(band=(0.01, 0.1)), Sensitivity(limit=1.5, hard=True)]
    options = {"structure": PID(terms="pi"), "goals": goals, "starts": 1}
    law = tg.synthesise(plants, 1, 1, 1, schedule=["1/q"], **options).system
    for q in (1, 1.9, 3.3):
        assert not law.at(q=q).A.any()
        assert Loop(process(q)[0, 1], law.at(q=q)).margins().sensitivity < 1.5 * 1.005


@pytest.mark.parametrize(
    ("plants", "schedule", "message"),
    [
        (lag(1), ["q"], "needs the parameters"),
        (tg.ModelFamily(lag, {"q": (1, 2)}), ["Q"], "'Q' is no parameter"),
        (tg.ModelFamily(lag, {"q": (-1, 2)}), ["1/q"], "needs a range above 0"),
    ],
)
def test_a_schedule_that_cannot_be_is_refused(plants, schedule, message):
    with pytest.raises(InputError, match=message):
        tg.synthesise(plants, 1, 1, 0, schedule=schedule)


def pi_with_filter(q):
    return tg.System([[0, 0], [0, -4 - q]], [[1], [4 + q]], [[-1 / q, -2 / q]])


CONTROLLERS = tg.ModelFamily(pi_with_filter, {"q": (1, 5)})
PLANTS = tg.ModelFamily(lambda q: tg.System(-1, q, 1), {"q": (1, 5)})


@pytest.mark.parametrize(("method", "scipy_name"), [("tustin", "bilinear"), ("zoh", "zoh")])
def test_a_rule_holds_at_every_point(method, scipy_name):
    sampled = tg.discretise(CONTROLLERS, 0.05, method).system
    for q in (1, 2.34, 5):
        K, omega = pi_with_filter(q), np.geomspace(0.01, 60, 30)
        expected = tg.System(*signal.cont2discrete((K.A, K.B, K.C, K.D), 0.05, scipy_name)[:4], dt=0.05)
        assert relative_gap(sampled.at(q=q).response(omega), expected.response(omega)) < 1e-6
        assert 1.0 in sampled.at(q=q).poles()


def test_the_default_is_no_worse_than_tustin_and_is_judged_in_its_worst_loop():
    sampled = tg.discretise(CONTROLLERS, 0.1, plant=PLANTS)
    assert sampled.report.error <= tg.discretise(CONTROLLERS, 0.1, "tustin").report.error
    peaks = [Loop(PLANTS.at(q=q), sampled.system.at(q=q)).margins().sensitivity for q in (1, 3, 5)]
    assert sampled.report.margins.sensitivity == pytest.approx(max(peaks), rel=1e-2)


def test_a_fixed_controller_is_judged_on_the_worst_of_a_list():
    K, plants = tg.System(-20, 20, -4), [tg.System(-1, gain, 1) for gain in (1, 12, 2)]
    with pytest.warns(StabilityWarning, match="model 1, the worst of 3"):
        tg.discretise(K, 0.2, "tustin", plant=plants)


def test_a_tuple_of_tuples_is_still_one_plant():
    K = tg.System(-20, 20, -4)
    typed, built = (tg.discretise(K, 0.1, "tustin", plant=G) for G in (((1,), (1, 1)), tg.System(-1, 1, 1)))
    assert typed.report.margins.sensitivity == pytest.approx(built.report.margins.sensitivity)


def test_the_plants_of_ranges_may_each_name_their_signals():
    def named(q):
        return lag(q).renamed(outputs=["x", f"effort at {q}", "y"])

    found = worst_case(named, {"q": (1, 1.5)}, tg.System.static([[-1.0]]))
    assert found.gamma == pytest.approx(np.hypot(1, 1.5) / 2.5)


def test_an_undamped_mode_that_sampling_cannot_keep_is_named():
    resonant = tg.ModelFamily(lambda w: tg.System([[0, w], [-w, 0]], [[1], [0]], [[1, 0]]), {"w": (5, 20)})
    with pytest.warns(AccuracyWarning, match="undamped mode"):
        tg.discretise(resonant, 0.05, "zoh")


def path(t):
    return 3 + 2 * np.sin(3 * t)


DISTURBED = PLANTS.map(lambda G: G * np.ones((1, 2)))


def test_a_flight_matches_an_integration_of_its_equations():
    def rates(t, x):
        q, K = path(t), pi_with_filter(path(t))
        return [-x[0] + q * (np.cos(t) + K.C[0] @ x[1:]), *(K.A @ x[1:] + K.B[:, 0] * x[0])]

    flown = ScheduledLoop(DISTURBED, CONTROLLERS).simulate({0: np.cos}, 4, {"q": path})
    expected = integrate.solve_ivp(rates, (0, 4), [0, 0, 0], t_eval=flown.time, rtol=1e-10, atol=1e-12)
    assert relative_gap(flown.values[0, 0], expected.y[0]) < 1e-4


def test_a_frozen_flight_is_that_of_the_plain_loop():
    sampled = tg.discretise(CONTROLLERS, 0.1).system
    flown = ScheduledLoop(DISTURBED, sampled).simulate({0: np.cos}, 2, {"q": 2}, step=0.01)
    frozen = Loop(DISTURBED.at(q=2), sampled.at(q=2)).simulate({0: np.cos}, 2, step=0.01)
    assert relative_gap(flown.values, frozen.values) < 1e-7
    with pytest.raises(InputError, match="outside the family's range"):
        ScheduledLoop(DISTURBED, sampled).simulate({0: np.cos}, 2, {"q": lambda t: 4 + t})


@pytest.mark.skipif(not COMPILER, reason="needs a C compiler")
@pytest.mark.parametrize("variable", ["1/q", "sqrt(q)", "log(q)", "q^2"])
@pytest.mark.parametrize(("precision", "dtype", "within"), [("double", float, 1e-12), ("float", "f4", 1e-4)])
def test_the_c_step_follows_the_parameters_and_clamps_them(tmp_path, variable, precision, dtype, within):
    basis, rng = Basis.of({"q": (1, 5), "gain": (1, 2)}, [variable], 3), np.random.default_rng(0)
    stacks = (0.05 * rng.normal(size=(len(basis), *shape)) for shape in ((2, 2), (2, 1), (1, 2), (1, 1)))
    law = PolynomialFamily(basis, *stacks, dt=0.05)
    tg.save(law, tmp_path / "law.c", precision=precision)
    for words in (["law_test.c", "-o", "check"], ["-shared", "-fPIC", "-o", "law.so"]):
        subprocess.run([COMPILER, *STRICT, "law.c", *words, "-lm"], cwd=tmp_path, check=True)
    subprocess.run([tmp_path / "check"], check=True)
    assert "alloc" not in (tmp_path / "law.c").read_text()
    library = ctypes.CDLL(str(tmp_path / "law.so"))
    state, y, x, found, expected = np.ones(4, dtype), np.zeros(1, dtype), np.zeros(2), [], []
    library.law_init(state.ctypes)
    for p, u in zip(
        rng.uniform(0, 6, (60, 2)).astype(dtype), rng.normal(size=(60, 1)).astype(dtype), strict=True
    ):
        library.law_step(state.ctypes, p.ctypes, u.ctypes, y.ctypes)
        K = law.at(q=float(np.clip(p[0], 1, 5)), gain=float(np.clip(p[1], 1, 2)))
        found.append(y.copy())
        expected.append(K.C @ x + K.D @ u)
        x = K.A @ x + K.B @ u
    assert relative_gap(np.array(found), np.array(expected)) < within


def test_a_table_of_gains_keeps_its_integrator_as_the_user_wrote_it():
    rows = zip([3, 2.4, 2.05, 1.7, 1.5], [1, 0.82, 0.66, 0.56, 0.47], strict=True)
    table = tg.ModelFamily.from_samples([tg.System(0, i, 1, p) for p, i in rows], {"V": [10, 20, 30, 40, 50]})
    with warnings.catch_warnings(action="ignore", category=AccuracyWarning):
        sampled = tg.discretise(table, 0.01, "tustin").system
    assert np.ptp([sampled.at(V=each).C for each in (10, 25, 50)]) < 1e-12


def test_the_default_keeps_a_scheduled_notch_as_deep_as_tustin_does():
    notch = tg.ModelFamily(
        lambda w: tg.System([[0, w], [-w, -w]], [[0], [w]], [[0, -0.98]], 1), {"w": (30, 300)}
    )
    ours, tustin = (tg.discretise(notch, 0.002, method).system for method in ("optimal", "tustin"))
    for w in (30, 100, 300):
        assert abs(ours.at(w=w).response([w])) < 1.05 * abs(tustin.at(w=w).response([w]))


def test_the_default_makes_up_for_the_hold_where_it_can():
    lags = tg.ModelFamily(lambda w: tg.System(-w, w, 1), {"w": (2, 5)})
    assert tg.discretise(lags, 0.05).report.error < 0.7 * tg.discretise(lags, 0.05, "tustin").report.error
