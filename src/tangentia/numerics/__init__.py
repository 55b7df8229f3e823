"""Shared kernels on plain arrays, for plugin authors. Unless said, matrices are dense and E is I."""

from tangentia.numerics._bilinear import to_continuous, to_discrete
from tangentia.numerics._descent import Descent, InnerProducts, descend
from tangentia.numerics._evaluating import response_or_nan
from tangentia.numerics._gramians import balancing_projection, gramian_factor, warped
from tangentia.numerics._matrix_polynomial import MatrixPolynomial
from tangentia.numerics._modal import ModalForm, modal_form, real_form
from tangentia.numerics._peak import largest_gains, peak_gain
from tangentia.numerics._pole_quadrature import pole_quadrature
from tangentia.numerics._pruning import prune
from tangentia.numerics._quadrature import band_quadrature
from tangentia.numerics._response import axis_points, solve_shifted
from tangentia.numerics._scaling import balance_states, channel_scales
from tangentia.numerics._second_order import SecondOrderForm, second_order_form
from tangentia.numerics._sparse import factorise
from tangentia.numerics._spectrum import complex_schur
from tangentia.numerics._svd import svd
from tangentia.numerics._threads import limited_threads
from tangentia.numerics._types import Array

__all__ = [
    "Array",
    "Descent",
    "InnerProducts",
    "MatrixPolynomial",
    "ModalForm",
    "SecondOrderForm",
    "axis_points",
    "balance_states",
    "balancing_projection",
    "band_quadrature",
    "channel_scales",
    "complex_schur",
    "descend",
    "factorise",
    "gramian_factor",
    "largest_gains",
    "limited_threads",
    "modal_form",
    "peak_gain",
    "pole_quadrature",
    "prune",
    "real_form",
    "response_or_nan",
    "second_order_form",
    "solve_shifted",
    "svd",
    "to_continuous",
    "to_discrete",
    "warped",
]
