"""Discrete time as continuous time, with the same H2 norm.

H(z) ↦ √2/(1 − s) · H((1 + s)/(1 − s)) keeps the order, strict properness, the static point and every H2
inner product, so the reducers need to be written for continuous time only.
"""

import math

import numpy as np

from tangentia.numerics import Array

Triple = tuple[Array, Array, Array]


def from_discrete(A: Array, B: Array, C: Array) -> Triple:
    identity = np.eye(len(A))
    return np.linalg.solve(A + identity, A - identity), math.sqrt(2) * np.linalg.solve(A + identity, B), C


def back_to_discrete(A: Array, B: Array, C: Array) -> Triple:
    identity = np.eye(len(A))
    return np.linalg.solve(identity - A, identity + A), math.sqrt(2) * np.linalg.solve(identity - A, B), C
