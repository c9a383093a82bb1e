"""Arrays as text that a browser reads back."""

from __future__ import annotations

import base64

import numpy as np
from numpy.typing import ArrayLike


def packed(values: ArrayLike, kind: str = "f8") -> str:
    """The NumPy code of their type, a colon, and their little-endian bytes in base 64."""
    data = np.ascontiguousarray(values, dtype=f"<{kind}").tobytes()
    return f"{kind}:{base64.b64encode(data).decode()}"
