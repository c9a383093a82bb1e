"""Print how many matrix-free operators live after each of three equal jobs. In parallel, only PETSc can free them."""

import gc
import sys

import firedrake as fd

import parhopf as ph
from parhopf.linear.matrix import Action

ensemble = ph.make_ensemble(int(sys.argv[1]))
mesh = fd.UnitSquareMesh(10, 10, comm=ensemble.comm)
for _ in range(3):
    problem = ph.models.cgl(mesh, r=-0.1, ensemble=ensemble)
    steady = ph.continue_steady(problem, fd.Function(problem.V), "r", bounds=(-0.1, 0.1), verbose=False)
    orbits = ph.continue_orbits(steady.events("hopf")[0], bounds=(-1, 1), max_steps=2, verbose=False)
    ph.integrate(problem, orbits[-1].state_at(0), 0.1)
    gc.collect()
    if ensemble.global_comm.rank == 0:
        print(sum(type(each) is Action for each in gc.get_objects()))
