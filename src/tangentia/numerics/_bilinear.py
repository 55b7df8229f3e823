"""The bilinear map between continuous and discrete time. It keeps L∞ norms and Hankel singular values."""

import numpy as np

from tangentia.numerics._types import Array

Quadruple = tuple[Array, Array, Array, Array]


def to_continuous(A: Array, B: Array, C: Array, D: Array) -> Quadruple:
    """Substitute z = (1 + s)/(1 − s). No pole may be at z = −1."""
    identity = np.eye(len(A))
    inverse = np.linalg.inv(A + identity)
    return inverse @ (A - identity), np.sqrt(2) * inverse @ B, np.sqrt(2) * C @ inverse, D - C @ inverse @ B


def to_discrete(A: Array, B: Array, C: Array, D: Array) -> Quadruple:
    """Substitute s = (z − 1)/(z + 1). No pole may be at s = 1."""
    identity = np.eye(len(A))
    inverse = np.linalg.inv(identity - A)
    return inverse @ (identity + A), np.sqrt(2) * inverse @ B, np.sqrt(2) * C @ inverse, D + C @ inverse @ B
