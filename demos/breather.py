"""A pulse that starts to breathe, doubles its period, and loses stability at a torus point."""

import firedrake as fd
import numpy as np
from common import demo_parser, parse, save, say
from pictures import Panels

import parhopf as ph

args = parse(demo_parser(__file__, __doc__))
out = args.output

ensemble = ph.make_ensemble()
mesh = fd.IntervalMesh(40 if args.quick else 50, -50, 50, comm=ensemble.comm)
V = fd.VectorFunctionSpace(mesh, "CG", 4, dim=2)


def residual(state, test, p):
    u, v = state
    reaction = fd.as_vector([u * (u - p.alpha) * (p.beta - u) - v, p.delta * (u - p.gamma * v)])
    return (fd.inner(fd.grad(fd.as_vector([u, p.D * v])), fd.grad(test)) - fd.inner(reaction, test)) * fd.dx


# Far from the ends, a pulse can be shifted almost freely. Its multiplier near 1 would blur every verdict.
alpha, beta, gamma = 0.11, 1.0, 6.0
values = {"alpha": alpha, "beta": beta, "gamma": gamma, "D": 2.0, "delta": 0.01}
problem = ph.Problem(V, residual, values, symmetries={"speed": ph.Translation()}, ensemble=ensemble)

spread = np.sqrt((alpha + beta) ** 2 / 4 - alpha * beta - 1 / gamma)
step = (alpha + beta) / 2 + fd.conditional(abs(fd.SpatialCoordinate(mesh)[0]) <= 12.5, spread, -spread)
pulse = ph.integrate(
    problem, fd.Function(V).interpolate(fd.as_vector([step, step / gamma])), 1000.0, samples=1, tolerance=1e-3
)
steady = ph.continue_steady(problem, pulse, "delta", bounds=(0.0048, 0.01), output=out / "steady")

say("\nThe breather")
bounds = (0.003, 0.007)
breather = ph.continue_orbits(
    steady.events("hopf")[0],
    bounds=bounds,
    callback=lambda orbit: orbit.kind == "period_doubling",
    output=out / "breather",
)
doubling = breather.events("period_doubling")[0]
say("\nThe doubled breather is wide enough to feel the ends, and needs no phase condition")
doubled = ph.continue_orbits(
    doubling,
    bounds=bounds,
    without=["speed"],
    max_steps=1 if args.quick else 500,
    callback=lambda orbit: orbit.kind == "torus",
    output=out / "doubled",
)

panels = Panels(2, 3)
branches = {"breather": breather, "doubled": doubled, "pulse": steady}
ph.plot_diagram(branches, y="amplitude", labels=True, ax=panels.add("the branches", width=2)).set(xlim=(0.0048, 0.0055))
ph.plot_multipliers(doubled[-1], ax=panels.add("the multipliers at the end"))
ph.plot_space_time(doubling, label="u", ax=panels.add("the breather"))
ph.plot_space_time(doubled[-1], label="u", ax=panels.add("the doubled breather"))
if not args.quick:
    say("\nThe period doubling as the inhibitor's diffusion changes")
    curve = ph.continue_curve(
        doubling, "D", bounds=(2.0, 2.1), without=["speed"], stability=False, output=out / "curve"
    )
    ph.plot_diagram(curve, y="delta", legend=False, ax=panels.add("the period doubling in two parameters"))
save(panels.figure, out / "breather.png")
