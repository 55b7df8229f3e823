"""Sampled loops whose delays span many periods."""

from dataclasses import astuple

import numpy as np
import pytest
from scipy import optimize

import tangentia as tg
from tangentia.simulation import Loop, hold_equivalent

DT = 0.01
LAG = tg.System(-1, 1, 1)


def in_dense_coordinates(system):
    """With no shift register to be seen, so that all its eigenvalues are taken."""
    Q = np.linalg.qr(np.random.default_rng(0).standard_normal((system.order, system.order)))[0]
    return system.with_matrices(Q.T @ system.A @ Q, Q.T @ system.B, system.C @ Q, system.D)


@pytest.mark.parametrize("side", ["plant's input", "plant's output", "discrete plant", "controller"])
def test_margins_behind_3000_periods(side):
    sampled, law = hold_equivalent(LAG, DT), tg.System.static(-0.5, dt=DT)
    loop = {
        "plant's input": lambda: Loop(LAG.delayed(inputs=30.0), law),
        "plant's output": lambda: Loop(LAG.delayed(outputs=30.0), law),
        "discrete plant": lambda: Loop(sampled.delayed(inputs=30.0), law),
        "controller": lambda: Loop(LAG, law.delayed(inputs=30.0)),
    }[side]()

    def gain(omega):
        return 0.5 * -np.expm1(-DT) / (np.exp(1j * omega * DT) - np.exp(-DT)) * np.exp(-30j * omega)

    crossing = optimize.brentq(lambda omega: gain(omega).imag, 0.05, 0.15)
    values, margins = gain(np.linspace(0.05, 0.15, 100_000)), loop.margins()
    assert margins.gain == pytest.approx((0.0, 1 / abs(gain(crossing))))
    assert margins.modulus == pytest.approx(np.abs(1 + values).min())
    assert margins.disk == pytest.approx(1 / np.abs(1 / (1 + values) - 0.5).max(), rel=1e-5)


@pytest.mark.parametrize(("factor", "is_stable"), [(0.999, True), (1.001, False)])
def test_an_integrator_behind_a_long_delay_has_its_known_limit(factor, is_stable):
    # x⁺ = x − k x(−n) is stable for k below 2 sin(π / (4n + 2)).
    limit = 2 * np.sin(np.pi / (4 * 2000 + 2)) / DT
    loop = Loop(tg.System(0, 1, 1).delayed(inputs=2000 * DT), tg.System.static(-factor * limit, dt=DT))
    assert loop.is_stable() == is_stable


@pytest.mark.parametrize("gain", [0.1, 0.6, 3.0])
def test_two_long_delays_give_what_all_the_eigenvalues_give(gain):
    plant = tg.System(
        [[-0.5, 20, 0], [-20, -0.5, 0], [0, 0, -2]], [[1, 0], [0, 1], [1, 2]], [[1, 0, 1], [0, 1, 0]]
    )
    plant, law = plant.delayed(inputs=[1.104, 1.3]), tg.System.static(-gain * np.eye(2), dt=DT)
    ours, plain = Loop(plant, law), Loop(in_dense_coordinates(hold_equivalent(plant, DT)), law)
    assert np.hstack(astuple(ours.margins())) == pytest.approx(np.hstack(astuple(plain.margins())), rel=1e-4)
    assert ours.margin_table().gain_db == pytest.approx(plain.margin_table().gain_db, rel=1e-4)
