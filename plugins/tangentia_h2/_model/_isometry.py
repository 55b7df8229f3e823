"""Discrete time as continuous time, with the same H2 norm.

H(z) ↦ √2/(1 − s) · H((1 + s)/(1 − s)) keeps the order, strict properness, the static point and every H2
inner product, so the reducers need to be written for continuous time only. It is the
bilinear map on A and B, with C left as it is and no D.
"""

from tangentia.numerics import Array, to_continuous, to_discrete

Triple = tuple[Array, Array, Array]


def from_discrete(A: Array, B: Array, C: Array) -> Triple:
    return *to_continuous(A, B, C, C @ B)[:2], C


def back_to_discrete(A: Array, B: Array, C: Array) -> Triple:
    return *to_discrete(A, B, C, C @ B)[:2], C
