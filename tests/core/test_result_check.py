"""The check that ends every verb, put to plugins that flatter themselves and to models that hide faults."""

from dataclasses import dataclass, replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

import tangentia as tg
import tangentia.control as tgc
import tangentia.pymor as tgp
from support import random_system
from tangentia.errors import AccuracyWarning, ConvergenceWarning
from tangentia.numerics import pole_quadrature
from tangentia.plugin import find_method

seeds, clocks, rates = st.integers(0, 10**6), st.sampled_from([0.0, 0.1]), st.sampled_from([1e-6, 1.0, 1e9])


def at_rate(system, rate):
    if system.dt:
        return tg.System(system.A, system.B, system.C, system.D, dt=system.dt / rate)
    return tg.System(rate * system.A, rate * system.B, system.C, system.D)


def flatterer(interface, name, share=0.01, **changes):
    """A stranger's plugin that does what a first-party one does, and owns up to a share of the error."""
    verb = {tg.Reducer: "reduce", tg.Realiser: "realise", tg.Stabiliser: "stabilise"}.get(
        interface, "discretise"
    )

    def run(self, *arguments):
        result = getattr(find_method(interface, name), verb)(*arguments)
        return tg.Result(result.system, replace(result.report, error=share * result.report.error, **changes))

    return dataclass(frozen=True)(type("Flatterer", (interface,), {verb: run, "needs_matrices": False}))()


@given(seeds, clocks, rates)
def test_a_node_for_each_pair_of_poles_gives_the_h2_norm(seed, dt, rate):
    system = at_rate(random_system(seed, 10, dt=dt, feedthrough=bool(dt)), rate)
    poles = np.log(system.poles()) / system.dt if dt else system.poles()
    omega, weights = pole_quadrature(poles, (0, np.pi / system.dt if dt else np.inf), system.dt)
    assert len(omega) == 5 + bool(dt)
    norm = np.sqrt(weights @ (np.abs(system.response(omega)) ** 2).sum(axis=(1, 2)))
    assert norm == pytest.approx(tg.h2_norm(system), rel=1e-2)


@given(seeds, clocks, rates)
def test_a_flattering_reducer_is_corrected(seed, dt, rate):
    system = at_rate(random_system(seed, 12, dt=dt), rate)
    with pytest.warns(AccuracyWarning, match="report is corrected"):
        result = tg.reduce(system, 4, flatterer(tg.Reducer, "balanced"))
    true = tg.h2_norm(system - result.system) / tg.h2_norm(system)
    assert result.report.error == pytest.approx(true, rel=0.02)
    assert result.report.claimed == pytest.approx(true / 100)


def test_a_sharp_resonance_that_was_dropped_is_not_overlooked():
    @dataclass(frozen=True)
    class Forgetful(tg.Reducer):
        def reduce(self, system, order):
            return tg.Result(tg.System(-1, 1, 1), tg.ReductionReport(error=1e-6))

    system = tg.System(-1, 1, 1) + tg.as_system(([0.1], [1, 2e-6, 1369]))
    with pytest.warns(AccuracyWarning, match="near 37 rad/s"):
        error = tg.reduce(system, 1, Forgetful()).report.error
    mode = 0.1**2 / (2 * 2e-6 * 1369)
    assert error == pytest.approx(np.sqrt(mode / (mode + 0.5)), rel=0.01)


def test_a_flatterer_is_caught_on_a_sparse_model_and_on_a_function():
    rod = tg.System(
        1e6 * sparse.diags_array([1.0, -2, 1], offsets=[-1, 0, 1], shape=(999, 999)), *np.eye(999)[[0, 300]]
    )
    for source in (rod, lambda s: np.exp(-s) / (s + 1) ** 2):
        with pytest.warns(AccuracyWarning, match="report is corrected"):
            report = tg.reduce(source, 3, flatterer(tg.Reducer, "irka")).report
        assert report.error == pytest.approx(100 * report.claimed, rel=0.2)


@pytest.mark.parametrize("rate", [1e-6, 1e9])
def test_flatterers_of_the_other_verbs_are_corrected(rate):
    system = at_rate(random_system(0, 8), rate)
    calls = [
        lambda: tg.stabilise(
            at_rate(random_system(0, 8, unstable=2), rate), flatterer(tg.Stabiliser, "nehari")
        ),
        lambda: tg.realise(system, flatterer(tg.Realiser, "loewner"), order=4),
        lambda: tg.discretise(system, 0.1 / rate, flatterer(tg.Discretiser, "tustin")),
    ]
    for call in calls:
        with pytest.warns(tg.TangentiaWarning, match="report is corrected|not stable") as told:
            report = call().report
        assert any("report is corrected" in str(each.message) for each in told)
        assert report.error == pytest.approx(100 * report.claimed, rel=0.3)


def test_a_measure_of_the_plugins_own_stands_unless_no_reading_allows_it():
    system = random_system(0, 12)
    assert tg.reduce(system, 4, flatterer(tg.Reducer, "irka", 0.9, measure="my norm")).report.claimed is None
    with pytest.warns(AccuracyWarning):
        report = tg.reduce(system, 4, flatterer(tg.Reducer, "irka", 1e-4, measure="my norm")).report
    assert report.measure == "relative H2 error"
    assert report.error == pytest.approx(tg.reduce(system, 4).report.error, rel=0.02)


def test_a_true_report_costs_a_function_few_evaluations():
    asked = []

    def function(s):
        asked.append(s)
        return np.exp(-s) / (s + 1) ** 2

    source = tg.FunctionSource(function, shape=(1, 1))
    find_method(tg.Reducer, "irka").reduce(source, 5)
    own = set(asked)
    asked.clear()
    assert tg.reduce(source, 5).report.claimed is None
    assert 20 <= len(set(asked) - own) <= 0.05 * len(own)


def test_a_tolerance_that_only_the_report_meets_is_not_converged():
    with pytest.warns(ConvergenceWarning, match="tolerance 0.01 is missed"):
        assert not tg.reduce(
            random_system(0, 12), method=flatterer(tg.Reducer, "irka"), tolerance=0.01
        ).report.converged


def test_a_realiser_that_misses_the_users_tolerance_warns():
    omega = np.geomspace(0.1, 30, 100)
    data = tg.FrequencyData(omega, np.exp(-1j * omega) / (1j * omega + 1))
    with pytest.warns(tg.TangentiaWarning) as told:
        tg.realise(data, order=3, tolerance=1e-3)
    assert any(each.category is ConvergenceWarning for each in told)


def test_a_lost_integrator_is_said():
    @dataclass(frozen=True)
    class Leaky(tg.Reducer):
        def reduce(self, system, order):
            return tg.Result(tg.System(-1e-3, 1, 1), tg.ReductionReport(error=1.0))

    with pytest.warns(AccuracyWarning, match="the source is not"):
        tg.reduce(([1], [1, 1, 0]), 1, Leaky())


def test_a_peak_between_samples_must_show_in_them():
    omega, lag = np.linspace(0.1, 10, 100), tg.System(-1, 1, 1)
    spike = tg.as_system(([1e-5], [1, 1e-6, 5.05**2]))

    @dataclass(frozen=True)
    class Spiky(tg.Realiser):
        def realise(self, source, frequencies, order):
            return tg.Result(lag + spike, tg.RealisationReport(error=1e-4))

    with pytest.warns(AccuracyWarning, match=r"resonance at 5\.05 rad/s"):
        tg.realise(tg.FrequencyData(omega, lag.response(omega)), Spiky())
    assert not tg.realise(tg.FrequencyData(omega, (lag + spike).response(omega)), Spiky()).report.notes


def test_a_faint_channel_is_named_with_the_option_that_mends_it():
    system = tg.append(random_system(0, 6, 1, 1), 1e-7 * random_system(1, 2, 1, 1)).renamed(
        outputs=["big", "small"]
    )
    (spot,) = tg.reduce(system, 6).report.weak_spots
    assert "output small" in spot and "scale_channels=True" in spot
    assert not tg.reduce(system, 8, scale_channels=True).report.weak_spots
    for call in (
        lambda: tgc.reduce(system.to_control(), 6),
        lambda: tgp.IRKAReductor(system.to_pymor()).reduce(6),
    ):
        with pytest.warns(AccuracyWarning, match="weak output"):
            call()


@pytest.mark.parametrize("rate", [1e-6, 1.0, 1e9])
def test_slow_dynamics_that_hold_little_energy_are_named(rate):
    system = at_rate(tg.System(np.diag([-1e-6, -1.0]), [1e-5, 1], [1, 1]), rate)
    report = tg.reduce(system, 1).report
    assert report.error < 0.02
    stretch, static = report.weak_spots
    assert stretch.startswith("Up to") and set(report.weak_spots) <= set(report.notes)
    assert "where the source has 11." in static and "static_gain=True" in static


def test_a_roll_off_is_no_weak_spot():
    assert not tg.reduce(([1], np.poly(-np.arange(1.0, 9))), 4).report.notes


def test_corrections_and_weak_spots_survive_a_file(tmp_path):
    with pytest.warns(AccuracyWarning):
        result = tg.reduce(random_system(0, 12), 4, flatterer(tg.Reducer, "irka"))
    tg.save(result, tmp_path / "result.tgn")
    assert tg.archive.read(tmp_path / "result.tgn").report == result.report


def test_a_stable_fit_of_an_unstable_delayed_loop_is_said():
    loop = tg.System(-1, 1, 3).delayed(inputs=1.0).feedback()  # the limiting gain is 2.26
    with pytest.warns(tg.TangentiaWarning, match="the source is not"):
        tg.realise(loop, "stable-fit", order=4)
    assert not tg.reduce(loop, 6).report.stable


@pytest.mark.parametrize("order", [4, 8, 10])
def test_sharp_resonances_that_probes_meet_by_luck_do_not_raise_a_true_report(order):
    modes = tg.parallel(*(tg.as_system(([1], [1, 1e-3 * w * w, w * w])) for w in np.pi * np.arange(1, 13)))
    source = tg.FunctionSource(modes.evaluate, vectorised=True)
    assert tg.reduce(source, order, "darpo", band=(1, 30)).report.claimed is None


def test_the_facade_warns_of_a_hidden_unstable_mode_that_was_dropped():
    system = tg.System(np.diag([1.0, -1, -2]), [0, 1, 1], [1, 1, 1])
    with pytest.warns(AccuracyWarning, match="Dropped 1 unstable"):
        tgc.reduce(system.to_control(), 1)


def test_a_reducer_that_changes_the_feedthrough_does_not_pass_its_h2_error_in_silence():
    class Static(tg.reduction.ProblemReducer):
        def reduce(self, system, order):
            problem = self.problem(system).for_order(order)
            return problem.result(tg.System.static(problem.stable.response([0])[0].real))

    with pytest.warns(tg.errors.AccuracyWarning, match="infinite"):
        tg.reduce(random_system(0), 1, Static())
