"""A fluttering panel, whose modes all have the same weak damping, up to frequencies of a million."""

import firedrake as fd
import pytest
from cases import QUIET, index_sequence, trivial_branch
from pytest import approx

import parhopf as ph


def panel(cells):
    """w_tt + 2 w_t + w_xxxx + lam w_x = 6 (∫ w_x²) w_xx. Strong diffusion makes the third unknown that integral."""
    mesh = fd.UnitIntervalMesh(cells)
    H = fd.FunctionSpace(mesh, "Hermite", 3)

    def residual(state, test, p):
        (w, speed, tension), (a, b, c) = fd.split(state), fd.split(test)
        bending = w.dx(0).dx(0) * b.dx(0).dx(0) + 6 * tension * w.dx(0) * b.dx(0)
        inside = -speed * a + bending + (2 * speed + p.lam * w.dx(0)) * b
        inside += 1e4 * tension.dx(0) * c.dx(0) + (tension - w.dx(0) ** 2) * c
        return inside * fd.dx(degree=6) + 1e8 * w * b * fd.ds

    def mass(state, test, p):
        return (state[0] * test[0] + state[1] * test[1]) * fd.dx

    return ph.Problem(H * H * fd.FunctionSpace(mesh, "CG", 1), residual, {"lam": 300.0}, mass=mass)


@pytest.mark.parametrize("cells", [24, 80], ids=["dense", "arnoldi"])
def test_onset_of_flutter(cells):
    branch = trivial_branch(panel(cells), (300, 400), "lam")
    (hopf,) = branch.events()
    assert (hopf.parameters["lam"], hopf.frequency) == (approx(344.68, abs=0.01), approx(32.459, abs=1e-3))
    assert index_sequence(branch) == [0, 2]


def test_flutter_is_stable():
    (hopf,) = trivial_branch(panel(12), (300, 400), "lam").events()
    orbits = ph.continue_orbits(hopf, bounds=(300, 400), **QUIET)
    assert (orbits[-1].period, index_sequence(orbits)) == (approx(0.17757, abs=2e-5), [0])
