"""A singular value decomposition that does not give up."""

import numpy as np
from scipy import linalg

from tangentia.numerics._types import Array


def svd(matrix: Array) -> tuple[Array, Array, Array]:
    """The thin SVD by divide and conquer, or by the slower QR iteration where that fails to converge."""
    try:
        return linalg.svd(matrix, full_matrices=False)
    except np.linalg.LinAlgError:
        return linalg.svd(matrix, full_matrices=False, lapack_driver="gesvd")
