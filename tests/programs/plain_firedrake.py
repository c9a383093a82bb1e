"""A uniform orbit's period and multiplier on a vector and a mixed space, where parhopf cannot import PyOP2."""

import builtins
import os

import firedrake as fd

import parhopf as ph
from parhopf._version import versions

os.environ["PARHOPF_ANY_FIREDRAKE"] = "1"
versions()["firedrake"] = "2099.4.0"
usual_import = builtins.__import__


def import_without_pyop2(name, importer=None, *arguments, **keywords):
    if name.startswith("pyop2") and (importer or {}).get("__name__", "").startswith("parhopf"):
        raise ImportError(name)
    return usual_import(name, importer, *arguments, **keywords)


def residual(u, v, p):
    square = fd.inner(u, u)
    reaction = (p.r - square) * u + (1 - 0.5 * square) * fd.perp(u)
    return (fd.inner(fd.grad(u), fd.grad(v)) - fd.inner(reaction, v)) * fd.dx(degree=2)


builtins.__import__ = import_without_pyop2
ensemble = ph.make_ensemble()
mesh = fd.UnitSquareMesh(14, 14, comm=ensemble.comm)
S = fd.FunctionSpace(mesh, "CG", 1)
for V in fd.VectorFunctionSpace(mesh, "CG", 1), S * S:
    problem = ph.Problem(V, residual, {"r": -0.1}, ensemble=ensemble)
    steady = ph.continue_steady(problem, fd.Function(V), "r", bounds=(-0.1, 0.1), step=0.15, verbose=False)
    orbit = ph.continue_orbits(steady.events()[0], bounds=(0, 0.2), step=0.3, verbose=False)[-1]
    if fd.COMM_WORLD.rank == 0:
        print(orbit.period, abs(orbit.multipliers[1]))
