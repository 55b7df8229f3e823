"""The terms in 1/s, 1/s², … of a fit, as the fewest integrators that the samples call for."""

import numpy as np
from scipy import linalg

import tangentia as tg
from tangentia.fitting import refitted
from tangentia.numerics import EXACT_FIT, Array
from tangentia_loewner._stable_fit._measurements import ABOUT_AS_GOOD, Measurements, ModalModel


def with_integrators(data: Measurements, model: ModalModel) -> tg.System:
    """The model as a system. Each direction of the inputs drives a chain of integrators, as short as will do.

    Noise gives every term full rank, though several inputs may push one body.
    """
    flexible, (p, m) = model.system(), model.D.shape
    if m == 1:
        chain = _chains([(len(model.rigid), np.ones(1))], p, m)
        return flexible + tg.System(chain.A, chain.B, np.hstack(list(model.rigid)))

    def fitted(chains: list[tuple[int, Array]]) -> tg.System:
        whole = tg.System(flexible.A, flexible.B, flexible.C) + _chains(chains, p, m)
        return refitted(whole, data, feedthrough=bool(model.D.any()), weights=data.weights)

    def will_do(system: tg.System) -> bool:
        missed = np.linalg.norm(data.weights[:, None, None] * (system.response(data.omega) - data.values))
        return bool(missed <= max(ABOUT_AS_GOOD * data.error(model), EXACT_FIT) * data.size)

    chains: list[tuple[int, Array]] = []
    rest = np.eye(m)
    for length in range(len(model.rigid), 0, -1):
        rest = np.linalg.svd(model.rigid[length - 1] @ rest.T)[2] @ rest if len(rest) else rest
        while len(rest) and not (chains and will_do(fitted(chains + [(length - 1, each) for each in rest]))):
            chains, rest = [*chains, (length, rest[0])], rest[1:]
    return fitted(chains)


def _chains(chains: list[tuple[int, Array]], p: int, m: int) -> tg.System:
    """For each length and direction, the states 1/s, 1/s², … of that combination of the inputs."""
    used = [(length, direction) for length, direction in chains if length]
    A = linalg.block_diag(*(np.eye(length, k=-1) for length, _ in used))
    B = np.vstack([np.outer(np.eye(length, 1), direction) for length, direction in used])
    return tg.System(A, B.reshape(-1, m), np.zeros((p, len(A))))
