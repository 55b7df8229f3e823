"""From a Loewner pencil to a system, with its feedthrough and polynomial part made explicit.

Rounding moves the pencil's infinite eigenvalues to huge finite ones. Left in, they would be spurious poles,
some of them unstable.
"""

from math import comb

import numpy as np
from scipy import linalg

import tangentia as tg
from tangentia.errors import NumericalError
from tangentia.numerics import Array, ModalForm, modal_form, real_form
from tangentia_loewner._loewner._framework import Pencil
from tangentia_loewner._samples import Samples

# How many times beyond the samples a pole must lie to be tried as an infinite one. A chain of k infinite
# eigenvalues scatters by the k-th root of the noise, so the nearest cut comes first.
_CUTS = (10.0, 100.0, 1e3, 1e5, 1e8)
# The series of a true polynomial ends: its last term dwarfs whatever follows.
_END_OF_SERIES = 1e-3
_HIGHEST_DEGREE = 5


def to_system(pencil: Pencil, states: int, samples: Samples, noise: float) -> tg.System:
    """The pencil's leading `states`, where poles that act as a polynomial to within `noise` become one."""
    whole = _leading(pencil, states)
    reach = float(np.abs(samples.points - pencil.shift).max())
    sizes = np.abs(np.linalg.eigvals(whole.A)) * reach
    tried = 0
    for cut in _CUTS:
        if (count := int((sizes * cut < 1).sum())) in (0, tried):
            continue
        tried = count
        try:
            near, far = whole.split(lambda values, cut=cut: np.abs(values) * reach * cut >= 1)  # type: ignore[misc]
        except NumericalError:
            continue
        series = _polynomial(far, reach, np.inf if cut == _CUTS[-1] else noise)
        if series is not None:
            polynomial = tg.System.polynomial(_about_zero(series, pencil.shift), dt=samples.dt)
            return _finite(near, pencil.shift, samples.dt) + polynomial
    return _finite(whole, pencil.shift, samples.dt)


def slowest_part(pencil: Pencil, states: int, order: int, dt: float) -> tg.System:
    """Of the pencil's leading `states`, the part with at most `order` poles that lie nearest the shift."""
    whole = _leading(pencil, states)
    sizes = np.sort(np.abs(np.linalg.eigvals(whole.A)))[::-1]
    cut = sizes[order] * (1 + 1e-6) if order < len(sizes) else 0.0
    return _finite(whole.split(lambda values: np.abs(values) > cut)[0], pencil.shift, dt)


def _leading(pencil: Pencil, states: int) -> tg.System:
    return tg.System(pencil.M[:states, :states], pencil.B[:states], pencil.C[:, :states], 0)


def _finite(part: tg.System, shift: float, dt: float) -> tg.System:
    """The part in modal or Schur coordinates: in dense ones, rounding of fast poles would blur slow ones."""
    if not part.order:
        return tg.System.static(part.D, dt=dt)
    form = modal_form(part.A, part.B, part.C, limit=1e3)
    if form is not None and form.poles.all():
        modes = ModalForm(shift - 1 / form.poles, form.B / form.poles[:, None], form.C)
        return tg.System(*real_form(modes), part.D, dt=dt)
    T, Z = linalg.schur(part.A)
    inverse = np.linalg.inv(T)
    return tg.System(shift * np.eye(part.order) - inverse, inverse @ Z.T @ part.B, part.C @ Z, part.D, dt=dt)


def _polynomial(far: tg.System, reach: float, noise: float) -> list[Array] | None:
    """The Taylor coefficients of the far part about the shift, if the series ends."""
    terms, power = [], far.B
    for _ in range(_HIGHEST_DEGREE + 3):
        terms.append(far.C @ power)
        power = -far.A @ power
    sizes = np.array([np.abs(term).max() * reach**k for k, term in enumerate(terms)])
    for degree in range(min(far.order - 1, _HIGHEST_DEGREE) + 1):
        rest = sizes[degree + 1 :].sum()
        if rest <= _END_OF_SERIES * sizes[degree] and rest <= noise:
            return terms[: degree + 1]
        if rest <= noise < np.inf:
            return terms[:1] if degree == 0 else None
    return terms[:1] if noise == np.inf else None


def _about_zero(series: list[Array], shift: float) -> list[Array]:
    return [
        sum(
            (comb(k, power) * (-shift) ** (k - power) * series[k] for k in range(power, len(series))),
            0 * series[0],
        )
        for power in range(len(series))
    ]
