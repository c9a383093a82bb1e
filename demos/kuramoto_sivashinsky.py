"""The Kuramoto-Sivashinsky equation u' = -alpha u_xxxx - u_xx - u u_x with period 4, in two formulations."""

import firedrake as fd
import numpy as np
from common import demo_parser, parse, save, say
from pictures import panels

import parhopf as ph

args = parse(demo_parser(__file__, __doc__))
out, few = args.output, 1 if args.quick else 6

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
    """The flat state, and the patterns with one, two, ... humps. Its branch points are double."""
    say(f"\n{label}: the flat state")
    branches = {
        "flat": ph.continue_steady(
            problem, fd.Function(problem.V), "alpha", bounds=(0.04, 0.45), output=out / f"{label}-flat"
        )
    }
    for humps, low in lower_bounds.items():
        say(f"\n{label}: {humps} humps")
        event = branches["flat"].events("branch")[humps - 1]
        bounds, folder = (low, 1.01 * event.parameters["alpha"]), out / f"{label}-{humps}"
        branches[f"{humps} humps"] = ph.switch_branch(event, bounds=bounds, step=0.1 * (bounds[1] - low), output=folder)
    return branches


branches = patterns(mixed, "mixed", {1: 0.12, 2: 0.045, 3: 0.023})
say("\nh1: two humps that oscillate, as far as their pitchfork")
options = {"bounds": (0.045, 0.06), "step": 0.002}
h1 = ph.continue_orbits(
    branches["2 humps"].events("hopf")[0], callback=lambda orbit: orbit.kind == "branch", output=out / "h1", **options
)
say("\nThe orbits from that pitchfork")
pitchfork = ph.continue_orbits(h1.events("branch")[0], bounds=(0.045, 0.06), max_steps=few, output=out / "pitchfork")
branches |= {"h1": h1, "pitchfork": pitchfork}

# Three humps have a double Hopf point. Two kinds of standing wave set in: odd about a zero of the pattern, or even.
double = branches["3 humps"].events("hopf")[0]
for label, shape in ("h2", fd.cos(np.pi * x / 2)), ("h3", fd.sin(np.pi * x / 2)):
    say(f"\n{label}: three humps that oscillate")
    branches[label] = ph.continue_orbits(
        double, mode=fd.as_vector([shape, 0]), bounds=(0.02, 0.03), step=2e-3, max_steps=few, output=out / label
    )

say("\nThe travelling wave, which leaves one hump when that starts to drift")
wave = ph.switch_branch(
    branches["1 humps"].events("branch")[0],
    bounds=(0.09, 0.14),
    callback=lambda point: point.kind == "hopf",
    output=out / "wave",
)
say("\nThe modulated travelling wave")
modulated = ph.continue_orbits(wave.events("hopf")[0], bounds=(0.09, 0.14), max_steps=few, output=out / "modulated")

other = patterns(fourth, "fourth-order", {2: 0.045})
say("\nh1 again, from the fourth-order equation")
ph.continue_orbits(
    other["2 humps"].events("hopf")[0],
    callback=lambda orbit: orbit.kind == "branch",
    output=out / "fourth-order-h1",
    **options,
)

figure, axes = panels(2, 2)
ph.plot_diagram(branches | {"wave": wave}, y="energy", ax=axes[0]).set(xlim=(0.02, 0.2))
ph.plot_diagram({"wave": wave, "modulated": modulated}, y="speed", ax=axes[1]).locator_params("x", nbins=4)
ph.plot_space_time(h1[-1], ax=axes[2]).set_title("h1")
ph.plot_space_time(ph.lab_frame(modulated[-1]), ax=axes[3]).set_title("the modulated wave, at rest")
save(figure, out / "kuramoto_sivashinsky.png")
