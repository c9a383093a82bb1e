"""The Kuramoto-Sivashinsky equation u' = -alpha u_xxxx - u_xx - u u_x with period 4, in two formulations."""

import firedrake as fd
import numpy as np
from common import demo_parser, parse, save, say
from pictures import Panels

import parhopf as ph

args = parse(demo_parser(__file__, __doc__))
out = args.output
steps = 1 if args.quick else 30  # on the branches of orbits, as in the guide

ensemble = ph.make_ensemble()
mesh = fd.PeriodicIntervalMesh(24, 4.0, comm=ensemble.comm)
(x,) = fd.SpatialCoordinate(mesh)


def pose(V, residual, first, mass=None):
    """The mean is conserved, and the equation is the same everywhere."""
    conditions = {
        "constraints": {"mean": ph.Constraint(lambda u, p: first(u) * fd.dx)},
        "symmetries": {"speed": ph.Translation()},
        "outputs": {"energy": lambda u, p: first(u) ** 2 / 4 * fd.dx},
    }
    return ph.Problem(V, residual, {"alpha": 0.45}, mass=mass, ensemble=ensemble, **conditions)


def mixed_residual(state, test, p):
    (u, curvature), (v, w) = state, test
    flux = p.alpha * curvature.dx(0) + u.dx(0) + u**2 / 2
    return (-flux * v.dx(0) + curvature * w + u.dx(0) * w.dx(0)) * fd.dx


def fourth_order_residual(u, v, p):
    return (p.alpha * u.dx(0, 0) * v.dx(0, 0) - (u.dx(0) + u**2 / 2) * v.dx(0)) * fd.dx


mixed = pose(
    fd.VectorFunctionSpace(mesh, "CG", 4, dim=2), mixed_residual, lambda u: u[0], lambda u, v, p: u[0] * v[0] * fd.dx
)
fourth = pose(
    fd.FunctionSpace(fd.PeriodicIntervalMesh(48, 4.0, comm=ensemble.comm), "Hermite", 3),
    fourth_order_residual,
    lambda u: u,
)


def patterns(problem, label, lower_bounds):
    """The flat state, and the patterns with k humps. Its branch points are double."""
    say(f"\n{label}: the flat state")
    branches = {
        "flat": ph.continue_steady(
            problem, fd.Function(problem.V), "alpha", bounds=(0.02, 0.45), output=out / f"{label}-flat"
        )
    }
    for humps, low in lower_bounds.items():
        say(f"\n{label}: k = {humps}")
        event = branches["flat"].events("branch")[humps - 1]
        bounds = (low, 1.01 * event.parameters["alpha"])
        branches[f"k = {humps}"] = ph.switch_branch(event, bounds=bounds, output=out / f"{label}-{humps}")
    return branches


steady = patterns(mixed, "mixed", {1: 0.11, 2: 0.04, 3: 0.02, 4: 0.02})


def is_pitchfork(orbit):
    return orbit.kind == "branch"


say("\nh1: two humps that oscillate")
orbits = {}
near_h1 = (0.045, 0.06)
orbits["h1"] = h1 = ph.continue_orbits(
    steady["k = 2"].events("hopf")[0],
    bounds=near_h1,
    callback=is_pitchfork if args.quick else lambda orbit: abs(orbit.multipliers[0]) > 4000,
    output=out / "h1",
)
say("\nThe orbits from its pitchfork, as far as their period doubling")
orbits["pitchfork"] = ph.continue_orbits(
    h1.events("branch")[0],
    bounds=near_h1,
    max_steps=steps,
    callback=lambda orbit: orbit.kind == "period_doubling",
    output=out / "pitchfork",
)

# Three humps have a double Hopf point. Two kinds of standing wave set in: odd about a zero of the pattern, or even.
double = steady["k = 3"].events("hopf")[0]
for label, shape in ("h2", fd.cos(np.pi * x / 2)), ("h3", fd.sin(np.pi * x / 2)):
    say(f"\n{label}: three humps that oscillate")
    orbits[label] = ph.continue_orbits(
        double, mode=fd.as_vector([shape, 0]), bounds=(0.022, 0.03), max_steps=steps, output=out / label
    )

say("\nThe travelling wave, which leaves one hump when that starts to drift")
wave = ph.switch_branch(steady["k = 1"].events("branch")[0], bounds=(0.09, 0.14), output=out / "wave")
say("\nThe modulated travelling wave, whose period grows quickly")
modulated = ph.continue_orbits(
    wave.events("hopf")[0],
    bounds=(0.09, 0.14),
    max_steps=steps,
    callback=lambda orbit: orbit.period > 1.5,
    output=out / "modulated",
)

other = patterns(fourth, "fourth-order", {2: 0.045})
say("\nh1 again, from the fourth-order equation")
ph.continue_orbits(
    other["k = 2"].events("hopf")[0], bounds=near_h1, callback=is_pitchfork, output=out / "fourth-order-h1"
)

panels = Panels(3, 3)
ph.plot_diagram(steady | {"wave": wave}, y="energy", ax=panels.add("the steady states", width=2)).set(xscale="log")
ph.plot_diagram({"wave": wave, "modulated": modulated}, y="speed", ax=panels.add("the travelling waves"))
ph.plot_diagram(
    {label: orbits[label] for label in ("h1", "pitchfork")},
    y="amplitude",
    labels=True,
    ax=panels.add("orbits of two humps", width=2),
)
ph.plot_diagram({label: orbits[label] for label in ("h2", "h3")}, y="amplitude", ax=panels.add("orbits of three humps"))
for label in "h1", "h2":
    ph.plot_space_time(orbits[label][-1], label="u", ax=panels.add(f"the end of {label}"))
ph.plot_space_time(modulated[-1], label="u", ax=panels.add("the modulated wave in its frame"))
save(panels.figure, out / "kuramoto_sivashinsky.png")
