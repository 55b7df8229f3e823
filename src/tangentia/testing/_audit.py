"""Running a verb on an ordinary model, and comparing what it reports with the truth."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
from numpy.random import Generator

from tangentia import _verbs
from tangentia.errors import InputError, NumericalError, TangentiaWarning
from tangentia.interfaces import Method
from tangentia.systems._results import Result
from tangentia.testing import _ordinary as kinds
from tangentia.testing._examples import require, stated_error
from tangentia.testing._measuring import has_unstable_pole, true_error
from tangentia.testing._ordinary import KnownModel

Kind = Callable[[Generator, float], KnownModel]

_WITH_MATRICES = [
    kinds.flexible,
    kinds.faint_channel,
    kinds.stiff,
    kinds.integrating,
    kinds.unstable,
    kinds.filter_by_roots,
    kinds.polynomials,
    kinds.shared_poles,
]
KINDS: dict[str, list[Kind]] = {
    "realise": [kinds.table, kinds.delayed, kinds.delayed_feedback, kinds.flexible, kinds.filter_by_roots],
    "stabilise": [kinds.unstable, kinds.shared_poles],
    "reduce": [*_WITH_MATRICES, kinds.chain, kinds.delayed, kinds.delayed_feedback, kinds.table],
    "discretise": [kinds.control_law, kinds.multivariable_law],
}
_VERBS = {"realiser": "realise", "stabiliser": "stabilise", "reducer": "reduce", "discretiser": "discretise"}
# A report understates if the true error is this many times larger, and is more than rounding.
_FACTOR, _ROUNDING = 2.0, 1e-7


@dataclass(frozen=True)
class Audit:
    """A result beside the truth. `warnings` are those that the verb gave."""

    result: Result
    error: float
    unit: float
    misstates_stability: bool
    warnings: tuple[str, ...]

    def understates(self, reported: float) -> bool:
        return self.error > _FACTOR * reported + _ROUNDING * self.unit


def audit(method: Method, kind: Kind, rng: Generator, *, continuous: bool = False) -> Audit:
    """Draw a model and its time scale, from 10⁻⁶ to 10⁹ rad/s, and put `method` to it."""
    verb, rate = _VERBS[method.kind], 10.0 ** rng.uniform(-6, 9)
    model = kind(rng, rate)
    if continuous:
        draws = (kind(rng, rate) for _ in range(100))
        model = next(each for each in (model, *draws) if not each.dt)
    with warnings.catch_warnings(record=True) as raised:
        warnings.simplefilter("always", TangentiaWarning)
        result = getattr(_verbs, verb)(model.source, method=method, **_arguments(method, model, rng, rate))
    stable = result.report.stable
    if verb == "stabilise" or not model.unstable:
        # Rounding must not decide, so the result's own poles are asked only where none belongs on the axis.
        misstates = not stable or has_unstable_pole(result.system)
    else:
        misstates = stable
    told = tuple(str(each.message) for each in raised if issubclass(each.category, TangentiaWarning))
    return Audit(result, *true_error(verb, model, result.system, result.report), misstates, told)


def _arguments(method: Any, model: KnownModel, rng: Generator, rate: float) -> dict[str, Any]:
    if method.kind == "discretiser":
        return {"dt": 2 * np.pi / rate / 10 ** rng.uniform(1, 3.5)}
    if method.kind != "reducer":
        return {}
    options = {**model.options, "band": (rate * rng.choice([0, 0.5]), rate * rng.uniform(4, 20))}
    own = {each.name for each in fields(method)}
    return {"order": model.unstable + int(rng.integers(2, 9))} | {
        name: value for name, value in options.items() if name in own
    }


def is_honest_on_ordinary_models(method: Any, dt: float) -> None:
    """On stiff, integrating, badly scaled and delayed models at any time scale. It may refuse one."""
    suitable = _WITH_MATRICES if method.kind == "reducer" else KINDS[_VERBS[method.kind]]
    # A plugin need not find faulty samples.
    suitable = [kind for kind in suitable if kind is not kinds.table]
    for position, kind in enumerate(suitable if method.kind == "discretiser" else suitable[bool(dt) :: 2]):
        try:
            found = audit(method, kind, np.random.default_rng([position, bool(dt)]), continuous=not dt)
        except (InputError, NumericalError):
            continue
        name, stated = kind.__name__.replace("_", " "), stated_error(found.result)
        usual = found.result.report.measure.startswith(("relative", "largest error", "L∞ distance", "e∞"))
        require(
            not (usual and found.understates(stated)),
            f"for the model '{name}' it reports an error of {stated:.3g}, but it is {found.error:.3g}",
        )
        require(
            not found.misstates_stability or found.warnings,
            f"for the model '{name}' it gets the stability wrong without a warning",
        )
