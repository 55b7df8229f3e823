"""What both estimators come to: cross spectra, and the response that they give."""

from typing import NamedTuple

import numpy as np

from tangentia.errors import InputError
from tangentia.numerics import TINY, Array

# Inputs that are correlated to within this are one input, as far as any measurement can tell.
_DEPENDENT = 1e-6


class Experiment(NamedTuple):
    """Records as (sample, channel). Without a reference of its own, the inputs are the reference."""

    inputs: Array
    outputs: Array
    reference: Array


class Estimate(NamedTuple):
    """Frequencies in cycles a sample, and what is known at them. The coherence is (frequency, output)."""

    frequencies: Array
    values: Array
    deviation: Array | None
    coherence: Array | None
    notes: list[str]
    cautions: list[str]


def adjoint(matrices: Array) -> Array:
    return matrices.conj().mT


def independent(power: Array, remedy: str) -> Array:
    """At which lines the inputs, of these spectral matrices, are all there and can be told apart."""
    sizes = np.sqrt(np.einsum("kii->ki", power).real) + TINY**0.5
    found = np.linalg.eigvalsh(power / sizes[:, :, None] / sizes[:, None, :])[:, 0] > _DEPENDENT
    if not found.any():
        raise InputError(f"At no frequency are all {power.shape[1]} inputs excited independently. {remedy}")
    return found
