"""A projected model as a dense system whose slow poles are not blurred by its fast ones."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

import tangentia as tg
from tangentia.errors import NumericalError
from tangentia.numerics import Array, ModalForm, channel_scales, modal_form, real_form
from tangentia_h2._sparse._integrators import integrators

# A pole this many times the shift cannot be told from an infinite one.
_INFINITE = 1e12
# Rounding scatters a double pole at the origin by up to this share of the shift.
_AT_ORIGIN = 1e-6
# A term with this share of its channel's sum of terms is rounding noise.
_NEGLIGIBLE = 1e-14
# A feedthrough below this share of that sum is what terms that should cancel have left.
_NO_FEEDTHROUGH = 1e-9
# Past this condition of the poles, the modal form has too few digits to be of use.
_WORST_CONDITION = 1e12


@dataclass(frozen=True)
class Projection:
    """A continuous model in two parts.

    Attributes:
        dynamics: The strictly proper part, without the poles that are known to lie at the origin.
        exact: Those poles, as exact zeros, and the feedthrough.
        modes: The modal form of `dynamics`, if it is known.
    """

    dynamics: tg.System
    exact: tg.System
    modes: ModalForm | None = None

    @cached_property
    def poles(self) -> Array:
        return self.dynamics.poles() if self.modes is None else self.modes.poles

    def evaluate(self, points: Array) -> Array:
        return self._evaluate_dynamics(points) + self.exact.evaluate(points)

    def stable_response(self, omega: Array) -> Array:
        """The response of the part that is reduced, against which errors are measured."""
        if self.dynamics.is_stable():
            return self._evaluate_dynamics(1j * omega)
        return self._evaluate_dynamics(1j * omega) - self._unstable.response(omega)

    @cached_property
    def _unstable(self) -> tg.System:
        return self.dynamics.split_at_stability_boundary()[1]

    def _evaluate_dynamics(self, points: Array) -> Array:
        if self.modes is None:
            return self.dynamics.evaluate(points)
        # A plain sum will do: `System.evaluate` would spend a dense solve on each value that is tiny.
        residues = _residues(self.modes)
        parts = np.array_split(points, 1 + len(points) * len(residues) // 2**19)
        return np.concatenate([np.tensordot(1 / (part[:, None] - self.poles), residues, 1) for part in parts])


def modal_projection(
    A: Array,
    E: Array,
    B: Array,
    C: Array,
    Cv: Array,
    shift: float,
    *,
    strictly_proper: bool = False,
    origin_noise: float | None = None,
) -> Projection:
    """(C + s·Cv)(sE − A)⁻¹ B, from the eigenvalues θ = 1/(shift − pole) of (shift·E − A)⁻¹ E.

    These fix the poles near `shift` to full precision, where E⁻¹A would fix them only to that of the fastest.

    Args:
        strictly_proper: Whether the model is known to have no feedthrough.
        origin_noise: Given if there may be poles at the origin: the share of a channel's gain at the shift
            below which such a pole counts as unseen.
    """
    solved = np.linalg.solve(shift * E - A, np.hstack([E, B]))
    inverted = tg.System(solved[:, : len(A)], solved[:, len(A) :], np.vstack([C, Cv]))
    finite, infinite = inverted.split(lambda found: np.abs(found) * shift * _INFINITE > 1)
    if origin_noise is not None:
        at_origin, finite = finite.split(lambda found: np.abs(found * shift - 1) < _AT_ORIGIN)
    form = modal_form(finite.A, finite.B, finite.C, _WORST_CONDITION) if finite.order else _no_modes(finite)
    if form is None:
        raise NumericalError(
            "The poles of the projected model are too close together to be separated. Change the band a "
            "little, or add some damping."
        )
    poles, (position, velocity) = shift - 1 / form.poles, np.split(form.C, 2)
    modes = ModalForm(poles, form.B / form.poles[:, None], position + velocity * poles)
    terms = np.abs(_residues(modes)) / (shift + np.abs(poles))[:, None, None]
    # s/(s − pole) leaves a constant, and these add up to nothing unless a velocity follows a force at once.
    constant, size = np.split(infinite.C @ infinite.B, 2)[0] + (velocity @ modes.B).real, terms.sum(axis=0)
    exact = tg.System.static(np.zeros_like(constant))
    if origin_noise is not None and at_origin.order:
        inverse = np.linalg.inv(at_origin.A)
        nilpotent, driven = shift * np.eye(len(inverse)) - inverse, inverse @ at_origin.B
        (first, direct), (second, once) = (np.split(at_origin.C @ X, 2) for X in (driven, nilpotent @ driven))
        first, constant = first + once, constant + direct
        size = size + np.abs(first) / shift + np.abs(second) / shift**2
        exact = integrators(first, second, shift, channel_scales(size), origin_noise)
    if not strictly_proper:
        exact = exact + tg.System.static(np.where(np.abs(constant) > _NO_FEEDTHROUGH * size, constant, 0.0))
    seen = (terms > _NEGLIGIBLE * size).any(axis=(1, 2)) | (poles.real > _AT_ORIGIN * np.abs(poles))
    modes = ModalForm(poles[seen], modes.B[seen], modes.C[:, seen])
    return Projection(tg.System(*real_form(modes), np.zeros_like(constant)), exact, modes)


def in_place_of(source: tg.System, projected: tg.System) -> tg.System:
    """`projected` with the feedthrough and the signal names of `source`."""
    return source.with_matrices(projected.A, projected.B, projected.C, projected.D + source.D, projected.E)


def _no_modes(system: tg.System) -> ModalForm:
    return ModalForm(np.zeros(0, complex), system.B, system.C)


def _residues(modes: ModalForm) -> Array:
    return modes.C.T[:, :, None] * modes.B[:, None, :]
