"""Disk margins against python-control's, which takes μ from SLICOT."""

import control as ct
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from slycot import ab13md

import tangentia as tg
from support import random_system
from tangentia import synthesis
from tangentia.errors import InputError
from tangentia.numerics._structured_gain import structured_gains
from tangentia.simulation import Loop, hold_equivalent


def stable_pair(seed, y, u, dt=0.0):
    """A plant in uneven units, and a law of about the highest gain that keeps it stable."""
    units = np.diag(30.0 ** np.arange(y))
    plant = units * random_system(seed, 5, y, u, feedthrough=False)
    law = random_system(seed + 1, 2, u, y, dt=dt) * np.linalg.inv(units)
    return next((plant, 0.5**k * law) for k in range(40) if Loop(plant, 0.5**k * law).is_stable())


def peer(L):
    omega = np.append(0, np.geomspace(1e-2, np.pi / L.dt * (1 - 1e-9) if L.dt else 1e3, 150))
    poles = ct.feedback(-L.to_control(), np.eye(L.shape[0])).poles()
    omega = np.union1d(omega, np.abs(np.angle(poles) / L.dt if L.dt else poles.imag))
    for _ in range(3):
        margins = ct.disk_margins(-L.to_control(), omega, returnall=True)[0]
        at = margins.argmin()
        omega = np.interp(at + np.linspace(-1, 1, 21), np.arange(len(omega)), omega)
    return margins.min()


@settings(max_examples=40)
@given(st.integers(0, 10_000), st.integers(2, 7), st.sampled_from(["full", "triangular", "real"]))
def test_the_bound_is_slicots(seed, n, kind):
    rng = np.random.default_rng(seed)
    M = rng.standard_normal((n, n)) + 1j * rng.standard_normal((n, n)) * (kind != "real")
    M, units = np.triu(M) if kind == "triangular" else M, 10 ** rng.uniform(-3, 3, n)
    expected = (
        np.abs(M.diagonal()).max() if kind == "triangular" else ab13md(M, np.ones(n, int), np.full(n, 2))[0]
    )
    assert structured_gains((M * units[:, None] / units)[None])[0] == pytest.approx(expected, rel=2e-4)


@pytest.mark.parametrize(("y", "u", "dt"), [(1, 1, 0), (1, 3, 0), (2, 2, 0), (3, 2, 0.1), (2, 4, 0.05)])
def test_both_margins_are_python_controls(y, u, dt):
    plant, law = stable_pair(10 * y + u, y, u, dt)
    seen, margins = hold_equivalent(plant, dt) if dt else plant, Loop(plant, law).margins()
    assert margins.disk == pytest.approx(peer(seen * law), rel=1e-3)
    assert margins.disk_at_controls == pytest.approx(peer(law * seen), rel=1e-3)
    for at, margin in (("measurements", margins.disk), ("controls", margins.disk_at_controls)):
        value = synthesis.check(seen, law, synthesis.DiskMargin(limit=0.5, at=at)).gamma
        assert value == pytest.approx(0.5 / margin, rel=1e-3)


def test_the_spinning_satellite_is_fragile_though_each_loop_is_robust():
    plant = tg.System([[0, 10], [-10, 0]], np.eye(2), [[1, 10], [-10, 1]])
    margins = Loop(plant, tg.System.static(-np.eye(2))).margins()
    assert margins.phase == pytest.approx(90, abs=0.1)
    assert margins.disk == pytest.approx(0.0997, abs=1e-4)  # Seiler, Packard and Gahinet (2020)


def test_an_unstable_loop_has_no_disk_margin():
    assert Loop(tg.System(1, 1, 1), tg.System.static(-0.5)).margins().disk == 0


def test_the_goals_gradient_matches_differences():
    plant, law = stable_pair(5, 2, 3)
    goal, M = synthesis.DiskMargin(at="controls"), np.block([[law.A, law.B], [law.C, law.D]])
    direction = np.random.default_rng(0).standard_normal(M.shape) * np.abs(M)

    def top(step):
        X = M + step * direction
        values, slopes = goal.pieces(
            synthesis.Loop(plant, tg.System(X[:2, :2], X[:2, 2:], X[2:, :2], X[2:, 2:]))
        )
        return values.max(), (slopes[values.argmax()] * direction).sum()

    assert top(0)[1] == pytest.approx((top(1e-4)[0] - top(-1e-4)[0]) / 2e-4, rel=5e-3)


def test_a_design_holds_a_disk_margin_that_it_would_otherwise_lose():
    G = tg.as_system(([1.0], [1, 3, 3, 1]))
    plant = np.ones((2, 1)) * G * np.ones((1, 2))
    tracking = synthesis.Gain(band=(0, 0.3))
    limited = [tracking, {"kind": "disk-margin", "limit": 0.8, "hard": True}]
    free, held = (
        tg.synthesise(plant, 1, 1, 0, goals=[tracking, each], starts=2).system
        for each in (synthesis.DecayRate(rate=0.05, hard=True), limited[1])
    )
    assert peer(G * free) < 0.4
    assert peer(G * held) == pytest.approx(0.8, rel=1e-3)
    with pytest.raises(InputError, match="below 2"):
        synthesis.DiskMargin(limit=6)


@pytest.mark.parametrize("size", [1e-80, 1.0, 1e80])
def test_a_matrix_that_closes_no_loop_has_no_gain(size):
    chain = size * np.triu(np.ones((1, 4, 4)), 1)
    assert structured_gains(chain)[0] < 1e-6 * size
