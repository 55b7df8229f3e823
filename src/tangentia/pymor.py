"""Tangentia in pyMOR's habits: `XReductor(fom, mu=None).reduce(r)` returns an `LTIModel`."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, ClassVar

from tangentia import _verbs
from tangentia._verbs._running import system_alone
from tangentia.adapters import SourceLike, as_source
from tangentia.systems._results import Result

if TYPE_CHECKING:
    from pymor.models.iosys import LTIModel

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
            With `plant`, `fom` is a controller and is reduced for the loop u = K y.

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

    def reduce(self, r: int | None = None, tol: float | None = None, **options: Any) -> LTIModel:
        """The reduced `LTIModel` of order `r`, or of the lowest order whose relative error is below `tol`.

        Options given here replace those of the reductor. What the report would have said becomes a warning.

        Raises:
            TangentiaError: As `tangentia.reduce` does, or `tangentia.realise` for a realiser.
        """
        return system_alone(self.result(r, tol, **options)).to_pymor()

    def result(self, r: int | None = None, tol: float | None = None, **options: Any) -> Result:
        """What `reduce` computes and raises, but as a `Result` with its report."""
        return _verbs.reduce(self._source, r, **{"tolerance": tol, **self._options, **options})


class IRKAReductor(Reductor):
    """The reducer "irka": the least H2 error over all frequencies, from several starts or your `start`."""


class TFIRKAReductor(Reductor):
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


class PeakReductor(Reductor):
    """The reducer "peak": the least H∞ error, from the Hankel-norm approximation."""

    _method = "peak"


class MTReductor(Reductor):
    """The reducer "modal": modal truncation to the dominant modes, and those near the points in `keep`."""

    _method = "modal"


class LoewnerReductor(Reductor):
    """The realiser "loewner". Without `r` the order is the rank; `frequencies` in rad/s is an option."""

    _method = "loewner"

    def result(self, r: int | None = None, tol: float | None = None, **options: Any) -> Result:
        """What `reduce` computes, as a `Result` with its report. `tol` is the realiser's `tolerance`."""
        given = {} if tol is None else {"tolerance": tol}
        return _verbs.realise(self._source, order=r, **{**self._options, **given, **options})


class StableFitReductor(LoewnerReductor):
    """The realiser "stable-fit": a stable least-squares fit. `tangentia.realise` explains its options."""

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
