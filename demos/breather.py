"""A pulse that starts to breathe, doubles its period, and loses stability at a torus point."""

import firedrake as fd
import numpy as np
from common import demo_parser, parse, save, say
from pictures import panels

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
steady = ph.continue_steady(problem, pulse, "delta", bounds=(0.005, 0.01), output=out / "steady")

say("\nThe breather")
options = {"bounds": (0.003, 0.007), "step": 4e-4, "time_tolerance": 1e-3 if args.quick else 3e-4}
breather = ph.continue_orbits(
    steady.events("hopf")[0], callback=lambda orbit: orbit.kind == "period_doubling", output=out / "breather", **options
)
doubling = breather.events("period_doubling")[0]
say("\nThe doubled breather is wide enough to feel the ends, and needs no phase condition")
options |= {"without": ["speed"], "max_steps": 1 if args.quick else 100}
doubled = ph.continue_orbits(
    doubling, callback=lambda orbit: orbit.kind == "torus", output=out / "doubled", **options | {"step": 2e-4}
)

figure, axes = panels(2, 2)
ph.plot_diagram({"pulse": steady, "breather": breather, "doubled": doubled}, ax=axes[0]).set(
    xlim=(0.0049, 0.0056), xticks=[0.005, 0.0052, 0.0054, 0.0056]
)
ph.plot_space_time(doubled[-1], ax=axes[1]).set_title("the doubled breather")
ph.plot_multipliers(doubled[-1], ax=axes[2]).set_title("its multipliers")
if not args.quick:
    say("\nThe period doubling as the inhibitor's diffusion changes")
    curve = ph.continue_curve(
        doubling,
        "D",
        bounds=(2.0, 2.1),
        step=0.005,
        max_step=0.015,
        scheme=doubling.scheme,
        tolerance=1e-7,
        without=["speed"],
        stability=False,
        output=out / "curve",
    )
    ph.plot_diagram({"period doubling": curve}, y="delta", ax=axes[3])
save(figure, out / "breather.png")
