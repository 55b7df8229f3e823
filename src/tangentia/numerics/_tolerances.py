"""The limits that several methods share. Each is a ratio, so none depends on a unit."""

from tangentia._base._checks import SAME as SAME
from tangentia.numerics._types import EPS

# The relative error of a stored entry, after the few operations that made it.
ROUNDING = 16 * EPS
# A sum that is this small against its terms has cancelled: four digits are left for the rounding of a model
# that has been through a change of coordinates.
CANCELLED = 1e-12
# Rounding parts a double root by this fraction, and a square resolves no less: a little above √ROUNDING.
HALF_PRECISION = 1e-7
# Added to a divisor that may be zero. Its reciprocal, times a modest factor, is still finite.
TINY = 1e-300

# No structure or circuit has a damping ratio this low, so less is what rounding or a fit has left of none.
NO_DAMPING = 1e-6
# The damping ratio that a method gives a pole to keep it stable: far below any real one, and above rounding.
LEAST_DAMPING = 1e-9
# A discrete pole this near to z = 0 has died within a period, so it is a delay and has no frequency.
DEAD_POLE = 1e-6

# Two errors within this factor are alike: the largest of a few noisy samples varies by as much.
ALIKE = 2.0
# A fit this close, against the peak gain, is at the rounding of the least squares that made it.
EXACT_FIT = 1e-10
# A relative error this small changes no decision: no model or measurement of a real system is as good.
NEGLIGIBLE_ERROR = 1e-6
# A fit that is further off than this, about half a decibel, misleads what is designed on it.
POOR_FIT = 0.05
# At two decibels, a third of the usual gain margin, it no longer stands for its source.
GROSS_ERROR = 0.2
# A tolerance of `tg.sample` that finds each peak to a decibel, which is enough for a scale or a first grid.
ROUGH_SAMPLING = 0.1

# Modal coordinates multiply rounding errors by the condition of the poles. This leaves eleven digits, which
# is enough for any result.
MODAL_CONDITION = 1e5
# This leaves thirteen, for an interpolant or an iteration that is itself to be exact.
FINE_MODAL_CONDITION = 1e3
# This leaves two or three, which is enough for a start that a descent will correct.
ROUGH_MODAL_CONDITION = 1e13
# A matrix with fewer entries than this, against a full one, comes from a mesh: sparse factors are quicker,
# and keep its slow modes.
MESH_FILL = 0.2
# With fewer rows, a dense factorisation is done before a sparse one is set up.
FEWEST_SPARSE_ROWS = 100
# Complex entries in one work array: 8 MB, which keeps memory flat and the cost of a call out of sight.
WORK_SIZE = 2**19
