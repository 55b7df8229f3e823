"""Modal truncation, the table of modes, and the plot of error against order."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import linalg, sparse

import tangentia as tg
from support import random_system, relative_gap
from tangentia.errors import AccuracyWarning, InputError, UnknownOptionError
from tangentia.numerics import separate_modes
from tangentia.report import mode_table, plot_orders
from tangentia_h2 import Modal

OMEGA = np.geomspace(0.05, 9, 30)


def resonance(rate, damping, gain):
    return tg.as_system(([gain * rate**2], [1, 2 * damping * rate, rate**2]))


def mixed(system, seed=0):
    Q = np.linalg.qr(np.random.default_rng(seed).standard_normal((system.order,) * 2))[0]
    return system.with_matrices(Q @ system.A @ Q.T, Q @ system.B, system.C @ Q.T, system.D)


def same_response(found, expected, tolerance=1e-8):
    return relative_gap(found.response(OMEGA), expected.response(OMEGA)) < tolerance


SLOW, SHARP, FAINT, LAG = (
    resonance(1, 0.1, 1),
    resonance(5, 0.001, 0.1),
    resonance(8, 0.05, 1e-3),
    tg.System(-2, 1, 1),
)
WING = mixed(SLOW + SHARP + FAINT + LAG)


def chain(masses):
    """A sparse chain, and its exact poles and residues from the force on one mass to its travel."""
    K = 1e4 * sparse.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(masses, masses))
    A = sparse.block_array(
        [[None, sparse.eye_array(masses)], [-K, -1e-3 * K - 0.01 * sparse.eye_array(masses)]]
    )
    angles = np.arange(1, masses + 1) * np.pi / (masses + 1)
    squares = 4e4 * np.sin(angles / 2) ** 2
    decay = (1e-3 * squares + 0.01) / 2
    poles = -decay + 1j * np.sqrt(squares - decay**2)
    residues = 2 / (masses + 1) * np.sin(101 * angles) ** 2 / (2j * poles.imag)
    return tg.System(A, np.eye(2 * masses, 1, -masses - 100), np.eye(1, 2 * masses, 100)), poles, residues


def sum_of(poles, residues):
    s = 1j * OMEGA[:, None]
    return (residues / (s - poles) + residues.conj() / (s - poles.conj())).sum(axis=1)


def test_the_dominant_chosen_or_weighted_modes_are_kept_exactly():
    assert same_response(tg.reduce(WING, 2, "modal").system, SHARP)
    assert same_response(tg.reduce(WING, 5, "modal").system, SHARP + SLOW + LAG)
    assert same_response(tg.reduce(WING, 4, "modal", keep=[-8j]).system, SHARP + FAINT)
    assert same_response(tg.reduce(WING, 2, "modal", band=(0, 2)).system, SLOW)
    assert same_response(tg.reduce(WING, 2, "modal", input_weights=resonance(1, 0.3, 1)).system, SLOW)


def test_residualisation_adds_the_static_gain_of_the_dropped_modes():
    result = tg.reduce(WING, 4, "modal", residualise=True)
    assert same_response(result.system, SHARP + SLOW + 0.501)
    assert result.report.error == pytest.approx(
        tg.hinf_norm(WING - result.system) / tg.hinf_norm(WING), rel=1e-5
    )


def test_a_lost_static_gain_names_the_option_that_modal_has():
    report = tg.reduce(resonance(5, 1e-5, 0.1) + LAG, 2, "modal").report
    assert report.weak_spots[-1].endswith("residualise=True keeps it.")


def test_a_pair_is_never_parted():
    result = tg.reduce(SLOW + SHARP, 3, "modal")
    assert result.system.order == 2
    assert "kept whole" in result.report.notes[0]
    with pytest.raises(InputError, match="need the order 4"):
        tg.reduce(WING, 3, "modal", keep=[1j, 5j])
    with pytest.raises(InputError, match="list of points"):
        Modal(keep="slow")
    with pytest.raises(UnknownOptionError):
        tg.reduce(WING, 3, "modal", static_gain=True)


def test_copies_jordan_blocks_and_unstable_poles():
    triple, unstable = tg.as_system(([50], [1, 3, 3, 1])), tg.System(0.5, 1, 1e-3)
    assert same_response(tg.reduce(mixed(SHARP + SHARP + FAINT), 2, "modal").system, 2 * SHARP)
    assert mode_table(mixed(SHARP + SHARP))[0].states == 2
    kept = tg.reduce(mixed(triple + FAINT + unstable), 4, "modal", keep=[0.5]).system
    assert same_response(kept, triple + unstable)
    assert [(round(row.frequency, 6), row.states) for row in mode_table(mixed(triple + FAINT))] == [
        (1, 3),
        (8, 2),
    ]


@settings(max_examples=25, derandomize=True, deadline=None)
@given(st.integers(0, 999), st.integers(1, 9), st.sampled_from([0.0, 0.3]))
def test_the_modes_add_up_to_the_system(seed, order, dt):
    part = random_system(seed, order, dt=dt)
    G = mixed(part * part + random_system(seed + 1, 3, dt=dt), seed)
    scales = 10.0 ** np.random.default_rng(seed).uniform(-5, 5, G.order)
    modes = separate_modes(G.A * scales / scales[:, None], G.B / scales[:, None], G.C * scales, dt)
    total = sum(tg.System(*mode, dt=dt).response(OMEGA) for mode in modes)
    assert relative_gap(total, G.response(OMEGA)) < 1e-7


def test_a_sparse_structure_keeps_its_own_modes():
    G, poles, residues = chain(400)
    dominant = np.argsort(-np.abs(residues / poles.real))[:4]
    result = tg.reduce(G, 8, "modal")
    assert (
        relative_gap(result.system.response(OMEGA).ravel(), sum_of(poles[dominant], residues[dominant]))
        < 1e-7
    )
    faint = tg.reduce(G, 2, "modal", keep=[poles[30] + 0.02j]).system
    assert relative_gap(faint.response(OMEGA).ravel(), sum_of(poles[30:31], residues[30:31])) < 1e-5
    assert [row.pole for row in mode_table(G, 4)] == pytest.approx(poles[dominant], rel=1e-9)


@pytest.mark.parametrize("dt", [0.0, 0.1])
def test_a_sparse_descriptor_model_of_diffusion_keeps_true_eigenvalues(dt):
    n = 520
    line = sparse.diags_array([1.0, -2.0, 1.0], offsets=[-1, 0, 1], shape=(n, n))
    E = sparse.diags_array(np.linspace(1, 2, n))
    G = tg.System(E + 0.2 * line if dt else line, np.ones((n, 1)), np.eye(2, n, 200), None, E, dt=dt)
    poles, shapes = linalg.eigh(G.A.toarray(), E.toarray())
    small = tg.reduce(G, 4, "modal").system
    nearest = np.abs(small.poles()[:, None] - poles).argmin(axis=1)
    expected = tg.System(np.diag(poles[nearest]), shapes[:, nearest].T @ G.B, G.C @ shapes[:, nearest], dt=dt)
    assert small.order == 4
    assert relative_gap(small.response(OMEGA / 1e4), expected.response(OMEGA / 1e4)) < 1e-6


def test_the_table_has_the_textbook_figures_in_either_time_base():
    whole = WING + tg.System(0, 1, 1)
    table = mode_table(whole)
    assert [row.frequency for row in table] == pytest.approx([0, 5, 1, 2, 8])
    assert [row.damping for row in table] == pytest.approx([0, 0.001, 0.1, 1, 0.05])
    peaks = [np.inf, *map(tg.hinf_norm, (SHARP, SLOW, LAG, FAINT))]
    assert [row.dominance for row in table] == pytest.approx(peaks, rel=0.01)
    sampled = mode_table(tg.discretise(whole, 0.01, "zoh"), 3, sort="frequency")
    assert [row.frequency for row in sampled] == pytest.approx([0, 1, 5])
    assert "not stable" in repr(table)
    assert "± 5j" in table._repr_html_()


def test_the_plot_shows_the_reported_errors_and_the_floor():
    G, method = random_system(0, 8, unstable=1), {"method": "balanced", "residualise": True}
    lines = {line.get_label(): line for line in plot_orders(G, methods=[method]).lines}
    reports = [tg.reduce(G, order, method).report for order in range(2, 8)]
    assert list(lines["balanced"].get_ydata()) == [each.error for each in reports]
    assert list(lines["floor of the peak error"].get_ydata()) == [each.floor for each in reports]


def test_the_plot_names_a_shared_measure_once_and_hides_no_cross():
    plant, lead = tg.as_system(([1], [1, 0, 0])), tg.as_system(([-10, -5], [1, 10]))
    ax = plot_orders(lead, [0, 1], ["balanced", "modal"], plant=plant)
    assert "closed loop" in ax.get_ylabel()
    assert len({line.get_ydata()[0] for line in ax.lines if line.get_label() == "unstable loop"}) == 2


def test_the_table_counts_the_integrators_that_modal_keeps():
    G = tg.System(np.diag([0.0, 0.0, -3.0, -9.0]), np.ones(4), np.ones(4))
    table = mode_table(G)
    assert [row.states for row in table] == [1, 1, 1]
    assert "Dropped 1" in repr(table)
    assert sorted(tg.reduce(G, 2, "modal").system.poles().real) == pytest.approx([-3, 0])


def test_the_plot_marks_an_unstable_loop():
    plant, lead = tg.as_system(([1], [1, 0, 0])), tg.as_system(([-10, -5], [1, 10]))
    ax = plot_orders(lead, [0, 1], "balanced", plant=plant)
    assert [list(line.get_xdata()) for line in ax.lines if line.get_label() == "unstable loop"] == [[0]]


@pytest.mark.parametrize("dt, point", [(0.0, 3.0), (0.1, 3j)])
def test_a_frequency_given_for_a_point_is_warned_of(dt, point):
    system = resonance(1, 0.02, 1) + resonance(3, 0.02, 1)
    system = tg.discretise(system, dt, "zoh").system if dt else system
    with pytest.warns(AccuracyWarning, match="is near no pole"):
        tg.reduce(system, 2, "modal", keep=[point])


def test_the_nearest_of_many_overlapping_modes_is_kept():
    n = 600
    stretch = sparse.diags_array([1.0, -1.0], offsets=[0, -1], shape=(n, n))
    K, rates = stretch.T @ stretch, 2 * np.sin((2 * np.arange(n) + 1) * np.pi / (4 * n + 2))
    A = sparse.block_array([[None, sparse.eye_array(n)], [-K, -0.1 * K]])
    chain = tg.System(A, np.eye(1, 2 * n, 2 * n - 1)[0], np.eye(1, 2 * n, 360)[0])
    poles = rates * (-0.05 * rates + 1j * np.sqrt(1 - (0.05 * rates) ** 2))
    kept = tg.reduce(chain, 2, "modal", keep=[0.9j]).system.poles()
    assert kept[kept.imag > 0] == pytest.approx([poles[np.abs(poles - 0.9j).argmin()]], rel=1e-6)


def test_a_double_real_pole_is_listed_as_real():
    (row,) = mode_table(tg.System([[0, 1], [-4 * (1 + 4e-16), -4]], [0, 1], [1, 0]))
    assert (row.pole.imag, row.states) == (0, 2)
