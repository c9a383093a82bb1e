"""The families of known.py on rectangles that are large enough for multigrid, Fourier and carried subspaces.

Diffusion may be so weak that many modes cross close together, as in a large domain. Spectra are dear here, so a
branch takes no more of them than its steps need. A bell that is narrower than a step could escape, as the manual says.
"""

from dataclasses import replace
from functools import cache

import firedrake as fd
import known
import numpy as np
from cases import COMM

ASPECT = 0.77


@cache
def plane_space(cells, components, length):
    mesh = fd.RectangleMesh(*cells, length, ASPECT * length, quadrilateral=True, comm=COMM)
    return fd.VectorFunctionSpace(mesh, "CG", 1, dim=components)


class Plane:
    cells: tuple[int, int]

    def random_space(self):
        return self.cells

    def random_diffusion(self):
        return 10 ** self.chance.uniform(0, 2) if self.chance.random() < 0.4 else 10 ** self.chance.uniform(-2, -1)

    def __init__(self, seed):
        super().__init__(seed)
        self.rates = [replace(rate, width=max(rate.width, 0.1)) for rate in self.rates]

    def space(self):
        return plane_space(self.cells, self.size, self.units.length)

    def waves(self):
        lines = []
        for cells, side in zip(self.cells, (1.0, ASPECT), strict=True):
            cosines = np.cos(np.pi * np.arange(8) / cells)
            lines.append(6 * (cells / side) ** 2 * (1 - cosines) / (2 + cosines))
        dampings = np.sort(self.diffusion * np.add.outer(*lines).ravel())
        return dampings[dampings < 5]

    def rounding(self):
        return 3 * super().rounding()


class Steady(Plane, known.Steady):
    cells = (19, 17)


class Orbits(Plane, known.Orbits):
    cells = (8, 7)

    def modes(self):
        fold, *others = modes = super().modes()
        for damping in self.waves()[1:]:
            modes.append(known.Mode("branch", lambda s, damping=damping: 2 * s * fold.rate(s) - damping))
            for mode in others:
                modes.append(known.Mode(mode.kind, lambda s, mode=mode, d=damping: mode.rate(s) - d, mode.weight))
        return modes
