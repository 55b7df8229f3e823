"""Diagonal scalings, in powers of two so that they add no rounding error."""

import numpy as np
from scipy import linalg
from scipy.linalg import lapack

from tangentia.numerics._grids import OFF_ROUND
from tangentia.numerics._types import EPS, Array

# The direction from the origin in which a response is probed: one in which no pole is likely to lie.
PROBE_DIRECTION = np.exp(0.9j)
# A channel below this fraction of the largest is a zero: scaling it up would turn noise into signal.
ZERO_CHANNEL = 1e-14
# Each sweep about halves the spread of the exponents in a pencil.
_PENCIL_SWEEPS = 8


def power_of_two(sizes: Array) -> Array:
    """The nearest power of two to each size, and 1 for a size of zero."""
    return np.exp2(np.round(np.log2(np.where(sizes > 0, sizes, 1.0))))


def balancing_scales(A: Array) -> Array:
    """The diagonal d for which the rows and columns of d⁻¹ A d have like norms."""
    return lapack.dgebal(A, scale=1, permute=0)[3] if len(A) else np.ones(0)


def balance_states(
    A: Array, B: Array, C: Array, dt: float = 0.0, poles: Array | None = None
) -> tuple[Array, Array, Array]:
    """The same system with each state about as controllable as it is observable, whatever its units were."""
    scales = state_scales(A, B, C, dt, poles)
    return A * scales / scales[:, None], B / scales[:, None], C * scales


def state_scales(A: Array, B: Array, C: Array, dt: float = 0.0, poles: Array | None = None) -> Array:
    """The unit of each state in `balance_states`.

    Balancing A alone leaves free the scale between states that are coupled one way or not at all. So the
    units come from the states' own responses, which do not depend on the units of the states, of time or of
    the signals. They are taken at the frequencies of the `poles`, or of the rows of A if those are not known.
    """
    if not len(A):
        return np.ones(0)
    A = A - np.eye(len(A)) if dt else A
    first = balancing_scales(A)
    A, B, C = A * first / first[:, None], B / first[:, None], C * first
    rates = np.sqrt(np.abs(A).sum(axis=0) * np.abs(A).sum(axis=1))
    rates = rates if poles is None else np.abs(poles - bool(dt))
    rows, columns = _response_scales(A, B, C, np.eye(len(A)), rates)
    return first * power_of_two(np.sqrt(columns) / np.sqrt(rows))


def descriptor_scales(A: Array, B: Array, C: Array, E: Array, dt: float = 0.0) -> tuple[Array, Array]:
    """The same for a pencil: factors on its equations, and the units of its states."""
    A = A - E if dt else A
    rows, columns = pencil_scales(A, E)
    # The rates are read from the equations, and are truer once those are scaled.
    for _ in range(2):
        F, G = (each * rows[:, None] * columns for each in (A, E))
        masses = np.abs(G).sum(axis=0) * np.abs(G).sum(axis=1)
        rates = np.sqrt(np.abs(F).sum(axis=0) * np.abs(F).sum(axis=1) / np.where(masses > 0, masses, np.inf))
        more = _response_scales(F, B * rows[:, None], C * columns, G, rates)
        rows, columns = rows * power_of_two(more[0]), columns * power_of_two(more[1])
    more = pencil_scales(A * rows[:, None] * columns, E * rows[:, None] * columns)
    return rows * more[0], columns * more[1]


def _response_scales(A: Array, B: Array, C: Array, E: Array, rates: Array) -> tuple[Array, Array]:
    """Factors on the rows and columns of sE − A that even out its solutions for B and C, at about `rates`."""
    rates = rates[rates > EPS * rates.max()]
    radii = np.full(1, OFF_ROUND)
    if len(rates):
        # A chain of n like states, as in a rod or a delay line, passes only what is up to n² times slower.
        rates = np.append(rates, rates.min() / len(A) ** 2)
        # The probes are real, which is quicker, so they must keep off an unstable pole at the highest rate.
        radii = 100 ** np.unique(np.round(np.log10(rates / rates.max()) / 2)) * rates.max() * OFF_ROUND
    solved = [resolvent_products(A, B, C, radius, E) for radius in radii]
    states, duals = (np.nan_to_num(np.abs(each), posinf=0.0) for each in zip(*solved, strict=True))
    outputs, inputs = channel_scales((np.abs(C) @ states).max(axis=0))
    driven, seen = (states * inputs).max(axis=2), (duals * outputs[:, None]).max(axis=1)
    # The terms of each equation, which do not vanish where a state's own response happens to cancel.
    A, E = np.abs(A), np.abs(E)
    terms, dual_terms = driven @ A.T + radii[:, None] * driven @ E.T, seen @ A + radii[:, None] * seen @ E
    driven, seen, terms, dual_terms = (
        (each * np.sqrt(radii)[:, None]).max(axis=0) for each in (driven, seen, terms, dual_terms)
    )
    return _root_of_ratio(seen, terms), _root_of_ratio(driven, dual_terms)


def _root_of_ratio(top: Array, bottom: Array) -> Array:
    """A state that is hidden has no ratio of its own, and is scaled as the others are on average."""
    is_known = (top > 0) & (bottom > 0)
    roots = np.sqrt(top[is_known]) / np.sqrt(bottom[is_known])
    found = np.full(len(top), np.exp(np.log(roots).mean()) if len(roots) else 1.0)
    found[is_known] = roots
    return found


def pencil_scales(A: Array, E: Array) -> tuple[Array, Array]:
    """Row and column factors that bring the entries of the pencil (A, E) to like sizes."""
    sizes = np.abs(A) / (np.abs(A).max() or 1.0) + np.abs(E) / (np.abs(E).max() or 1.0)
    rows, columns = np.ones(len(A)), np.ones(len(A))
    for _ in range(_PENCIL_SWEEPS):
        down, across = (power_of_two(np.sqrt(sizes.max(axis=axis))) for axis in (1, 0))
        if (down == 1).all() and (across == 1).all():
            break
        rows, columns = rows / down, columns / across
        sizes /= down[:, None]
        sizes /= across
    return rows, columns


def channel_scales(sizes: Array) -> tuple[Array, Array]:
    """Factors for the outputs and inputs that bring each row and column of `sizes` to a largest entry of 1.

    `sizes` (output, input) holds one magnitude per channel, such as its peak gain.
    """
    floor = ZERO_CHANNEL * sizes.max() or 1.0
    outputs = 1 / np.maximum(sizes.max(axis=1), floor)
    scaled = (sizes * outputs[:, None]).max(axis=0)
    return outputs, 1 / np.where(scaled > ZERO_CHANNEL, scaled, 1.0)


def resolvent_products(
    A: Array, B: Array, C: Array, point: complex, E: Array | None = None
) -> tuple[Array, Array]:
    """(point·E − A)⁻¹ B and C (point·E − A)⁻¹, which are not finite on a pole."""
    pencil = point * (np.eye(len(A)) if E is None else E) - A
    if len(A) > 2 and max(linalg.bandwidth(pencil)) <= 1:  # a modal form, which every fit returns
        factorise, solve = lapack.get_lapack_funcs(("gttrf", "gttrs"), (pencil,))
        *factors, _ = factorise(*(pencil.diagonal(k) for k in (-1, 0, 1)))
        return solve(*factors, B)[0], solve(*factors, C.T, trans="T")[0].T
    factorise, solve = lapack.get_lapack_funcs(("getrf", "getrs"), (pencil,))
    lu, pivots, _ = factorise(pencil)
    return solve(lu, pivots, B)[0], solve(lu, pivots, C.T, trans=1)[0].T
