"""Dropping the modes that a least-squares fit misses least."""

from collections.abc import Callable

import numpy as np
from scipy import linalg

from tangentia.numerics._descent import InnerProducts, Iterate
from tangentia.numerics._modal import ModalForm
from tangentia.numerics._types import Array


def prune(products: Callable[[Array], InnerProducts], form: ModalForm, order: int) -> ModalForm:
    """The stable `form` cut to `order` poles by backward elimination, as a start for `descend`.

    A mode is judged by how much the error grows once the others have made up for it. The size of its residue
    would mislead where modes overlap and cancel.
    """
    point = Iterate(products, form.poles, form.B, ridge=1e-11)
    inverse = linalg.cho_solve((point.factor, True), np.eye(len(point.factor)))
    weights = point.C / point.scales
    poles, B, n = form.poles.copy(), point.B.copy(), len(form.poles)
    kept = np.ones(n, bool)
    while (excess := kept.sum() - order) > 0:
        leaders = np.flatnonzero(kept & (poles.imag >= 0))
        loss = np.linalg.norm(weights[leaders], axis=1) ** 2 / np.abs(inverse[leaders, leaders])
        paired = poles[leaders].imag > 0
        # The last state to go takes a whole pair with it, or a real pole.
        index = leaders[np.argmin(loss * (1 + paired * (excess == 1)))]
        if excess == 1 and poles[index].imag > 0:
            direction = max(B[index].real, B[index].imag, key=lambda part: float(np.linalg.norm(part)))
            poles[index], B[index], kept[index + 1] = -abs(poles[index]), direction, False
            break
        for k in range(index, index + 1 + (poles[index].imag > 0)):
            column = inverse[:, k] / inverse[k, k]
            weights = weights - np.outer(column, weights[k])
            inverse = inverse - np.outer(column, inverse[k])
            kept[k] = False
    point = Iterate(products, poles[kept], B[kept], ridge=1e-11)
    return ModalForm(point.poles, point.B, point.C[: kept.sum()].T)
