"""Bulk-surface coupling, and surfaces in 3D. `test_parallel.py` runs these on two ranks too."""

import warnings
from functools import cache

import firedrake as fd
import numpy as np
import pytest
from cases import COMM, ENSEMBLE, QUIET, ROOT, first_hopf, oscillator, trivial_branch, values_of
from mpi4py import MPI
from pytest import approx
from scipy.optimize import brentq

import parhopf as ph
from parhopf.storage.mesh_file import load_for_viewing

TOP = 4


@cache
def membrane(cells=4):
    """c_t = Δc - c, with c_y = u - c on top. There u_t = 0.5 u_xx + r u - w - u³ + c - u and w_t = 0.5 w_xx + k u."""
    mesh = fd.UnitSquareMesh(cells, cells, quadrilateral=True, comm=COMM)
    top = fd.Submesh(mesh, 1, TOP)
    V = fd.FunctionSpace(mesh, "CG", 3) * fd.VectorFunctionSpace(top, "CG", 3, dim=2)
    on_top = fd.Measure("dx", top, intersect_measures=[fd.Measure("ds", mesh)])

    def residual(state, test, p):
        c, z = fd.split(state)
        d, v = fd.split(test)
        bulk = fd.inner(fd.grad(c), fd.grad(d)) + c * d
        surface = 0.5 * fd.inner(fd.grad(z), fd.grad(v)) - (p.r * z[0] - z[1] - z[0] ** 3) * v[0] - p.k * z[0] * v[1]
        return bulk * fd.dx(mesh) + surface * fd.dx(top) + (c - z[0]) * (d - v[0]) * on_top

    return ph.Problem(V, residual, {"r": 0.3, "k": 1.0}, ensemble=ENSEMBLE)


def loss(frequency):
    """What the bulk takes from a uniform u that goes with exp(i frequency t)."""
    root = np.sqrt(1 + 1j * frequency)
    return 1 - 1 / (1 + root * np.tanh(root))


def exact_hopf(k):
    frequency = brentq(lambda w: w - k / w + loss(w).imag, 0.1, 5)
    return loss(frequency).real, frequency


@cache
def hopf():
    return first_hopf(membrane(), (0.3, 0.6), "r")


@cache
def orbit():
    return ph.continue_orbits(hopf(), bounds=(0.4, 0.6), **QUIET)[-1]


@pytest.mark.usefixtures("checked_jacobians")
def test_hopf_point_and_curve_of_the_membrane():
    assert (hopf().parameters["r"], hopf().frequency) == approx(exact_hopf(1), abs=1e-7)
    assert hopf().parameters["r"] == approx(0.502306, abs=1e-6)
    curve = ph.continue_curve(hopf(), "k", bounds=(1, 2), **QUIET)
    assert values_of(curve, "r") == approx([exact_hopf(k)[0] for k in values_of(curve, "k")], abs=1e-7)


def test_small_orbit_has_the_multiplier_of_the_characteristic_equation():
    """Near onset it is exp(-2 T Re λ), for the eigenvalue λ of λ + 1 / λ + loss = r."""
    r, frequency = exact_hopf(1)
    slope = 1 / (1 + 1 / frequency**2 + (loss(frequency + 1e-6) - loss(frequency - 1e-6)) / 2e-6j)
    small = ph.continue_orbits(hopf(), bounds=(0.4, r + 0.002), **QUIET)[-1]
    assert np.log(ph.floquet(small).multipliers[1]) == approx(-2 * small.period * slope.real * 0.002, rel=0.01)


def test_integration_returns_to_the_orbit_by_its_multiplier():
    assert (orbit().index, orbit().reliable) == (0, True)
    run = ph.integrate(membrane(), orbit(), 3 * orbit().period, perturbation=0.003, samples=3, tolerance=1e-7)
    assert run.distances[3] / run.distances[2] == approx(orbit().multipliers[1].real, rel=0.03)


def test_storage_transfer_and_pictures(tmp_path, drawn):
    options = {"bounds": (0.4, 0.6), "output": tmp_path / "branch", **QUIET}
    ph.continue_orbits(hopf(), max_steps=2, **options)
    last = ph.continue_orbits(hopf(), **options)[-1]
    assert ph.transfer(last, membrane(2)).period == approx(orbit().period, rel=1e-5)
    stored = load_for_viewing(tmp_path / "branch")[-1]
    top = last.problem.V[1].mesh()
    assert drawn(stored, 1).lines[0].get_ydata() == approx(fd.assemble(last.state_at(0.5)[1] * fd.dx(top)), abs=1e-6)
    assert (tmp_path / "orbit-mesh1.pvd").exists()


def test_bare_measure_is_refused_on_two_meshes():
    with pytest.raises(ph.InputError, match=r"fd.dx\(mesh\)"):
        ph.Problem(membrane().V, lambda u, v, p: u[0] * v[0] * fd.dx, {})


def test_integral_over_two_meshes_needs_a_measure_of_both():
    V = membrane().V
    with pytest.raises(ph.InputError, match="intersect_measures"):
        ph.Problem(V, lambda u, v, p: u[0] * v[1] * fd.dx(V[1].mesh()), {})


@pytest.mark.slow
def test_wave_turns_on_the_rim_of_a_disk(drawn):
    """An oscillator on the rim drives a passive bulk. Its wave with one crest starts at p = 1, and has the speed 1."""
    mesh = fd.UnitDiskMesh(3, comm=COMM)
    rim = fd.Submesh(mesh, 1, 1)
    V = fd.VectorFunctionSpace(rim, "CG", 2, dim=2) * fd.FunctionSpace(mesh, "CG", 1)
    on_rim = fd.Measure("dx", rim, intersect_measures=[fd.Measure("ds", mesh)])

    def residual(state, test, p):
        z, c = fd.split(state)
        v, d = fd.split(test)
        surface = fd.inner(fd.grad(z), fd.grad(v)) - fd.inner(fd.as_vector(oscillator(*z, p.p)), v)
        return surface * fd.dx(rim) + fd.inner(fd.grad(c), fd.grad(d)) * fd.dx(mesh) + (c - z[0]) * d * on_rim

    problem = ph.Problem(V, residual, {"p": 0.9}, symmetries={"speed": ph.Rotation()}, ensemble=ENSEMBLE)
    wave = ph.continue_waves(first_hopf(problem, (0.9, 1.1)), bounds=(0.9, 1.2), **QUIET)[-1]
    assert abs(wave.parameters["speed"]) == approx(1, abs=5e-3)
    colours = drawn(ph.lab_frame(wave), 0).collections[0].get_array()
    assert colours.max() == approx(np.sqrt(0.2), rel=0.02)


@pytest.mark.slow
def test_sphere_from_gmsh(tmp_path, drawn):
    """The Laplacian has the eigenvalues l (l + 1), each 2 l + 1 times, which the mesh splits a little."""
    mesh = ph.read_mesh(ROOT / "tests/data/gmsh/sphere41.msh", comm=COMM)
    problem = ph.models.cgl(mesh, degree=2, r=-0.1, c3=1.0, c5=0.0, mu=0.0, ensemble=ENSEMBLE)
    events = trivial_branch(problem, (-0.1, 2.1), "r").events("hopf")
    found = np.repeat(values_of(events, "r"), [event.multiplicity for event in events])
    assert found == approx([0, 2, 2, 2], abs=5e-3)
    ph.continue_orbits(events[0], bounds=(-1, 0.2), output=tmp_path / "branch", **QUIET)
    last = load_for_viewing(tmp_path / "branch")[-1]
    assert (last.period, last.norm**2, last.multipliers[1]) == approx((2 * np.pi, 0.2, np.exp(-0.8 * np.pi)), rel=0.01)
    assert drawn(last, 0, space_time=False).name == "3d"


def exchange(bulk, top):
    V = fd.FunctionSpace(bulk, "CG", 1) * fd.FunctionSpace(top, "CG", 1)
    on_top = fd.Measure("dx", top, intersect_measures=[fd.Measure("ds", bulk)])

    def residual(u, v, p):
        return u[0] * v[0] * fd.dx(bulk) + (u[1] - u[0]) * v[1] * on_top

    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", ph.ParhopfWarning)
        ph.Problem(V, residual, {}, ensemble=ENSEMBLE)
    return MPI.COMM_WORLD.bcast([str(each.message) for each in caught if each.category is ph.ParhopfWarning])


def test_submesh_that_has_not_moved_with_its_bulk_is_reported():
    bulk = fd.UnitSquareMesh(4, 4, comm=COMM)
    bulk.coordinates.dat.data[:, 1] *= 1.5
    top = fd.Submesh(bulk, 1, TOP)
    (message,) = exchange(bulk, top)
    assert "lie 0.5 apart" in message
    top.coordinates.dat.data[:, 1] *= 1.5
    assert exchange(bulk, top) == []


def test_straight_submesh_of_curved_cells_is_reported():
    square = fd.UnitSquareMesh(4, 4, comm=COMM)
    x, y = fd.SpatialCoordinate(square)
    bulging = fd.as_vector([x, y + 0.01 * fd.sin(4 * fd.pi * x) ** 2])
    bulk = fd.Mesh(fd.Function(fd.VectorFunctionSpace(square, "CG", 2)).interpolate(bulging))
    (message,) = exchange(bulk, fd.Submesh(bulk, 1, TOP))
    assert "straight cells" in message
