"""The typical sizes of a solution and its parameters, which each point hands on to the branches that start from it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from parhopf.arrays import Array

ALIKE = 100.0  # components whose sizes lie within this factor are taken to share their units


@dataclass(frozen=True, eq=False)
class Scales:
    """In the user's units.

    Attributes
    ----------
    sizes
        A typical root mean square for each scalar component.
    parameters
        A typical change, for the parameters that have been varied or freed.
    """

    sizes: Array
    parameters: Mapping[str, float] = field(default_factory=dict)

    @classmethod
    def from_json(cls, stored: Mapping[str, Any]) -> Scales:
        return cls(np.array(stored["sizes"]), stored["parameters"])

    def as_json(self) -> dict[str, Any]:
        return {"sizes": self.sizes.tolist(), "parameters": dict(self.parameters)}

    def with_parameters(self, parameters: Mapping[str, float]) -> Scales:
        return replace(self, parameters={**self.parameters, **parameters})

    @property
    def conventional_weights(self) -> Array:
        """How much each component counts in conventions that users see, such as the sign of an eigenvector.

        All count the same, unless that would let some drown the others.
        """
        largest = self.sizes.max()
        if largest <= ALIKE * self.sizes.min():
            return np.ones(len(self.sizes))
        return largest / self.sizes
