"""Controllers reduced for their loop."""

import json

import control as ct
import numpy as np
import pytest
from scipy import linalg

import tangentia as tg
from support import random_system
from tangentia.cli import main
from tangentia.errors import AccuracyWarning, InputError, StabilityWarning
from tangentia.simulation import Loop


def lqg(G, q=30.0):
    """The observer-based controller u = K y."""
    A, B, C = G.A, G.B, G.C
    P = linalg.solve_continuous_are(A, B, q * C.T @ C, np.eye(B.shape[1]))
    Q = linalg.solve_continuous_are(A.T, C.T, q * B @ B.T, np.eye(len(C)))
    return tg.System(A - B @ B.T @ P - Q @ C.T @ C, Q @ C.T, -B.T @ P)


def closed_loop_error(G, K, small):
    """By python-control's connections."""
    full, reduced = (
        tg.as_system(ct.feedback(G.to_control() * each.to_control(), np.eye(G.shape[0]), sign=1))
        for each in (K, small)
    )
    return tg.hinf_norm(full - reduced) / tg.hinf_norm(full)


G = 0.3 * random_system(1, 12, 2, 1, unstable=1)
K = lqg(G, 3.0)


@pytest.mark.filterwarnings("ignore::tangentia.errors.AccuracyWarning")
@pytest.mark.parametrize(("seed", "order"), [(2, 5), (4, 6)])
def test_balanced_matches_the_best_weighting_of_slicot_and_the_default_beats_it(seed, order):
    ctrlsys = pytest.importorskip("ctrlsys")
    plant = random_system(seed, 12, 1 + seed % 2, 1 + seed % 3 // 2, unstable=seed % 3)
    law, errors = lqg(plant), []
    for weight in "OIP":
        matrices = (np.array(M, order="F") for each in (plant, law) for M in (each.A, each.B, each.C, each.D))
        sizes = 12, *plant.shape[::-1], 12, order
        A, B, C, D, *_ = ctrlsys.sb16ad(
            "C", "S", "S", "B", weight, "N", "F", *sizes, 0.0, *matrices, 0.0, 0.0
        )
        errors.append(closed_loop_error(plant, law, tg.System(A[:order, :order], B[:order], C[:, :order], D)))
    balanced, default = (tg.reduce(law, order, method, plant=plant) for method in ("balanced", "irka"))
    assert balanced.report.error == pytest.approx(min(errors), rel=1e-4)
    assert default.report.error == pytest.approx(closed_loop_error(plant, law, default.system), rel=1e-6)
    assert default.report.error < 0.9 * min(errors)


def test_the_report_has_the_margins_of_both_loops():
    result = tg.reduce(K, 4, plant=G)
    assert result.report.margins == Loop(G, result.system).margins()
    assert result.report.full_margins == Loop(G, K).margins()
    assert "reduced loop" in repr(result)


def test_a_loop_that_is_lost_is_a_warning_and_an_infinite_error():
    # No static gain stabilises a double integrator.
    plant, lead = tg.as_system(([1], [1, 0, 0])), tg.as_system(([-10, -5], [1, 10]))
    with pytest.warns(StabilityWarning, match="makes the loop unstable"):
        report = tg.reduce(lead, 0, "peak", plant=plant).report
    assert report.error == np.inf
    assert not report.margins.stable


def test_a_tolerance_finds_the_lowest_order_and_keeps_the_integrator():
    plant = tg.as_system(([1], [1, 2, 1]))
    law = -(tg.System(0, 1, 0.4, 1) + tg.as_system(([1], [1, 30, 900])) + tg.System(-2, 1, 0.5))
    result = tg.reduce(law, tolerance=0.01, plant=plant)
    assert result.system.order == 2
    assert 0 in result.system.poles()
    assert closed_loop_error(plant, law, result.system) <= 0.01


def test_a_sampled_controller_is_judged_through_its_hold():
    law, held = tg.discretise(K, 0.02, "tustin").system, tg.as_system(ct.c2d(G.to_control(), 0.02))
    results = [tg.reduce(law, 5, "balanced", plant=each) for each in (G, held)]
    for result in results:
        assert result.report.error == pytest.approx(closed_loop_error(held, law, result.system), rel=1e-5)
        assert result.report.margins.phase == pytest.approx(Loop(G, result.system).margins().phase, rel=1e-5)


def test_a_delayed_plant_is_measured_with_its_delay():
    late, omega = G.delayed(inputs=0.03), np.geomspace(0.01, 100, 4000)
    result = tg.reduce(K, 4, plant=late)
    full, small = (
        np.linalg.inv(np.eye(2) - late.response(omega) @ each.response(omega)) for each in (K, result.system)
    )
    missed, size = (np.linalg.norm(each, 2, axis=(1, 2)).max() for each in (full - small, full - np.eye(2)))
    assert result.report.estimated
    assert result.report.error == pytest.approx(missed / size, rel=0.01)


def test_units_descriptor_form_and_a_derivative_change_nothing():
    expected = tg.reduce(K, 5, "balanced", plant=G).report.error
    E = np.random.default_rng(0).standard_normal((12, 12))
    law = tg.System(E @ K.A, 1e-6 * E @ K.B, 1e9 * K.C, None, E)
    assert tg.reduce(law, 5, "balanced", plant=1e-3 * G).report.error == pytest.approx(expected, rel=1e-4)
    plant = tg.as_system(([1], [1, 3, 3, 1]))
    pid = -(tg.as_system(([0.5, 1, 0.3], [1, 0])) + tg.System(np.diag([-2.0, -3.0]), [1, 1], [0.1, 0.1]))
    report = tg.reduce(pid, 2, plant=plant).report
    assert report.margins.stable
    assert report.error < 1e-3


def satellite():
    """A rigid body and two modes. Its companion form has rounding errors in place of zeros."""
    s = ct.tf("s")
    plant = tg.as_system(ct.ss(1 / s**2 + 0.5 / (s**2 + 0.04 * s + 4) + 0.3 / (s**2 + 0.1 * s + 25)))
    return plant.with_matrices(plant.A + 1e-15 * np.eye(6), plant.B, plant.C)


@pytest.mark.filterwarnings("ignore:.*barely stable")
def test_the_units_of_the_states_change_nothing():
    plant, units = satellite(), np.logspace(-5, 5, 6)
    law = lqg(plant, 1.0)
    scaled_plant, scaled_law = (
        tg.System(each.A * units[:, None] / units, each.B * units[:, None], each.C / units)
        for each in (plant, law)
    )
    result = tg.reduce(scaled_law, 5, "balanced", plant=scaled_plant)
    assert result.report.error == pytest.approx(closed_loop_error(plant, law, result.system), rel=1e-6)
    assert result.report.error == pytest.approx(
        tg.reduce(law, 5, "balanced", plant=plant).report.error, rel=1e-4
    )


def test_a_loop_that_is_barely_stable_is_a_warning():
    # Nearly all the static gain, which alone holds the rigid body, is in the mode that is dropped.
    plant = tg.as_system(([1], [1, 0, 0]))
    law = -(tg.as_system(([10, 1e-4], [1, 10])) + tg.System(-20, 1, 4))
    with pytest.warns(AccuracyWarning, match="barely stable"):
        small = tg.reduce(law, 1, "modal", plant=plant, keep=[-10]).system
    assert ct.feedback(plant.to_control(), small.to_control(), 1).poles().real.max() == pytest.approx(
        -1e-5, rel=1e-3
    )


def test_any_reducer_is_judged_and_a_generalised_plant_gives_its_norm():
    whole = tg.System(G.A, np.hstack([G.B, G.B]), np.vstack([G.C[:1], G.C]))
    result = tg.reduce(K, 7, "pymor-balanced", plant=whole)
    assert result.report.error == pytest.approx(closed_loop_error(G, K, result.system), rel=1e-6)
    assert f"{tg.hinf_norm(tg.lft(whole, result.system)):.4g}, against" in " ".join(result.report.notes)


def test_a_loop_that_has_lost_much_of_its_margin_is_a_warning():
    plant, lead = tg.as_system(([1], [1, 0.1, 0])), tg.as_system(([-10, -5], [1, 10]))
    with pytest.warns(AccuracyWarning, match="peak sensitivity"):
        tg.reduce(lead, 0, "balanced", plant=plant, residualise=True)


@pytest.mark.parametrize(
    ("law", "options", "error", "words"),
    [
        (-K, {"plant": G}, InputError, "pass -K"),
        (0.01 * K, {"plant": G}, InputError, "not stable even"),
        (K, {"plant": G[0, 0]}, InputError, "does not fit"),
        (K, {"plant": tg.discretise(G, 0.1, "zoh").system}, InputError, "time bases"),
        (K, {"plant": tg.sample(G)}, InputError, "unstable poles than are stated"),
        (K, {"plant": G, "input_weights": tg.System(-1, 1, 1)}, InputError, "loop itself"),
    ],
)
def test_a_loop_that_cannot_be_judged_is_refused(law, options, error, words):
    with pytest.raises(error, match=words):
        tg.reduce(law, 4, **options)


def test_pipelines_and_the_command_take_the_plant(tmp_path, capsys):
    expected = tg.Pipeline([("balanced", {"order": 5, "plant": G})]).run(K).report
    assert expected.margins.stable
    for name, system in (("K", K), ("G", G)):
        tg.save(system, tmp_path / f"{name}.npz")
    files = [str(tmp_path / "K.npz"), "--plant", str(tmp_path / "G.npz")]
    assert main(["reduce", *files, "--order", "5", "--method", "balanced", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["report"]["error"] == pytest.approx(expected.error)
