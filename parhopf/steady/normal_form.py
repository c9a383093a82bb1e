"""The normal form of a Hopf point, from the derivatives of G up to the third."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import numpy as np

from parhopf.arrays import Array
from parhopf.continuation.points import Point
from parhopf.errors import InputError
from parhopf.linear.nullvector import left_null_vector
from parhopf.parallel import summed
from parhopf.problem.parameters import check_name
from parhopf.steady.state import SteadyState

PREFIX = "normal_form_"


@dataclass(frozen=True)
class Expansion:
    """u = u0 + (z mode + z^2 second_harmonic / 2 + c.c.) + |z|^2 mean + (p - p0) drift."""

    mode: Array
    second_harmonic: Array
    mean: Array
    drift: Array


@dataclass(frozen=True)
class HopfNormalForm:
    """z' = (i frequency + slope (p - value)) z + cubic |z|^2 z, where u = u0 + 2 Re(z q) + ... and q has norm 1.

    Attributes
    ----------
    parameter_name, value
        The parameter p, and its value at the Hopf point.
    slope
        The derivative of the critical eigenvalue by p.
    degenerate
        True if the real part of `cubic` is zero within its error, so that higher terms decide.
    """

    parameter_name: str
    value: float
    frequency: float
    slope: complex
    cubic: complex
    degenerate: bool
    _expansion: Expansion = field(repr=False, compare=False)

    @property
    def lyapunov_coefficient(self) -> float:
        """The first Lyapunov coefficient, Re(cubic) / frequency."""
        return self.cubic.real / self.frequency

    @property
    def supercritical(self) -> bool | None:
        """Do the orbits lie on the side where the critical pair is unstable? None if degenerate."""
        return None if self.degenerate else self.cubic.real < 0

    def amplitude(self, value: float) -> float:
        """The predicted root mean square of u - u0 on the orbit at this parameter value."""
        return math.sqrt(2 * self._radius_squared(value))

    def period(self, value: float) -> float:
        """The predicted period at this parameter value."""
        change = self.slope.imag * (value - self.value) + self.cubic.imag * self._radius_squared(value)
        return 2 * math.pi / (self.frequency + change)

    def _radius_squared(self, value: float) -> float:
        if self.degenerate:
            raise InputError("This Hopf point is degenerate, so cubic terms predict no orbit. Use continue_orbits.")
        squared = -self.slope.real * (value - self.value) / self.cubic.real
        if squared < 0:
            raise InputError(f"The orbits lie on the other side of {self.parameter_name} = {self.value:.9g}.")
        return squared


def check_simple_hopf(point: Point) -> None:
    if not (isinstance(point, SteadyState) and point.kind == "hopf"):
        raise InputError(f"{point!r} is not a Hopf point of steady states. Take one of steady.events('hopf').")
    if point.multiplicity > 1:
        raise InputError(
            f"This Hopf point has multiplicity {point.multiplicity}, and only simple ones can be used. "
            "Break the symmetry, for example by unequal sides or by a part of the domain."
        )


def normal_form(hopf: SteadyState, name: str | None = None) -> HopfNormalForm:
    """The normal form of a simple Hopf point in the parameter `name`, by default that of its branch."""
    check_simple_hopf(hopf)
    name = name or hopf.parameter_name
    check_name(name, hopf.parameters)
    fields, omega = hopf._fields(), hopf.frequency or 0.0
    equation, u, q = fields.problem._equation, fields.state[0], fields.modes[0]
    equation.set_parameters(hopf.parameters)
    pencil = equation.pencil(u)
    left = left_null_vector(pencil, omega, omega, q)

    def projected(force: Array) -> complex:
        return complex(-summed(equation.comm, np.vdot(left, force)))

    # The tiny shift lets a conserved quantity's zero eigenvalue pass.
    static = pencil.inverse(1e-11 * omega, PREFIX)
    mean = -static(equation.derivative(u, q, q.conj()).real)
    drift = -static(equation.derivative(u, by=name))
    second = -pencil.inverse(2j * omega, PREFIX)(equation.derivative(u, q, q))
    forces = [
        equation.derivative(u, q, q, q.conj()) / 2,
        equation.derivative(u, q, mean),
        equation.derivative(u, q.conj(), second) / 2,
    ]
    cubic = projected(sum(forces, np.zeros(1)))
    rounding = 1e-8 * summed(equation.comm, sum(abs(left) @ abs(force) for force in forces))
    change = equation.derivative(u, q, by=name) + equation.derivative(u, q, drift * ~equation.unknowns.fixed)
    if mass := equation.mass_derivative(name):
        change += 1j * omega * (mass @ q)
    form = HopfNormalForm(
        name,
        hopf.parameters[name],
        omega,
        projected(change),
        cubic,
        degenerate=bool(abs(cubic.real) <= rounding),
        _expansion=Expansion(q, second, mean, drift),
    )
    return fields.problem._ranks.replicated(form)
