"""scikit-rf's networks as frequency response data."""

from typing import Any

import numpy as np

from tangentia.systems import FrequencyData
from tangentia.systems._signals import distinct_names


def from_network(network: Any) -> FrequencyData:
    given = network.port_names or [""] * network.nports
    names = distinct_names([str(name or f"port {k}") for k, name in enumerate(given, 1)], "input")
    data = FrequencyData(2 * np.pi * network.f, network.s, inputs=names, outputs=names, plot_unit="Hz")
    return data.with_ports("s", network.z0)
