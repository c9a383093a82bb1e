"""The type of the arrays that carry fields: each rank holds its own unknowns, one field a row."""

from typing import Any

from numpy.typing import NDArray

Array = NDArray[Any]
