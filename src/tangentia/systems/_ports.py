"""What a source's inputs and outputs are, where they are the ports of a network."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from tangentia._base._checks import SAME, Band, check_choice
from tangentia.errors import InputError
from tangentia.systems._arrays import numbers

PARAMETERS = {"s": "scattering", "z": "impedance", "y": "admittance"}


@dataclass(frozen=True)
class Ports:
    """The kind of a network's parameters. `with_ports` sets it, and the result of each verb keeps it.

    Attributes:
        parameter: "s" for scattering parameters, "z" for impedances in Ω, or "y" for admittances in S.
        impedances: The reference impedance of each port in Ω, or None if they are not resistances that
            hold at every frequency.
        band: The frequencies in rad/s between which a model was fitted, or None if it holds everywhere.
    """

    parameter: str
    impedances: tuple[float, ...] | None
    band: Band | None = None


def ports_in(source: object) -> Ports | None:
    """A user's own kind of source may have another use for the name."""
    ports = getattr(source, "ports", None)
    return ports if isinstance(ports, Ports) else None


def checked_ports(
    shape: tuple[int, int], parameter: str, impedances: ArrayLike | None, band: Band | None
) -> Ports:
    count = shape[0]
    if shape[1] != count:
        raise InputError(
            f"The system has {count} outputs and {shape[1]} inputs. A network has one of each for every port."
        )
    parameter = check_choice(str(parameter).lower(), "parameter", PARAMETERS)
    if impedances is None:
        return Ports(parameter, None, band)
    given = np.atleast_2d(numbers(impedances, "impedances", complex))
    # A field solver gives a row for each frequency, and a mode below its cut-off has no resistance.
    resists = (given.real > 0).all()
    if given.ndim > 2 or given.shape[1] not in (1, count) or not (resists or np.ndim(impedances) == 2):
        raise InputError(
            f"The reference impedances do not fit. Give one above 0 Ω, or one for each of the {count} ports."
        )
    resistances = np.broadcast_to(given[0].real, count)
    is_plain = resists and np.allclose(given, resistances, rtol=SAME, atol=0)
    return Ports(parameter, tuple(resistances.tolist()) if is_plain else None, band)
