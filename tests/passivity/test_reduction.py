"""Reduced models that stay passive, and port-Hamiltonian ones."""

import numpy as np
import pytest
from networks import lc_mesh, mass_chain
from pymor.models.iosys import PHLTIModel
from scipy import sparse

import tangentia as tg
from circuits import least_resistance, slycot_peak
from tangentia.errors import InputError

pytestmark = pytest.mark.filterwarnings("ignore::tangentia.errors.AccuracyWarning")


def chain(masses=30, ports=2, damping=1.0, form=np.asarray):
    J, R, G, Q = mass_chain(masses, ports, damping)
    return PHLTIModel.from_matrices(form(J), form(R), G, Q=form(Q))


@pytest.mark.parametrize(
    ("method", "order"), [("irka", 4), ("irka", 10), ("balanced", 10), ("pymor-irka", 6)]
)
def test_a_circuit_with_gyrators_stays_passive_at_almost_no_cost(method, order):
    full = lc_mesh(2, 2, 30, loss=0.2, gyrators=0.5)
    plain, kept = (tg.reduce(full, order, method, passive=passive) for passive in (False, True))
    assert least_resistance(plain.system) < -1e-9 < least_resistance(kept.system)
    assert kept.system.order == order
    assert kept.report.error == pytest.approx(tg.h2_norm(full - kept.system) / tg.h2_norm(full), rel=1e-3)
    assert kept.report.error < 1.05 * plain.report.error


def test_scattering_parameters_that_reflect_wholly_at_infinity_stay_bounded():
    full = (np.eye(2) - 100 * (lc_mesh(1, 2, 20, loss=0.05) + 50 * np.eye(2)).inverse()).with_ports("s")
    plain, kept = (tg.reduce(full, 12, passive=passive) for passive in (False, True))
    assert slycot_peak(plain.system) > 1 + 1e-3
    assert slycot_peak(kept.system) <= 1 + 1e-8
    assert kept.report.error < 1.5 * plain.report.error


def test_a_peak_error_and_a_band_are_still_what_is_reported():
    full = tg.as_system(chain())
    peak = tg.reduce(full, 8, "peak", passive=True)
    assert peak.report.error == pytest.approx(tg.linf_norm(full - peak.system) / tg.linf_norm(full), rel=1e-3)
    banded = tg.reduce(full, 6, "darpo", band=(0.5, 1), passive=True)
    true = tg.h2_norm(full - banded.system, (0.5, 1)) / tg.h2_norm(full, (0.5, 1))
    assert banded.report.error == pytest.approx(true, rel=1e-2)
    assert min(least_resistance(each.system) for each in (peak, banded)) > -1e-9


def test_a_tolerance_is_met_by_the_passive_model():
    full = lc_mesh(2, 2, 15, loss=0.2, gyrators=0.5)
    result = tg.reduce(full, tolerance=0.03, passive=True)
    assert tg.h2_norm(full - result.system) <= 0.03 * tg.h2_norm(full)
    assert least_resistance(result.system) > -1e-9


def test_a_capacitor_and_an_inductor_in_series_are_kept():
    ideal = tg.System(0, 1, 1e10) + tg.System.polynomial([0, 1e-9])
    full = (lc_mesh(0, 1, 30) + ideal).with_ports("z")
    result = tg.reduce(full, 5, passive=True)
    assert dict(result.report.findings)["passive"] == "yes"
    assert result.system.response([1e3, 1e16]) == pytest.approx(ideal.response([1e3, 1e16]), rel=1e-4)


@pytest.mark.parametrize(
    ("full", "order"),
    [
        (chain(), 10),
        (chain(ports=1), 21),
        (chain(1500, form=sparse.csc_matrix), 12),
        (chain(ports=3, damping=0.05), 2),
        (chain(ports=3, damping=0.05), 16),
    ],
)
@pytest.mark.parametrize("reductor", [tg.pymor.IRKAReductor, tg.pymor.BTReductor])
def test_a_port_hamiltonian_model_comes_back_as_one(full, order, reductor):
    reduced = reductor(full).reduce(order)
    assert isinstance(reduced, PHLTIModel)
    J, R, _, P, S, N, *_ = reduced.to_matrices()
    assert np.array_equal(J, -J.T)
    assert np.array_equal(N, -N.T)
    assert np.linalg.eigvalsh(np.block([[R, P], [P.T, S]]))[0] > -1e-7 * np.linalg.norm(J + R, 2)
    omega, same = np.geomspace(0.01, 10, 20), reductor(full).result(order).system
    assert tg.as_system(reduced).response(omega) == pytest.approx(same.response(omega))


def test_passive_false_gives_the_plain_model():
    assert not isinstance(tg.pymor.IRKAReductor(chain(), passive=False).reduce(4), PHLTIModel)


def test_a_model_that_is_not_passive_has_nothing_to_keep():
    with pytest.raises(InputError, match="full model is not passive"):
        tg.reduce((-lc_mesh(0, 1, 10)).with_ports("z"), 4, passive=True)


def test_true_modes_stay_in_a_passive_step_of_a_pipeline():
    full = lc_mesh(2, 2, 30, loss=0.2, gyrators=0.5)
    plain, kept = (
        tg.Step("reduce", "modal", order=8, passive=each).run(full).system for each in (False, True)
    )
    assert least_resistance(plain) < -1e-9 < least_resistance(kept)
    assert np.sort_complex(kept.poles().round(-3)) == pytest.approx(np.sort_complex(plain.poles().round(-3)))
