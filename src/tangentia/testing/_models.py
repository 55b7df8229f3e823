"""Checks of realisers, stabilisers and reducers."""

from typing import Any

import numpy as np

from tangentia._analysis import h2_norm, linf_norm
from tangentia._analysis._measures import RelativeH2, RelativePeak
from tangentia._base._checks import nyquist
from tangentia._verbs import realise, reduce, stabilise
from tangentia.errors import InputError
from tangentia.numerics import ALIKE
from tangentia.systems import FrequencyData
from tangentia.testing._examples import example, require, require_honest, require_same, stated_error

_OMEGA = np.geomspace(0.1, 30.0, 80)


def recovers_a_rational_model(method: Any, dt: float) -> None:
    for shape, size in (((1, 1), 1.0), ((3, 2), 1e7), ((2, 3), 1e-7)):
        system = size * example(6, *shape, dt, feedthrough=shape[0] > 1)
        result = realise(FrequencyData(_OMEGA, system.response(_OMEGA), dt=dt), method)
        between = system.response(1.03 * _OMEGA)
        error = np.abs(result.system.response(1.03 * _OMEGA) - between).max() / np.abs(between).max()
        require(
            error < 1e-5,
            f"a {shape} system of order 6 and size {size:g} comes back with an error of {error:.3g}",
        )
        require(
            result.report.error < 1e-4, f"it reports an error of {result.report.error:.3g} for an exact fit"
        )


def keeps_to_the_order_and_owns_up(method: Any, dt: float) -> None:
    system = example(12, 2, 2, dt)
    result = realise(system, method, _OMEGA, order=4)
    require(len(result.system.poles()) <= 4, f"asked for order 4, it gives {result.system.order}")
    exact = system.response(_OMEGA)
    error = np.abs(result.system.response(_OMEGA) - exact).max() / np.abs(exact).max()
    require(
        stated_error(result) > error / 10,
        f"it reports {stated_error(result):.3g} for an error of {error:.3g}",
    )


def refuses_too_few_points(method: Any, dt: float) -> None:
    try:
        realise(example(12, 1, 1, dt), method, _OMEGA[:3], order=10)
    except InputError:
        return
    require(False, "it builds a model of order 10 from 3 frequencies, instead of raising InputError")


def realises_repeatably(method: Any, dt: float) -> None:
    require_same(*(realise(example(6, 2, 2, dt), method, _OMEGA) for _ in range(2)))


def reports_the_true_distance(method: Any, dt: float) -> None:
    for shape in ((1, 1), (3, 2), (2, 3)):
        system = example(8, *shape, dt, unstable=2, feedthrough=True)
        result = stabilise(system, method)
        require_honest(result, linf_norm(system - result.system))


def leaves_a_stable_system_alone(method: Any, dt: float) -> None:
    system = example(6, 2, 2, dt)
    require(
        linf_norm(system - stabilise(system, method).system) <= 1e-9 * linf_norm(system), "it changes one"
    )


def stabilises_repeatably(method: Any, dt: float) -> None:
    require_same(*(stabilise(example(6, 2, 2, dt, unstable=1), method) for _ in range(2)))


def _is_peak(report: Any) -> bool:
    return isinstance(report.measure, RelativePeak)


def reduces_and_reports_the_true_error(method: Any, dt: float) -> None:
    for shape in ((1, 1), (3, 2), (2, 3)):
        system = example(12, *shape, dt)
        result = reduce(system, 6, method)
        require(result.system.order <= 6, f"asked for order 6, it gives {result.system.order}")
        require(result.report.stable, "it makes a stable model unstable")
        band = getattr(result.report, "band", None)
        norm, name = (linf_norm, "peak") if _is_peak(result.report) else (h2_norm, "H2")
        error = norm(system - result.system, band) / norm(system, band)
        require(error < 0.7, f"half of the states leave a relative {name} error of {error:.3g}")
        if isinstance(result.report.measure, RelativeH2 | RelativePeak):
            require_honest(result, error)


def keeps_unstable_poles_and_feedthrough(method: Any, dt: float) -> None:
    system = example(12, 2, 2, dt, unstable=1, feedthrough=True)
    result = reduce(system, 6, method)
    reduced = result.system
    # A change of D has no finite H2 error, so only a method that states its peak error may make one.
    require(_is_peak(result.report) or np.allclose(reduced.D, system.D), "it changes D")
    unstable, kept = (each.split_at_stability_boundary()[1] for each in (system, reduced))
    omega = _OMEGA[nyquist(dt) > _OMEGA]
    require(
        np.allclose(kept.response(omega), unstable.response(omega), rtol=1e-6), "it changes the unstable part"
    )


def is_exact_at_full_order(method: Any, dt: float) -> None:
    system = example(4, 2, 2, dt)
    require(
        h2_norm(system - reduce(system, 4, method).system) <= 1e-7 * h2_norm(system), "it changes the model"
    )


def reduces_repeatably(method: Any, dt: float) -> None:
    require_same(*(reduce(example(10, 2, 2, dt), 4, method) for _ in range(2)))


def is_honest_on_a_network(method: Any, dt: float) -> None:
    """For a method that `needs_ports`: a two-port whose gain peaks at 1, or just above for a stabiliser."""
    system = example(12, 2, 2, dt)
    network = (system * ((1.1 if method.verb == "stabilise" else 1.0) / linf_norm(system))).with_ports("s")
    run: Any = {"realise": realise, "stabilise": stabilise, "reduce": reduce}[method.verb]
    options = {} if method.verb == "stabilise" else {"order": 6}
    result, again = (run(network, method=method, **options) for _ in range(2))
    require_same(result, again)
    require(result.report.stable, "it makes a stable network unstable")
    stated, error = stated_error(result), result.report.error
    require(error <= ALIKE * stated, f"it reports {stated:.3g} for an error of {error:.3g}")


REALISER = [
    recovers_a_rational_model,
    keeps_to_the_order_and_owns_up,
    refuses_too_few_points,
    realises_repeatably,
]
STABILISER = [reports_the_true_distance, leaves_a_stable_system_alone, stabilises_repeatably]
REDUCER = [
    reduces_and_reports_the_true_error,
    keeps_unstable_poles_and_feedthrough,
    is_exact_at_full_order,
    reduces_repeatably,
]
