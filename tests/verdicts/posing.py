"""A model as a Problem, in any units. All factors are Constants, so each model compiles once for a space."""

from dataclasses import dataclass
from types import SimpleNamespace

import firedrake as fd
import numpy as np
import ufl
from cases import COMM, ENSEMBLE, QUIET

import parhopf as ph


@dataclass(frozen=True)
class Units:
    """What 1 in the model's own units is in the user's. Each equation may have a factor of its own too."""

    components: object = 1.0
    equations: object = 1.0
    parameter: float = 1.0
    time: float = 1.0
    length: float = 1.0

    @classmethod
    def random(cls, chance, count):
        components, equations = 10 ** chance.uniform(-12, 12, (2, count))
        return cls(components, equations, *10 ** chance.uniform(-12, 12, 3))


def space_of(kind, count, length):
    """One cell for an ODE, or `kind` is the number of cells and the degree."""
    cells, degree = (1, 0) if kind == "ode" else kind
    mesh = fd.IntervalMesh(cells, length, comm=COMM)
    return fd.VectorFunctionSpace(mesh, "CG" if degree else "DG", degree, dim=count)


class Posed:
    """The Problem, and the ways from the model's units to the user's."""

    def __init__(self, model, units=None, kind="ode", diffusion=1e3, **values):
        """An ODE on several cells gets so much `diffusion` that only its uniform solutions matter."""
        self.model = model
        self.units = units = units or Units()
        count = len(model.guess)
        self.sizes = np.ones(count) * units.components
        kind = (10, 2) if model.fluxes and kind == "ode" else kind
        V = space_of(kind, count, units.length)
        inverse_sizes, factors = fd.Constant(1 / self.sizes), fd.Constant(np.ones(count) * units.equations)
        parameter, time, length, diffusion = map(fd.Constant, (units.parameter, units.time, units.length, diffusion))
        dx = fd.dx(degree=4 if model.fluxes else 2)

        def residual(state, test, p):
            u, v = ufl.elem_mult(inverse_sizes, state), ufl.elem_mult(factors, test)
            own = SimpleNamespace(**{name: p[name] for name in model.parameters})
            setattr(own, model.name, p[model.name] / parameter)
            form = -fd.inner(fd.as_vector(model.rates(u, own, ufl)), v) * dx
            if kind != "ode":
                slopes = length * u.dx(0)
                fluxes = fd.as_vector(model.fluxes(u, slopes, own)) if model.fluxes else diffusion * slopes
                form += (fd.inner(fluxes, length * v.dx(0)) + model.drift * fd.inner(slopes, v)) * dx
            if model.inflow:
                form -= length * fd.inner(fd.as_vector(model.inflow(u, own)), v) * fd.ds(1)
            return form

        def mass(state, test, p):
            return time * fd.inner(ufl.elem_mult(inverse_sizes, state), ufl.elem_mult(factors, test)) * fd.dx

        values = model.parameters | values
        values[model.name] *= units.parameter
        self.problem = ph.Problem(V, residual, values, mass=mass, ensemble=ENSEMBLE)

    def state(self, values):
        """From a value for each component, or for each node too."""
        state = fd.Function(self.problem.V)
        state.dat.data[:] = np.squeeze(np.broadcast_to(self.sizes * values, (len(state.dat.data), len(self.sizes))))
        return state

    def options(self, bounds=None, step=None, targets=(), **more):
        unit = self.units.parameter
        low, high = bounds or self.model.bounds
        scaled = {"bounds": (low * unit, high * unit), "targets": [target * unit for target in targets]}
        return QUIET | scaled | {"step": step and step * unit} | more

    def steady(self, guess=None, **options):
        guess = self.state(self.model.guess if guess is None else guess)
        return ph.continue_steady(self.problem, guess, self.model.name, **self.options(**options))

    def orbits(self, start, **options):
        return ph.continue_orbits(start, name=self.model.name, **self.options(**options))

    def value(self, point):
        return point.parameters[self.model.name] / self.units.parameter

    def events(self, branch):
        return [(event.kind, self.value(event)) for event in branch.events()]
