"""Small problems with known solutions, and ways to run programs."""

import os
import subprocess
import sys
from contextlib import contextmanager
from functools import cache
from pathlib import Path

import firedrake as fd
import numpy as np
from petsc4py import PETSc

import parhopf as ph

ROOT = Path(__file__).parent.parent
QUIET = {"verbose": False}
# test_parallel.py runs some tests again under mpiexec: split in space, or with this variable in time.
ENSEMBLE = ph.make_ensemble(int(os.environ["TIME_RANKS"])) if "TIME_RANKS" in os.environ else None
COMM = ENSEMBLE.comm if ENSEMBLE else fd.COMM_WORLD


def reaction(rates, parameters, size, *, cells=2, diffusion=1.0, capacities=None, **more):
    """capacities * u' = diffusion u_xx + rates(u, p) on (0, 1). Its uniform solutions are those of the ODE."""
    V = fd.VectorFunctionSpace(fd.UnitIntervalMesh(cells, comm=COMM), "CG", 1, dim=size)
    weights = fd.Constant(np.diag(capacities or [1.0] * size))

    def residual(u, v, p):
        flux = fd.Constant(diffusion) * weights * fd.grad(u)
        return (fd.inner(flux, fd.grad(v)) - fd.inner(fd.as_vector(rates(u, p)), v)) * fd.dx(degree=2)

    def mass(u, v, p):
        return fd.inner(weights * u, v) * fd.dx

    return ph.Problem(V, residual, parameters, mass=mass, **{"ensemble": ENSEMBLE} | more)


def oscillator(x, y, growth, shear=0.0, frequency=1.0):
    """z' = (growth + i frequency) z - (1 + i shear) |z|^2 z, for z = x + i y."""
    square = x**2 + y**2
    radial, angular = growth - square, frequency - shear * square
    return [radial * x - angular * y, radial * y + angular * x]


def stuart_landau(**values):
    """The growth rate is a p + b p^2; on the orbit it equals |z|^2, and the frequency is 1 - c |z|^2."""
    parameters = {"p": -0.2, "a": 1.0, "b": 0.0, "c": 0.0} | values
    outputs = {"square": lambda u, p: fd.inner(u, u) * fd.dx}
    return reaction(lambda u, p: oscillator(*u, p.a * p.p + p.b * p.p**2, p.c), parameters, 2, outputs=outputs)


def constant(problem, *values):
    return fd.Function(problem.V).assign(fd.Constant(values))


def trivial_branch(problem, bounds, name="p", **options):
    return ph.continue_steady(problem, fd.Function(problem.V), name, bounds=bounds, **QUIET, **options)


def first_hopf(problem, bounds, name="p"):
    return trivial_branch(problem, bounds, name, step=0.7 * (bounds[1] - bounds[0])).events("hopf")[0]


@cache
def stuart_landau_hopf(c=0.0):
    return first_hopf(stuart_landau(c=c), (-0.2, 0.2))


@cache
def ring():
    """The cGL equation with period 2 pi in space."""
    mesh = fd.PeriodicIntervalMesh(8, 2 * np.pi, comm=COMM)
    return ph.models.cgl(mesh, degree=3, r=0.9, symmetries={"speed": ph.Translation()}, ensemble=ENSEMBLE)


@cache
def ring_hopf():
    """Its double Hopf point at r = 1."""
    return first_hopf(ring(), (0.9, 1.1), "r")


@contextmanager
def petsc_options(**values):
    options = PETSc.Options()
    for name, value in values.items():
        options[name] = value
    try:
        yield
    finally:
        for name in values:
            del options[name]


def values_of(points, name):
    return [point.parameters[name] for point in points]


def index_sequence(branch):
    """The indices along a branch, without repeats."""
    indices = [point.index for point in branch]
    return [index for k, index in enumerate(indices) if k == 0 or index != indices[k - 1]]


def rates(errors):
    """Orders of convergence, for errors on meshes that halve."""
    return np.log2(np.abs(np.array(errors[:-1]) / np.array(errors[1:])))


def command(script, *arguments, ranks=1):
    launcher = ["mpiexec", "--bind-to", "none", "-n", str(ranks)] if ranks > 1 else []
    return [*launcher, sys.executable, str(ROOT / script), *map(str, arguments)]


def environment():
    # Python's copy lacks what MPI has added in this process, which would confuse a nested mpiexec.
    return {**os.environ, "OMPI_MCA_mpi_yield_when_idle": "1"}


def complaints(result):
    """What a run wrote to stderr, beside its reports of progress."""
    return [line for line in result.stderr.splitlines() if not line.startswith("parhopf, for ")]


def run(script, *arguments, ranks=1, check=True, cwd=None, timeout=3600):
    line = command(script, *arguments, ranks=ranks)
    result = subprocess.run(line, env=environment(), capture_output=True, text=True, timeout=timeout, cwd=cwd)
    assert not check or result.returncode == 0, result.stdout + result.stderr
    return result


def coupled_rates(u, p):
    """Two Stuart-Landau oscillators that damp each other; see `coupled_squares`."""
    first, second = u[0] ** 2 + u[1] ** 2, u[2] ** 2 + u[3] ** 2
    return [
        *oscillator(u[0], u[1], p.p - second / 2, 0.1),
        *oscillator(u[2], u[3], 4.25 * p.p - 2 - first / 4, p.c, p.omega),
    ]


def coupled_squares(p):
    """|z1|^2 and |z2|^2 on the torus, which lies between p = 1/2 and 8/9."""
    return np.linalg.solve([[1, 1 / 2], [1 / 4, 1]], [p, 4.25 * p - 2])


def coupled_oscillators(omega=2.12, c=0.05, **more):
    outputs = {name: lambda u, p, k=k: u[k] * fd.dx for k, name in enumerate(["x1", "y1", "x2", "y2"])}
    return reaction(coupled_rates, {"p": -0.1, "omega": omega, "c": c}, 4, outputs=outputs, **more)


def first_torus_point(problem, value=0.55, **options):
    """On the orbits from the first Hopf point of the trivial state, before this value of p."""
    hopf = first_hopf(problem, (-0.1, 0.1))
    return ph.continue_orbits(hopf, bounds=(-0.1, value), **QUIET, **options).events("torus")[0]


@cache
def coupled_torus_point():
    return first_torus_point(coupled_oscillators())
