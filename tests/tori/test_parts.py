"""The pieces of tori that need no PDE, on generated input."""

from fractions import Fraction

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from mpi4py import MPI
from pytest import approx

import parhopf as ph
from parhopf.parallel import Ranks
from parhopf.schemes.torus import TorusScheme
from parhopf.schemes.torus_grid import TorusGrid
from parhopf.tori.exponents.cocycle import Cocycle
from parhopf.tori.resonances import strong_resonance_between

rotations = st.floats(0.01, 5)
firsts = st.sampled_from([ph.Fourier(7), ph.Fourier(8), ph.Radau(3, 2, mesh=(0, 0.2, 0.7, 1))])


@given(firsts, st.integers(4, 9), rotations)
def test_grid_applies_the_kronecker_product(first, points, rotation):
    scheme = TorusScheme(first, ph.Fourier(points), rotation)
    stack = np.random.default_rng(0).standard_normal((scheme.slices, 3))
    grid = TorusGrid(TorusScheme(first, ph.Fourier(points), 0.0), Ranks(*3 * [MPI.COMM_SELF])).turning(rotation)
    assert grid.apply_d(stack) == approx(scheme.matrices()[0] @ stack)


@given(st.integers(-3, 3), st.integers(-2, 2), rotations, st.floats(-50, 50, allow_subnormal=False))
def test_harmonic_turns_at_its_combined_frequency(first, second, rotation, phase):
    scheme = TorusScheme(ph.Fourier(8), ph.Fourier(6), rotation)
    wave = np.exp(2j * np.pi * scheme.places @ [first, second])
    rate = 2j * np.pi * (first + rotation * second)
    d, b = scheme.matrices()
    assert d @ wave == approx(rate * b @ wave, abs=1e-12)
    assert scheme.interpolation(np.array([phase])) @ wave == approx(np.exp(rate * phase))


@given(rotations, rotations)
def test_strong_resonances_are_the_fractions_up_to_quarters(first, second):
    fractions = [Fraction(p, q) for q in range(1, 5) for p in range(21)]
    expected = any(min(first, second) < each <= max(first, second) for each in fractions)
    assert strong_resonance_between(first, second) == expected


@given(rotations, st.floats(-1, 1, allow_subnormal=False), st.floats(0.2, 1), st.floats(0.3, 2.8))
def test_cocycle_has_the_exponents_of_its_constant_form(rotation, real, gap, angle):
    """A(θ) = C(θ + ρ) Λ C(θ)⁻¹, where Λ has the multiplier 1, a real one and a complex pair."""
    sections = ph.Fourier(9)
    constant = np.diag([1, -np.exp(real), 0, 0])
    constant[2:, 2:] = np.exp(real - gap) * np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])

    def change(theta):
        return np.eye(4) + np.cos(2 * np.pi * theta) * np.eye(4, k=-1)

    maps = np.array([change(theta + rotation) @ constant @ np.linalg.inv(change(theta)) for theta in sections.phases])
    neutral = np.array([change(theta)[:, :1] for theta in sections.phases])
    growth = Cocycle(sections, rotation, maps, neutral).growth(3, 1e-5, 0.0)
    assert growth.exponents == approx([real, real - gap, real - gap], abs=1e-3)
