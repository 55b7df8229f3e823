"""The search for the worst case, and designs over ranges of parameters."""

import numpy as np
import pytest

import tangentia as tg
from tangentia.errors import InputError, NumericalError, UnsupportedError
from tangentia.synthesis import Gain, Sensitivity, check, worst_case


def lag(a, b=1.0):
    """x' = a·x + w + b·u with z = (x, u). Under u = −k·x its norm is √(1 + k²)/(b·k − a)."""
    return tg.System(a, [[1, b]], [[1], [0], [1]], [[0, 0], [0, 1], [0, 0]])


def hill(p, q):
    return lag(1 - 30 * (p - 0.37) ** 2 - np.log(q / 7) ** 2)


def test_a_worst_case_inside_the_box_is_found():
    report = worst_case(hill, {"p": (0, 1), "q": (0.1, 100)}, -2 * np.eye(1))
    assert report.parameters == pytest.approx({"p": 0.37, "q": 7}, rel=5e-3)
    assert report.gamma == pytest.approx(np.sqrt(5), rel=1e-4)
    assert report.estimated and "not a proof" in repr(report)


def test_a_small_island_of_instability_is_found():
    report = worst_case(hill, {"p": (0, 1), "q": (0.1, 100)}, -0.999 * np.eye(1))
    assert report.loop_stable is False and report.gamma == np.inf


def test_the_design_is_the_optimum_of_the_worst_plant(tmp_path):
    result = tg.synthesise(hill, 1, 1, 0, ranges={"p": (0, 1), "q": (7, 7)}, starts=2, max_gain=3)
    assert result.report.gamma == pytest.approx(np.sqrt(10) / 2, rel=6e-3) and result.report.converged
    dense = check([hill(p, 7) for p in np.linspace(0, 1, 101)], result)
    assert dense.gamma <= result.report.gamma * (1 + 1e-4)
    tg.save(result, tmp_path / "law.tgn")
    assert tg.archive.read(tmp_path / "law.tgn").report == result.report


def test_hard_goals_hold_over_the_ranges_and_the_facade_closes_the_worst_loop():
    goals = [Gain(outputs=0), Gain(outputs=1, limit=3, hard=True)]
    ranges = {"a": (-1, 1), "b": (0.5, 2)}
    K, closed, gamma, report = tg.control.hinfstruct(
        lag, 1, 1, 0, ranges=ranges, goals=goals, max_gain=10, starts=2
    )
    assert report.feasible and report.parameters == {"a": 1, "b": 0.5}
    assert gamma == pytest.approx(0.25, rel=1e-3) and closed.poles() == pytest.approx(1 + 0.5 * K.D[0])


def test_what_cannot_be_searched_is_refused():
    with pytest.raises(NumericalError, match="stabilising"):
        tg.synthesise(lag, 1, 1, 0, ranges={"a": (1, 1), "b": (-1, 2)}, starts=1, iterations=20)
    with pytest.raises(InputError, match="low first"):
        worst_case(lag, {"a": (1, 0)}, -np.eye(1))
    with pytest.raises(InputError, match="no positions"):
        worst_case(lag, {"a": (0, 1)}, -np.eye(1), Sensitivity(models=0))
    with pytest.raises(UnsupportedError, match="function of the parameters"):
        tg.synthesise(lag(1), 1, 1, 0, ranges={"a": (0, 1)})
