import firedrake as fd
import numpy as np
import pytest
from cases import QUIET, first_hopf, trivial_branch
from pytest import approx

import parhopf as ph


def layer(mesh):
    """u = exp(-p x) has a boundary layer."""
    V = fd.FunctionSpace(mesh, "CG", 1)
    x = fd.SpatialCoordinate(mesh)[0]

    def residual(u, v, p):
        return (fd.inner(fd.grad(u), fd.grad(v)) + p.p**2 * u * v) * fd.dx

    return ph.Problem(V, residual, {"p": 30.0}, bcs=lambda p: [fd.DirichletBC(V, fd.exp(-p.p * x), [1, 2])])


def error(point):
    x = fd.SpatialCoordinate(point.problem.V.mesh())[0]
    return fd.norm(fd.exp(-point.parameters["p"] * x) - point.state)


@pytest.mark.parametrize("uniform", [fd.UnitIntervalMesh, lambda n: fd.UnitSquareMesh(n, n // 4)], ids=["1D", "2D"])
def test_refinement_beats_a_uniform_mesh_and_the_branch_goes_on(uniform):
    point = trivial_branch(layer(uniform(12)), (30, 31), max_steps=0)[0]
    for _ in range(3):
        point = ph.transfer(point, layer(ph.refine_mesh(point, fraction=0.9)))
    rival = trivial_branch(layer(uniform(36)), (30, 31), max_steps=0)[0]
    assert point.problem.V.dim() < rival.problem.V.dim()
    assert error(point) < error(rival)
    last = ph.continue_steady(point.problem, point, "p", bounds=(30, 31), step=1.0, **QUIET)[-1]
    assert (last.parameters["p"], error(last) < error(rival)) == (31, True)


def test_marker_chooses_the_cells():
    mesh = fd.UnitIntervalMesh(4)
    point = trivial_branch(layer(mesh), (30, 31), max_steps=0)[0]
    refined = ph.refine_mesh(point, fd.SpatialCoordinate(mesh)[0] > 0.5)
    assert np.sort(refined.coordinates.dat.data_ro) * 8 == approx([0, 2, 4, 5, 6, 7, 8])


def test_orbit_on_the_refined_mesh_is_the_one_computed_there():
    def orbit_on(mesh):
        hopf = first_hopf(ph.models.cgl(mesh, dirichlet=True, r=0.9, c3=1.0), (0.9, 1.2), "r")
        return ph.continue_orbits(hopf, bounds=(0.9, 1.3), step=0.15, scheme=ph.Radau(5, 3), **QUIET)[-1]

    coarse = orbit_on(fd.IntervalMesh(8, np.pi))
    direct = orbit_on(ph.refine_mesh(coarse))
    carried = ph.transfer(coarse, direct.problem)
    assert abs(carried.norm - coarse.norm) > 1e-3
    assert (carried.period, carried.norm, *carried.multipliers[:2]) == approx(
        (direct.period, direct.norm, *direct.multipliers[:2]), abs=1e-7
    )
    assert ph.continue_orbits(carried, bounds=(1.3, 1.4), step=0.1, **QUIET)[-1].norm > carried.norm


def test_unsuitable_meshes_and_problems_are_refused():
    point = trivial_branch(layer(fd.UnitSquareMesh(2, 2, quadrilateral=True)), (30, 31), max_steps=0)[0]
    with pytest.raises(ph.InputError, match="triangles"):
        ph.refine_mesh(point)
    with pytest.raises(ph.InputError, match="other components"):
        ph.transfer(point, ph.models.cgl(fd.UnitIntervalMesh(2)))
