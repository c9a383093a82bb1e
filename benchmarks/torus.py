"""The first tori of two coupled oscillating fields in a square. Usage: torus.py JSON; it prints JSON.

Both fields vanish on the boundary. The quadratic terms break their phase symmetries, so the tori have mixed harmonics.
"""

import json
import resource
import sys
import time

case = json.loads(sys.argv.pop(1))  # PETSc reads the command line

import firedrake as fd  # noqa: E402

import parhopf as ph  # noqa: E402

ensemble = ph.make_ensemble(case.get("time_ranks"))
mesh = fd.SquareMesh(case["cells"], case["cells"], fd.pi, quadrilateral=True, comm=ensemble.comm)
V = fd.VectorFunctionSpace(mesh, "CG", 1, dim=4)


def residual(u, v, p):
    z = fd.as_vector([u[0], u[1]])
    w = fd.as_vector([u[2], u[3]])
    first = (2 + p.r - fd.inner(z, z) - fd.inner(w, w) / 2) * z + fd.perp(z)
    second = (4.25 * p.r - fd.inner(w, w) - fd.inner(z, z) / 4) * w + 2.12 * fd.perp(w)
    rates = fd.as_vector([first[0] + 0.3 * w[0] ** 2, first[1], second[0] + 0.3 * z[0] * w[0], second[1]])
    return (fd.inner(fd.grad(u), fd.grad(v)) - fd.inner(rates, v)) * fd.dx(degree=3)


problem = ph.Problem(V, residual, {"r": -0.1}, bcs=[fd.DirichletBC(V, 0, "on_boundary")], ensemble=ensemble)
options = {"verbose": case.get("verbose", False)}
steady = ph.continue_steady(problem, fd.Function(V), "r", bounds=(-0.1, 0.1), **options)
orbits = ph.continue_orbits(steady.events("hopf")[0], bounds=(-0.1, 0.6), **options)

started = time.perf_counter()
tori = ph.continue_tori(
    orbits.events("torus")[0], bounds=(0.4, 0.9), max_steps=9, stability=case["stability"], keep=1, **options
)
last = tori[-1]
result = {
    "seconds": time.perf_counter() - started,
    "unknowns": last.scheme.slices * V.dim(),
    "slices": [last.scheme.first.slices, last.scheme.second.slices],
    "newton": sum(torus.cost.newton for torus in tori),
    "krylov": sum(torus.cost.krylov for torus in tori),
    "end": [last.parameters["r"], last.modulation, last.rotation_number],
    "verdict": [last.index, all(torus.reliable for torus in tori)],
    "megabytes": ensemble.global_comm.allreduce(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024),
}
if ensemble.global_comm.rank == 0:
    print("result", json.dumps(result))
