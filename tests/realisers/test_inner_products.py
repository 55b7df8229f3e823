"""The sums that a fit descends on, and the descent itself, against their definitions."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tangentia.numerics import ModalForm, descend
from tangentia_loewner._stable_fit._measurements import Measurements, ModalModel

OMEGA = np.geomspace(0.01, 1, 60)


def random_form(rng, pairs, reals, outputs, inputs):
    """Real poles and pairs in any order."""
    modes = []
    for is_pair in rng.permutation([1] * pairs + [0] * reals):
        rate, unit = 0.02 * 2.5 ** len(modes), [1, 1j * is_pair]
        pole = rate * (1j - 0.1) if is_pair else -rate + 0j
        mode = pole, rng.standard_normal((inputs, 2)) @ unit, rate * rng.standard_normal((outputs, 2)) @ unit
        modes.append([mode, tuple(map(np.conj, mode))][: 1 + is_pair])
    poles, B, C = (np.array(each) for each in zip(*(state for mode in modes for state in mode), strict=True))
    return ModalForm(poles, B, C.T)


@given(st.integers(0, 1000), st.integers(0, 3), st.integers(1, 2), st.booleans(), st.sampled_from([0, 0.1]))
def test_the_sums_run_over_both_signs_of_frequency(seed, pairs, reals, feedthrough, restraint):
    rng = np.random.default_rng(seed)
    values, poles = rng.standard_normal((60, 3, 2, 2)) @ [1, 1j], random_form(rng, pairs, reals, 3, 2).poles
    data = Measurements(OMEGA, values, rng.uniform(0.1, 1, 60), feedthrough, restraint=restraint)
    whole = data._with_restraint(poles)
    s, weights = 1j * np.append(whole.omega, -whole.omega), np.tile(whole.weights, 2)[:, None]
    H = np.concatenate([whole.values, whole.values.conj()]).reshape(len(s), -1) * weights
    g = np.c_[1 / (s[:, None] - poles), np.ones((len(s), int(feedthrough)))] * weights
    h = np.c_[1 / (s[:, None] - poles) ** 2, np.zeros((len(s), int(feedthrough)))] * weights

    found, remembered = data.products(poles), data.products(poles, slopes=False)
    for sums, left, right in zip(
        (*found[:5], remembered.gg), (g, g, h, g, h, g), (g, h, h, H, H, g), strict=True
    ):
        sizes = np.outer(np.linalg.norm(left, axis=0), np.linalg.norm(right, axis=0))
        assert (np.abs(sums.reshape(sizes.shape) - left.conj().T @ right) <= 1e-13 * sizes).all()


@given(st.integers(0, 1000), st.integers(0, 2), st.integers(0, 2), st.integers(1, 3))
def test_the_descent_converges_quadratically_on_exact_samples(seed, pairs, reals, inputs):
    rng = np.random.default_rng(seed)
    true = random_form(rng, pairs, reals or int(not pairs), 3, inputs)
    values = ModalModel(true, np.zeros((3, inputs))).response(OMEGA)
    data = Measurements(OMEGA, values, np.ones(60), feedthrough=True)
    start = ModalForm(1.02 * true.poles, true.B + 0.02, true.C)
    end = descend(data.products, start, iterations=8, tolerance=0.0)
    assert end.form.poles == pytest.approx(true.poles, rel=1e-4)
    assert data.error(ModalModel(end.form, end.feedthrough)) < 1e-6
