"""Orbits of amplitude zero: where a branch leaves a Hopf point, and where one ends in it."""

from __future__ import annotations

import math

import numpy as np
import scipy.linalg

from parhopf.arrays import Array
from parhopf.continuation.points import Kind
from parhopf.continuation.spectrum import Spectrum
from parhopf.linear.rightmost import rightmost_eigenvalues
from parhopf.orbits.collocation import Collocation, even_above
from parhopf.orbits.scheme import Scheme
from parhopf.orbits.spacetime import SpaceTime
from parhopf.steady.critical import Critical, located
from parhopf.steady.normal_form import HopfNormalForm
from parhopf.steady.state import SteadyState


def first_harmonic(scheme: Scheme) -> complex:
    """The scheme's version of 2 pi i. Its real part is numerical damping, which delays a Hopf point."""
    rates = scipy.linalg.eigvals(*scheme.matrices())
    rates = rates[np.isfinite(rates)]
    return complex(rates[np.argmin(abs(rates - 2j * math.pi))])


def undamped(scheme: Collocation, form: HopfNormalForm, targets: tuple[float, ...], tolerance: float) -> Collocation:
    """The scheme, refined until its damping is negligible even at the target nearest the Hopf point."""
    distance = min((abs(target - form.value) for target in targets), default=math.inf)
    growth = abs(form.slope.real) * distance * 2 * math.pi / form.frequency
    while abs(first_harmonic(scheme).real) > max(tolerance * growth, 1e-11) and scheme.slices < 200:
        scheme = scheme.resampled(even_above(1.3 * scheme.intervals))
    return scheme


def amplitude_scale(hopf: SteadyState, form: HopfNormalForm, span: float) -> float:
    """The amplitude at which the orbits have crossed the bounds, or are no longer nearly linear."""
    norm, terms = hopf.problem._equation.norm, form._expansion
    inverse_radius = max(
        math.sqrt(abs(form.cubic.real) / max(abs(form.slope.real) * span, 1e-12 * form.frequency)),
        math.sqrt(abs(form.cubic) / form.frequency),
        norm(terms.second_harmonic) / 2,
        norm(terms.mean),
    )
    fallback = max(hopf.norm, 1.0)
    return math.sqrt(2) / inverse_radius if inverse_radius * fallback > 1e-6 else fallback


def departure(system: SpaceTime, hopf: SteadyState, form: HopfNormalForm) -> tuple[Array, Array, Array]:
    """The state at the Hopf point, and its first two derivatives by arclength along the orbits."""
    terms, rate = form._expansion, first_harmonic(system.scheme)
    turn = np.exp(2j * math.pi * system.scheme.phases[system.grid.layout.own, None])
    regular = abs(form.slope.real) * system.controls.span > 1e-6 * form.frequency
    per_growth = 1 / form.slope.real if regular else 0.0

    delay = per_growth * rate.real * form.frequency / rate.imag
    rest = np.broadcast_to(hopf._fields().state[0] + delay * terms.drift, (len(turn), len(terms.mode)))
    x = np.append(rest, [math.log(rate.imag / form.frequency), form.value + delay])
    tangent = np.append(2 * (turn * terms.mode).real, [0.0, 0.0])
    shift = -per_growth * form.cubic.real
    quickening = (form.slope.imag * shift + form.cubic.imag) / form.frequency
    quadratic = np.append(
        (turn**2 * terms.second_harmonic).real + terms.mean + shift * terms.drift, [-quickening, shift]
    )
    speed = system.length(tangent)
    return x, tangent / speed, 2 * quadratic / speed**2


def arrival(system: SpaceTime, x: Array) -> Critical:
    """The Hopf point that a small orbit surrounds."""
    slices, scheme = system.stack(x), system.scheme
    harmonic = system.grid.layout.combined(
        scheme.weights * np.exp(-2j * math.pi * scheme.phases), system.oscillation(x)
    )
    frequency = first_harmonic(scheme).imag / system.period(x)
    guess = Critical("hopf", system.grid.mean(slices), system.parameters(x), frequency, harmonic)
    return system.ranks.replicated(
        located(system.family.problem, guess, system.name, system.controls, system.field_scale)
    )


def resting_spectrum(system: SpaceTime, hopf: Critical) -> tuple[Spectrum, int]:
    """The Floquet spectrum of a Hopf point seen as an orbit, and the rank of its critical exponent."""
    system.equation.set_parameters(hopf.parameters)
    pairs = system.ranks.replicated(rightmost_eigenvalues(system.equation.pencil(hopf.state)))
    period = 2 * math.pi / hopf.frequency
    values = np.delete(pairs.values, np.argmin(abs(pairs.values + 1j * hopf.frequency)))
    exponents = period * values.real + 1j * np.angle(np.exp(1j * period * values.imag))
    kinds: tuple[Kind, ...] = tuple("hopf" for _ in values)
    spectrum = Spectrum(exponents, kinds, pairs.vectors[:0], period * pairs.noise, 1.0, pairs.complete)
    return spectrum, int(np.argmin(abs(values - 1j * hopf.frequency)))
