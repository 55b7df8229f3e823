"""Telling which library an object is from, without importing any of them."""

from collections.abc import Callable
from typing import Any, Protocol, TypeAlias

import numpy as np

from tangentia.adapters._control import from_control
from tangentia.adapters._pymor import from_pymor
from tangentia.adapters._rational import from_polynomials
from tangentia.adapters._scipy import from_sampled_tuple, from_scipy
from tangentia.adapters._skrf import from_network
from tangentia.errors import InputError, UnsupportedError
from tangentia.numerics import Array
from tangentia.systems import DelaySystem, FrequencyData, FrequencyDataSource, FunctionSource, System
from tangentia.systems._data import changed
from tangentia.systems._results import Result
from tangentia.systems._source import StaticGain
from tangentia.systems._uncertain import NO_SINGLE_MODEL, UncertainSystem


class _PymorModel(Protocol):
    @property
    def dim_input(self) -> int: ...


class _ScipyModel(Protocol):
    def to_ss(self) -> Any: ...


class _Network(Protocol):
    @property
    def nports(self) -> int: ...


# What is sure to become a `System`. A foreign object may turn out to be a table or a delayed model.
Rational: TypeAlias = System | Result[Any] | tuple[Any, ...] | StaticGain

SourceLike: TypeAlias = (
    FrequencyDataSource | Rational | Callable[[Any], Any] | _PymorModel | _ScipyModel | _Network
)
"""Anything with a frequency response: the type of what `as_source` and the verbs take.

python-control's systems are among the callables.
"""


def as_source(value: SourceLike, *, dt: float | None = None, mu: Any = None) -> FrequencyDataSource:
    """Anything with a frequency response, as the most explicit of our values that can hold it.

    Coefficients are taken exactly as given, but a root that only their rounding keeps off the stability
    boundary is put on it. A single ratio keeps its common factors. A transfer matrix keeps one copy of a pole
    that its entries share, unless the coefficients are too imprecise to tell, as with several poles near z =
    1: give such a model in state-space form.

    Plain lists that could also be the matrices of one state are taken for those, with a warning. For a scalar
    E, write `System(A, B, C, D, E)`. A pyMOR model whose operators have no matrices, or a `LinearDelayModel`
    above 2000 states, becomes a function that uses pyMOR's own solves.

    Args:
        value: One of ours or a `Result`; a python-control, pyMOR or SciPy system; a scikit-rf `Network`;
            a tuple (A, B, C) with optional D and E; a tuple (numerator, denominator) of coefficients, highest
            power first, or of matrices of them; a tuple that ends with its period, from SciPy's
            `cont2discrete`; a static gain; or a function of s.
        dt: The period of a value that states none, or 0 for continuous time.
        mu: The parameter values of a parametric pyMOR model.

    Returns:
        A `System` if the value has matrices or coefficients, a `DelaySystem` if it has delays too,
        `FrequencyData` for a table, and otherwise a `FunctionSource`.

    Raises:
        UnsupportedError: The value is not a linear system.
        InputError: Its numbers are unusable, or `dt` or `mu` is missing or contradicts it.

    Examples:
        >>> tg.as_source(lambda s: np.exp(-s) / (s + 1))
        <FunctionSource: 1×1 (outputs×inputs), continuous>
    """
    libraries = {cls.__module__.partition(".")[0] for cls in type(value).__mro__}
    if mu is not None and "pymor" not in libraries:
        raise InputError(
            f"mu is for parametric pyMOR models, and this is a {type(value).__name__}. Leave it out."
        )
    if "pymor" in libraries:
        source = from_pymor(value, mu)
    elif "control" in libraries:
        source = from_control(value, dt)
    elif "scipy" in libraries and hasattr(value, "to_ss"):
        source = from_scipy(value)
    elif "skrf" in libraries and hasattr(value, "z0") and hasattr(value, "port_names"):
        source = from_network(value)
    else:
        source = _from_python(value, dt or 0.0)
    return source if dt is None else _with_period(source, dt)


def as_system(value: SourceLike, *, dt: float | None = None, mu: Any = None) -> System:
    """Anything with state-space matrices as a `System`. The arguments are those of `as_source`.

    Returns:
        The system, sparse if the value was. A `System` of ours is not copied.

    Raises:
        UnsupportedError: The value has delays, or no matrices. `realise` builds a model of it.
        InputError: As for `as_source`.

    Examples:
        >>> tg.as_system(([1], [1, 3, 2]))
        <System: 2 states, 1×1 (outputs×inputs), continuous>
    """
    source = as_source(value, dt=dt, mu=mu)
    if isinstance(source, DelaySystem) and not source.delays.any():
        return source.without_delays()
    if isinstance(source, UncertainSystem):
        raise UnsupportedError(NO_SINGLE_MODEL)
    if not isinstance(source, System):
        lacks = "has delays" if isinstance(source, DelaySystem) else "has no state-space matrices"
        raise UnsupportedError(
            f"This needs a rational model, and {source!r} {lacks}. Build one with tg.realise."
        )
    return source


def _from_python(value: Any, dt: float) -> FrequencyDataSource:
    if isinstance(value, FrequencyDataSource):
        if hasattr(value, "inputs"):
            return value
        # A subclass that writes `evaluate` and nothing else.
        return FunctionSource(value.evaluate, dt=getattr(value, "dt", dt), vectorised=True)
    if isinstance(value, Result):
        return _from_python(value.system, dt)
    if hasattr(value, "ranges") and hasattr(value, "at"):
        raise UnsupportedError(
            f"This takes one model, and {value!r} is a family. Pick a member with its method `at`, or apply "
            "this to each with `map`. To simulate it, use tangentia.simulation.ScheduledLoop."
        )
    if isinstance(value, tuple) and len(value) == 2:
        return from_polynomials(_entries(value[0]), _entries(value[1]), dt)
    if isinstance(value, tuple) and 3 <= len(value) <= 5:
        sampled = from_sampled_tuple(value)
        return System(*value, dt=dt) if sampled is None else sampled
    if isinstance(value, int | float | np.number | np.ndarray):
        return System.static(value, dt=dt)
    if callable(value) and not isinstance(value, type):
        return FunctionSource(value, dt=dt)
    raise UnsupportedError(
        f"A {type(value).__name__} is not a linear system. Give a Tangentia, python-control, pyMOR or SciPy "
        "system, a tuple (A, B, C, D) or a function of s. Open a file with tg.load."
    )


def typed_ratio(value: Any) -> tuple[Array, Array] | None:
    """The numerator and denominator of a model with one channel, if that is how it was given."""
    parts = (value.num, value.den) if hasattr(value, "num") and hasattr(value, "den") else value
    if not isinstance(parts, tuple) or len(parts) != 2:
        return None
    numerator, denominator = (np.trim_zeros(np.ravel(each).astype(float), "f") for each in parts)
    return numerator, denominator


def _entries(coefficients: Any) -> Any:
    """A matrix of coefficient lists, from that or from the list of a single polynomial."""
    return (
        [[np.atleast_1d(coefficients)]]
        if np.isscalar(coefficients) or all(map(np.isscalar, coefficients))
        else coefficients
    )


def _with_period(source: FrequencyDataSource, dt: float) -> FrequencyDataSource:
    if source.dt == dt and (source.dt is True) == (dt is True):
        return source
    names: dict[str, Any] = {"inputs": source.inputs, "outputs": source.outputs}
    if isinstance(source, System) and ((source.dt is True and dt) or not source.order):
        return System(source.A, source.B, source.C, source.D, source.E, dt=dt, **names)
    if isinstance(source, FrequencyData) and source.dt is True and dt:
        return changed(source, omega=source.omega / dt, dt=dt)
    raise InputError(
        f"dt={dt} contradicts {source!r}. Leave dt out, or sample the system with tg.discretise."
    )
