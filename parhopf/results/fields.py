"""The large data of a point."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from parhopf.arrays import Array
from parhopf.problem.discrete import DiscreteProblem
from parhopf.problem.scales import Scales
from parhopf.schemes.layout import Layout, slice_layout
from parhopf.schemes.scheme import Scheme


@dataclass(frozen=True)
class Fields:
    """This rank's share, one field a row, in the user's units.

    Attributes
    ----------
    modes
        The critical eigenvectors of a steady event, complex.
    scales
        With which the point was computed. Files of formats 1 and 2 hold none.
    scheme
        Of an orbit, whose slices are spread over the time groups. Each group has a copy of a steady state.
    """

    problem: DiscreteProblem
    state: Array
    tangent: Array
    tangent_scalars: Array
    modes: Array
    scales: Scales | None = None
    scheme: Scheme | None = None

    @property
    def layout(self) -> Layout:
        return slice_layout(self.scheme, self.problem.ranks)

    def mean(self, stack: Array) -> Array:
        """Over the period, of this rank's share of something."""
        if self.scheme is None:
            return stack[0]
        return self.layout.combined(self.scheme.weights, stack)

    def at_phase(self, phase: float = 0.0, derivative: int = 0) -> Array:
        """The solution, or its derivative by the phase, at a fraction of the period, on every time group."""
        if self.scheme is None:
            return self.state[0]
        weights = self.scheme.interpolation(np.array([phase]), derivative)[0]
        return self.layout.combined(weights, self.state)

    def component_norms(self, stack: Array) -> Array:
        """The root mean square of each component of the state or the tangent."""
        return self.problem.space.mean_component_norms(stack, self.mean)

    def distance_to(self, u: Array, weights: Array | float = 1.0) -> float:
        """From the nearest state of this solution to a field, whose entries count with these weights."""
        space = self.problem.space
        layout = self.layout
        own = [(space.norm(weights * (u - state)), k) for k, state in enumerate(self.state, start=layout.own.start)]
        best, nearest = min(layout.comm.allreduce(own))
        if self.scheme is None:
            return best
        # From the nearest slice, slide along the orbit or the torus by Gauss-Newton steps.
        place = self.scheme.places[nearest]
        for _ in range(5):
            state, *slopes = weights * layout.combined(self.scheme.value_and_slopes(place), self.state)
            offset = weights * u - state
            best = min(best, space.norm(offset))
            gram = [[space.inner(a, b).real for b in slopes] for a in slopes]
            place = place + np.linalg.pinv(gram) @ [space.inner(slope, offset).real for slope in slopes]
        return best

    def are_scaled_by(self, scales: Scales) -> bool:
        return self.scales is None or np.array_equal(self.scales.sizes, scales.sizes)
