"""Shared kernels on plain arrays, for plugin authors. Matrices are dense, and E is the identity."""

from tangentia.numerics._bilinear import to_continuous, to_discrete
from tangentia.numerics._gramians import band_gramian, gramian_factor
from tangentia.numerics._peak import largest_gains, peak_gain
from tangentia.numerics._quadrature import band_quadrature
from tangentia.numerics._response import axis_points
from tangentia.numerics._scaling import balance_states, channel_scales
from tangentia.numerics._threads import limited_threads
from tangentia.numerics._types import Array

__all__ = [
    "Array",
    "axis_points",
    "balance_states",
    "band_gramian",
    "band_quadrature",
    "channel_scales",
    "gramian_factor",
    "largest_gains",
    "limited_threads",
    "peak_gain",
    "to_continuous",
    "to_discrete",
]
