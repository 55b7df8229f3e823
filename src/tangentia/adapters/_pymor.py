"""pyMOR's models as ours: by their matrices where they have them, otherwise through their own solves."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from tangentia._base._limits import MOST_STATES_FOR_EXACT_LOOP
from tangentia.errors import InputError, UnsupportedError
from tangentia.numerics._types import Matrix
from tangentia.systems import DelaySystem, FrequencyDataSource, FunctionSource, System


def from_pymor(model: Any, mu: Any) -> FrequencyDataSource:
    from pymor.core.exceptions import NoMatchingRuleError
    from pymor.models.iosys import LinearDelayModel, LTIModel, PHLTIModel, SecondOrderModel
    from pymor.models.transfer_function import TransferFunction

    function = model if isinstance(model, TransferFunction) else getattr(model, "transfer_function", None)
    if function is None:
        raise UnsupportedError(
            f"A pyMOR {type(model).__name__} has no transfer function. Convert it to an LTIModel first."
        )
    mu, dt = parameter_values(model, mu), float(model.sampling_time)
    try:
        if isinstance(model, LTIModel):
            system = System(*(_matrix(getattr(model, name), mu) for name in "ABCDE"), dt=dt)
            # The inputs and outputs of a port-Hamiltonian model multiply to a power, as an impedance's do.
            return system.with_ports("z") if isinstance(model, PHLTIModel) else system
        if isinstance(model, SecondOrderModel):
            names = "M", "E", "K", "B", "Cp", "Cv", "D"
            return _first_order_form(dt, *(_matrix(getattr(model, name), mu) for name in names))
        # A DelaySystem holds its delayed matrices densely, so a larger model keeps pyMOR's sparse solves.
        if isinstance(model, LinearDelayModel) and not dt and model.order <= MOST_STATES_FOR_EXACT_LOOP:
            delayed = [(delay, _matrix(term, mu)) for delay, term in zip(model.tau, model.Ad, strict=True)]
            return DelaySystem(*(_matrix(getattr(model, name), mu) for name in "ABCDE"), state_delays=delayed)
    except (NoMatchingRuleError, NotImplementedError):
        pass  # an operator has no matrix
    shape = function.dim_output, function.dim_input
    return FunctionSource(partial(function.eval_tf, mu=mu), dt=dt, shape=shape)


def parameter_values(model: Any, mu: Any) -> Any:
    from pymor.parameters.base import Mu

    if not model.parametric:
        return None
    needed = dict(model.parameters)
    if mu is None:
        raise InputError(
            f"The pyMOR model has the parameters {needed}. Fix them with tg.as_source(model, mu=...)."
        )
    try:
        values = (
            mu if isinstance(mu, Mu) else model.parameters.parse(dict(mu) if isinstance(mu, Mapping) else mu)
        )
        model.parameters.assert_compatible(values)
    except (AssertionError, ValueError, TypeError) as error:
        raise InputError(f"mu is {mu!r}, which does not fit the model. Give values for {needed}.") from error
    return values


def _matrix(operator: Any, mu: Any) -> Matrix:
    from pymor.algorithms.to_matrix import to_matrix

    return to_matrix(operator, mu=mu)


def _first_order_form(
    dt: float, M: Matrix, damping: Matrix, K: Matrix, B: Matrix, Cp: Matrix, Cv: Matrix, D: Matrix
) -> System:
    identity = sparse.eye_array(K.shape[0])
    A = sparse.block_array([[None, identity], [-sparse.csc_array(K), -sparse.csc_array(damping)]])
    E = sparse.block_diag([identity, sparse.csc_array(M)])
    B, Cp, Cv = (sparse.csc_array(matrix).toarray() for matrix in (B, Cp, Cv))
    A = A if sparse.issparse(K) else A.toarray()
    return System(A, np.vstack([np.zeros_like(B), B]), np.hstack([Cp, Cv]), D, E, dt=dt)
