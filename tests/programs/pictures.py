"""Draw and report an orbit in a box: pictures.py FOLDER TIME_RANKS. A guess fixes its phase on any ranks."""

import sys
from pathlib import Path

import firedrake as fd

import parhopf as ph

folder = Path(sys.argv[1])
ensemble = ph.make_ensemble(int(sys.argv[2]))
mesh = fd.BoxMesh(4, 3, 2, 2.0, 1.0, 1.0, comm=ensemble.comm)
V = fd.VectorFunctionSpace(mesh, "CG", 1, dim=2)
x, y, z = fd.SpatialCoordinate(mesh)


def residual(u, v, p):
    growth = p.r + x + y * z - fd.inner(u, u)
    rates = growth * u + fd.as_vector([-u[1], u[0]])
    return (0.1 * fd.inner(fd.grad(u), fd.grad(v)) - fd.inner(rates, v)) * fd.dx(degree=3)


problem = ph.Problem(V, residual, {"r": 0.5}, ensemble=ensemble)
guess = ph.Guess(problem, lambda t: 1.3 * fd.as_vector([fd.cos(t), fd.sin(t)]), 6.28)
options = {"bounds": (0.5, 0.52), "stability": False, "verbose": False}
orbits = ph.continue_orbits(guess, name="r", output=folder / "orbits", **options)
pictures = {
    "surface": ph.plot_snapshot(orbits[0]),
    "cutaway": ph.plot_snapshot(orbits[0], cutaway=True),
    "plane": ph.plot_snapshot(orbits[0], plane=("y", 0.4)),
    "space-time": ph.plot_space_time(orbits[0]),
}
if ensemble.global_comm.rank == 0:
    for name, ax in pictures.items():
        ax.figure.savefig(folder / f"{name}.png")
ph.report(orbits).save(folder / "live.html")
ph.report(folder / "orbits").save(folder / "stored.html")
