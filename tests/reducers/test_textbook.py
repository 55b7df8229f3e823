"""The plain iterations, from the user's own start."""

import json

import numpy as np
import pytest
from scipy import integrate

import tangentia as tg
from support import random_system, relative_gap
from tangentia.errors import InputError

pytestmark = pytest.mark.filterwarnings("ignore::tangentia.errors.TangentiaWarning")

SHIFTS = np.array([0.5, 1 + 2j, 3.0, 1 - 2j])


def same_set(found, expected):
    gaps = np.abs(np.array(found)[:, None] - expected)
    return max(gaps.min(axis=0).max(), gaps.min(axis=1).max()) < 1e-7 * np.abs(expected).max()


def directions(size, seed):
    rows = np.random.default_rng(seed).standard_normal((4, size)).astype(complex)
    rows[1] += 1j * rows[3]
    rows[3] = rows[1].conj()
    return rows / np.linalg.norm(rows, axis=0)


@pytest.mark.parametrize("method", ["irka", "tf-irka"])
@pytest.mark.parametrize(("given", "steps"), [("shifts", 6), ("model", 6), ("directions", 1)])
def test_plain_irka_gives_pymors_iterates(method, given, steps):
    """pyMOR scales each input's and output's column of directions to 1, which holds here for one step."""
    from pymor.reductors.h2 import IRKAReductor

    system = random_system(1, 16, *((2, 3) if given == "directions" else (1, 1)))
    start = {
        "shifts": SHIFTS,
        "directions": {"sigma": SHIFTS, "b": directions(3, 0), "c": directions(2, 1)},
        "model": random_system(2, 4, 1, 1).to_pymor(),
    }[given]
    peer = IRKAReductor(system.to_pymor())
    last = tg.as_system(peer.reduce(start, tol=1e-14, maxit=steps, compute_errors=True))
    result = tg.reduce(system, 4, method, start=start, max_iterations=steps)
    assert len(result.report.history) == steps
    for ours, shifts, error in zip(result.report.history, peer.sigma_list[1:], peer.errors, strict=True):
        assert same_set(ours.shifts, shifts)
        assert ours.error == pytest.approx(error, rel=1e-6)
    assert relative_gap(result.system.response([0.1, 3.0]), last.response([0.1, 3.0])) < 1e-7
    assert result.report.claimed is None


def test_each_iterate_interpolates_along_the_residues_of_the_last():
    system, model = random_system(1, 16, 2, 3), random_system(2, 4, 2, 3)
    for _ in range(3):
        poles, vectors = np.linalg.eig(model.A)
        b, c = np.linalg.solve(vectors, model.B), (model.C @ vectors).T
        model = tg.reduce(system, 4, start=model, max_iterations=1).system
        missed = system.evaluate(-poles) - model.evaluate(-poles)
        assert np.abs(np.einsum("ipm,im->ip", missed, b)).max() < 1e-9
        assert np.abs(np.einsum("ipm,ip->im", missed, c)).max() < 1e-9


def test_plain_fl_istia_follows_its_definition_from_the_papers_start():
    system, top = random_system(3, 10, 1, 1), 3.0
    A, B, C, identity = system.A, system.B, system.C, np.eye(10)

    def integrand(omega):
        row = C @ np.linalg.inv(1j * omega * identity - A)
        return (row.conj().T @ row).real

    Q, shifts = integrate.quad_vec(integrand, 0, top, epsrel=1e-12)[0], np.array([1j, -1j, 2j, -2j])
    history = tg.reduce(system, 4, "fl-istia", band=(0, top), start=shifts, max_iterations=4).report.history
    assert len(history) == 4
    for iterate in history:
        V = np.hstack([np.linalg.solve(shift * identity - A, B) for shift in shifts])
        shifts = -np.linalg.eigvals(np.linalg.solve(V.T @ Q @ V, V.T @ Q @ A @ V))
        assert same_set(iterate.shifts, shifts)


def test_discrete_shifts_are_the_reciprocals_of_the_poles():
    system = random_system(0, 10, 1, 1, dt=0.1)
    first = tg.reduce(system, 2, start=[2.0, 3.0], max_iterations=1)
    assert relative_gap(first.system.evaluate([2, 3]), system.evaluate([2, 3])) < 1e-9
    assert same_set(first.report.history[0].shifts, 1 / first.system.poles())


@pytest.mark.parametrize("method", ["irka", "darpo"])
def test_each_start_reaches_its_own_optimum(method):
    system = [10000, 5000], [1, 5000, 25]
    errors = [tg.reduce(system, 1, method, start=[shift]).report.error for shift in (0.01, 4000.0)]
    assert errors == pytest.approx([0.995, 0.0985], rel=2e-3)


def test_the_history_survives_a_file_and_the_command_line(tmp_path, capsys):
    from tangentia.cli import main

    result = tg.reduce(random_system(0, 8, 1, 1), 2, start=[1 + 1j, 1 - 1j], max_iterations=3)
    tg.save(result, tmp_path / "small.tgn")
    assert tg.archive.read(tmp_path / "small.tgn").report.history == result.report.history
    tg.save(random_system(0, 8, 1, 1), tmp_path / "full.tgn")
    main(["reduce", str(tmp_path / "full.tgn"), "--order", "2", "--option", "start=[1, 2]", "--json"])
    assert json.loads(capsys.readouterr().out)["report"]["history"]


@pytest.mark.parametrize(
    ("start", "message"),
    [
        ([1.0], "Give 2"),
        ([1j, 2.0], "conjugate"),
        ([1.0, 1.0], "distinct"),
        ({"shifts": [1, 2]}, "not understood"),
    ],
)
def test_a_bad_start_is_named(start, message):
    with pytest.raises(InputError, match=message):
        tg.reduce(random_system(0, 8), 2, start=start)


def test_weights_do_not_turn_the_given_directions():
    system, b, c = random_system(1, 16, 2, 3), directions(3, 0), directions(2, 1)
    weights = {"input_weights": [1, 5, 0.1], "output_weights": [3, 1]}
    model = tg.reduce(system, 4, start={"sigma": SHIFTS, "b": b, "c": c}, max_iterations=1, **weights).system
    missed = system.evaluate(SHIFTS) - model.evaluate(SHIFTS)
    assert np.abs(np.einsum("ipm,im->ip", missed, b)).max() < 1e-9
    assert np.abs(np.einsum("ipm,ip->im", missed, c)).max() < 1e-9


def test_tf_irka_takes_a_tuple_with_a_shift_at_the_origin():
    first, second = (
        tg.reduce(random_system(1, 12, 1, 1), 4, method, start=(0, 1, 2, 5), max_iterations=1).report.history[
            0
        ]
        for method in ("irka", "tf-irka")
    )
    assert same_set(first.shifts, np.array(second.shifts))


@pytest.mark.parametrize("rate", [1e-6, 1.0, 1e9])
def test_the_slope_at_the_origin(rate):
    source = tg.as_source(lambda s: np.exp(-s / rate) / (s / rate + 1))
    assert source.derivative(0).item() == pytest.approx(-2 / rate, rel=1e-8)
