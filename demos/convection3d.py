"""Double-diffusive convection in a box of 2 x 2 x 1: an oscillating flow, from its exact Hopf point.

    u_t + u . grad u = -grad p + Δu + (Ra T - 2000 S) e_z,    div u = 0,
    T_t + u . grad T = u_z + ΔT,    S_t + u . grad S = u_z + 0.3 ΔS.

T and S are what the flow adds to linear profiles of temperature and salt. All walls are free-slip. T = S = 0 at the top
and the bottom, and nothing passes through the sides.
"""

import firedrake as fd
import numpy as np
from common import add_size_options, demo_parser, parse, save, say
from pictures import Panels

import parhopf as ph

SALT_RAYLEIGH = 2000
SALT_DIFFUSIVITY = 0.3

parser = demo_parser(__file__, __doc__)
add_size_options(parser, "8 8 4")
args = parse(parser)
cells = args.cells or ((3, 3, 2) if args.quick else (8, 8, 4))

ensemble = ph.make_ensemble(args.time_ranks)
mesh = fd.BoxMesh(*cells, 2, 2, 1, comm=ensemble.comm)
quadratic = fd.FunctionSpace(mesh, "CG", 2)
V = fd.VectorFunctionSpace(mesh, "CG", 2) * fd.FunctionSpace(mesh, "CG", 1) * quadratic * quadratic
dx = fd.dx(degree=5)


def residual(state, test, p):
    u, pressure, T, S = fd.split(state)
    v, q, a, b = fd.split(test)
    stress = fd.inner(fd.grad(u), fd.grad(v)) - pressure * fd.div(v) - q * fd.div(u)
    momentum = fd.inner(fd.grad(u) * u, v) - (p.Ra * T - SALT_RAYLEIGH * S) * v[2]
    heat = fd.inner(fd.grad(T), fd.grad(a)) + (fd.dot(u, fd.grad(T)) - u[2]) * a
    salt = SALT_DIFFUSIVITY * fd.inner(fd.grad(S), fd.grad(b)) + (fd.dot(u, fd.grad(S)) - u[2]) * b
    return (stress + momentum + heat + salt) * dx


def mass(state, test, p):
    u, _, T, S = fd.split(state)
    v, _, a, b = fd.split(test)
    return (fd.inner(u, v) + T * a + S * b) * dx


def energy(state, p):
    u = fd.split(state)[0]
    return fd.inner(u, u) / 2 * dx


def exact_onset():
    """Ra and the frequency of the mode (1, 1, 1); see Baines and Gill, J. Fluid Mech. 37 (1969)."""
    horizontal = np.pi**2 / 2
    square = horizontal + np.pi**2
    ratio = SALT_DIFFUSIVITY
    rayleigh = (1 + ratio) * ((1 + ratio) * square**3 / horizontal + SALT_RAYLEIGH / 2)
    frequency = np.sqrt((1 - ratio) / 2 * SALT_RAYLEIGH * horizontal / square - ratio**2 * square**2)
    return rayleigh, frequency


walls = [fd.DirichletBC(V.sub(0).sub(axis), 0, (2 * axis + 1, 2 * axis + 2)) for axis in range(3)]
plates = [fd.DirichletBC(V.sub(part), 0, (5, 6)) for part in (2, 3)]
bcs = walls + plates
problem = ph.Problem(V, residual, {"Ra": 2300.0}, mass=mass, bcs=bcs, outputs={"energy": energy}, ensemble=ensemble)
say(f"{V.dim():,} unknowns a slice; {ensemble.comm.size} x {ensemble.ensemble_size} ranks")

say("\nThe fluid at rest, as far as its first Hopf point")
steady = ph.continue_steady(
    problem,
    fd.Function(V),
    "Ra",
    bounds=(2300, 2900),
    callback=lambda point: point.index > 0,
    output=args.output / "rest",
)
hopf = steady.events("hopf")[0]
onset = hopf.parameters["Ra"]
say("Ra = {:.3f} and the frequency {:.5f}; exactly {:.3f} and {:.5f}".format(onset, hopf.frequency, *exact_onset()))

say("\nThe standing oscillation")
reach = 5 if args.quick else 50
orbits = ph.continue_orbits(
    hopf, bounds=(2300, round(onset) + reach), max_steps=2 if args.quick else 50, output=args.output / "oscillation"
)

panels = Panels(1, 3)
ph.plot_diagram({"oscillation": orbits, "rest": steady}, y="energy", ax=panels.add("the branches"))
ph.plot_snapshot(orbits[-1], component=4, cutaway=True, label="T", ax=panels.add("the last orbit", projection="3d"))
ph.plot_multipliers(orbits[-1], ax=panels.add("its multipliers"))
save(panels.figure, args.output / "convection3d.png")
