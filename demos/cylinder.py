"""The vortex street behind a cylinder in a channel: Schäfer and Turek's case 2D-2, by continuation to Re = 100."""

from pathlib import Path
from types import SimpleNamespace

import firedrake as fd
import numpy as np
from common import demo_parser, parse, save, say
from pictures import Panels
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
    def surface_force(state, p):
        (u, pressure), normal = fd.split(state), fd.FacetNormal(mesh)
        traction = pressure * normal - VISCOSITY * fd.grad(u) * normal
        return 2 * traction[axis] / (speed(p) ** 2 * DIAMETER) * fd.ds(CYLINDER, degree=4)

    return surface_force


outputs = {"drag": coefficient(0), "lift": coefficient(1)}
problem = ph.Problem(V, residual, {"Re": 30.0}, mass=mass, bcs=conditions, outputs=outputs, ensemble=ensemble)

say(f"The steady flow, with {V.dim()} unknowns; no shift is given")
steady = ph.continue_steady(problem, fd.Function(V), "Re", bounds=(30, 55), output=args.output / "steady")
say("\nThe vortex street")
street = ph.continue_orbits(
    steady.events("hopf")[0], bounds=(30, 100), max_steps=1 if args.quick else 500, output=args.output / "street"
)
orbit = street[-1]


def force(time, axis):
    """The drag or the lift coefficient, from the weak form tested with a field that moves the cylinder.

    That converges twice as fast as the surface integral; see John, Int. J. Numer. Methods Fluids 44 (2004).
    """
    p = SimpleNamespace(**orbit.parameters)
    test = fd.Function(V)
    fd.DirichletBC(V.sub(0).sub(axis), 1.0, CYLINDER).apply(test)
    instant = 1e-4 * orbit.period
    change = orbit.state_at(time + instant)
    change -= orbit.state_at(time - instant)
    reaction = fd.assemble(residual(orbit.state_at(time), test, p)) + fd.assemble(mass(change, test, p)) / (2 * instant)
    return -2 * reaction / (speed(p) ** 2 * DIAMETER)


times = np.linspace(0, orbit.period, 201)
forces = {name: [force(time, axis) for time in times] for axis, name in enumerate(outputs)}
near = times[np.argmax(forces["lift"])] + np.array([-1, 1]) * times[1]
peak = minimize_scalar(lambda time: -force(time, 1), bounds=near).x
front, back = fd.PointEvaluator(mesh, [(0.15, 0.2), (0.25, 0.2)]).evaluate(
    orbit.state_at(peak + orbit.period / 2).sub(1)
)
strouhal = DIAMETER**2 / (orbit.parameters["Re"] * VISCOSITY * orbit.period)
say(f"\nRe = {orbit.parameters['Re']:.4g}: Strouhal number {strouhal:.4f}, pressure difference {front - back:.4f}")
say(f"largest drag {max(forces['drag']):.4f}, largest lift {max(forces['lift']):.4f}")
say(f"index {orbit.index}, reliable: {orbit.reliable}; moduli {abs(orbit.multipliers[:4]).round(4)}")

panels = Panels(2, 3)
ph.plot_diagram({"street": street, "steady": steady}, y="drag", labels=True, ax=panels.add("the mean drag"))
loop = panels.add("the forces over a period")
loop.plot(forces["drag"], forces["lift"])
loop.set(xlabel="drag", ylabel="lift")
ph.plot_multipliers(orbit, ax=panels.add("the multipliers"))
ph.plot_snapshot(orbit, peak, component=1, label="cross flow", ax=panels.add("the street at its largest lift", width=3))
save(panels.figure, args.output / "cylinder.png")
