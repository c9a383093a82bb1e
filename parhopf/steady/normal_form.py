"""The normal form of a Hopf point, from the derivatives of G up to the third.

Let (J + i ω M) q = 0, and let the left vector w have wᴴ M q = 1. The k-th harmonic feels F_k = G + i k ω m. With
B_k = (F_k)_uu and C_k = (F_k)_uuu, which are those of G alone if m is linear,

    h11 = -J⁻¹ B_0(q, q̄),    h20 = -(J + 2 i ω M)⁻¹ B_2(q, q),    d = -J⁻¹ G_p,
    cubic = -wᴴ (C_1(q, q, q̄) / 2 + B_1(q, h11) + B_1(q̄, h20) / 2),    slope = -wᴴ ((F_1)_up q + B_1(q, d)).

See Kuznetsov, Elements of Applied Bifurcation Theory.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from parhopf.arrays import Array
from parhopf.continuation.scaling import scaled_at, scaled_for_leaving
from parhopf.errors import InputError
from parhopf.failures import numerical_failures
from parhopf.forms.parameters import check_name
from parhopf.linear.nullvector import left_null_vector
from parhopf.linear.vectors import inner_product
from parhopf.problem.conditions import Conditions
from parhopf.problem.scaled import ScaledEquation
from parhopf.progress import doing, reported
from parhopf.results.points import Point
from parhopf.results.steady_state import SteadyState
from parhopf.steady.critical import Critical
from parhopf.steady.extended import ExtendedEquation
from parhopf.steady.modes import Mode, chosen_modes

PREFIX = "normal_form_"


@dataclass(frozen=True)
class HopfNormalForm:
    """z' = (i frequency + slope (p - value)) z + cubic |z|^2 z, where u = u0 + 2 Re(z q) + ... and q has norm 1.

    Attributes
    ----------
    parameter_name, value
        The parameter p, and its value at the Hopf point.
    frequency
        The angular frequency there.
    slope
        The derivative of the critical eigenvalue by p.
    cubic
        The coefficient of the cubic term.
    degenerate
        True if the real part of `cubic` is zero within its error, so that higher terms decide.
    """

    parameter_name: str
    value: float
    frequency: float
    slope: complex
    cubic: complex
    degenerate: bool

    @property
    def lyapunov_coefficient(self) -> float:
        """The first Lyapunov coefficient, Re(cubic) / frequency."""
        return self.cubic.real / self.frequency

    @property
    def supercritical(self) -> bool | None:
        """Do the orbits lie on the side where the critical pair is unstable? None if degenerate."""
        if self.degenerate:
            return None
        return self.cubic.real < 0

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


@dataclass(frozen=True)
class HopfPredictor:
    """The solutions with z = r exp(i θ), as powers of the radius r. The fields are in the user's units.

    Attributes
    ----------
    linear, quadratic
        The coefficients of r and r² in u, at the given angles θ.
    changes, frequency_change
        Those of r² in the parameters that move, and in the frequency.
    """

    linear: Array
    quadratic: Array
    changes: dict[str, float]
    frequency_change: float


@dataclass(frozen=True)
class HopfExpansion:
    """u = u0 + (z mode + z² second_harmonic / 2 + c.c.) + |z|² mean + (p - p0) drift, with z as in the `form`.

    The fields are in the user's units. Freed parameters have the last two terms.
    """

    form: HopfNormalForm
    mode: Array
    second_harmonic: Array
    mean: Array
    drift: Array
    freed_mean: dict[str, float]
    freed_drift: dict[str, float]

    @property
    def parameter_drifts(self) -> dict[str, float]:
        """The derivatives of the parameters that move, by p."""
        return self.freed_drift | {self.form.parameter_name: 1.0}

    def change_per_growth(self, span: float) -> float:
        """The change in p that gives a growth rate of 1; 0 where the eigenvalues do not cross."""
        slope = self.form.slope.real
        if abs(slope) * span <= 1e-6 * self.form.frequency:
            return 0.0
        return 1 / slope

    def predictor(self, span: float, turns: Array | complex = 1.0) -> HopfPredictor:
        """For these values of exp(i θ). A steady radius needs p - p0 = -r² Re(cubic) / Re(slope)."""
        form = self.form
        shift = -self.change_per_growth(span) * form.cubic.real
        return HopfPredictor(
            linear=2 * np.real(turns * self.mode),
            quadratic=np.real(turns**2 * self.second_harmonic) + self.mean + shift * self.drift,
            changes={name: self.freed_mean.get(name, 0.0) + shift * d for name, d in self.parameter_drifts.items()},
            frequency_change=form.slope.imag * shift + form.cubic.imag,
        )


def check_hopf(point: Point) -> None:
    if not (isinstance(point, SteadyState) and point.kind == "hopf"):
        raise InputError(f"{point!r} is not a Hopf point of steady states. Take one of steady.events('hopf').")


@reported
@numerical_failures()
def normal_form(hopf: SteadyState, name: str | None = None, *, mode: Mode | None = None) -> HopfNormalForm:
    """The normal form of a Hopf point in the parameter `name`, by default that of its branch.

    At a multiple one, it holds along the direction `mode`; see `continue_orbits`.
    """
    check_hopf(hopf)
    name = name or hopf.parameter_name
    check_name(name, hopf.parameters)
    # The normal form is the equation's, not that of a path through its parameters.
    conditions = Conditions(scaled_at(hopf), hopf.conditions, hopf.without).unsteered()
    return hopf_expansion(conditions, Critical.of(hopf), name, chosen_modes(hopf, mode)).form


@doing("the normal form")
def hopf_expansion(conditions: Conditions, hopf: Critical, name: str, modes: Array) -> HopfExpansion:
    """Along the first of the critical eigenvectors `modes`, which are in the user's units."""
    scaled = conditions.equation
    p = hopf.parameters
    omega = hopf.frequency
    equation = ExtendedEquation(conditions, scaled.from_user(hopf.state))
    y = equation.extended(scaled.from_user(hopf.state), p)
    derivative = partial(equation.derivative, y, p)
    pencil = equation.pencil(y, p)
    rights = [equation.extended(mode) for mode in scaled.from_user(modes)]
    q = rights[0]
    left = left_null_vector(pencil, omega, omega, rights)

    # The tiny shift lets the zero eigenvalue of a conserved quantity pass, if no constraint takes it away.
    static = pencil.inverse(1e-11 * omega, PREFIX)
    mean = -static(derivative(q, q.conj()).real)
    drift = -static(derivative(by=[name]))
    second = -pencil.inverse(2j * omega, PREFIX)(derivative(q, q, shift=2j * omega))
    freed_mean = equation.freed_values(mean)
    freed_drift = equation.freed_values(drift)

    resonant = partial(derivative, shift=1j * omega)
    cubic_forces = [resonant(q, q, q.conj()) / 2, resonant(q, mean), resonant(q.conj(), second) / 2]
    slope_force = resonant(q, by=[name]) + resonant(q, equation.inside(drift))

    dot = partial(inner_product, scaled.comm)
    cubic = -complex(sum(dot(left, force) for force in cubic_forces))
    rounding = 1e-8 * sum(dot(left.moduli(), force.moduli()) for force in cubic_forces)
    degenerate = bool(abs(cubic.real) <= rounding)
    expansion = HopfExpansion(
        HopfNormalForm(name, p[name], omega, -complex(dot(left, slope_force)), cubic, degenerate),
        mode=scaled.to_user(q.fields),
        second_harmonic=scaled.to_user(second.fields),
        mean=scaled.to_user(mean.fields),
        drift=scaled.to_user(drift.fields),
        freed_mean=freed_mean,
        freed_drift=freed_drift,
    )
    return scaled.problem.ranks.replicated(expansion)


def scaled_for_orbits(
    scaled: ScaledEquation, hopf: SteadyState, expansion: HopfExpansion, span: float
) -> tuple[ScaledEquation, float]:
    """The equation scaled for the orbits of a Hopf point, and their typical amplitude in it.

    That is the amplitude at which they have crossed the bounds, or are no longer nearly linear.
    """
    form = expansion.form
    shares = scaled.component_norms(scaled.from_user(expansion.mode))
    size = float(np.linalg.norm(shares))
    # The other components have no first harmonic against which to measure their second.
    oscillating = shares > 1e-3 * size

    def relative_norm(u: Array) -> float:
        return float(np.linalg.norm(scaled.component_norms(scaled.from_user(u))[oscillating]) / size)

    inverse_radius = max(
        math.sqrt(abs(form.cubic.real) / max(abs(form.slope.real) * span, 1e-12 * form.frequency)),
        math.sqrt(abs(form.cubic) / form.frequency),
        relative_norm(expansion.second_harmonic) / 2,
        relative_norm(expansion.mean),
    )
    # A linear equation has no amplitude of its own, and keeps the sizes that it has.
    if inverse_radius < 1e-6 * size:
        inverse_radius = size
    radius = 1 / inverse_radius
    displacement = math.sqrt(2) * radius * expansion.mode
    second_order = [radius**2 * expansion.mean, radius**2 * expansion.second_harmonic / 2]
    scaled = scaled_for_leaving(scaled, hopf, displacement, *second_order)
    return scaled, scaled.problem.ranks.replicated(scaled.norm(scaled.from_user(displacement)))
