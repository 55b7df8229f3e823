"""What passivity asks of a network's matrix at one frequency: Re(uᴴ H v) ≤ limit, for pairs of unit vectors.

For scattering parameters any pair counts and the limit is 1, so no gain is above 1. For impedances and
admittances u = −v and the limit is 0, so no resistance or conductance is negative.
"""

import numpy as np

import tangentia as tg
from tangentia.errors import InputError
from tangentia.numerics import Array


def ports_of(source: tg.FrequencyDataSource) -> tg.Ports:
    if not isinstance(source.ports, tg.Ports):
        raise InputError(
            f"It is not known what kind of parameters {source!r} holds. Say so with "
            'tg.as_source(it).with_ports("s") for scattering parameters, "z" for impedances or "y" for '
            "admittances; on the command line, with --ports."
        )
    return source.ports


def limit(parameter: str | None) -> float:
    return float(parameter == "s")


def excesses(values: Array, parameter: str) -> Array:
    """How far each frequency is past the limit, in the units of the values. It is negative if within."""
    if parameter == "s":
        return np.sqrt(np.linalg.eigvalsh(values.conj().mT @ values)[:, -1]) - 1
    return -np.linalg.eigvalsh(_hermitian_part(values))[:, 0]


def extreme_pairs(values: Array, parameter: str) -> tuple[Array, Array, Array]:
    """The excess of each singular value or eigenvalue, and its u and v as (frequency, which, port)."""
    if parameter == "s":
        U, gains, Vh = np.linalg.svd(values)
        return gains - 1, U.mT, Vh.conj()
    resistances, V = np.linalg.eigh(_hermitian_part(values))
    return -resistances, -V.mT, V.mT


def least_error(values: Array, parameter: str | None, *, reciprocal: bool = False) -> float:
    """The floor on the relative RMS error of a model that is passive, given a `parameter`, or reciprocal."""
    allowed = (values + values.mT) / 2 if reciprocal else values
    clipped = extreme_pairs(allowed, parameter)[0].clip(min=0) if parameter else 0.0
    return float(
        np.hypot(np.linalg.norm(values - allowed), np.linalg.norm(clipped)) / (np.linalg.norm(values) or 1)
    )


def amount(excess: float, parameter: str) -> str:
    """An excess in words."""
    if parameter == "s":
        return f"its gain is {f'{1 + excess:.4g}' if excess > 0.01 else f'1 + {excess:.2g}'}"
    return f"its resistance is {-excess:.3g} Ω" if parameter == "z" else f"its conductance is {-excess:.3g} S"


def _hermitian_part(values: Array) -> Array:
    return (values + values.conj().mT) / 2
