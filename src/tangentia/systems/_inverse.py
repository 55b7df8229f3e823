"""The inverse of a source: the system that gives back its inputs from its outputs."""

from collections.abc import Iterator
from functools import partial

import numpy as np
from scipy import sparse

from tangentia.errors import InputError
from tangentia.numerics._factorisations import factorise
from tangentia.numerics._minimal import CANCELLED, with_exact_roll_off
from tangentia.numerics._response import solve_each
from tangentia.numerics._scaling import PROBE_DIRECTION, balance_states, resolvent_products
from tangentia.numerics._types import Array
from tangentia.systems._arrays import to_dense
from tangentia.systems._data import FrequencyData, Spread, spread_of, with_spread
from tangentia.systems._delay import DelaySystem
from tangentia.systems._function import FunctionSource
from tangentia.systems._sampling import known_poles
from tangentia.systems._source import FrequencyDataSource
from tangentia.systems._system import System

# A matrix is singular if a change of this fraction of the terms that its entries are the sums of makes it so.
_SINGULAR = 1e-13
# D is inverted unless the gain elsewhere is this many times D's: the inverse would cancel as many digits.
_MOST_CANCELLATION = 1e6
# The transfer matrix is probed at this many distances from the origin, over the range of the poles.
_PROBES = 5
# Where no poles are known, that range is these fractions of the largest entry of A over that of E.
_RANGE_WITHOUT_POLES = np.array([1e-6, 1.0])


def inverse(source: FrequencyDataSource) -> FrequencyDataSource:
    size = source.shape[0]
    if size != source.shape[1]:
        raise InputError(f"{source!r} is not square, so it has no inverse. Select as many inputs as outputs.")
    inputs, outputs, dt = source.outputs, source.inputs, source.dt
    if isinstance(source, System):
        if _is_singular(source, size):
            raise InputError(
                f"{source!r} has no inverse: its transfer matrix is singular at every frequency. "
                "Look for a channel that is zero, or one that repeats others."
            )
        return _exchanged(with_exact_zeros(source), size).renamed(inputs=inputs, outputs=outputs)
    if isinstance(source, DelaySystem) and not _is_singular(source.core, size):
        return DelaySystem.from_core(
            _exchanged(source.core, size), source.delays, inputs=inputs, outputs=outputs
        )
    if isinstance(source, FrequencyData):
        values = _inverted(source.values, source.omega, "{:g} rad/s")
        data = FrequencyData(
            source.omega,
            values,
            dt=dt,
            inputs=inputs,
            outputs=outputs,
            plot_unit=source.plot_unit,
            unstable_poles=None,
        )
        own = spread_of(source)
        return (
            with_spread(data, Spread(-values @ own.left, own.deviation, own.right @ values)) if own else data
        )
    function = partial(_inverse_values, source)
    return FunctionSource(
        function, dt=dt, inputs=inputs, outputs=outputs, vectorised=True, shape=source.shape
    )


def with_exact_zeros(system: System) -> System:
    """The system in states that show its roll-off exactly, and whose units do not sway a decision on it."""
    if system.is_sparse or not system.is_proper() or np.linalg.matrix_rank(system.D) == max(system.shape):
        return system
    plain = system.standard()
    A, B, C = balance_states(plain.A, plain.B, plain.C, system.dt, system.poles())
    shift = bool(system.dt) * np.eye(len(A))
    F, B, C = with_exact_roll_off(A - shift, B, C)
    return system.with_matrices(F + shift, B, C, plain.D)


def without_common_zeros_at_origin(first: System, second: System) -> tuple[System, System]:
    """Both over the same power of s, or of z − 1, as high as leaves them without a pole there."""
    for _ in range(min(first.order, second.order)):
        if not (top := _over_s(first)) or not (bottom := _over_s(second)):
            break
        first, second = top, bottom
    return first, second


def _over_s(system: System) -> System | None:
    """None unless the static gain has cancelled."""
    if system.is_sparse or not system.is_proper() or (system.poles() == bool(system.dt)).any():
        return None
    plain = system.standard()
    A, B, C = balance_states(plain.A, plain.B, plain.C, system.dt)
    F = A - bool(system.dt) * np.eye(len(A))
    x, w = resolvent_products(F, B, C, 0.0)
    terms = np.abs(w) @ np.abs(F) @ np.abs(x) + np.abs(C) @ np.abs(x)
    return system.with_matrices(A, -x, C) if (np.abs(plain.D + C @ x) <= CANCELLED * terms).all() else None


def _inverse_values(source: FrequencyDataSource, points: Array) -> Array:
    return _inverted(source.evaluate(points), points, "the point {:g}")


def _inverted(values: Array, places: Array, wording: str) -> Array:
    if (singular := _are_singular(values, np.abs(values))).any():
        where = wording.format(places[singular][0])
        raise InputError(f"The response is singular at {where}, so it has no inverse there. Leave that out.")
    return np.linalg.inv(values)


def _are_singular(values: Array, terms: Array) -> Array:
    """For each matrix of a stack. The radius of |M⁻¹|·terms is its condition in the best of all units."""
    with np.errstate(all="ignore"):
        products = np.abs(solve_each(values, np.eye(values.shape[1]))) @ terms
    finite = np.isfinite(products).all(axis=(1, 2))
    radii = np.abs(np.linalg.eigvals(np.where(finite[:, None, None], products, 0.0))).max(axis=1)
    return ~finite | (_SINGULAR * radii >= 1)


def _is_singular(system: System, size: int) -> bool:
    """Whether the first `size` inputs and outputs fail to fix each other."""
    return bool(_are_singular(*(np.array(each) for each in zip(*_probes(system, size), strict=True))).all())


def _exchanged(system: System, size: int) -> System:
    """The system with its first `size` inputs and outputs in each other's places."""
    n, (p, m), D = system.order, system.shape, system.D[:size, :size]
    # The inputs u join the states, under the algebraic equation 0 = C x + D u − y.
    into, out_of = (
        np.hstack([np.zeros((n, size)), system.B[:, size:]]),
        np.pad(system.C[size:], ((size, 0), (0, 0))),
    )
    into_equation = np.hstack([-np.eye(size), system.D[:size, size:]])
    out_of_inputs = np.vstack([np.eye(size), system.D[size:, :size]])
    through = np.zeros((p, m))
    through[size:, size:] = system.D[size:, size:]
    B, C = system.B[:, :size], system.C[:size]
    if not system.is_sparse and _is_safe_to_invert(D, np.array([each for each, _ in _probes(system, size)])):
        from_states, from_inputs = np.linalg.solve(D, C), np.linalg.solve(D, into_equation)
        return System(
            system.A - B @ from_states,
            into - B @ from_inputs,
            out_of - out_of_inputs @ from_states,
            through - out_of_inputs @ from_inputs,
            system.E,
            dt=system.dt,
        )
    A = sparse.block_array([[sparse.csc_array(each) for each in row] for row in ((system.A, B), (C, D))])
    E = sparse.block_diag([sparse.eye_array(n) if system.E is None else system.E, sparse.csc_array(0 * D)])
    A = A if system.is_sparse else to_dense(A)
    B, C = np.vstack([into, into_equation]), np.hstack([out_of, out_of_inputs])
    return System(A, B, C, through, E, dt=system.dt)


def _is_safe_to_invert(D: Array, values: Array) -> bool:
    if _are_singular(D[None], np.abs(D)[None])[0]:
        return False
    growth = np.abs(np.linalg.eigvals(np.abs(np.linalg.inv(D)) @ np.abs(values))).max()
    return bool(growth <= _MOST_CANCELLATION)


def _probes(system: System, size: int) -> Iterator[tuple[Array, Array]]:
    """The leading block of the transfer matrix at a few points, and the sizes of the terms of its entries."""
    A, B, C, D, E = system.A, system.B[:, :size], system.C[:size], system.D[:size, :size], system.E
    if not system.order:
        yield D, np.abs(D)
        return
    rates = np.abs(known_poles(system)) * (system.dt or 1.0)
    if not rates.any():
        rates = _RANGE_WITHOUT_POLES * (abs(A).max() or 1.0) / (1.0 if E is None else abs(E).max() or 1.0)
    radii = np.geomspace(rates[rates > 0].min(), rates.max(), _PROBES)
    for point in bool(system.dt) + radii * PROBE_DIRECTION:
        pencil = point * (sparse.eye_array(system.order) if E is None else E) - A
        if not system.is_sparse:
            states = solve_each(pencil[None], B)[0]
        else:
            states = factors.solve(B + 0j) if (factors := factorise(pencil)) else np.full(B.shape, np.nan)
        yield C @ states + D, np.abs(C) @ np.abs(states) + np.abs(D)
