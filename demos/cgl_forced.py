"""The complex Ginzburg-Landau equation with a forced quintic term, at the fixed period 2 pi; nu adjusts."""

import firedrake as fd
import numpy as np
from common import demo_parser, parse, save, say
from pictures import Panels

import parhopf as ph

args = parse(demo_parser(__file__, __doc__))
out = args.output
ensemble, cells = ph.make_ensemble(), 6 if args.quick else 16


def pose(mesh, centre):
    V, x = fd.VectorFunctionSpace(mesh, "CG", 3, dim=2), fd.SpatialCoordinate(mesh)[0] - fd.Constant(centre)

    def residual(u, v, p):
        since = p.t - p.T / 2 + fd.conditional(p.t > (0.5 + 1e-9) * p.T, 0, p.T)  # the forcing drops at half time
        c5 = 1 + p.alpha * fd.tanh(10 * since) * fd.sin(x)
        square = fd.inner(u, u)
        reaction = (p.r + square - c5 * square**2) * u + (p.nu - 0.1 * square) * fd.perp(u)
        return (fd.inner(fd.grad(u), fd.grad(v)) - fd.inner(reaction, v)) * fd.dx(degree=6)

    # The forcing spares the gauge symmetry. Named here, its neutral multiplier is removed.
    values = {"r": -0.1, "nu": 1.0, "alpha": 0.5, "T": 2 * np.pi}
    return ph.Problem(V, residual, values, forcing_period="T", symmetries={"gauge": ph.Gauge()}, ensemble=ensemble), x


options = {"free": "nu", "bounds": (-0.5, 1.3), "max_steps": 2 if args.quick else 500}

say("Neumann conditions on (-pi, pi). The forcing leaves u = 0 and its Hopf points alone.")
problem, x = pose(fd.IntervalMesh(cells, -np.pi, np.pi, comm=ensemble.comm), 0.0)
steady = ph.continue_steady(problem, fd.Function(problem.V), "r", bounds=(-0.1, 0.5), output=out / "steady")
neumann = {}
for number, hopf in enumerate(steady.events("hopf"), start=1):
    say(f"\nThe orbits from Hopf point {number}")
    neumann[f"n{number}"] = ph.continue_orbits(hopf, output=out / f"n{number}", **options)
say("\nThe third branch, from a guess on its upper part")
guess = ph.Guess(
    problem, lambda t: 1.1 * fd.cos(x) * fd.as_vector([fd.cos(t), fd.sin(t)]), parameters={"r": 1.0, "nu": 1.1}
)
neumann["n3"] = ph.continue_orbits(guess, name="r", output=out / "n3", **options | {"bounds": (0.5, 1.0)})

say("\nPeriodic conditions. The second Hopf point is double; the forcing breaks the symmetry only at fifth order.")
problem, x = pose(fd.PeriodicIntervalMesh(cells, 2 * np.pi, comm=ensemble.comm), np.pi)
ring = ph.continue_steady(problem, fd.Function(problem.V), "r", bounds=(-0.1, 1.1), output=out / "ring")
# So the multiplier of a shift is too near 1 to be judged on the smallest standing wave, and a warning says so.
modes = {
    "standing": fd.as_vector([fd.cos(x), 0]),
    "travelling": (fd.as_vector([fd.cos(x), 0]), fd.as_vector([-fd.sin(x), 0])),
}
periodic = {}
for label, mode in modes.items():
    say(f"\nThe {label} wave")
    periodic[label] = ph.continue_orbits(ring.events("hopf")[1], mode=mode, output=out / label, **options)

panels = Panels(2, 3)
for title, branches, shown in ("Neumann", neumann, "n2"), ("periodic", periodic, "travelling"):
    ph.plot_diagram(branches, y="maximum", ax=panels.add(f"{title} conditions")).set(ylabel="maximum of Re u")
    ph.plot_diagram(branches, y="nu", legend=False, ax=panels.add("the parameter that keeps the period"))
    ph.plot_space_time(branches[shown][-1], label="Re u", ax=panels.add(f"the end of '{shown}'"))
save(panels.figure, out / "cgl_forced.png")
