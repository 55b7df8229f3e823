"""Type names and constants that every kernel uses."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Matrix = Any  # an Array or a SciPy sparse array

EPS = float(np.finfo(float).eps)
