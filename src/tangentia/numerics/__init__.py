"""Shared kernels on plain arrays, for plugin authors. Unless said, matrices are dense and E is I."""

from tangentia._base._limits import MOST_DENSE_STATES, MOST_STATES_DENSE_BY_CHOICE
from tangentia.numerics._crests import Crests, crests
from tangentia.numerics._damped_newton import NewtonEnd, damped_newton
from tangentia.numerics._descent import Descent, InnerProducts, descend, prune
from tangentia.numerics._discrete_time import (
    axis_points,
    hold_response,
    s_plane,
    to_continuous,
    to_discrete,
    warped,
)
from tangentia.numerics._factorisations import complex_schur, factorise, svd
from tangentia.numerics._gramians import balanced_realisation, balancing_projection, gramian_factor
from tangentia.numerics._grids import (
    OFF_ROUND,
    distance_to,
    frequency_grid,
    refined,
    sweep,
    with_filler_poles,
)
from tangentia.numerics._level_sets import level_crossings, peak_gain
from tangentia.numerics._matrix_polynomial import MatrixPolynomial
from tangentia.numerics._modal import ModalForm, modal_form, real_form
from tangentia.numerics._modes import Mode, dominance, separate_modes
from tangentia.numerics._noise import least_squares, levels_of_roughness, noise_levels, roughness
from tangentia.numerics._peaks import highest_peak
from tangentia.numerics._quadrature import band_quadrature, pole_quadrature, trapezoid_weights
from tangentia.numerics._remembered import RememberedResponse
from tangentia.numerics._response import largest_gains, response_or_nan, solve_shifted
from tangentia.numerics._scaling import balance_states, channel_scales, state_scales
from tangentia.numerics._second_order import SecondOrderForm, second_order_form
from tangentia.numerics._spectrum import made_marginal
from tangentia.numerics._threads import limited_threads
from tangentia.numerics._tolerances import (
    ALIKE,
    CANCELLED,
    DEAD_POLE,
    EXACT_FIT,
    FINE_MODAL_CONDITION,
    GROSS_ERROR,
    HALF_PRECISION,
    LEAST_DAMPING,
    MESH_FILL,
    MODAL_CONDITION,
    NEGLIGIBLE_ERROR,
    POOR_FIT,
    ROUGH_MODAL_CONDITION,
    ROUGH_SAMPLING,
    ROUNDING,
    SAME,
    TINY,
    WORK_SIZE,
)
from tangentia.numerics._types import Array

__all__ = [
    "ALIKE",
    "CANCELLED",
    "DEAD_POLE",
    "EXACT_FIT",
    "FINE_MODAL_CONDITION",
    "GROSS_ERROR",
    "HALF_PRECISION",
    "LEAST_DAMPING",
    "MESH_FILL",
    "MODAL_CONDITION",
    "MOST_DENSE_STATES",
    "MOST_STATES_DENSE_BY_CHOICE",
    "NEGLIGIBLE_ERROR",
    "OFF_ROUND",
    "POOR_FIT",
    "ROUGH_MODAL_CONDITION",
    "ROUGH_SAMPLING",
    "ROUNDING",
    "SAME",
    "TINY",
    "WORK_SIZE",
    "Array",
    "Crests",
    "Descent",
    "InnerProducts",
    "MatrixPolynomial",
    "ModalForm",
    "Mode",
    "NewtonEnd",
    "RememberedResponse",
    "SecondOrderForm",
    "axis_points",
    "balance_states",
    "balanced_realisation",
    "balancing_projection",
    "band_quadrature",
    "channel_scales",
    "complex_schur",
    "crests",
    "damped_newton",
    "descend",
    "distance_to",
    "dominance",
    "factorise",
    "frequency_grid",
    "gramian_factor",
    "highest_peak",
    "hold_response",
    "largest_gains",
    "least_squares",
    "level_crossings",
    "levels_of_roughness",
    "limited_threads",
    "made_marginal",
    "modal_form",
    "noise_levels",
    "peak_gain",
    "pole_quadrature",
    "prune",
    "real_form",
    "refined",
    "response_or_nan",
    "roughness",
    "s_plane",
    "second_order_form",
    "separate_modes",
    "solve_shifted",
    "state_scales",
    "svd",
    "sweep",
    "to_continuous",
    "to_discrete",
    "trapezoid_weights",
    "warped",
    "with_filler_poles",
]
