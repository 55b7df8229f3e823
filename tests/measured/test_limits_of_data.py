"""What samples cannot show is never taken to be well, judged by the model that they came from."""

import numpy as np
import pytest
from scipy import sparse

import tangentia as tg
from tangentia.errors import AccuracyWarning, UnsupportedError
from tangentia.robust import uncertain_delay
from tangentia.simulation import Loop
from tangentia.synthesis import PID, Gain, Sensitivity, check, generalised_plant

OMEGA = np.geomspace(0.01, 300, 500)
LIMIT = Sensitivity(limit=2, hard=True)


def rational(numerator, denominator):
    return tg.as_system((numerator, denominator))


LAGS, MASS = rational([1], [1, 3, 3, 1]), rational([1], [1, 0, 0])


def measured(model, omega=OMEGA, spread=None, **options):
    values = model.response(omega)
    return tg.FrequencyData(omega, values, deviation=spread and spread * np.abs(values), **options)


def test_a_sample_at_zero_decides_nothing():
    omega = np.linspace(0, 400, 101)
    assert not Loop(LAGS, -12.0).is_stable()
    assert check(measured(LAGS, omega), -12.0, LIMIT).loop_stable is None
    offset = tg.FrequencyData(omega, np.append(1e3, MASS.response(omega[1:])), integrators=2)
    assert check(offset, -rational([0.5, 0.5], [1, 0]), LIMIT).loop_stable is False


def with_load(data, **more):
    signals = {"disturbances": "u", "performance": "y"} | more
    return generalised_plant(data.renamed(inputs="u", outputs="y"), controls="u", measurements="y", **signals)


@pytest.mark.parametrize(("gain", "spread"), [(5, 0.05), (5, 0.1), (3, 0.2), (7, 0.03)])
def test_the_worst_case_within_large_deviations_is_that_of_a_sweep(gain, spread):
    data = measured(LAGS, spread=spread)
    G = data.values + 2 * data.deviation * np.exp(1j * np.linspace(0, 2 * np.pi, 2000))
    S, goal = np.abs(1 / (1 + gain * G)), Gain(deviations=2)
    assert check(with_load(data), -gain, goal).gamma == pytest.approx((np.abs(G) * S).max(), rel=1e-3)
    four_blocks = with_load(data, noise="y", performance=["y", "u"])
    true = (np.hypot(1, gain) * S * np.hypot(1, np.abs(G))).max()
    assert check(four_blocks, -gain, goal).gamma == pytest.approx(true, rel=1e-3)


def test_deviations_that_hold_the_critical_point_give_infinity():
    data = measured(LAGS, spread=0.15)
    assert (np.abs(1 + 5 * data.values) < 2 * 5 * data.deviation).any()
    assert check(with_load(data), -5.0, Gain(deviations=2)).gamma == np.inf
    assert check(data, -5.0, Sensitivity(deviations=2, band=(0.01, 0.3))).gamma == np.inf


def test_the_worst_case_of_several_loops_is_called_a_search():
    goal = Gain(inputs=[0, 1], outputs=[0, 1], deviations=2)
    both = check(measured(tg.append(LAGS, LAGS), spread=0.1), -np.diag([5.0, 1.0]), goal)
    one = check(measured(LAGS, spread=0.1), -5.0, Gain(inputs=0, outputs=0, deviations=2))
    assert both.gamma == pytest.approx(one.gamma)
    assert "search" in str(both.notes) and "search" not in str(one.notes)


def test_an_inner_loop_leaves_the_poles_unknown(tmp_path):
    unstable = measured(LAGS).feedback(20.0)
    for suffix in ("tgn", "mat", "npz"):
        tg.save(unstable, tmp_path / f"inner.{suffix}")
        report = check(2 * tg.load(tmp_path / f"inner.{suffix}"), -0.01, LIMIT)
        assert report.loop_stable is None and not report.feasible and "with_poles" in report.cautions[0]
    held = measured(rational([1], [1, -1, 0]), integrators=1, unstable_poles=1)
    inner = held.feedback(rational([4, 2], [0.01, 1]))
    assert (inner.integrators, inner.unstable_poles, held.inverse().unstable_poles) == (None, None, None)
    assert check(inner.with_poles(unstable=0), -0.5, LIMIT).loop_stable
    chain = with_load(LAGS * held.delayed(inputs=0.1), performance={"y": LAGS})
    assert (chain.integrators, chain.unstable_poles) == (1, 1)


@pytest.mark.parametrize("lowest", [0.5, 0.8])
def test_the_lower_gain_margin_is_no_more_than_the_samples_prove(lowest):
    law, data = -rational([2.1, 1.03, 0.25], [0.1, 1, 0]), measured(MASS, np.geomspace(lowest, 300, 300))
    true, proven = Loop(MASS, law).margins().gain[0], 1 / np.abs((data * law).values[0]).item()
    found = Loop(data, law).margins().gain[0]
    assert true < proven * (1 - 1e-9) <= found < 1
    assert Loop(data, law).margin_table().loops[0].gain[0] == pytest.approx(found)
    assert Loop(data.with_poles(integrators=2), law).margins().gain[0] == pytest.approx(true, rel=1e-3)


def test_a_function_is_a_plant_only_as_samples_with_their_poles():
    function, law = tg.FunctionSource(lambda s: 1 / (s - 1)), -0.5 * LAGS
    for refused in (
        lambda: Loop(function, law),
        lambda: tg.synthesise(function, 1, 1, 0, goals=LIMIT),
        lambda: tg.discretise(law, 0.1, plant=function),
        lambda: tg.reduce(law, 1, plant=function),
    ):
        with pytest.raises(UnsupportedError, match=r"tg.sample\(plant\).with_poles"):
            refused()
    data = tg.sample(function).with_poles(unstable=1)
    assert not Loop(data, -0.5).is_stable() and Loop(data, -2.0).is_stable()


@pytest.mark.parametrize(
    ("plant", "law"),
    [
        (rational([1, 0], [1, 1, 1]), -rational([2, 5], [1, 0])),
        (rational([1], [1, 1, 0]), -rational([0.5, 0], [1, 1])),
        (rational([1], [1, 1, 0]), 0.0),
        (MASS, -rational([0.5, 0, 0], [1, 2, 1])),
        (tg.append(LAGS, rational([1, 0], [1, 1, 1])), tg.append(*[-rational([0.2, 0.2], [1, 0])] * 2)),
    ],
)
def test_a_cancellation_at_the_origin_is_not_stable(plant, law):
    assert not Loop(plant, law).is_stable()
    report = check(measured(plant), law, LIMIT)
    assert report.loop_stable is None and not report.feasible and "lower frequency" in report.cautions[0]


def test_a_sensitivity_counts_what_it_may_reach_above_the_samples():
    plant = rational([1], [1, 1]).delayed(inputs=1.0)
    data, goal = measured(plant, np.geomspace(0.01, 1.5, 200)), Sensitivity(limit=3, hard=True)
    report = check(data, -1.7, goal)
    assert report.loop_stable and not report.feasible
    assert 3 * report.gamma > Loop(plant, -1.7).margins().sensitivity > 3
    assert check(data, -1.7, Sensitivity(limit=3, hard=True, band=(0, 1))).feasible
    goals = [Gain(inputs=0, outputs=0, band=(0, 0.1)), Sensitivity(limit=1.5, hard=True)]
    with pytest.warns(AccuracyWarning, match="Above the samples"):
        design = tg.synthesise(data, 1, 1, 0, goals=goals, starts=1)
    assert design.report.feasible and 1.3 < Loop(plant, design).margins().sensitivity <= 1.5


def test_a_model_too_large_for_its_poles_is_feasible_by_its_goals():
    ends = np.eye(2100, 1)
    report = check(tg.System(sparse.diags_array(-np.arange(1.0, 2101)).tocsc(), ends, ends.T), -0.1, LIMIT)
    assert report.feasible and report.loop_stable is None and "may or may not be stable" in report.notes[0]
    narrow = measured(LAGS, np.geomspace(0.01, 1, 100))
    assert not check([LAGS, narrow], -5.0, Gain(inputs=0, outputs=0)).feasible


def test_an_archive_keeps_the_errors_that_entries_share(tmp_path):
    plant, goal = with_load(measured(LAGS, spread=0.05)), Gain(deviations=2)
    tg.save(plant, tmp_path / "plant.tgn")
    assert check(tg.load(tmp_path / "plant.tgn"), -5.0, goal).gamma == pytest.approx(
        check(plant, -5.0, goal).gamma
    )


def test_names_are_not_converted_to_hertz():
    plants = {"100 rad/s": measured(LAGS, plot_unit="Hz"), "200 rad/s": measured(9 * LAGS, plot_unit="Hz")}
    report = check(plants, -1.0, Sensitivity(name="up to 3 rad/s"))
    assert "The loop on model 200 rad/s is unstable." in report.notes and report.notes[-1] in repr(report)
    assert f"up to 3 rad/s at {report.goals[0].frequency / (2 * np.pi):.3g}"[:-1] in repr(report)
    assert repr(report).count(" Hz") == 1
    sampled = tg.discretise(-0.1 * LAGS, 0.1, "tustin", plant=plants)
    assert "model 200 rad/s" in repr(sampled)


def test_a_known_instability_comes_before_a_doubt():
    narrow = measured(LAGS, np.geomspace(0.01, 1, 100))
    margins = Loop([narrow, measured(9 * LAGS)], -5.0).margins()
    assert not margins.stable and not margins.doubt
    with pytest.warns(AccuracyWarning, match="They end at 1 "):
        assert Loop([measured(LAGS), narrow], -5.0).margins().doubt


def test_an_uncertain_delay_is_tuned_for_and_is_no_single_plant(tmp_path):
    plant = uncertain_delay(lag := tg.System(-1, 1, 1), "lag", (0.1, 0.5))
    for refused in (
        lambda: Loop(plant, -1.0),
        lambda: Loop(plant),
        lambda: tg.save(plant, tmp_path / "a.mat"),
    ):
        with pytest.raises(UnsupportedError, match="many models"):
            refused()
    goals = [Gain(inputs=0, outputs=0, weight=tg.System(-0.01, 1, 1)), LIMIT]
    design = tg.synthesise(plant, 1, 1, 1, goals=goals, structure=PID(terms="pi"), starts=2)
    assert Loop(lag.delayed(inputs=0.5), design).margins().sensitivity == pytest.approx(2, rel=1e-3)
