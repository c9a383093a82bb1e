"""Arrays. In those that carry fields, each rank holds its own unknowns, one field a row."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]


def rightmost_first(values: Array) -> Array:
    """The order of complex values by decreasing real part, with the upper one of a pair first."""
    return np.lexsort((-values.imag, -values.real))
