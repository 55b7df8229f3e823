import numpy as np
import pytest
from scipy import sparse

import tangentia as tg
from support import benchmark_model, relative_gap


def plate(side=24, *, insulated=False, wind=0.0):
    line = sparse.diags_array([1.0, -2.0, 1.0], offsets=[-1, 0, 1], shape=(side, side)).tolil()
    if insulated:
        line[0, 0] = line[-1, -1] = -1
    line = side**2 * line + wind * side * sparse.diags_array([1.0, -1.0], offsets=[-1, 0], shape=(side, side))
    row, column = np.divmod(np.arange(side**2), side)
    return tg.System(
        sparse.kronsum(line, line), np.c_[column < 6, row > 12], np.c_[column > 12, row < 8].T / side**2
    )


def stepped(system, dt):
    """Crank–Nicolson: discrete, sparse, with an E."""
    identity = sparse.eye_array(system.order)
    return tg.System(
        identity + dt / 2 * system.A, dt * system.B, system.C, E=identity - dt / 2 * system.A, dt=dt
    )


@pytest.fixture
def never_dense(monkeypatch):
    def refuse_large(original):
        def toarray(self, *args, **kwargs):
            assert min(self.shape) <= 500, "a large sparse matrix was made dense"
            return original(self, *args, **kwargs)

        return toarray

    for cls in (sparse.csc_array, sparse.csr_array):
        monkeypatch.setattr(cls, "toarray", refuse_large(cls.toarray))


MODELS = {
    "conduction": plate,
    "convection": lambda: plate(wind=40),
    "insulated": lambda: plate(insulated=True),
    "unstable": lambda: plate() + tg.System(3, [[1, 1]], [[0.01], [0.02]]),
    "discrete": lambda: stepped(plate(), 1e-3),
    "wide": lambda: plate()[0, :],
    "improper": lambda: plate() + tg.System.polynomial([np.eye(2), [[1, 2], [0, 0]], [[0, 0], [0, 3]]]),
}


@pytest.mark.parametrize("name", MODELS)
def test_estimate_is_close_to_the_exact_error(name):
    system = MODELS[name]()
    result = tg.reduce(system, 6)
    (full, kept), (reduced, also_kept) = (
        each.split_at_stability_boundary() for each in (system, result.system)
    )
    (full, polynomial), (reduced, also_polynomial) = full.split_polynomial(), reduced.split_polynomial()
    assert result.report.estimated
    assert result.report.error == pytest.approx(tg.h2_norm(full - reduced) / tg.h2_norm(full), rel=0.02)
    np.testing.assert_allclose(also_kept.poles(), kept.poles(), atol=1e-8)
    np.testing.assert_allclose(also_polynomial, polynomial, atol=1e-9)


def test_tolerance_and_band_on_a_sparse_model(never_dense):
    system, omega = plate(40), np.linspace(0, 100, 9)
    result = tg.reduce(system, tolerance=1e-5, method="fl-istia", band=(0, 100))
    assert relative_gap(result.system.response(omega), system.response(omega)) < 1e-4


def test_steel_rail_beats_the_reference(never_dense):
    report = tg.reduce(benchmark_model("rail_5177"), 20).report
    assert report.stable
    assert report.error < 0.0445


def test_power_system_keeps_its_unstable_pole_outside_the_band(never_dense):
    system, omega = benchmark_model("bips98_606"), np.linspace(1, 15, 15)
    with pytest.warns(tg.TangentiaWarning, match="not stable"):
        reduced = tg.reduce(system, 30, "balanced", band=(1, 15)).system
    # From the eigenvalues of the dense Schur complement on its 606 differential states.
    assert reduced.poles().real.max() == pytest.approx(0.00294466, rel=1e-2)
    assert relative_gap(reduced.response(omega), system.response(omega)) < 0.05


def test_circuit_keeps_its_polynomial_part(never_dense):
    system = benchmark_model("MNA_1")
    result = tg.reduce(system, 30)
    reduced = result.system
    # Two poles near 10¹⁶ rad/s hold nearly all of the H2 norm, and balanced truncation keeps neither.
    assert result.report.error < 0.01
    assert len(reduced.poles()) == 30
    assert relative_gap(reduced.response(1e20), system.response(1e20)) < 1e-6


def damped_modes_and_a_needle(modes):
    """Well-damped modes, and one whose peak is as high as theirs but holds 1e-10 of the energy."""
    rates, dampings = np.geomspace(1, 100, modes), np.full(modes, 0.3)
    residues, needle = rates / modes, 2 * modes // 3
    dampings[needle], residues[needle] = 1e-11, 1e-11 * rates[needle]
    blocks = [rate * np.array([[-zeta, 1], [-1, -zeta]]) for rate, zeta in zip(rates, dampings, strict=True)]
    ports = np.kron(np.sqrt(residues), [1, 0])
    return tg.System(sparse.block_diag(blocks, format="csc"), ports, ports), rates[needle]


def test_a_peak_error_counts_a_resonance_that_holds_no_energy():
    system, needle = damped_modes_and_a_needle(260)
    result = tg.reduce(system, 6, "peak")
    missed = np.abs(system.response(needle) - result.system.response(needle)).item()
    assert missed / result.report.peak_gain <= 1.001 * result.report.error < 0.03


def test_a_peak_error_from_a_projection_says_what_it_may_lack():
    result = tg.reduce(damped_modes_and_a_needle(600)[0], 6, "balanced", residualise=True)
    assert "may lack a resonance" in " ".join(result.report.notes)


def test_the_whole_model_replaces_a_projection_that_falls_short():
    system = benchmark_model("MNA_4")
    result = tg.reduce(system, 20)
    full, small = (each.split_polynomial()[0] for each in (system, result.system))
    assert result.report.converged
    assert result.report.error == pytest.approx(tg.h2_norm(full - small) / tg.h2_norm(full), rel=0.01)
    assert result.report.error < 1e-4
