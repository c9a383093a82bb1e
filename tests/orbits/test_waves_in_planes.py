"""Weak damping and strong dispersion, at whose frequencies the smoother of the shared multigrid diverges."""

import firedrake as fd
import numpy as np
import pytest
from cases import COMM, ENSEMBLE, QUIET, first_hopf
from pytest import approx

import parhopf as ph

CELLS = (17, 15)


def plane(sides):
    mesh = fd.RectangleMesh(*CELLS, *sides, quadrilateral=True, comm=COMM)
    return fd.VectorFunctionSpace(mesh, "CG", 1, dim=2)


def wave_numbers_squared(sides):
    """Of bilinear elements, by the number of half waves in each direction."""
    lines = []
    for cells, side in zip(CELLS, sides, strict=True):
        cosines = np.cos(np.pi * np.arange(cells + 1) / cells)
        lines.append(6 * (cells / side) ** 2 * (1 - cosines) / (2 + cosines))
    return np.add.outer(*lines)


def test_membrane_with_van_der_pol_damping():
    """u_tt = Δ(u + η u_t) + (p - u²) u_t. By averaging, A sin x sin y cos ωt has p - η ω² = 9 A² / 64."""
    sides = (1.35, 1.0)
    V = plane(sides)

    def residual(state, test, p):
        u, speed = state
        stress = fd.grad(u + 5e-3 * speed)
        return (-speed * test[0] + fd.inner(stress, fd.grad(test[1])) - (p.p - u**2) * speed * test[1]) * fd.dx

    bcs = [fd.DirichletBC(V, 0, "on_boundary")]
    hopf = first_hopf(ph.Problem(V, residual, {"p": 0.05}, bcs=bcs, ensemble=ENSEMBLE), (0.05, 0.1), "p")
    orbits = ph.continue_orbits(hopf, bounds=(0.05, 0.5), stability=False, **QUIET)
    assert (orbits.stop_reason, len(orbits.events())) == ("bounds", 0)
    square = wave_numbers_squared(sides)[1, 1]
    amplitude = np.sqrt(64 / 9 * (0.5 - 5e-3 * square))
    assert orbits[-1].norm == approx(amplitude * np.sqrt((1 + square) / 8), rel=0.02)


@pytest.mark.parametrize("method", ["auto", "shift-invert"])
def test_benjamin_feir_instability(method):
    """For z' = (1 + 2i) Δz + (p + 3i) z - (1 - 1.5i) |z|² z, each wave on the uniform orbit has a 2 x 2 matrix."""
    sides = (13.0, 10.3)

    def residual(u, v, p):
        square = fd.inner(u, u)
        rates = (p.p - square) * u + (3 + 1.5 * square) * fd.perp(u)
        return (fd.inner(fd.grad(u + 2 * fd.perp(u)), fd.grad(v)) - fd.inner(rates, v)) * fd.dx

    hopf = first_hopf(ph.Problem(plane(sides), residual, {"p": -0.05}, ensemble=ENSEMBLE), (-0.05, 0.03), "p")
    orbit = ph.continue_orbits(hopf, bounds=(0, 0.3), stability=False, **QUIET)[-1]
    matrices = [[[-k - 0.6, 2 * k], [0.9 - 2 * k, -k]] for k in wave_numbers_squared(sides).ravel()]
    exact = np.sort(np.exp(2 * np.pi / 3.45 * np.linalg.eigvals(matrices).real.ravel()))[::-1]
    result = ph.floquet(orbit, method=method)
    assert abs(result.multipliers[:5]) == approx(exact[:5], abs=1e-4)
    assert (result.index, result.reliable) == (np.count_nonzero(exact > 1.0001), True)
