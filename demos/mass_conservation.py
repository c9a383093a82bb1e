"""A reaction-diffusion system that conserves mass: three branches of orbits, all unstable, and the escape from one."""

import firedrake as fd
import numpy as np
from common import demo_parser, parse, save, say
from pictures import Panels

import parhopf as ph

args = parse(demo_parser(__file__, __doc__))

ensemble = ph.make_ensemble()
mesh = fd.IntervalMesh(8 if args.quick else 24, -np.pi, np.pi, comm=ensemble.comm)
V = fd.VectorFunctionSpace(mesh, "CG", 3, dim=2)
golden = (1 + np.sqrt(5)) / 2


def residual(u, v, p):
    beta = p.level - p.alpha / p.level  # keeps (-level, level) steady, as on the guide's branches
    exchange = p.alpha * u[0] - u[0] ** 3 + beta * u[0] * u[1]
    flux = fd.grad(fd.as_vector([u[0] + p.d2 * u[1], u[1]]))
    return (fd.inner(flux, fd.grad(v)) - exchange * (v[0] - v[1])) * fd.dx(degree=6)


def mass(u, p):
    return (u[0] + u[1]) / (2 * np.pi) * fd.dx


def pose(**values):
    """The constraint is stated once; orbits inherit it as a mean in time."""
    constraints = {"mass": ph.Constraint(mass)}
    return ph.Problem(V, residual, values, constraints=constraints, outputs={"mass": mass}, ensemble=ensemble)


problem = pose(alpha=1.0, d2=10.0, level=golden)
guess = fd.Function(V).assign(fd.Constant([-golden, golden]))
steady = ph.continue_steady(problem, guess, "alpha", bounds=(-8.0, 1.0), output=args.output / "steady")

branches = {}
for number, hopf in enumerate(steady.events("hopf")[:3], start=1):
    say(f"\nThe orbits with wave number {number}/2")
    branches[f"h{number}"] = orbits = ph.continue_orbits(
        hopf, bounds=(-8.0, 1.0), max_steps=2 if args.quick else 15, output=args.output / f"h{number}"
    )
    masses = [problem.evaluate("mass", orbit.state_at(t)) for orbit in orbits for t in np.linspace(0, orbit.period, 13)]
    say(f"The mass is at most {max(map(abs, masses)):.1e} at any time")

orbit = branches["h1"][-1]
run = ph.integrate(problem, orbit, 20.0, perturbation=-1e-2, samples=200, tolerance=1e-3 if args.quick else 1e-5)
say(f"\nFrom the last orbit of h1 the solution moves off to a distance of {run.distances[-1]:.3g}")
say(f"The mass is at most {abs(run.outputs['mass']).max():.1e} on the way")
say("\nThe uniform state on which it ends has Hopf points too")
alpha = orbit.parameters["alpha"]
larger = pose(alpha=alpha, d2=10.0, level=-alpha / golden)  # with the same beta
rest = ph.continue_steady(larger, run.state, "alpha", bounds=(-8.0, alpha), output=args.output / "rest")

panels = Panels(2, 3)
ph.plot_diagram(
    branches | {"steady": steady, "larger state": rest}, y="maximum", ax=panels.add("the branches", width=2)
).set(ylabel="maximum of u")
ph.plot_multipliers(orbit, ax=panels.add("the multipliers at the end of h1"))
for label in "h1", "h3":
    ph.plot_space_time(branches[label][-1], label="u", ax=panels.add(f"the end of {label}"))
escape = panels.add("the escape from h1 to a uniform state")
escape.plot(run.times, run.norms)
escape.set(xlabel="t", ylabel="norm")
save(panels.figure, args.output / "mass_conservation.png")
