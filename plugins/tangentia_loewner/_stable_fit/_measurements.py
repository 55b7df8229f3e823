"""Weighted samples on the imaginary axis, as the target of a least-squares fit."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property, partial

import numpy as np

import tangentia as tg
from tangentia.numerics import (
    HALF_PRECISION,
    TINY,
    Array,
    Descent,
    InnerProducts,
    ModalForm,
    channel_scales,
    descend,
    largest_gains,
    least_squares,
    prune,
    real_form,
)

# A descent step solves for this many unknowns at most, which takes about a second.
_MOST_UNKNOWNS = 2500
# Below this one they are clean, and a smaller model, or one without peaks, is worth more than a lower error.
CLEAN = 1e-4
# An error within this factor of the least is not worth more states.
ABOUT_AS_GOOD = 1.2
# Where the gain outside the band is watched, besides at the poles: as ratios to the edge of the band.
_WATCHED_RATIOS = np.array([1.1, 1.3, 2, 4, 10, 100, 1e4])
# The samples rise to an edge of the band if their gain passes this fraction of the peak on the way there.
_RISES_TO_EDGE = 0.9
# The samples within this factor of the highest, an octave, show what gain to expect beyond it.
_EDGE = 2.0
# The normal equations are trusted above this error, if the measured one agrees to this fraction.
_TRUSTED_ERROR, AGREEMENT = 1e-5, 1e-3
# A descent with more unknowns than this is costly.
_COSTLY_UNKNOWNS = 80
# A costly descent, and any other, stops once a step gains less than this fraction.
_COSTLY_TOLERANCE, _TOLERANCE = 1e-2, 1e-4
# A search comes back to the same few models and poles, so this many of the latest are remembered.
_REMEMBERED = 4


def partial_fractions(omega: Array, poles: Array) -> Array:
    """1/(jω − pole), with a column for each pole. Each column is contiguous."""
    # Real arithmetic is far quicker than complex division.
    decay, offsets = -poles.real[:, None], poles.imag[:, None] - omega
    sizes = offsets * offsets
    sizes += decay * decay
    fractions = np.empty(offsets.shape, complex)
    np.divide(decay, sizes, out=fractions.real)
    np.divide(offsets, sizes, out=fractions.imag)
    return fractions.T


def real_fractions(omega: Array, poles: Array) -> tuple[Array, Array]:
    """The real functions u and v with 1/(s − pole) = u + jv, at s = jω, with a row for each pole."""
    decay, turn = -poles.real[:, None], poles.imag[:, None]
    inverse = np.empty((len(poles), len(omega)), complex)
    np.add((turn - omega) * (turn + omega), decay * decay, out=inverse.real)
    np.multiply(2 * decay, omega, out=inverse.imag)
    np.reciprocal(inverse, out=inverse)
    return inverse * (decay + 1j * omega), inverse * turn


def _mixed(rows: Array, u: Array, v: Array, factors: Array) -> Array:
    """The rows of poles from those of real functions: the ones at `u`, plus `factors` times those at `v`."""
    return rows[u] + factors[:, None] * rows[v]


@dataclass(frozen=True)
class ModalModel:
    """A stable model in modal form, with its feedthrough, and the `rigid` matrices of 1/s, 1/s², …."""

    form: ModalForm
    D: Array
    iterations: int = 0
    converged: bool = True
    rigid: Array = field(default_factory=lambda: np.zeros((0, 0, 0)))

    @property
    def order(self) -> int:
        return len(self.form.poles)

    def response(self, omega: Array) -> Array:
        terms = (each / (1j * omega[:, None, None]) ** power for power, each in enumerate(self.rigid, 1))
        return sum(terms, self.stable_response(omega))

    def stable_response(self, omega: Array) -> Array:
        poles, B, C = self.form
        residues = (C.T[:, :, None] * B[:, None, :]).reshape(len(poles), self.D.size)
        return (partial_fractions(omega, poles) @ residues).reshape(-1, *self.D.shape) + self.D

    def with_terms_of(self, other: ModalModel) -> ModalModel:
        """`other`, with this model's record of its descent."""
        return replace(self, form=other.form, D=other.D, rigid=other.rigid)

    def system(self) -> tg.System:
        """The stable part."""
        return tg.System(*real_form(self.form), self.D)


@dataclass(frozen=True)
class Measurements:
    """Values (frequency, output, input) with no more inputs than outputs, and a weight for each frequency.

    With a `restraint`, a fit also pays for its gain outside the band: a gain as large as the samples' peak,
    at one watched frequency, counts as that much relative error. The terms in 1/s up to the power
    `integrators` are fitted too, and are free of it.
    """

    omega: Array
    values: Array
    weights: Array
    feedthrough: bool
    feedthrough_is_optional: bool = False
    restraint: float = 0.0
    integrators: int = 0

    def __len__(self) -> int:
        return len(self.omega)

    def __getitem__(self, which: Array) -> Measurements:
        return Measurements(
            self.omega[which],
            self.values[which],
            self.weights[which],
            self.feedthrough,
            integrators=self.integrators,
        )

    def fitted_with(self, *, feedthrough: bool, restraint: float) -> Measurements:
        """The same samples for a fit on other terms, with the sums and errors that are already known."""
        twin = replace(self, feedthrough=feedthrough, restraint=restraint)
        twin.__dict__.update(_latest_misses=self._latest_misses, _latest_sums=self._latest_sums)
        return twin

    @cached_property
    def weighted(self) -> Array:
        """The weighted values, with a column for each channel."""
        return self.weights[:, None] * self.values.reshape(len(self), -1)

    @cached_property
    def rigid(self) -> Array:
        """The weighted functions 1/s, 1/s², …, as rows."""
        return self.weights / (1j * self.omega) ** np.arange(1, self.integrators + 1)[:, None]

    def _with_rigid(self, rows: Array) -> Measurements:
        self.__dict__["rigid"] = rows
        return self

    @cached_property
    def size(self) -> float:
        return float(np.linalg.norm(self.weighted))

    def misses(self, model: ModalModel) -> Array:
        """Each frequency's part of the squared, weighted, relative error."""
        key = tuple(each.tobytes() for each in (*model.form, model.D, model.rigid))
        if key not in self._latest_misses:
            missed = (model.response(self.omega) - self.values).reshape(len(self), -1).view(float)
            if len(self._latest_misses) >= _REMEMBERED:
                del self._latest_misses[next(iter(self._latest_misses))]
            squares = np.einsum("kc,kc->k", missed, missed)
            self._latest_misses[key] = self.weights**2 * squares / (self.size**2 or 1.0)
        return self._latest_misses[key]

    @cached_property
    def _latest_misses(self) -> dict[tuple[bytes, ...], Array]:
        return {}

    @cached_property
    def _latest_sums(self) -> list[tuple[Array, Array, Array]]:
        """Sets of poles with their sums. Pruning asks for ever smaller parts of one set."""
        return []

    def error(self, model: ModalModel) -> float:
        """The weighted relative RMS error."""
        return float(np.sqrt(self.misses(model).sum()))

    @cached_property
    def gains(self) -> Array:
        """The size of the response at each frequency."""
        return np.linalg.norm(self.values, axis=(1, 2))

    @cached_property
    def peak_factors(self) -> Array:
        """The factor on each channel that brings all to like peaks, and the samples' largest gain to 1."""
        channels = np.outer(*channel_scales(np.abs(self.values).max(axis=0)))
        return channels / (largest_gains(self.values * channels).max() or 1.0)

    def outside(self, poles: Array) -> tuple[Array, Array]:
        """Where these poles could peak outside the band, and what multiple of the peak is allowed there.

        Where the samples rise to the edge, as those of an integrator do, the gain may go on rising. Above
        a roll-off that the weights follow, a gain far below the peak is already large.
        """
        low, high = self.omega[0], self.omega[-1]
        # A real pole's peak is at zero, and it has most of that at its corner.
        own = np.where(poles.imag > 0, poles.imag, np.abs(poles))[poles.imag >= 0]
        omega = np.concatenate([own, low / _WATCHED_RATIOS, high * _WATCHED_RATIOS])
        omega = omega[(omega < low) | (omega > high)]
        level = _RISES_TO_EDGE * self.gains.max()
        rises = (self.gains[[0, -1]] > level) & (self.gains.min() < level)
        growth = np.where(omega < low, rises[0] * low / omega, rises[1] * omega / high)
        top = self.omega >= high / _EDGE
        fraction = (self.weights * self.gains).max() / (self.weights[top].min() * self.gains.max() + TINY)
        return omega, np.maximum(growth, 1) ** 2 * np.where(omega < low, 1.0, min(fraction, 1.0) or 1.0)

    def _watched(self, poles: Array) -> Measurements:
        """The restraint as lightly weighted zeros outside the band, which follow the poles."""
        omega, allowed = self.outside(poles)
        weights = self.restraint * self.size / (allowed * self.gains.max())
        zeros = np.zeros((len(omega), *self.values.shape[1:]), complex)
        watched = Measurements(omega, zeros, weights, self.feedthrough, integrators=self.integrators)
        return watched._with_rigid(np.zeros((self.integrators, len(omega))))

    def _with_restraint(self, poles: Array) -> Measurements:
        if not self.restraint:
            return self
        parts = self, self._watched(poles)
        omega, values, weights = (
            np.concatenate([getattr(each, name) for each in parts]) for name in ("omega", "values", "weights")
        )
        joined = Measurements(omega, values, weights, self.feedthrough, integrators=self.integrators)
        return joined._with_rigid(np.hstack([each.rigid for each in parts]))

    def cost(self, model: ModalModel) -> float:
        """The error, with what the restraint adds to it."""
        if not self.restraint:
            return self.error(model)
        watched = self._watched(model.form.poles)
        outside = np.linalg.norm(watched.weights[:, None, None] * model.stable_response(watched.omega))
        return float(np.hypot(self.error(model), outside / (self.size or 1.0)))

    def products(self, poles: Array, *, slopes: bool = True) -> InnerProducts:
        """Sums over the samples and their conjugates. Without `slopes`, those with h are not filled in."""
        # A pair of poles shares two real functions, and real sums take half the work of complex ones.
        leaders = poles.real + 1j * np.abs(poles.imag)
        known, gram, moments = self._sums(leaders, slopes)
        if self.restraint:
            gram = gram + self._watched(poles)._sums_for(known, slopes)[0]
        place, signs = np.searchsorted(known, leaders), 1j * np.sign(poles.imag)
        width = 2 * len(known) + 1 + self.integrators
        constant = np.arange(2 * len(known) + (not self.feedthrough), width)
        u, v = np.concatenate([place, constant]), np.concatenate([place + len(known), constant])
        factors, g = np.concatenate([signs, 0 * constant]), slice(len(u))
        h = slice(len(u), None) if slopes else g
        if slopes:
            u, v, factors = (np.concatenate(each) for each in ([u, u + width], [v, v + width], [factors] * 2))
        gram = _mixed(_mixed(gram, u, v, -factors).T, u, v, factors).T
        moments = _mixed(moments, u, v, -factors).reshape(-1, *self.values.shape[1:])
        return InnerProducts(gram[g, g], gram[g, h], gram[h, h], moments[g], moments[h], 2 * self.size**2)

    def _sums(self, leaders: Array, slopes: bool) -> tuple[Array, Array, Array]:
        """Sorted upper poles that include `leaders`, with their `_sums_for`."""
        for known, gram, moments in () if slopes else self._latest_sums:
            if (known[np.searchsorted(known, leaders).clip(max=len(known) - 1)] == leaders).all():
                return known, gram, moments
        known = np.unique(leaders)
        gram, moments = self._sums_for(known, slopes)
        if len(known):
            plain = slice(2 * len(known) + 1 + self.integrators)
            self._latest_sums[:] = [
                (known, gram[plain, plain], moments[plain]),
                *self._latest_sums[: _REMEMBERED - 1],
            ]
        return known, gram, moments

    def _sums_for(self, poles: Array, slopes: bool) -> tuple[Array, Array]:
        """The inner products of real functions with each other, and with the channels.

        The functions are each pole's u, then its v, then the constant and the `rigid` ones; with `slopes`,
        the same for h = g².
        """
        (u, v), n = real_fractions(self.omega, poles), len(poles)
        rows = np.empty((1 + slopes, 2 * n + 1 + self.integrators, len(self)), complex)
        weighted_u = np.multiply(u, self.weights, out=rows[0, :n])
        weighted_v = np.multiply(v, self.weights, out=rows[0, n : 2 * n])
        rows[0, 2 * n], rows[0, 2 * n + 1 :] = self.weights, self.rigid
        if slopes:
            np.multiply(weighted_u + weighted_v, u - v, out=rows[1, :n])
            np.multiply(weighted_u, 2 * v, out=rows[1, n : 2 * n])
            rows[1, 2 * n :] = 0
        # Viewing complex rows as pairs of reals turns Re(aᴴb) into a real product.
        real = rows.reshape(-1, len(self)).view(float)
        return 2 * (real @ real.T), 2 * (real @ self.real_channels.T)

    @cached_property
    def real_channels(self) -> Array:
        """The weighted channels as rows, with each value as a pair of reals."""
        return np.ascontiguousarray(self.weighted.T, complex).view(float)

    def projection(self, form: ModalForm) -> Descent:
        """The best residues by the normal equations: quick, but blind to errors below 1e-7."""
        return descend(partial(self.products, slopes=False), form, iterations=0, tolerance=0.0)

    def with_residues(self, form: ModalForm) -> ModalModel:
        """The model with the best output directions and feedthrough for these poles and input directions."""
        return self._confirmed(self.projection(form)) if len(form.poles) else self._by_orthogonalisation(form)

    def _model(self, form: ModalForm, fixed: Array) -> ModalModel:
        """With the matrices of the constant, if there is one, and of the `rigid` functions side by side."""
        p, m = self.values.shape[1:]
        terms = fixed.reshape(p, fixed.size // (p * m), m).swapaxes(0, 1)
        D = terms[0] if self.feedthrough else np.zeros((p, m))
        return ModalModel(form, D, rigid=terms[len(terms) - self.integrators :])

    def _confirmed(self, end: Descent) -> ModalModel:
        model = self._model(end.form, end.feedthrough)
        trusted = end.error > _TRUSTED_ERROR and abs(self.cost(model) - end.error) < AGREEMENT * end.error
        return model if trusted else self._with_restraint(end.form.poles)._by_orthogonalisation(end.form)

    def _by_orthogonalisation(self, form: ModalForm) -> ModalModel:
        poles, B, _ = form
        (p, m), first = self.values.shape[1:], np.flatnonzero(poles.imag > 0)
        basis = (self.weights[:, None] / (1j * self.omega[:, None] - poles))[:, None, :] * B.T
        basis[:, :, first], basis[:, :, first + 1] = (
            basis[:, :, first] + basis[:, :, first + 1],
            1j * (basis[:, :, first] - basis[:, :, first + 1]),
        )
        fixed = [self.weights] * self.feedthrough + list(self.rigid)
        basis = np.concatenate([basis, *(each[:, None, None] * np.eye(m) for each in fixed)], axis=2)
        targets = (self.weights[:, None, None] * self.values).transpose(0, 2, 1).reshape(-1, p)
        solution = (
            least_squares(basis.reshape(len(targets), -1), targets).T if basis.size else np.zeros((p, 0))
        )
        C = solution[:, : len(poles)].astype(complex)
        C[:, first] += 1j * C[:, first + 1]
        C[:, first + 1] = C[:, first].conj()
        return self._model(ModalForm(poles, B, C), solution[:, len(poles) :])

    def pruned(self, form: ModalForm, order: int) -> ModalForm:
        if not order:
            return ModalForm(form.poles[:0], form.B[:0], form.C[:, :0])
        return form if len(form.poles) <= order else prune(partial(self.products, slopes=False), form, order)

    def is_costly(self, order: int) -> bool:
        """Whether a descent takes long enough that it should be spared."""
        return order * (self.values.shape[2] + 1) > _COSTLY_UNKNOWNS

    def descended(self, start: ModalModel, iterations: int, tolerance: float | None = None) -> ModalModel:
        """`start` after a descent, if that is an improvement: the descent cannot see errors below 1e-7."""
        if (
            not 0 < start.form.B.size + start.order <= _MOST_UNKNOWNS
            or (before := self.cost(start)) < HALF_PRECISION
        ):
            return start
        tolerance = tolerance or (_COSTLY_TOLERANCE if self.is_costly(start.order) else _TOLERANCE)
        end = descend(self.products, start.form, iterations=iterations, tolerance=tolerance)
        model = self._confirmed(end)
        best = model if self.cost(model) < before else start
        return replace(best, iterations=start.iterations + end.iterations, converged=end.converged)
