"""The forecast of growth rates, on polynomials, for which it must be exact."""

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.polynomial import Polynomial
from pytest import approx

from parhopf.continuation.events.forecast import place_of_excursion, root_estimate, suspicion

POSITIONS = np.array([-1.5, -0.7, 0.0, 1.0])
inside = st.floats(0.01, 0.99)


def suspect(rate):
    rates = rate(POSITIONS)[:, None]
    return suspicion(POSITIONS, rates, np.sign(rates), np.full((4, 1), 1e-14), 2, touches=False)


@settings(max_examples=200)
@given(inside, st.floats(-6, -2.1), st.sampled_from([-1, 1]), st.floats(-0.5, 0.5, allow_subnormal=False))
def test_every_excursion_of_a_cubic_is_predicted(centre, exponent, sign, skew):
    width = 10**exponent
    found = suspect(sign * Polynomial.fromroots([centre - width, centre + width]) * Polynomial([1, skew]))
    assert found.is_predicted


@given(st.floats(0.1, 10), st.floats(-1, 1, allow_subnormal=False), st.sampled_from([-1, 1]))
def test_straight_rate_that_keeps_its_sign_needs_no_sample(value, slope, sign):
    assert suspect(sign * Polynomial([value, 0.09 * slope])) is None


@given(st.floats(0.1, 0.9), st.floats(1e-4, 0.05), st.sampled_from([-1, 1]), st.floats(0.05, 1))
def test_a_later_sample_shows_an_excursion_in_hindsight(centre, depth, sign, beyond):
    positions = np.append(POSITIONS, 1 + beyond)
    rates = (sign * depth / 10 - (positions - centre) ** 2)[:, None]
    place = place_of_excursion(positions, rates, np.sign(rates), np.full((5, 1), 1e-14), 2)
    assert place == (approx(centre) if sign > 0 else None)


def test_rate_that_is_listed_only_at_the_ends_needs_a_sample():
    rates = np.column_stack([POSITIONS - 5, [np.nan, np.nan, -0.01, -0.01]])
    assert suspicion(POSITIONS, rates, np.sign(rates), np.full((4, 2), 1e-14), 2, touches=False).position == 0.5


@given(inside, st.floats(1.5, 9), st.floats(-9, -2))
def test_root_of_a_cubic(root, above, below):
    assert root_estimate(POSITIONS, Polynomial.fromroots([root, above, below])(POSITIONS), 2) == approx(root, abs=1e-12)
