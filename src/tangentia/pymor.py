"""Tangentia in pyMOR's habits: `XReductor(fom, mu=None).reduce(r)` returns an `LTIModel`."""

from __future__ import annotations

import warnings
from numbers import Integral
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from tangentia import _verbs
from tangentia._analysis._state_maps import lifting, reduced_state
from tangentia._base._checks import SAME, check_integer
from tangentia._verbs._running import system_alone
from tangentia.adapters import SourceLike, as_source, as_system
from tangentia.adapters._pymor import parameter_values
from tangentia.errors import AccuracyWarning, InputError, UnsupportedError
from tangentia.numerics import MOST_STATES_DENSE_BY_CHOICE, Array, axis_points, balanced_realisation
from tangentia.systems import FrequencyData, System
from tangentia.systems._export import system_to_port_hamiltonian
from tangentia.systems._results import Result

if TYPE_CHECKING:
    from pymor.models.iosys import LTIModel
    from pymor.vectorarrays.interface import VectorArray

__all__ = [
    "BTReductor",
    "DARPOReductor",
    "FLISTIAReductor",
    "IRKAReductor",
    "LoewnerReductor",
    "MTReductor",
    "PeakReductor",
    "Reductor",
    "StableFitReductor",
    "TFIRKAReductor",
    "resample",
]


class Reductor:
    """Any registered reducer, on a pyMOR model.

    Args:
        fom: An `LTIModel`, `SecondOrderModel`, `LinearDelayModel` or `TransferFunction`.
        mu: The parameter values of a parametric model.
        **options: The method's options, which `tangentia.reduce` explains. On this class, also `method`.
            With `plant`, `fom` is a controller and is reduced for the loop u = K y. A reducer keeps a
            `PHLTIModel` passive and returns one, unless `passive=False`.

    Raises:
        InputError: `fom` is not a linear system, or is parametric and has no `mu`.

    Examples:
        >>> fom = tg.System(np.diag(-np.arange(1.0, 21)), np.ones(20), np.ones(20)).to_pymor()
        >>> tg.pymor.Reductor(fom, method="darpo", band=(0, 10)).reduce(3).order
        3
    """

    _method: ClassVar[str] = "irka"

    def __init__(self, fom: SourceLike, mu: Any = None, **options: Any) -> None:
        self.fom, self.mu = fom, mu
        self._source, self._options = as_source(fom, mu=mu), {"method": self._method, **options}
        self._last_options: dict[str, Any] = self._options
        self._reduced: System | None = None

    def reduce(self, r: Any = None, tol: float | None = None, **options: Any) -> LTIModel:
        """The `LTIModel` of order `r`, or of the lowest order up to `r` whose relative error is below `tol`.

        It has the `T`, time stepper and initial data of `fom`. Options given here replace those of the
        reductor, and what the report would have said becomes a warning. It starts from the state whose free
        response is nearest to that of `fom`.

        Raises:
            TangentiaError: As `tangentia.reduce` does, or `tangentia.realise` for a realiser.
        """
        reduced = system_alone(self.result(r, tol, **options))
        if not isinstance(reduced, System):
            return reduced.to_pymor()
        self._reduced = reduced.standard() if reduced.is_proper() else reduced
        export = system_to_port_hamiltonian if self._keeps_structure else System.to_pymor
        return export(self._reduced).with_(**self._time_settings())

    def result(self, r: Any = None, tol: float | None = None, **options: Any) -> Result:
        """What `reduce` computes and raises, but as a `Result` with its report."""
        # pyMOR's `projection` only chooses the coordinates of the result.
        options.pop("projection", None)
        self._last_options = self._options | options
        if r is None or tol is None:
            return self._run(r, tol)
        largest = self._run(r, None)
        if largest.report.error > tol:
            return largest
        return min(largest, self._run(None, tol), key=lambda each: each.report.order)

    def _run(self, r: Any, tol: float | None) -> Result:
        defaults: dict[str, Any] = {"tolerance": tol, "passive": self._keeps_structure or None}
        return _verbs.reduce(self._source, r, **defaults | self._last_options)

    @property
    def _keeps_structure(self) -> bool:
        from pymor.models.iosys import PHLTIModel

        return isinstance(self.fom, PHLTIModel) and bool(self._last_options.get("passive", True))

    def reconstruct(self, u: VectorArray) -> VectorArray:
        """The states of `fom` that best match the states `u` of the last model from `reduce`.

        Raises:
            InputError: `reduce` has not been called, or `u` are not states of its model.
            UnsupportedError: `fom` is no `LTIModel` with matrices, or is improper.
        """
        full, reduced = self._with_states("reconstruct")
        if u.dim != reduced.order:
            raise InputError(
                f"u has {u.dim} states, and the last reduced model {reduced.order}. Give its own."
            )
        fom: Any = self.fom
        return fom.solution_space.from_numpy(lifting(full, reduced) @ u.to_numpy())

    def error_bounds(self) -> Array:
        """Bounds on the H∞ error by order, which only `BTReductor` has.

        Raises:
            UnsupportedError: The method has no such bounds.
        """
        raise UnsupportedError(
            f"error_bounds holds only for plain balanced truncation, and not for {self._last_options}. "
            "Take the measured error from result(r).report."
        )

    def _with_states(self, purpose: str) -> tuple[System, System]:
        """The full and the last reduced model, if there is a map between their states."""
        from pymor.models.iosys import LTIModel

        if not isinstance(self.fom, LTIModel) or not isinstance(self._source, System):
            raise UnsupportedError(f"{purpose} needs an LTIModel with matrices, and has {self._source!r}.")
        if self._reduced is None:
            raise InputError(f"{purpose} needs a reduced model. Call reduce first.")
        if self._reduced.E is not None:
            raise UnsupportedError(f"{purpose} needs a proper model, and this one's gain grows without end.")
        return self._source, self._reduced

    def _time_settings(self) -> dict[str, Any]:
        """The arguments with which the reduced model is simulated as `fom` is."""
        from pymor.vectorarrays.numpy import NumpyVectorSpace

        fom: Any = self.fom
        if not hasattr(fom, "time_stepper") or fom.T is None:
            return {}
        # A solver belongs to the operators of the full model.
        stepper = fom.time_stepper
        stepper = stepper.with_(solver=None) if getattr(stepper, "solver", None) else stepper
        settings = {"T": fom.T, "time_stepper": stepper, "num_values": fom.num_values}
        start = fom.initial_data.as_range_array(parameter_values(fom, self.mu))
        if not start.norm().any():
            return settings
        try:
            state = reduced_state(*self._with_states("initial_data"), start.to_numpy())
        except UnsupportedError as error:
            warnings.warn(f"The reduced model starts from rest: {error}", AccuracyWarning, stacklevel=3)
            return settings
        return settings | {"initial_data": NumpyVectorSpace.from_numpy(state)}


class IRKAReductor(Reductor):
    """The reducer "irka": the least H2 error over all frequencies, from several starts or your `start`."""

    def reduce(self, r: Any = None, tol: float | None = None, maxit: Any = None, **options: Any) -> LTIModel:
        """As `Reductor.reduce`, with the arguments that `result` explains."""
        return super().reduce(r, tol, **options | ({} if maxit is None else {"maxit": maxit}))

    def result(self, r: Any = None, tol: float | None = None, **options: Any) -> Result:
        """What `reduce` computes, with its report.

        As in pyMOR, `r` may be the shifts or the model to start from, `maxit` bounds the iterations, and a
        `tol` beside `r` is the change of the shifts at which they stop.
        """
        r = options.pop("rom0_params", r)
        if "maxit" in options:
            options["max_iterations"] = options.pop("maxit")
        if r is None:
            return super().result(None, tol, **options)
        if not isinstance(r, Integral | float):
            shifts = r["sigma"] if isinstance(r, dict) else r
            options["start"], r = r, len(shifts) if hasattr(shifts, "__len__") else as_system(r).order
        return super().result(r, **options | ({} if tol is None else {"convergence": tol}))


class TFIRKAReductor(IRKAReductor):
    """The reducer "tf-irka", which needs only values of the transfer function."""

    _method = "tf-irka"


class FLISTIAReductor(Reductor):
    """The reducer "fl-istia": interpolation for a small H2 error in a `band`."""

    _method = "fl-istia"


class DARPOReductor(Reductor):
    """The reducer "darpo": the least H2 error in a `band`."""

    _method = "darpo"


class BTReductor(Reductor):
    """The reducer "balanced": balanced truncation, or singular perturbation with `residualise=True`."""

    _method = "balanced"

    def result(self, r: Any = None, tol: float | None = None, **options: Any) -> Result:
        """What `reduce` computes, with its report. As in pyMOR, `tol` beside `r` is for `error_bounds`."""
        if r is None or tol is None or not _is_plain(self._options | options):
            return super().result(r, tol, **options)
        enough = np.flatnonzero(self._bounds() <= tol) + 1
        return super().result(int(enough.min(initial=check_integer(r, "r"))), **options)

    def error_bounds(self) -> Array:
        """For the orders 1, 2, …, twice the sum of the dropped Hankel values, which bounds the H∞ error.

        It is infinite for an order that cannot hold the unstable poles, and is that of the truncation before
        it is made passive.

        Raises:
            UnsupportedError: A band, weights or another option void the bound, or `fom` has no matrices.
        """
        return self._bounds() if _is_plain(self._last_options) else super().error_bounds()

    def _bounds(self) -> Array:
        system, unstable = as_system(self._source), 0
        if system.is_sparse and system.order > MOST_STATES_DENSE_BY_CHOICE:
            values = system.to_pymor().hsv()
        else:
            stable, rest = system.without_hidden_instability()[0].split_at_stability_boundary()
            stable, unstable = stable.split_polynomial()[0], rest.order
            values = balanced_realisation(stable.A, stable.B, stable.C, stable.dt, negligible=0.0)[3]
            values = np.pad(values, (0, stable.order - len(values)))
        return np.append(np.full(unstable, np.inf), 2 * values[::-1].cumsum()[::-1])[1:]


def _is_plain(options: dict[str, Any]) -> bool:
    return all(
        name in ("method", "residualise", "projection", "passive") or value is None
        for name, value in options.items()
    )


class PeakReductor(Reductor):
    """The reducer "peak": the least H∞ error, from the Hankel-norm approximation."""

    _method = "peak"


class MTReductor(Reductor):
    """The reducer "modal": modal truncation to the dominant modes, and those near the points in `keep`."""

    _method = "modal"


class LoewnerReductor(Reductor):
    """The realiser "loewner". Without `r` the order is the rank; `frequencies` in rad/s is an option.

    It also takes pyMOR's `LoewnerReductor(s, Hs)`: points jω, and the values there or a model that has them.

    If `Hs` is a discrete model, the points are on the unit circle. In that form `tol` cuts the rank.
    """

    _method = "loewner"
    # Built in pyMOR's way, it takes `tol` as pyMOR does.
    _cuts_rank = False
    _keeps_structure = False

    def __init__(self, fom: Any = None, mu: Any = None, **options: Any) -> None:
        fom, mu = options.pop("s", fom), options.pop("Hs", mu)
        if not isinstance(fom, np.ndarray | list) or mu is None:
            super().__init__(fom, mu, **options)
            return
        s, model = np.ravel(fom), None if isinstance(mu, np.ndarray | list) else as_source(mu)
        dt = model.dt if model else 0.0
        omega = np.angle(s) / dt if dt else s.imag
        if not np.allclose(axis_points(omega, dt), s, rtol=SAME, atol=0):
            raise UnsupportedError(
                f"s has points off the {'unit circle' if dt else 'imaginary axis'}. Give points of the "
                "frequency response, or the model alone."
            )
        self._cuts_rank = self._method == "loewner"
        super().__init__(FrequencyData(omega, model.evaluate(s) if model else mu, dt=dt), **options)
        if model:
            self.fom = mu

    def result(self, r: Any = None, tol: float | None = None, **options: Any) -> Result:
        """What `reduce` computes, with its report. After `(s, Hs)`, `tol` cuts the rank of the pencil."""
        if tol is None or not self._cuts_rank:
            return super().result(r, tol, **options)
        cut = super().result(**{"rank_tolerance": tol, **options})
        return cut if r is None or cut.report.order <= r else super().result(r, **options)

    def _run(self, r: Any, tol: float | None) -> Result:
        given = {} if tol is None else {"tolerance": tol}
        return _verbs.realise(self._source, order=r, **{**given, **self._last_options})


class StableFitReductor(LoewnerReductor):
    """The realiser "stable-fit": a stable least-squares fit. `tangentia.realise` explains its options.

    With `delay="auto"`, a delay that is found stays exact, and the result is a `TransferFunction`.
    """

    _method = "stable-fit"


def resample(
    fom: SourceLike, sampling_time: float, method: str = "zoh", *, mu: Any = None, **options: Any
) -> LTIModel:
    """A discrete `LTIModel` at another `sampling_time`, or at 0 in continuous time.

    The other arguments are those of `tangentia.resample`, and `mu` is that of a parametric model.

    Returns:
        The model in the new time base.

    Raises:
        TangentiaError: As `tangentia.resample` does.
    """
    return _verbs.resample(as_source(fom, mu=mu), sampling_time, method, **options).system.to_pymor()
