"""The vortex street behind a cylinder in a channel: Schäfer and Turek's case 2D-2, by continuation to Re = 100."""

from pathlib import Path

import firedrake as fd
import numpy as np
from common import demo_parser, parse, save, say
from pictures import panels
from scipy.optimize import minimize_scalar

import parhopf as ph

args = parse(demo_parser(__file__, __doc__))
INFLOW, WALLS, CYLINDER, DIAMETER, VISCOSITY = 1, 3, 4, 0.1, 0.001

ensemble = ph.make_ensemble(unknowns=6000)
straight = ph.read_mesh(Path(__file__).parent / "meshes" / "cylinder.msh", comm=ensemble.comm)
centre, arm = fd.as_vector([0.2, 0.2]), fd.SpatialCoordinate(straight) - fd.as_vector([0.2, 0.2])
curved = fd.Function(fd.VectorFunctionSpace(straight, "CG", 2)).interpolate(centre + arm)
fd.DirichletBC(curved.function_space(), centre + DIAMETER / 2 * arm / fd.sqrt(fd.dot(arm, arm)), CYLINDER).apply(curved)
mesh = fd.Mesh(curved)
V = fd.VectorFunctionSpace(mesh, "CG", 2) * fd.FunctionSpace(mesh, "CG", 1)
dx = fd.dx(degree=5)


def speed(p):
    """The mean inflow."""
    return p.Re * VISCOSITY / DIAMETER


def residual(state, test, p):
    (u, pressure), (v, q) = fd.split(state), fd.split(test)
    momentum = VISCOSITY * fd.inner(fd.grad(u), fd.grad(v)) + fd.inner(fd.grad(u) * u, v) - pressure * fd.div(v)
    return (momentum - q * fd.div(u)) * dx


def mass(state, test, p):
    return fd.inner(fd.split(state)[0], fd.split(test)[0]) * dx


def conditions(p):
    y = fd.SpatialCoordinate(mesh)[1]
    inflow = fd.as_vector([6 * speed(p) * y * (0.41 - y) / 0.41**2, 0])
    return [fd.DirichletBC(V.sub(0), inflow, INFLOW), fd.DirichletBC(V.sub(0), 0, (WALLS, CYLINDER))]


def coefficient(axis):
    def force(state, p):
        (u, pressure), normal = fd.split(state), fd.FacetNormal(mesh)
        traction = pressure * normal - VISCOSITY * fd.grad(u) * normal
        return 2 * traction[axis] / (speed(p) ** 2 * DIAMETER) * fd.ds(CYLINDER, degree=4)

    return force


outputs = {"drag": coefficient(0), "lift": coefficient(1)}
problem = ph.Problem(V, residual, {"Re": 30.0}, mass=mass, bcs=conditions, outputs=outputs, ensemble=ensemble)

say(f"The steady flow, with {V.dim()} unknowns; no shift is given")
steady = ph.continue_steady(problem, fd.Function(V), "Re", bounds=(30, 55), step=12.5, output=args.output / "steady")
say("\nThe vortex street")
street = ph.continue_orbits(
    steady.events("hopf")[0],
    bounds=(30, 100),
    step=8,
    max_step=30,
    max_steps=1 if args.quick else 50,
    time_tolerance=3e-3,
    tolerance=1e-6,
    stability=False,
    output=args.output / "street",
)

orbit = street[-1]
verdict = ph.floquet(orbit, count=3)
times = np.linspace(0, orbit.period, 101)


def history(output, time):
    return problem.evaluate(output, orbit.state_at(time), orbit.parameters)


forces = {output: [history(output, time) for time in times] for output in outputs}
near = times[np.argmax(forces["lift"])] + np.array([-1, 1]) * times[1]
peak = minimize_scalar(lambda time: -history("lift", time), bounds=near).x
front, back = fd.PointEvaluator(mesh, [(0.15, 0.2), (0.25, 0.2)]).evaluate(
    orbit.state_at(peak + orbit.period / 2).sub(1)
)
strouhal = DIAMETER**2 / (orbit.parameters["Re"] * VISCOSITY * orbit.period)
say(f"\nRe = {orbit.parameters['Re']:.4g}: Strouhal number {strouhal:.4f}, pressure difference {front - back:.4f}")
say(f"largest drag {max(forces['drag']):.4f}, largest lift {max(forces['lift']):.4f}")
say(f"index {verdict.index}, reliable: {verdict.reliable}; moduli {abs(verdict.multipliers[:4]).round(4)}")

figure, axes = panels(2, 2)
ph.plot_diagram({"steady": steady, "street": street}, y="drag", ax=axes[0])
ph.plot_snapshot(orbit, peak, component=1, ax=axes[1]).set_title("the cross flow at the largest lift")
axes[2].plot(forces["drag"], forces["lift"])
axes[2].set(xlabel="drag", ylabel="lift")
ph.plot_multipliers(verdict, ax=axes[3])
save(figure, args.output / "cylinder.png")
