"""Transfer matrices given by coefficients, or by zeros, poles and gains."""

from functools import reduce
from operator import mul
from typing import Any

import numpy as np

import tangentia as tg
from tangentia.errors import FileFormatError
from tangentia.numerics import Array
from tangentia_files._limits import MOST_RATIONAL_STATES, check_size
from tangentia_files._workspace._values import dense, is_numeric

Grid = list[list[Array]]


def from_coefficients(numerators: Any, denominators: Any, dt: float) -> tg.System:
    """Each argument is a vector, highest power first, or a cell array of them."""
    tops, bottoms = _grid(numerators, "num"), _grid(denominators, "den")
    if _shape(bottoms) == (1, 1):
        bottoms = [[bottoms[0][0]] * len(row) for row in tops]
    _check_alike(tops, bottoms)
    return tg.as_system((tops, bottoms), dt=dt)


def from_roots(zeros: Any, poles: Any, gains: Any, dt: float) -> tg.System:
    """`zeros` and `poles` are vectors, or cell arrays of them with one gain each."""
    tops, bottoms = _grid(zeros, "z"), _grid(poles, "p")
    _check_alike(tops, bottoms)
    p, m = _shape(tops)
    gain = dense(gains, "k").reshape(p, m)
    cascades = [_cascade(tops[i][j], bottoms[i][j], gain[i, j], dt) for i, j in np.ndindex(p, m)]
    system = np.kron(np.eye(p), np.ones(m)) * tg.append(*cascades) * np.tile(np.eye(m), (p, 1))
    if p * m == 1 or not system.order or max(each.order for each in cascades) > 20:
        return system
    # Entries often share their poles. Polynomials merge the copies, but may cost accuracy.
    numerators = [[gain[i, j] * _expanded(tops[i][j]) for j in range(m)] for i in range(p)]
    merged = tg.as_system((numerators, [[_expanded(roots) for roots in row] for row in bottoms]), dt=dt)
    roots = np.concatenate([each for row in bottoms for each in row])
    probes = roots + (0.0031 + 0.0017j) * np.maximum(np.abs(roots), 1e-3 * np.abs(roots).max() or 1.0)
    agrees = np.allclose(merged.evaluate(probes), system.evaluate(probes), rtol=1e-9, atol=0)
    return merged if agrees and merged.order < system.order else system


def _expanded(roots: Array) -> Array:
    return np.atleast_1d(np.poly(roots)).real


def _cascade(zeros: Array, poles: Array, gain: Any, dt: float) -> tg.System:
    """Sections of order two in series, since one polynomial of high degree loses its roots."""
    free, sections = _factors(poles), []
    for top in _factors(zeros):
        # The nearest poles keep a section's gain flat. Zeros that find none make the system improper.
        fitting = [k for k, bottom in enumerate(free) if len(bottom) >= len(top)]
        nearest = min(fitting, key=lambda k: abs(free[k][0] - top[0]), default=None)
        sections.append((top, zeros[:0] if nearest is None else free.pop(nearest)))
    sections += [(zeros[:0], bottom) for bottom in free]
    systems = [tg.as_system((_expanded(top), _expanded(bottom)), dt=dt) for top, bottom in sections]
    return reduce(mul, systems, tg.System.static(gain, dt=dt))


def _factors(roots: Array) -> list[Array]:
    """The roots two by two, as conjugates or as real neighbours, with a single one last."""
    is_real = np.abs(roots.imag) <= 1e-12 * np.abs(roots)
    real, upper = np.sort(roots[is_real].real), roots[~is_real & (roots.imag > 0)]
    lower = roots[~is_real & (roots.imag < 0)].conj()
    gaps = np.abs(upper[:, None] - lower).min(axis=1, initial=np.inf)
    if not np.isfinite(roots).all() or len(upper) != len(lower) or (gaps > 1e-8 * np.abs(upper)).any():
        raise FileFormatError(
            "Its zeros or poles are not finite, or not in conjugate pairs. Only real systems are read."
        )
    return [np.array([root, root.conj()]) for root in upper] + [
        real[k : k + 2] for k in range(0, len(real), 2)
    ]


def _grid(value: Any, name: str) -> Grid:
    if value is None or is_numeric(value):
        array = np.zeros(0) if value is None else dense(value, name)
        is_vector = sum(size > 1 for size in array.shape) < 2
        return [[array.ravel()]] if is_vector else [[row.ravel()] for row in array]
    cells = np.atleast_2d(value)
    return [[np.zeros(0) if each is None else dense(each, name).ravel() for each in row] for row in cells]


def _shape(grid: Grid) -> tuple[int, int]:
    return len(grid), len(grid[0]) if grid else 0


def _check_alike(tops: Grid, bottoms: Grid) -> None:
    if _shape(tops) != _shape(bottoms):
        raise FileFormatError(
            f"It has {_shape(tops)} numerators and {_shape(bottoms)} denominators. Save one each per entry."
        )
    for grid in (tops, bottoms):
        check_size(sum(len(each) for row in grid for each in row), MOST_RATIONAL_STATES, "coefficients")
