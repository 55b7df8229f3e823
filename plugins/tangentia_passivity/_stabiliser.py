"""The nearest passive model with the same poles."""

import math
from dataclasses import dataclass

import numpy as np

import tangentia as tg
from tangentia.errors import InputError
from tangentia.numerics import GROSS_ERROR, Array, band_quadrature, frequency_grid, s_plane
from tangentia.plugin import FrequencyBand, check_band, nyquist
from tangentia_passivity._condition import least_error, ports_of
from tangentia_passivity._descent import PassiveDescent
from tangentia_passivity._target import NetworkParts, refuse_amplifier
from tangentia_passivity._verdict import passivity


@dataclass(frozen=True, kw_only=True)
class Passive(tg.Stabiliser):
    """The nearest passive model: bounded real for scattering parameters, and otherwise positive real.

    It keeps the poles, mirroring any that are unstable, and changes the residues and D by the least RMS in
    the band. Use it for a model whose data you no longer have. With the data, "stable-fit" with
    `passive=True` moves the poles too, and is often far closer.

    Attributes:
        band: (low, high) in rad/s, where the response is to change least. By default, the band of the data
            that the model was fitted to or, failing that, the range of its poles.
    """

    name = "passive"
    needs_ports = True

    band: FrequencyBand | None = None

    @property
    def remedies(self) -> dict[str, str]:
        # A fit is a guess outside its band, and is meant to change there.
        return {}

    def stabilise(self, system: tg.System) -> tg.Result:
        ports, visible = ports_of(system), system.without_hidden_instability()[0]
        if (visible.pole_sides() == 0).any():
            raise InputError(
                "The model has a pole on the stability boundary, so no stable model is near it. Give that "
                'mode some loss, or fit the data with "stable-fit" and passive=True.'
            )
        if before := passivity(system):
            notes = ("The model is passive already, and is left as it is.",)
            return tg.Result(visible, tg.ProjectionReport(error=0.0, relative_error=0.0, notes=notes))
        band = self.band or ports.band
        omega, rows = _nodes(visible, band)
        values = visible.response(omega)
        if band:
            refuse_amplifier(omega, values, ports.parameter)
        parts = NetworkParts.of(visible, ports.parameter)
        target = parts.target(omega, values, rows)
        if ports.parameter != "s":
            target = target.guarding_weak_ranges(parts.modes)
        descent, floor = PassiveDescent(target, ports.parameter), least_error(values, ports.parameter)
        found = parts.whole(descent.descended(parts.modes, floor, enough=math.inf).point.modes)
        distance = tg.linf_norm(found - visible)
        change = np.linalg.norm(rows[:, None, None] * (found.response(omega) - values))
        change /= np.linalg.norm(rows[:, None, None] * values)
        low, high = band or omega[[0, -1]]
        report = tg.ProjectionReport(
            error=distance,
            floor=before.excess or None,
            relative_error=distance / peak if 0 < (peak := tg.linf_norm(visible)) < math.inf else None,
            unstable_poles=int((visible.pole_sides() > 0).sum()),
            notes=(f"From {low:.4g} to {high:.4g} rad/s the response changes by {change:.3g} of its RMS.",),
            cautions=("The model was far from passive, and the result no longer stands for it.",)
            * bool(change > GROSS_ERROR),
        )
        return tg.Result(found, report)


def _nodes(system: tg.System, band: tuple[float, float] | None) -> tuple[Array, Array]:
    """Frequencies and factors that give half of the weight evenly to each hertz, and half to each decade."""
    poles = s_plane(system.poles(), system.dt)
    low, high = check_band(band, system.dt)
    # The first and the last point of this grid stand for zero and infinity.
    span = frequency_grid(poles, (low, high))
    low, high = low or span[1], high if high < math.inf else span[-2]
    decades = -np.geomspace(low, high, 2 + math.ceil(math.log2(high / low)))
    images = np.exp(decades * system.dt) if system.dt else decades
    omega, widths = band_quadrature(
        np.append(system.poles(), images), (low, min(high, nyquist(system.dt))), system.dt, nodes=4
    )
    order = np.argsort(omega)
    return omega[order], np.sqrt(widths / (high - low) + widths / (omega * math.log(high / low)))[order]
