"""One Newton step for a 3D cGL orbit: the default solver against direct space-time LU, and on halved meshes.

Each step includes the residual, the Jacobian, a new preconditioner and a solve to six digits.
"""

import argparse
import math
import time

import firedrake as fd
import numpy as np
from petsc4py import PETSc

import parhopf as ph
from parhopf.adaptation.transfer import interpolated
from parhopf.continuation.controls import Controls
from parhopf.linear.bordered import BorderedSystem
from parhopf.orbits.resampling import orbit_node

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--quick", action="store_true", help="tiny meshes, only to see that it runs")
quick = parser.parse_args().quick
default, halved = ((6, 4, 3), [(6, 4, 3)]) if quick else ((26, 13, 7), [(14, 7, 4), (28, 14, 8), (56, 28, 16)])
ensemble = ph.make_ensemble()
say = PETSc.Sys.Print


def box(cells):
    mesh = fd.BoxMesh(*cells, 2 * np.pi, np.pi, np.pi / 2, hexahedral=True, comm=ensemble.comm)
    return ph.models.cgl(mesh, dirichlet=True, r=5.0, ensemble=ensemble)


def stable_orbit():
    """The orbit at r = 6 on a coarse mesh: the guess on all others."""
    problem = box(halved[0])
    steady = ph.continue_steady(problem, fd.Function(problem.V), "r", bounds=(5, 6), step=0.5, verbose=False)
    options = {"scheme": ph.Radau(5, 4), "step": 0.2, "max_step": 0.4, "stability": False, "verbose": False}
    return ph.continue_orbits(steady.events("hopf")[0], bounds=(5, 6), **options)[-1]


def newton_step(problem, orbit, preconditioner="auto", inner="auto"):
    """Seconds, Krylov iterations and the update."""
    options = PETSc.Options()
    options["parhopf_preconditioner"], options["parhopf_inner_solver"] = preconditioner, inner
    guess = orbit.period, orbit.scheme, interpolated(orbit._fields().state, orbit.problem, problem)
    node = orbit_node(problem, orbit.parameters, "r", Controls.checked("r", 6.0, (5, 6), {}), guess)
    system = node.system
    system.linearise(1.01 * node.x)  # compiles the forms

    start = time.perf_counter()
    residual, jacobian = system.residual(node.x), system.linearise(node.x)
    ksp = PETSc.KSP().create(system.shape.comm)
    ksp.setOptionsPrefix(system.prefix)
    bordered = BorderedSystem(system.shape, system.scales / system.field_scale, ksp)
    rows = np.vstack([jacobian.rows, system.shape.unit()])
    bordered.set_matrix(jacobian.block, system.preconditioners()[0].build(), jacobian.columns, rows)
    bordered.set_up()
    update = bordered.solve(np.append(residual, 0.0), rtol=1e-6)
    return time.perf_counter() - start, ksp.getIterationNumber(), system.length(update)


orbit = stable_orbit()
problem = box(default)
say(f"{default}: {problem.V.dim() * orbit.scheme.slices:,} unknowns, {ensemble.global_comm.size} ranks")
seconds, iterations, update = newton_step(problem, orbit)
say(f"  default solver  {seconds:8.2f} s, {iterations} iterations")
direct_seconds, iterations, direct_update = newton_step(problem, orbit, "direct")
say(f"  space-time LU   {direct_seconds:8.2f} s, {iterations} iterations: {direct_seconds / seconds:.1f} times as long")
assert math.isclose(update, direct_update, rel_tol=1e-4), "the two solvers took different steps"

say("Krylov iterations with multigrid inner solves")
for cells in halved:
    problem = box(cells)
    counts = {name: newton_step(problem, orbit, name, "multigrid")[1] for name in ("sweep", "circulant")}
    say(f"  {cells}: {problem.V.dim() * orbit.scheme.slices:>9,} unknowns, {counts}")
