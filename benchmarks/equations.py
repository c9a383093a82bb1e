"""The equations of the whole jobs, each as far as the Hopf point from which its orbits start.

The numbered ones use only what release 0.3.0 had, so that the same file can time that. `options` go to every branch.
"""

from dataclasses import dataclass
from pathlib import Path

import firedrake as fd
import numpy as np

import parhopf as ph


@dataclass
class Onset:
    """The branches up to the Hopf point from which a job's orbits start, and the bounds of those."""

    branches: list
    hopf: ph.SteadyState
    bounds: tuple


def onset(problem, guess, parameter, bounds, options):
    steady = ph.continue_steady(problem, guess, parameter, bounds=bounds, **options)
    return Onset([steady], steady.events("hopf")[0], bounds)


def brusselator(ensemble, case, options):
    """The first Hopf point is the mode (1, 1, 1), and many more follow closely."""
    cells = case.get("cells", 12)
    mesh = fd.BoxMesh(cells, cells, cells, 8, 7.5, 7, hexahedral=True, comm=ensemble.comm)
    problem = ph.models.brusselator(mesh, ensemble=ensemble)
    return onset(problem, ph.models.brusselator_equilibrium(problem), "b", (2.75, 2.85), options)


def meander(ensemble, case, options):
    """The second meandering spiral of demos/cgl_disk.py."""
    mesh = ph.models.disk_mesh(case.get("cells", 6), np.pi, comm=ensemble.comm)
    symmetries = {"speed": ph.Rotation()}
    problem = ph.models.cgl(mesh, degree=2, r=-0.1, mu=-5.0, delta=1.2, symmetries=symmetries, ensemble=ensemble)
    steady = ph.continue_steady(problem, fd.Function(problem.V), "r", bounds=(-0.1, 1.6), **options)
    spiral = ph.continue_waves(steady.events("hopf")[1], bounds=(0.0, 4.0), **options)
    ends_of_stability = [event for event in spiral.events("hopf") if event.index == 0]
    return Onset([steady, spiral], ends_of_stability[1], (0.0, 2.0))


def newcomer(ensemble, case, options):
    """The 3D cGL on tetrahedra, in a mixed space, and with Firedrake's own quadrature degree."""
    mesh = fd.BoxMesh(*case.get("cells", (26, 13, 7)), 2 * np.pi, np.pi, np.pi / 2, comm=ensemble.comm)
    S = fd.FunctionSpace(mesh, "CG", 1)
    V = S * S

    def residual(state, test, p):
        a, b = fd.split(state)
        v, w = fd.split(test)
        square = a**2 + b**2
        growth = p.r + square - square**2
        turning = 1 - 0.1 * square
        diffusion = fd.inner(fd.grad(a), fd.grad(v)) + fd.inner(fd.grad(b), fd.grad(w))
        return (diffusion - (growth * a - turning * b) * v - (growth * b + turning * a) * w) * fd.dx

    bcs = [fd.DirichletBC(part, 0, "on_boundary") for part in V]
    problem = ph.Problem(V, residual, {"r": 5.0}, bcs=bcs, ensemble=ensemble)
    return onset(problem, fd.Function(V), "r", tuple(case.get("bounds", (5.0, 6.0))), options)


def cylinder(ensemble, case, options):
    """The wake of demos/cylinder.py."""
    straight = ph.read_mesh(Path(__file__).parents[1] / "demos" / "meshes" / "cylinder.msh", comm=ensemble.comm)
    centre = fd.as_vector([0.2, 0.2])
    arm = fd.SpatialCoordinate(straight) - centre
    curved = fd.Function(fd.VectorFunctionSpace(straight, "CG", 2)).interpolate(centre + arm)
    fd.DirichletBC(curved.function_space(), centre + 0.05 * arm / fd.sqrt(fd.dot(arm, arm)), 4).apply(curved)
    mesh = fd.Mesh(curved)
    V = fd.VectorFunctionSpace(mesh, "CG", 2) * fd.FunctionSpace(mesh, "CG", 1)
    dx = fd.dx(degree=5)

    def residual(state, test, p):
        u, pressure = fd.split(state)
        v, q = fd.split(test)
        momentum = 0.001 * fd.inner(fd.grad(u), fd.grad(v)) + fd.inner(fd.grad(u) * u, v) - pressure * fd.div(v)
        return (momentum - q * fd.div(u)) * dx

    def mass(state, test, p):
        return fd.inner(fd.split(state)[0], fd.split(test)[0]) * dx

    def conditions(p):
        y = fd.SpatialCoordinate(mesh)[1]
        inflow = fd.as_vector([0.06 * p.Re * y * (0.41 - y) / 0.41**2, 0])
        return [fd.DirichletBC(V.sub(0), inflow, 1), fd.DirichletBC(V.sub(0), 0, (3, 4))]

    problem = ph.Problem(V, residual, {"Re": 30.0}, mass=mass, bcs=conditions, ensemble=ensemble)
    return onset(problem, fd.Function(V), "Re", (30, 100), options)


def panel(ensemble, case, options):
    """w_tt + 2 w_t + w_xxxx + lam w_x = 6 (∫ w_x²) w_xx. Strong diffusion makes the third unknown that integral."""
    mesh = fd.UnitIntervalMesh(case.get("cells", 12), comm=ensemble.comm)
    H = fd.FunctionSpace(mesh, "Hermite", 3)
    V = H * H * fd.FunctionSpace(mesh, "CG", 1)

    def residual(state, test, p):
        w, speed, tension = fd.split(state)
        a, b, c = fd.split(test)
        bending = w.dx(0).dx(0) * b.dx(0).dx(0) + 6 * tension * w.dx(0) * b.dx(0)
        inside = -speed * a + bending + (2 * speed + p.lam * w.dx(0)) * b
        inside += 1e4 * tension.dx(0) * c.dx(0) + (tension - w.dx(0) ** 2) * c
        return inside * fd.dx(degree=6) + 1e8 * w * b * fd.ds

    def mass(state, test, p):
        return (state[0] * test[0] + state[1] * test[1]) * fd.dx

    problem = ph.Problem(V, residual, {"lam": 300.0}, mass=mass, ensemble=ensemble)
    return onset(problem, fd.Function(V), "lam", (300, 400), options)


def box(ensemble, case, options):
    """The cGL of `ph.models` on any number of cells, in 2D or 3D. Its Hopf point lies inside the bounds on each."""
    cells = case["cells"]
    if len(cells) == 2:
        mesh = fd.RectangleMesh(*cells, 2 * np.pi, np.pi, quadrilateral=True, comm=ensemble.comm)
        bounds = (1.0, 1.8)
    else:
        mesh = fd.BoxMesh(*cells, 2 * np.pi, np.pi, np.pi / 2, hexahedral=True, comm=ensemble.comm)
        bounds = (5.0, 5.8)
    problem = ph.models.cgl(mesh, dirichlet=True, r=bounds[0], ensemble=ensemble)
    return onset(problem, fd.Function(problem.V), "r", bounds, options)


def convection(ensemble, case, options):
    """The flow of demos/convection3d.py. One steady step holds the Hopf point."""
    mesh = fd.BoxMesh(*case["cells"], 2, 2, 1, comm=ensemble.comm)
    quadratic = fd.FunctionSpace(mesh, "CG", 2)
    V = fd.VectorFunctionSpace(mesh, "CG", 2) * fd.FunctionSpace(mesh, "CG", 1) * quadratic * quadratic
    dx = fd.dx(degree=5)

    def residual(state, test, p):
        u, pressure, T, S = fd.split(state)
        v, q, a, b = fd.split(test)
        stress = fd.inner(fd.grad(u), fd.grad(v)) - pressure * fd.div(v) - q * fd.div(u)
        momentum = fd.inner(fd.grad(u) * u, v) - (p.Ra * T - 2000 * S) * v[2]
        heat = fd.inner(fd.grad(T), fd.grad(a)) + (fd.dot(u, fd.grad(T)) - u[2]) * a
        salt = 0.3 * fd.inner(fd.grad(S), fd.grad(b)) + (fd.dot(u, fd.grad(S)) - u[2]) * b
        return (stress + momentum + heat + salt) * dx

    def mass(state, test, p):
        u, _, T, S = fd.split(state)
        v, _, a, b = fd.split(test)
        return (fd.inner(u, v) + T * a + S * b) * dx

    walls = [fd.DirichletBC(V.sub(0).sub(axis), 0, (2 * axis + 1, 2 * axis + 2)) for axis in range(3)]
    plates = [fd.DirichletBC(V.sub(part), 0, (5, 6)) for part in (2, 3)]
    problem = ph.Problem(V, residual, {"Ra": 2380.0}, mass=mass, bcs=walls + plates, ensemble=ensemble)
    end = case.get("end", 2460)
    return onset(problem, fd.Function(V), "Ra", (2380, end), options | {"step": end - 2380, "max_step": end - 2380})


def elliptic(ensemble, case, options):
    """The 3D cGL, with a third field w - Δw = a that acts back on a."""
    mesh = fd.BoxMesh(*case["cells"], np.pi, 0.9 * np.pi, 0.8 * np.pi, comm=ensemble.comm)
    V = fd.VectorFunctionSpace(mesh, "CG", 1, dim=3)

    def residual(state, test, p):
        a, b, w = state
        square = a**2 + b**2
        growth = p.r + square - square**2
        sources = fd.as_vector([growth * a - b - 0.5 * w, growth * b + a, a - w])
        return (fd.inner(fd.grad(state), fd.grad(test)) - fd.inner(sources, test)) * fd.dx(degree=3)

    def mass(state, test, p):
        return (state[0] * test[0] + state[1] * test[1]) * fd.dx

    bcs = fd.DirichletBC(V, 0, "on_boundary")
    problem = ph.Problem(V, residual, {"r": 3.5}, mass=mass, bcs=bcs, ensemble=ensemble)
    return onset(problem, fd.Function(V), "r", (3.5, 4.2), options)


JOBS = {job.__name__: job for job in (brusselator, meander, newcomer, cylinder, panel, box, convection, elliptic)}
