"""The modes of a clamped beam in bending and torsion, by the method of Rayleigh and Ritz."""

from typing import NamedTuple

import numpy as np
from numpy.polynomial import Legendre
from scipy import linalg

from tangentia.numerics import Array

_BENDING_SHAPES, _TORSION_SHAPES = 10, 7


class Beam(NamedTuple):
    """A beam in equal segments from its root. Each array holds a value per segment, in SI units.

    `mass` and `inertia` are per length. The latter is about the centre of mass, `offset` behind the axis.
    """

    length: float
    bending_stiffness: Array
    torsion_stiffness: Array
    mass: Array
    inertia: Array
    offset: Array


class BeamModes(NamedTuple):
    """BeamModes of unit mass: their frequencies in rad/s, and arrays (segment, mode) of their shapes."""

    frequencies: Array
    deflection: Array
    slope: Array
    twist: Array


def clamped_modes(beam: Beam, count: int) -> BeamModes:
    """The `count` lowest modes. Deflection is upwards and twist is nose-up."""
    width = beam.length / len(beam.mass)
    along = (np.arange(len(beam.mass)) + 0.5) * width
    strains = [Legendre.basis(degree, domain=[0, beam.length]) for degree in range(_BENDING_SHAPES)]

    def integrated(times: int) -> Array:
        # Integrating a strain from the root gives a shape that is clamped there.
        shapes = strains
        for _ in range(times):
            shapes = [shape.integ(lbnd=0) for shape in shapes]
        return np.column_stack([shape(along) for shape in shapes])

    size = _BENDING_SHAPES + _TORSION_SHAPES
    curvature, slope, deflection = (integrated(times) @ np.eye(_BENDING_SHAPES, size) for times in range(3))
    twist_rate, twist = (
        integrated(times) @ np.eye(_BENDING_SHAPES, size, _BENDING_SHAPES) for times in range(2)
    )

    def energy(density: Array, shape: Array) -> Array:
        return shape.T @ (width * density[:, None] * shape)

    stiffness = energy(beam.bending_stiffness, curvature) + energy(beam.torsion_stiffness, twist_rate)
    mass = energy(beam.mass, deflection - beam.offset[:, None] * twist) + energy(beam.inertia, twist)
    squares, vectors = linalg.eigh(stiffness, mass, subset_by_index=[0, count - 1])
    return BeamModes(np.sqrt(squares), deflection @ vectors, slope @ vectors, twist @ vectors)
