from dataclasses import dataclass, field

import control as ct
import numpy as np
import pytest

import tangentia as tg
from support import random_system
from tangentia.errors import AccuracyWarning, NumericalError, UnknownMethodError

s = ct.tf("s")


def test_the_known_result_is_reproduced(references, grid_error):
    K, dt, *_ = references[0]
    result = tg.discretise(K, dt, "loewner", order=4)
    assert result.report.stable
    assert result.report.order == 4
    assert grid_error(K, result) == pytest.approx(result.report.error, rel=1e-3)
    assert result.report.error <= 0.0065


def test_the_sweep_beats_a_single_order(references):
    K, dt, *_ = references[0]
    single, swept = (tg.discretise(K, dt, "loewner", extra_orders=extra).report.error for extra in (0, 3))
    assert swept < single


def test_a_pi_law_keeps_its_integrator():
    system = tg.discretise((2 + 3 / s) / (0.2 * s + 1), 0.1, "loewner").system
    assert 1.0 in system.poles()
    assert (system.evaluate(1 + 1e-9) * 1e-9).item() == pytest.approx(3 * 0.1, rel=1e-6)
    assert tg.discretise(2 + 3 / s, 0.1, "loewner").system.D.item() == pytest.approx(2 + 3 * 0.1, rel=1e-6)


def test_a_fractional_delay_beats_rounding(grid_error):
    K = tg.as_system(1 / (s + 1) ** 2).delayed(inputs=0.23)
    result = tg.discretise(K, 0.1, "loewner")
    assert result.report.order <= 2 + 3
    with pytest.warns(AccuracyWarning, match="rounded"):
        assert grid_error(K, result) < 0.1 * tg.discretise(K, 0.1, "tustin").report.error


def test_a_useless_law_is_a_warning():
    with pytest.warns(AccuracyWarning, match=r'between \S+ and \S+ rad/s.*method="optimal"'):
        tg.discretise(s**2 / (s**2 + 1.414 * s + 1), 0.1, "loewner")


def test_mimo_and_fast_sampling():
    K = random_system(0, 6, 2, 3)
    for dt in (0.2, 1e-3):
        errors = [tg.discretise(K, dt, method).report.error for method in ("loewner", "tustin")]
        assert errors[0] < 0.1 * errors[1]


@pytest.mark.parametrize(
    "steps", [{"stabiliser": "kohler"}, {"reducer": "balanced"}, {"realiser": "stable-fit"}]
)
def test_inner_steps_are_swapped_by_name(references, steps):
    K, dt, *_ = references[0]
    report = tg.discretise(K, dt, "loewner", **steps).report
    assert report.stable
    assert report.error < 0.02


@dataclass(frozen=True)
class Refusing(tg.Stabiliser):
    seen: list = field(default_factory=list)

    def stabilise(self, system):
        self.seen.append(system.dt)
        raise np.linalg.LinAlgError("out of order")


def test_a_failing_inner_step_is_reported():
    stabiliser = Refusing()
    with pytest.raises(NumericalError, match="out of order"):
        tg.discretise(1 / (s + 1), 0.1, "loewner", stabiliser=stabiliser)
    assert set(stabiliser.seen) == {0.1}
    with pytest.raises(UnknownMethodError, match="nehari"):
        tg.discretise(1 / (s + 1), 0.1, "loewner", stabiliser="neari")
