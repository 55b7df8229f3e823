"""Tangentia in pyMOR's habits: `XReductor(fom, mu=None).reduce(r)` returns an `LTIModel`."""

from typing import Any, ClassVar

from tangentia import _verbs
from tangentia._verbs._running import system_alone
from tangentia.adapters import as_source
from tangentia.systems._results import Result

__all__ = [
    "BTReductor",
    "DARPOReductor",
    "FLISTIAReductor",
    "IRKAReductor",
    "LoewnerReductor",
    "Reductor",
    "StableFitReductor",
    "TFIRKAReductor",
]


class Reductor:
    """Any registered reducer, on a pyMOR model.

    Args:
        fom: An `LTIModel`, `SecondOrderModel`, `LinearDelayModel` or `TransferFunction`.
        mu: The parameter values of a parametric model.
        **options: The method's options, such as `band`. On this class itself, also `method`.
    """

    _method: ClassVar[str] = "irka"

    def __init__(self, fom: Any, mu: Any = None, **options: Any) -> None:
        self.fom, self.mu = fom, mu
        self._source, self._options = as_source(fom, mu=mu), {"method": self._method, **options}

    def reduce(self, r: int | None = None, tol: float | None = None, **options: Any) -> Any:
        """The reduced `LTIModel` of order `r`, or of the lowest order whose relative error is below `tol`."""
        return system_alone(self.result(r, tol, **options)).to_pymor()

    def result(self, r: int | None = None, tol: float | None = None, **options: Any) -> Result:
        """What `reduce` computes, as a `Result` with its report."""
        return _verbs.reduce(self._source, r, **{"tolerance": tol, **self._options, **options})


class IRKAReductor(Reductor):
    """The reducer "irka"."""


class TFIRKAReductor(Reductor):
    """The reducer "tf-irka"."""

    _method = "tf-irka"


class FLISTIAReductor(Reductor):
    """The reducer "fl-istia"."""

    _method = "fl-istia"


class DARPOReductor(Reductor):
    """The reducer "darpo"."""

    _method = "darpo"


class BTReductor(Reductor):
    """The reducer "balanced"."""

    _method = "balanced"


class LoewnerReductor(Reductor):
    """The realiser "loewner". Without `r` the order is the rank; `frequencies` in rad/s is an option."""

    _method = "loewner"

    def result(self, r: int | None = None, tol: float | None = None, **options: Any) -> Result:
        """What `reduce` computes, as a `Result` with its report. `tol` is the realiser's `tolerance`."""
        given = {} if tol is None else {"tolerance": tol}
        return _verbs.realise(self._source, order=r, **{**self._options, **given, **options})


class StableFitReductor(LoewnerReductor):
    """The realiser "stable-fit"."""

    _method = "stable-fit"
